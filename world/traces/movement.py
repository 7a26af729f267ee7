"""Movement traces. Each format gives samples, which are checked and sorted in one place."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from d2demu.world.streams import Floats, Ints
from d2demu.world.traces import cells, degrees
from d2demu.world.traces.base import Layout, Marked, Roles, Tabular, as_option
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.headings import LENGTH_UNITS, Heading
from d2demu.world.traces.records import Tracks
from d2demu.world.traces.sheet import Sheet, is_title
from d2demu.world.traces.table import Row, Table, first_of_each
from d2demu.world.traces.text import quote
from d2demu.world.traces.times import seconds

JUMP_S = 1e-6
"""How long a jump takes, as a node cannot be in two places at one time."""


def _speeds(node: Ints, time_s: Floats, x: Floats, y: Floats) -> Floats:
    """Return the speed on each leg between two samples of a node."""
    order = np.lexsort((time_s, node))
    legs = (np.diff(node[order]) == 0) & (np.diff(time_s[order]) > 0)
    speeds: Floats = np.hypot(np.diff(x[order]), np.diff(y[order]))[legs] / np.diff(time_s[order])[legs]
    return speeds


def metres(table: Table, roles: Roles, node: Ints, time_s: Floats) -> tuple[Floats, Floats]:
    """Return each row's x and y in metres, whatever unit the table has."""
    east, north = roles.get("x") or roles["lon"], roles.get("y") or roles["lat"]
    said = table.text.options.coordinates
    if said != "metres" and ("lat" in roles or "deg" in (east.unit, north.unit)):
        return degrees.project(table, east, north)
    for bare, other in ((east, north), (north, east)):
        if bare.unit is None and other.unit not in (None, "m", "deg"):
            raise table.text.error(f"{bare} has no unit, and {other} has one. Put the unit in both headers.")
    x, y = (table.numbers(column, {**LENGTH_UNITS, "deg": 1}) for column in (east, north))
    hinted = all(column.heading and re.search("lat|lon|lng", column.heading.key) for column in (east, north))
    in_doubt = said or east.unit not in LENGTH_UNITS
    if in_doubt and degrees.in_degrees(table, x, y, _speeds(node, time_s, x, y), hinted=hinted):
        return degrees.project(table, east, north)
    return x, y


def tracks(table: Table, roles: Roles | None = None, time_s: Floats | None = None) -> Tracks:
    """Return the tracks of a table whose columns have these roles, or else are time, id, x and y."""
    roles = roles or _in_order(table)
    if not len(table):
        raise table.text.error("it holds no positions. Check that the export finished.")
    time_s = seconds(table, roles["time"]) if time_s is None else time_s
    labels, (node,) = table.labels(roles["id"])
    x, y = metres(table, roles, node, time_s)
    kept, different = first_of_each(node, time_s), first_of_each(node, time_s, x, y)
    table.text.skipped(len(table) - len(different), "repeated samples")
    if len(different) > len(kept) and table.text.options.repeats != "drop":
        row = np.setdiff1d(different, kept)[0]
        earlier = table.lines[np.argmax((node == node[row]) & (time_s == time_s[row]))]
        message = f"node {quote(labels[node[row]])} is somewhere else at the same time on {table.text.place(earlier)}."
        remedy = 'Remove one, or set repeats = "drop" to keep the first.'
        raise table.error(row, f"{message} {remedy} But if they are two nodes, give each an id of its own.")
    table.text.skipped(len(different) - len(kept), "second positions of a node at one time")
    origin_s = float(time_s.min())
    time_s = time_s[kept] - origin_s
    return Tracks(
        labels, node[kept], time_s, x[kept], y[kept], origin_s, float(time_s.max()), facts={"rows": len(table)}
    )


def _in_order(table: Table, skip: int = 0) -> Roles:
    return dict(zip(("time", "id", "x", "y"), table.columns[skip:], strict=False))


class Positions(Tabular):
    """`time id x y`, or latitude and longitude."""

    name, kind, needs = "positions", "movement", ("time id x y", "time id lat lon")

    def _weight(self, seen: Evidence, time: int, node: int) -> float:
        if not (seen.values(time, 2, 3) and seen.ids(node)) or seen.calendar(2) or seen.calendar(3):
            return 0.0
        if seen.rows > 9 and set(seen.numbers[3].tolist()) == {0, 1}:  # a yes or no, and not a coordinate
            return 0.0
        paths = (0.7 if seen.rows < 20 else 1.3) * seen.smooth(time, node, 2, 3) + 0.3 * (seen.distinct(node) < 1)
        return 0.6 * seen.clock(time) + 0.4 * seen.dense(node) + paths + 0.6 * ("real" in seen.shapes[2:4])

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        time_first, id_first = self._weight(seen, 0, 1), self._weight(seen, 1, 0)
        if time_first and id_first and not seen.codes[0].any() and not (seen.calendar(0) or seen.calendar(1)):
            # The first column never changes: this is many nodes at one time, or one node at many.
            scattered = seen.dense(1) == 1 and seen.smooth(1, 0, 2, 3) < 0.5
            id_first = 0 if scattered else time_first + 0.3
        if time_first:
            yield "time id x y", time_first + 0.3
        if id_first:
            yield "id time x y", id_first

    def read(self, table: Table, roles: Roles) -> Tracks:
        options, x = table.text.options, roles.get("x")
        if (
            x
            and options.coordinates == "degrees"
            and not options.columns
            and not (x.heading and x.heading.rank("x") == 0)
        ):
            roles = self._by_range(table, roles)
        table.refuse_mistyped(roles["id"])
        return tracks(table, roles)

    def _by_range(self, table: Table, roles: Roles) -> Roles:
        """Return the roles of degrees that have no names, if only one of the two columns can be the latitude."""
        fixed, x, y = {"time": roles["time"], "id": roles["id"]}, roles["x"], roles["y"]
        both = [fixed | {"lat": x, "lon": y}, fixed | {"lon": x, "lat": y}]
        fitting = [reading for reading in both if np.median(np.abs(table.numbers(reading["lat"]))) <= 90] or both[:1]
        if len(fitting) > 1:
            raise table.text.error(
                "nothing says whether latitude or longitude comes first. "
                f"For latitude, set {as_option(both[0])}. For longitude, set {as_option(both[1])}."
            )
        table.text.note(f"took {fitting[0]['lat']} as the latitude, as the other is past 90 degrees")
        return fitting[0]


