"""SUMO's floating car data, as XML or as a table."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.streams import Floats
from d2demu.world.traces import cells, markup
from d2demu.world.traces.base import Marked
from d2demu.world.traces.movement import tracks
from d2demu.world.traces.records import Tracks
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Column, Row, Table
from d2demu.world.traces.text import Text, quote
from d2demu.world.traces.times import seconds

_MOVERS = ("vehicle", "person", "container")
_FIELDS = ("id", "x", "y")
_WITH_DAYS = re.compile(r"(?:(\d{1,6}):)?(\d\d?:\d\d:\d\d(?:\.\d+)?)")


def _from_xml(text: Text) -> Iterator[Row]:
    for element in markup.elements(text):
        if element.parent and element.inside == "timestep" and element.tag in _MOVERS:
            fields = (element.need(text, name) for name in _FIELDS)
            yield element.line, (element.parent.need(text, "time"), *fields, element.tag)


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower())


def _from_table(sheet: Sheet) -> Table:
    """Return the rows as `_from_xml` gives them. Each kind of mover has columns of its own, empty in others' rows."""
    table = sheet.table
    named = {_key(column.heading.written): column for column in table.columns if column.heading}
    time = named.get("timestep_time") or named.get("time")
    groups = {
        mover: [named[prefix + field] for field in _FIELDS]
        for mover, prefix in (*((mover, f"{mover}_") for mover in _MOVERS), ("", ""))
        if all(prefix + field in named for field in _FIELDS)
    }
    if not (time and groups):
        raise sheet.text.error("it needs the columns timestep_time, vehicle_id, vehicle_x and vehicle_y. Export them.")

    def rows() -> Iterator[Row]:
        for mover, columns in groups.items():
            spelt = (map(column.values.__getitem__, column.codes.tolist()) for column in (time, *columns))
            for line, *row in zip(table.lines.tolist(), *spelt, strict=True):
                if any(row[1:]):
                    yield line, (*row, mover)

    return replace(Table.of(sheet.text, rows(), 5), separator=",")


def _times(table: Table, column: Column) -> Floats:
    """Return seconds. From the second day on, SUMO writes a readable time as "1:00:00:00"."""
    if not any(cell.count(":") == 3 and _WITH_DAYS.fullmatch(cell) for cell in column.values):
        return seconds(table, column)
    matches = map(_WITH_DAYS.fullmatch, column.values)
    times: Floats = np.array([86400 * int(m[1] or 0) + cells.clock_seconds(m[2]) if m else np.nan for m in matches])
    table.require(column, np.isfinite(times)[column.codes], "is not a time like 1:23:59:59. Correct it.")
    return times[column.codes]


def _told_apart(table: Table, ids: Column, movers: Column) -> Column:
    """Return the ids, with its kind before each that two kinds share, as SUMO numbers each kind by itself."""
    keys, codes = np.unique(ids.codes * len(movers.values) + movers.codes, return_inverse=True)
    own, kind = np.divmod(keys, len(movers.values))
    shared = np.bincount(own)[own] > 1
    if not shared.any():
        return ids
    names = [
        f"{movers.values[k]}:{ids.values[n]}" if both else ids.values[n]
        for n, k, both in zip(own, kind, shared, strict=True)
    ]
    table.text.corrections.add(Correction.SUMO_IDS)
    table.text.note(f"vehicles and persons share ids, so those have names such as {quote(names[np.argmax(shared)])}")
    return Column(names, codes, ids.place)


class SumoFcd(Marked):
    """SUMO's floating car data, as XML or CSV. A vehicle or person exists from its first sample to its last."""

    name, kind = "sumo-fcd", "movement"

    def recognises(self, sheet: Sheet) -> bool:
        if markup.is_xml(sheet.text):
            return markup.has_tag(sheet.text, "fcd-export")
        headers = (_key(line[:10_000]) for line in sheet.text.opening_comments + sheet.lines.texts[:10])
        return not sheet.text.options.columns and any(
            "timestep_time" in names and any(all(f"{mover}_{field}" in names for field in _FIELDS) for mover in _MOVERS)
            for names in headers
        )

    def read(self, sheet: Sheet) -> Tracks:
        text = sheet.text
        table = Table.of(text, _from_xml(text), 5) if markup.is_xml(text) else _from_table(sheet)
        if not len(table):
            raise text.error("it holds no positions. Check that the export finished.")
        if not markup.is_xml(text):
            text.corrections.add(Correction.SUMO_TRIPS)
        time, ids, x, y, movers = table.columns
        roles = {"time": time, "id": _told_apart(table, ids, movers), "x": x, "y": y}
        return replace(tracks(table, roles, _times(table, time)), transient=True)
