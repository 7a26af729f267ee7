"""What the map draws. A chunk is all of it for a stretch of time, so that the page can play without asking."""

import math

import numpy as np

from d2demu.runs.explain.facts import CACHE_CHANGES
from d2demu.runs.explain.store import Between
from d2demu.runs.view.scene import Scene
from d2demu.runs.view.spans import holdings, listed, touching
from d2demu.world.errors import InputError
from d2demu.world.streams import Floats

_NUMBERS_PER_CHUNK = 120_000
_NUMBERS_PER_ROW = {"positions": 2, "links": 2, "transfers": 7, "air": 4}


def chunk_seconds(scene: Scene) -> float:
    """Return the length of a chunk: a power of two, so that it seldom changes while a run grows."""
    numbers = sum(scene.rows[table] * weight for table, weight in _NUMBERS_PER_ROW.items())
    return float(2.0 ** math.ceil(math.log2(max(scene.reached_s, 1e-3) / max(1.0, numbers / _NUMBERS_PER_CHUNK))))


def chunk(scene: Scene, index: int) -> dict[str, object]:
    """Return the positions, links, roles, busy air and transfers of one chunk. Raises `InputError` past the end."""
    length = chunk_seconds(scene)
    if not 0 <= index <= scene.outline.duration_s / length:
        raise InputError(f"there is no chunk {index}: the run ends at {scene.outline.duration_s:g} s.")
    start, end = index * length, (index + 1) * length
    columns = ("time", "end", "sender", "receiver", "file", "purpose", "size", "delivered")
    # The page lets a transfer fade for a moment after its end, so it needs those that have just ended.
    transfers = scene.store.gather("transfers", columns, time=Between(high=end), end=Between(start - length / 8))
    transfers = transfers.sort_by([(column, "ascending") for column in columns]).rename_columns({"end": "until"})
    fates = map(scene.transfer_fate, *(transfers[c].to_pylist() for c in ("receiver", "until", "size", "delivered")))
    air = scene.store.gather("air", ("time", "until", "agent", "busy"), time=Between(high=end), until=Between(start))
    going = scene.open_transfers.rename_columns({"other": "sender", "agent": "receiver"})
    return {
        "start": start,
        "end": end,
        "reached": scene.reached_s,
        "snapshots": _snapshots(scene, start, end),
        "links": listed(touching(scene.links, start, end), "a", "b"),
        "roles": listed(touching(scene.roles, start, end), "agent", "detail"),
        "presence": listed(touching(scene.presence, start, end), "agent") if scene.has("presence") else None,
        "air": listed(air.sort_by([("time", "ascending"), ("agent", "ascending")]), "agent", "busy"),
        "transfers": listed(transfers, *columns[2:]) | {"broken": [fate == "broken" for fate in fates]},
        "open": going.filter(going["time"].to_numpy() <= end).select(["time", "sender", "receiver"]).to_pydict(),
    }


def holders(scene: Scene, id: int) -> dict[str, object]:
    """Return who held a file or part of it, and when."""
    scene.outline.check_file(id)
    if not scene.has("cache"):
        raise InputError("this recording does not have every cache change. Record the run with --record all.")
    rows = scene.store.gather("changes", ("time", "agent", "change", "detail"), subject=id, change=CACHE_CHANGES)
    return {"label": scene.file_label(id), "held": listed(holdings(rows, "agent"), "agent", "partial")}


def positions(scene: Scene, start: float, end: float) -> tuple[list[float], Floats]:
    """Return the times of the snapshots in a window, and x and y for each of those and each agent."""
    rows = scene.store.gather("positions", ("time", "agent", "x", "y"), time=Between(start, end))
    times, which = np.unique(rows["time"].to_numpy(), return_inverse=True)
    places = np.full((len(times), scene.outline.agents, 2), np.nan)
    places[which, rows["agent"].to_numpy()] = np.column_stack([rows["x"].to_numpy(), rows["y"].to_numpy()])
    return times.tolist(), places


def _snapshots(scene: Scene, start: float, end: float) -> list[dict[str, object]]:
    known = scene.snapshots
    if not len(known):
        return [{"time": 0, "xy": scene.layout.round(1).ravel().tolist()}]
    first, last = max(int(known.searchsorted(start, "right")) - 1, 0), min(int(known.searchsorted(end)), len(known) - 1)
    times, places = positions(scene, known[first], known[last])
    digits = max(1, 4 - math.floor(math.log10(max(scene.scenario["world"]["area"]))))
    return [{"time": time, "xy": xy.round(digits).ravel().tolist()} for time, xy in zip(times, places, strict=True)]
