"""Offloading, delay and overhead over time, and the reasons for misses."""

import math

import numpy as np
import pyarrow as pa

from d2demu.runs.explain.misses import FOR_MISSES, REASONS, count_misses
from d2demu.runs.record.summary import CHANNELS, SERVED
from d2demu.runs.view.scene import Scene
from d2demu.runs.view.spans import where
from d2demu.world.errors import InputError
from d2demu.world.streams import Floats, Ints

_MOST_BINS, _FEWEST_BINS, _REQUESTS_PER_BIN, _POPULAR = 60, 12, 30, 12


def charts(scene: Scene) -> dict[str, object]:
    """Return figures for each interval of time. A request counts where it was made, and bytes where they set out."""
    duration_s = scene.outline.duration_s
    expected = scene.rows["requests"] * duration_s / max(scene.reached_s, 1e-6)
    most = min(max(expected / _REQUESTS_PER_BIN, _FEWEST_BINS), _MOST_BINS) if expected else _MOST_BINS
    step = next(s for power in range(-6, 19) for digit in (1, 2, 5) if (s := digit * 10.0**power) * most >= duration_s)
    # A short last interval joins the one before, since a rate over a sliver of time would dwarf the rest.
    edges = np.append(np.arange(math.ceil(duration_s / step - 0.49)) * step, duration_s).round(6)
    requests = scene.store.gather("requests", ("id", "time", "file", "served", "delay"))
    files, counts = np.unique(requests["file"].to_numpy(), return_counts=True)
    popular = np.argsort(-counts, kind="stable")[:_POPULAR]
    return {
        "edges": edges.tolist(),
        "served": {name: _sums(where(requests, "served", [name]), edges).tolist() for name in SERVED},
        "delay": _delays(requests.drop_null(), edges),
        "overhead": {name: sums.tolist() for name, sums in _overhead(scene, edges).items()},
        "popular": [
            {"file": file, "label": scene.file_label(file), "requests": count}
            for file, count in zip(files[popular].tolist(), counts[popular].tolist(), strict=True)
        ],
        "examples": {
            name: ids[len(ids) // 2].as_py()
            for name in SERVED
            if len(ids := where(requests, "served", [name]).sort_by([("time", "ascending"), ("id", "ascending")])["id"])
        },
    }


def misses(scene: Scene) -> list[dict[str, object]]:
    """Return how many misses had each reason, with one of them as an example."""
    if not (scene.totals and scene.has(FOR_MISSES)):
        raise InputError("misses are counted once the run is complete and recorded in full.")
    found = count_misses(scene.log)
    rows = [(reason, [miss.request for miss in found.misses if miss.reason == reason]) for reason in REASONS]
    rows.sort(key=lambda row: -len(row[1]))
    return [
        {"reason": REASONS[reason], "count": len(ids), "example": ids[len(ids) // 2]} for reason, ids in rows if ids
    ]


def _bins(rows: pa.Table, edges: Floats) -> Ints:
    return np.asarray(edges[1:-1].searchsorted(rows["time"].to_numpy(), "right"))


def _sums(rows: pa.Table, edges: Floats, column: str | None = None) -> Floats:
    weights = rows[column].to_numpy() if column else None
    return np.bincount(_bins(rows, edges), weights, len(edges) - 1).astype(np.float64)


def _delays(requests: pa.Table, edges: Floats) -> dict[str, list[float | None]]:
    bins, delays = _bins(requests, edges), requests["delay"].to_numpy()
    parts = [delays[bins == place] for place in range(len(edges) - 1)]
    return {
        "mean": [float(part.mean()) if len(part) else None for part in parts],
        "p90": [float(np.percentile(part, 90, method="inverted_cdf")) if len(part) else None for part in parts],
    }


def _overhead(scene: Scene, edges: Floats) -> dict[str, Floats]:
    """Return the bytes of messages by channel."""
    if not scene.has("drops"):
        return {}
    sums = {channel: np.zeros(len(edges) - 1) for channel in CHANNELS}
    for part in scene.store.scan_columns("sends", ("time", "channel", "bytes")):
        for channel, total in sums.items():
            total += _sums(where(part, "channel", [channel]), edges, "bytes")
    return sums
