"""Tracks that a receiver logged: one node's positions in each file, which gives the node its name."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from d2demu.world.traces import markup
from d2demu.world.traces.base import Converted, Layout, Roles, Tabular
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.folders import by_file, node_names
from d2demu.world.traces.movement import tracks
from d2demu.world.traces.records import Tracks
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Column, Row, Table
from d2demu.world.traces.text import LINES_PER_FILE, quote
from d2demu.world.traces.times import seconds

_MEASURES = re.compile(
    r"^(?:z|ele|alt|height|speed|vel|head|bearing|course|angle|acc|[hvp]dop|sat|batt|occup|date|day)"
)
_LONG_GAP_S = 3600


def _logged(table: Table, roles: Roles, nodes: Column) -> Tracks:
    found = tracks(table, roles | {"id": nodes})
    if gaps := int(((np.diff(found.time_s) > _LONG_GAP_S) & (np.diff(found.node) == 0)).sum()):
        table.text.note(f"gaps of over an hour between fixes, which a node crosses in a straight line: {gaps:,}")
    return found


class Track(Tabular):
    """`time x y` or `time lat lon` under a header, for one node in each file."""

    name, kind, needs, one_node = "track", "movement", ("time x y", "time lat lon"), True

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        measured = spare.shape in ("real", "date") or (spare.heading and _MEASURES.match(spare.heading.key))
        constant = len(spare.values) == 1 and spare.place > 2
        return None if measured or constant or len(spare.values) == len(table) > 9 else "id"

    def read(self, table: Table, roles: Roles) -> Tracks:
        return _logged(table, roles, by_file(table, node_names(table.text.files)))


class Cabspotting(Tabular):
    """Cabspotting's `lat lon occupied time`, for one taxi in each file."""

    name, kind, needs, order = "cabspotting", "movement", ("time lat lon",), "lat lon - time"

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.shapes[:3] == ["real", "real", "integer"] and seen.width == 4 and seen.calendar(3):
            lat, lon, occupied = (np.quantile(np.abs(numbers), 0.95) for numbers in seen.numbers[:3])
            if lat <= 90 and lon <= 180 and occupied <= 1:
                yield self.order, 5

    def read(self, table: Table, roles: Roles) -> Tracks:
        table.text.assume(repeats="drop")
        return _logged(table, roles, by_file(table, node_names(table.text.files)))


class GeoLife(Converted):
    """GeoLife's PLT: six title lines, then `lat,lon,0,altitude,days,date,time`."""

    name, kind, roles = "geolife", "movement", "time lat lon"
    _ROW = re.compile(r"\d{4}-\d\d-\d\d.\d\d:\d\d:\d\d\W*$")

    def recognises(self, sheet: Sheet) -> bool:
        if sheet.text.options.columns:
            return False
        if any("geolife trajectory" in line.lower() for line in sheet.lines.texts[:5]):
            return any("WGS" in line for line in sheet.lines.texts[:6])
        rows = map(sheet.split, sheet.lines.texts[:5])
        return all(len(row) == 6 and "." in row[0] and row[2] == "0" and self._ROW.match(row[5]) for row in rows)

    def rows(self, sheet: Sheet) -> Iterator[Row]:
        titled = next(
            (k for k, line in enumerate(sheet.lines.texts[:12]) if line.strip('"').startswith("Reserved")), -3
        )
        body = sheet.lines.after(titled + 3)
        for number, line in zip(body.numbers, body.texts, strict=True):
            row = sheet.split(line)  # the sheet has joined the date and the time, if it knew their form
            if len(row) not in (6, 7) or ":" not in row[-1]:
                message = f'{quote(line)} is not like "39.98,116.31,0,492,39744.12,2008-10-23,02:53:04".'
                raise sheet.text.error(f"{message} Correct or remove it.", number)
            yield number, (" ".join(row[5:]), row[0], row[1])

    def read(self, table: Table, roles: Roles) -> Tracks:
        files = table.text.files
        people = [file.parent.parent.name if file.parent.name == "Trajectory" else "" for file in files]
        if any(people):
            table.text.note("took the files of each Trajectory folder as one person's, named by the folder above it")
        table.text.assume(repeats="drop")
        names = [person or name for person, name in zip(people, node_names(files), strict=True)]
        return _logged(table, roles, by_file(table, names))


class Gpx(Converted):
    """GPX tracks. Those of one file are one node's, unless they overlap in time."""

    name, kind, roles = "gpx", "movement", "time lat lon id"
    takes = ("coordinates", "dates", "decimal", "repeats", "time_unit")

    def recognises(self, sheet: Sheet) -> bool:
        return markup.has_tag(sheet.text, "gpx")

    def rows(self, sheet: Sheet) -> Iterator[Row]:
        text, time, track, others = sheet.text, "", 1, 0
        for element in markup.elements(text):
            if element.tag == "time" and element.inside == "trkpt":
                time = element.content
            elif element.tag == "trkpt":
                if not time:
                    raise text.error("this <trkpt> has no <time>. Export the track with its times.", element.line)
                yield element.line, (time, element.need(text, "lat"), element.need(text, "lon"), str(track))
                time = ""
            track += element.tag == "trk"
            others += element.tag in ("wpt", "rtept")
        text.skipped(others, "waypoints and points of routes, which are not part of a track")

    def read(self, table: Table, roles: Roles) -> Tracks:
        table.text.assume(repeats="drop")
        if not len(table):
            raise table.text.error("it holds no <trkpt>. Export a recorded track, not a route or waypoints.")
        names, number = node_names(table.text.files), roles["id"]
        file, time_s = table.lines // LINES_PER_FILE, seconds(table, roles["time"])
        starts = np.flatnonzero((np.diff(file, prepend=-1) != 0) | (np.diff(number.codes, prepend=-1) != 0))
        spans = zip(file[starts], np.minimum.reduceat(time_s, starts), np.maximum.reduceat(time_s, starts), strict=True)
        shared = {one[0] for one, after in pairwise(sorted(spans)) if one[0] == after[0] and after[1] < one[2]}
        if shared:
            table.text.note("took tracks that overlap in time as different nodes, numbered within their file")
        labels = [names[file[k]] + (f"/{number.values[number.codes[k]]}" if file[k] in shared else "") for k in starts]
        index = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        codes = np.repeat([index[label] for label in labels], np.diff(starts, append=len(table)))
        return _logged(table, roles, Column(list(index), codes, 0))
