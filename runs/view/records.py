"""What protocols record, for the page to chart. The viewer knows no protocol: it goes by the shape of each field."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from d2demu.runs.explain.log import decode_fields
from d2demu.runs.explain.store import Between
from d2demu.runs.view.scene import Scene
from d2demu.runs.view.spans import FOREVER, listed, spans
from d2demu.world.errors import InputError

_AROUND, _DEEPEST, _MOST_MARKS = 300, 8, 500_000
_SUBJECT = "device"
"""A record with this field is about that agent, and not about the one that kept it."""


def showable(value: object, depth: int = 0) -> Any:
    """Return recorded data as JSON can carry it to a browser. What a double would change becomes text."""
    if isinstance(value, dict | list) and depth >= _DEEPEST:
        return "…"
    if isinstance(value, dict):
        return {str(key): showable(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list):
        return [showable(entry, depth + 1) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return value if abs(value) <= 2**53 else str(value)
    return value if value is None or isinstance(value, str) else repr(value)


def agent_records(scene: Scene, agent: int, time: float, around: int = 0) -> dict[str, object]:
    """Return an agent's records of each name around a moment, and the times for which that choice will do."""
    around = around if around > 0 else _AROUND
    rows = scene.store.select("records", agent=agent)
    series, valid = [], [-1.0, FOREVER]
    for name in pc.unique(rows["name"]).to_pylist():
        own = rows.filter(pc.equal(rows["name"], name))
        times = own["time"].to_numpy()
        here = int(times.searchsorted(time, "right"))
        first, stop = max(0, here - around), min(len(times), here + around)
        if first:
            valid[0] = max(valid[0], times[(first + here) // 2])
        if stop < len(times):
            valid[1] = min(valid[1], times[(here + stop) // 2])
        part = own[first:stop].to_pydict()
        fields = [_fields(body) for body in part["fields"]]
        shown = {"time": part["time"], "event": part["event"], "fields": fields}
        series.append({"name": name, "count": len(times), "first": first, **shown})
    return {"series": series, "valid": [float(bound) for bound in valid]}


def fields(scene: Scene) -> list[tuple[str, str]]:
    """Return the names and fields by which the map can be coloured: single values, judging by each name's first row."""
    found: dict[str, dict[str, Any]] = {}
    for part in scene.store.scan_columns("records", ("name", "agent", "time")):
        for name in set(pc.unique(part["name"]).to_pylist()) - found.keys():
            row = part.slice(pc.index(part["name"], name).as_py(), 1).to_pylist()[0]
            first = scene.store.first("records", agent=row["agent"], time=Between(row["time"], row["time"]), name=name)
            found[name] = _fields(first["fields"]) if first else {}
    return [
        (name, key) for name in sorted(found) for key, v in found[name].items() if _is_single(v) and key != _SUBJECT
    ]


def marks(scene: Scene, name: str, field: str) -> dict[str, object]:
    """Return the latest value of one field for each agent that the records are about, as spans."""
    rows = scene.store.gather("records", ("time", "agent", "fields"), name=name)
    if not 0 < len(rows) <= _MOST_MARKS:
        raise InputError(f'the map is coloured by 1 to {_MOST_MARKS:,} records, and "{name}" has {len(rows):,}.')
    agents, values = rows["agent"].to_pylist(), []
    for place, record in enumerate(map(_fields, rows["fields"].to_pylist())):
        if type(subject := record.get(_SUBJECT)) is int and 0 <= subject < scene.outline.agents:
            agents[place] = subject
        values.append(value if _is_single(value := record.get(field)) else None)
    rows = spans(pa.table({"time": rows["time"], "agent": agents, "place": np.arange(len(rows))}), "agent")
    rows = rows.filter(np.asarray(rows["until"].to_numpy() > rows["time"].to_numpy()))
    return {**listed(rows, "agent"), "value": [values[place] for place in rows["place"].to_pylist()]}


def _is_single(value: object) -> bool:
    return isinstance(value, int | float | str)


def _fields(body: bytes) -> dict[str, Any]:
    return dict(showable(decode_fields(body, None)))
