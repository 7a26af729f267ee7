"""Street maps and places in well-known text (WKT)."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from d2demu.world.traces import degrees
from d2demu.world.traces.base import Marked
from d2demu.world.traces.geometry import network, places_at
from d2demu.world.traces.records import Places, StreetMap
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Row, Table
from d2demu.world.traces.text import Text, quote

_GEOMETRY = r"\b(?:MULTI)?(LINESTRING|POLYGON|POINT)\s*(ZM|Z|M)?\s*(?=\(|EMPTY)"
_COLLECTION = r"(?P<collection>\bGEOMETRYCOLLECTION\s*(?:ZM|Z|M)?\s*\()"
_TOKEN = re.compile(rf"{_GEOMETRY}|\(([^()]*)\)|[()]|{_COLLECTION}", re.IGNORECASE)
_COORDINATES = re.compile(r"\s*-?[\d.,]+\s+-?[\d.]")


def _points(text: Text, line: int, inside: str, extra: int, least: int) -> list[list[str]]:
    for between in (",", r",\s+|;"):  # the second is for decimal commas
        points = [point.split() for point in re.split(between, inside)]
        widths = set(map(len, points))
        if len(points) >= least and (widths == {2 + extra} or (widths == {3} and not extra)):
            return points
    raise text.error(
        f'{quote(inside.strip())} is not a list of points such as "0 0, 10 5". Correct or remove it.', line
    )


def _vertices(text: Text) -> Iterator[Row]:
    """Yield x, y and the number of the line string, for each point of each. Only a file of places gives its POINTs."""
    lines = dict(zip(text.lines.numbers, text.lines.texts, strict=True))
    content = "\n".join(lines.get(number, "") for number in range(1, text.lines.numbers[-1] + 1))
    wanted = {"LINESTRING": 2, "POINT": 1} if text.kind == "places" else {"LINESTRING": 2, "POLYGON": 2}
    line, at, depth, opened, extra, shape, points = 1, 0, 0, 0, 0, "", 0
    collections = 0
    for count, token in enumerate(_TOKEN.finditer(content)):
        line, at = line + content.count("\n", at, token.start()), token.start()
        if token["collection"] or (token[0] == ")" and collections and not depth):
            collections += 1 if token["collection"] else -1
            opened = line
            continue
        if token[1]:
            if depth and shape:
                break
            shape, extra, opened = token[1].upper(), len(token[2] or ""), line
            points += shape not in wanted
            continue
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth < 0 or (not shape and _COORDINATES.match(token[3] or "")):
            raise text.error(f"{quote(token[0])} belongs to no LINESTRING. Correct or remove it.", line)
        if token[3] is not None and shape in wanted:
            found = _points(text, line, token[3], extra, wanted[shape])
            yield from ((line, (x, y, str(count))) for x, y, *_ in found)
        shape = shape if depth else ""
    if depth or collections:
        raise text.error("a bracket that opens here never closes. The line may be cut short.", opened)
    text.skipped(points, "POLYGON geometries" if text.kind == "places" else "POINT geometries")


class Wkt(Marked):
    """`LINESTRING (x y, x y, ...)`. Streets meet where they share a point exactly."""

    name, kind, also = "wkt", "map", "places"

    def recognises(self, sheet: Sheet) -> bool:
        return (
            bool(re.search(_GEOMETRY, "\n".join(sheet.lines.texts[:50]), re.IGNORECASE))
            and not sheet.text.options.columns
        )

    def read(self, sheet: Sheet) -> StreetMap | Places:
        text = sheet.text
        for number, line, following in zip(
            text.lines.numbers, text.lines.texts, [*text.lines.texts[1:], ""], strict=True
        ):
            if re.match(r"(?:MULTI)?LINES[A-Z]*\b", line) and not (
                "(" in line or "EMPTY" in line or following.lstrip().startswith("(")
            ):
                raise text.error(f"{quote(line)} has no points in brackets. Correct or remove it.", number)
        table = Table.of(text, _vertices(text), 3)
        if not len(table) and text.kind == "places":
            raise text.error("it holds no POINT or LINESTRING. Export the places as points.")
        if not len(table):
            raise text.error("it holds no LINESTRING, so it has no streets. Export the roads as lines.")
        east, north, string = table.columns
        x, y, joined = table.numbers(east), table.numbers(north), np.diff(string.codes) == 0
        lon_lat = None
        if degrees.in_degrees(table, x, y, np.hypot(np.diff(x), np.diff(y))[joined]):
            lon_lat, (x, y) = np.column_stack([x, y]), degrees.project(table, east, north)
        if text.kind == "places":
            return places_at(text, np.column_stack([x, y]), in_degrees=False)
        found = network(text, np.column_stack([x, y]), joined, lon_lat)
        return replace(found, facts={"linestrings": len(string.values), "points": len(table)})
