"""The facts of a file, for a user who wants to know how it will be read."""

from collections import Counter

import numpy as np

from d2demu.world.ids import pack_id
from d2demu.world.streams import Floats
from d2demu.world.traces.formats import FORMATS, read
from d2demu.world.traces.options import Source
from d2demu.world.traces.records import Contacts, Graph, Metadata, Places, Reading, RequestLog, StreetMap, Tracks
from d2demu.world.units import MICROS

Facts = dict[str, object]


def inspect_file(source: Source, kind: str | None = None) -> Facts:
    """Return a file's kind, format, counts and notes, as plain values that JSON can hold.

    `kind` is "contacts", "movement", "social", "requests", "metadata", "map" or "places"; left out, it is found from
    the content. Raises `InputError` if the file is missing, damaged, ambiguous or of another kind.
    """
    reading = read(source, kind)
    head = {"kind": "places" if isinstance(reading, Places) else FORMATS[reading.format].kind, "format": reading.format}
    return {**head, **_facts(reading), **reading.facts, "notes": list(reading.notes)}


def _facts(reading: Reading) -> Facts:
    match reading:
        case Contacts():
            return _contacts(reading)
        case Tracks():
            return _tracks(reading)
        case Graph():
            return _graph(reading)
        case RequestLog():
            return _requests(reading)
        case StreetMap():
            return _streets(reading)
        case Places():
            return {"points": len(reading.points), **_extent(*reading.points.T)}
    assert isinstance(reading, Metadata)
    counts = {name: Counter(values.values()) for name, values in reading.columns.items()}
    return {
        "nodes": len(set[str]().union(*reading.columns.values())),
        "columns": {
            name: dict(sorted(c.items())) if len(c) <= 50 else f"{len(c):,} values" for name, c in counts.items()
        },
    }


def _extent(x: Floats, y: Floats) -> Facts:
    return {"x_m": [float(x.min()), float(x.max())], "y_m": [float(y.min()), float(y.max())]}


def _contacts(trace: Contacts) -> Facts:
    lengths_s = (trace.end_us - trace.start_us) / MICROS
    return {
        "nodes": len(trace.labels),
        "pairs": len(np.unique(pack_id(trace.a, trace.b))),
        "intervals": len(trace.a),
        "span_s": trace.span_s,
        "origin_s": trace.origin_s,
        "contact_time_s": round(float(lengths_s.sum()), 6),
        "longest_s": float(lengths_s.max()),
    }


def _tracks(trace: Tracks) -> Facts:
    legs_m = np.hypot(np.diff(trace.x), np.diff(trace.y))[np.diff(trace.node) == 0]
    return {
        "nodes": len(trace.labels),
        "span_s": trace.span_s,
        "origin_s": trace.origin_s,
        "samples": len(trace.node),
        "times": len(np.unique(trace.time_s)),
        **_extent(trace.x, trace.y),
        "travelled_m": float(legs_m.sum()),
        "transient": trace.transient,
    }


def _graph(graph: Graph) -> Facts:
    return {
        "nodes": len(graph.labels),
        "edges": len(graph.a),
        "directed": graph.directed,
        "weighted": bool((graph.weight != 1).any()),
        "largest_degree": int(np.bincount(np.r_[graph.a, graph.b]).max(initial=0)),
        "attributes": sorted(graph.attributes),
    }


def _requests(log: RequestLog) -> Facts:
    counts = np.bincount(log.file)
    return {
        "requests": len(log.file),
        "users": len(log.user_labels),
        "files": len(log.file_labels),
        "span_s": float(log.time_s[-1] - log.time_s[0]),
        "first_time_s": float(log.time_s[0]),
        "last_time_s": float(log.time_s[-1]),
        "top_file": log.file_labels[counts.argmax()],
        "top_file_requests": int(counts.max()),
        "sizes": log.size_bytes is not None,
    }


def _streets(streets: StreetMap) -> Facts:
    sides = streets.points[streets.segments[:, 0]] - streets.points[streets.segments[:, 1]]
    return {
        "vertices": len(streets.points),
        "segments": len(streets.segments),
        "length_m": float(np.hypot(*sides.T).sum()),
        **_extent(*streets.points.T),
        **({"credit": streets.credit} if streets.credit else {}),
    }