class OneMovement(Marked):
    """The ONE's external movement: the bounds `minT maxT minX maxX minY maxY [minZ maxZ]`, then `time id x y`."""

    name, kind = "one-movement", "movement"
    takes = ("columns", "coordinates", "dates", "decimal", "header", "repeats", "separator", "skip", "time_unit")

    def _bounds(self, sheet: Sheet) -> str | None:
        for line in sheet.lines.texts[:20]:
            row = sheet.split(line)
            if not is_title(row):
                bounds = [cells.number(cell, "," if "," in "".join(row) else ".") for cell in row[len(row) % 2 :]]
                ordered = len(bounds) in (6, 8) and all(map(float.__le__, bounds[::2], bounds[1::2]))
                return line if ordered and len(sheet.split(sheet.lines.texts[-1])) < 6 and sheet.width != 3 else None
        return None

    def recognises(self, sheet: Sheet) -> bool:
        return (
            self._bounds(sheet) is not None and sum(len(row) in (4, 5) for row in sheet.sample) > len(sheet.sample) / 3
        )

    def read(self, sheet: Sheet) -> Tracks:
        rest = sheet.lines.without(self._bounds(sheet) or "")
        if not rest:
            raise sheet.text.error("it has bounds, but no positions. Check that the export finished.")
        table = Sheet(sheet.text, rest).table
        indexed = (
            len(table.columns) == 5
            and len(table.columns[0].values) == len(table)
            and table.columns[0].shape == "integer"
        )
        roles = Positions().by_name(table) or _in_order(
            table, int(indexed and np.ptp(table.rough(table.columns[0])) < len(table))
        )
        if len(roles) < 4:
            raise table.error(0, 'rows should be "time id x y". Correct them, or set format.')
        table.refuse_mistyped(roles["id"])
        return tracks(table, roles)


class BonnMotion(Marked):
    """One line of `t x y` waypoints for each node, or of `t x y z` after `#3D`. Nodes count from 0."""

    name, kind = "bonnmotion", "movement"

    def _stride(self, sheet: Sheet) -> int:
        return 4 if "3D" in sheet.text.opening_comments else 3

    def _indexed(self, sheet: Sheet) -> int:
        return int(all(len(row) % self._stride(sheet) == 1 and row[0].isdecimal() for row in sheet.sample))

    def recognises(self, sheet: Sheet) -> bool:
        stride, skip = self._stride(sheet), self._indexed(sheet)
        top = [sheet.split(line) for line in sheet.lines.texts[:20]]
        named = any(
            len(row) == sheet.width > 3 and {"id", "node"} & {Heading.of(c).key for c in row[:9]} for row in top
        )
        rows = [
            [cells.number(cell.replace(",", ".")) for cell in row[skip : skip + 60]] for row in top if not is_title(row)
        ]
        good = [
            row for row in rows if row and len(row) % stride == 0 and all(a <= b for a, b in pairwise(row[::stride]))
        ]
        if named or sheet.text.options.columns or 2 * len(good) < max(len(rows), 1):
            return False
        from_zero = all(cells.number("".join(row[skip : skip + 1])) == 0 for row in sheet.sample) and good[0][0] == 0
        if 2 * sum(len(row) > stride for row in good) >= len(good):
            return from_zero or sum(len(row) > 2 * stride for row in good) > len(good) / 3
        fractions = all(any(row[k] % 1 for row in good) for k in (1, 2))
        return from_zero and not skip and (fractions or sheet.text.kind == "movement")

    def _waypoints(self, sheet: Sheet) -> Iterator[Row]:
        stride, skip = self._stride(sheet), self._indexed(sheet)
        seen: set[tuple[str, ...]] = set()
        node = repeats = 0
        for line, row in sheet.rows():
            if (len(row) - skip) % stride:
                message = f"it has {len(row)} numbers, but each waypoint has {stride}. Complete or remove the last one."
                raise sheet.text.error(message, line)
            if tuple(row) in seen and sheet.text.options.repeats != "keep":
                repeats += 1
                continue
            seen.add(tuple(row))
            yield from ((line, (row[k], str(node), row[k + 1], row[k + 2])) for k in range(skip, len(row), stride))
            node += 1
        sheet.text.skipped(repeats, 'repeated lines, which repeats = "keep" makes into nodes')
        if stride == 4:
            sheet.text.note("ignored heights")

    def read(self, sheet: Sheet) -> Tracks:
        table = Table.of(sheet.text, self._waypoints(sheet), 4)
        time, node, x, y = table.columns
        time_s = seconds(table, time)
        same_node = np.diff(node.codes, prepend=-1) == 0
        step_s = np.diff(time_s, prepend=0)
        table.require(time, ~same_node | (step_s >= 0), "is earlier than the waypoint before it. Correct the line.")
        moved = (np.diff(x.codes, prepend=0) != 0) | (np.diff(y.codes, prepend=0) != 0)
        return tracks(table, time_s=time_s + JUMP_S * (same_node & (step_s == 0) & moved))
