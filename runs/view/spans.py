"""Rows that say "from now on" turned into spans of time, which the page can test at any moment by itself."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from d2demu.runs.explain.facts import CACHE_CHANGES, leaves_part

FOREVER = 1e300
"""The end of a span that lasts. JSON has no infinity."""


def spans(rows: pa.Table, *keys: str) -> pa.Table:
    """Return the rows in order of key, each with `until`: the time of the next row that has the same key."""
    rows = rows.sort_by([(column, "ascending") for column in (*keys, "time")])
    until = np.full(len(rows), FOREVER)
    same = np.ones(max(len(rows) - 1, 0), dtype=np.bool_)
    for key in keys:
        same &= np.diff(rows[key].to_numpy()) == 0
    until[:-1][same] = rows["time"].to_numpy()[1:][same]
    return rows.append_column("until", pa.array(until))


def holdings(changes: pa.Table, key: str) -> pa.Table:
    """Return the spans in which caches held a file, with `partial`: whether they had only some of its pieces."""
    rows = where(spans(where(changes, "change", CACHE_CHANGES), key), "change", ["put", "trim"])
    partial = list(map(leaves_part, rows["change"].to_pylist(), rows["detail"].to_pylist()))
    return rows.append_column("partial", pa.array(partial, pa.bool_()))


def where(rows: pa.Table, column: str, values: Iterable[object]) -> pa.Table:
    return rows.filter(pc.is_in(rows[column], pa.array(list(values), rows[column].type)))


def touching(rows: pa.Table, start: float, end: float) -> pa.Table:
    """Return the spans that hold at some moment from `start` to `end`."""
    return rows.filter((rows["time"].to_numpy() <= end) & (rows["until"].to_numpy() > start))


def listed(rows: pa.Table, *columns: str) -> dict[str, list[object]]:
    """Return spans as the page takes them: a list for each column."""
    return {name: rows[name].to_pylist() for name in ("time", "until", *columns)}
