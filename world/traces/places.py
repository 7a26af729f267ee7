"""Tables of fixed positions, such as those of base stations."""

from collections.abc import Iterator

import numpy as np

from d2demu.world.traces.base import Layout, Roles, Tabular, as_option
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.geometry import places_at
from d2demu.world.traces.movement import metres
from d2demu.world.traces.records import Places
from d2demu.world.traces.table import Column, Table


def _named(table: Table, role: str) -> list[Column]:
    return [column for column in table.columns if column.heading and column.heading.rank(role) is not None]


class PlaceTable(Tabular):
    """`x y` or `lat lon`, one place in each row."""

    name, kind, needs = "places", "places", ("lat lon", "x y")

    def is_named_by(self, table: Table) -> bool:
        timed = _named(table, "time") or any(column.shape == "date" for column in table.columns)
        return not timed and len(table.columns[0].values) == len(table) and not table.text.options.columns

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.asked_for != "places":
            return
        if seen.width == 2 and seen.values(0, 1):
            yield "x y", 1
        elif seen.width == 3 and seen.shapes[0] == "text" and seen.values(1, 2):
            yield "- x y", 1

    def read(self, table: Table, roles: Roles) -> Places:
        text, x, y = table.text, roles.get("x"), roles.get("y")
        if not text.options.columns:
            if _named(table, "time") and not any(len(column.values) == len(table) for column in _named(table, "id")):
                raise text.error(f"it has times, so it looks like movement. To place each row, set {as_option(roles)}.")
            if x and y and not _named(table, "x") and text.options.coordinates == "degrees":
                raise text.error(
                    "nothing says whether latitude or longitude comes first. For latitude, set "
                    f"{as_option({'lat': x, 'lon': y})}. For longitude, set {as_option({'lon': x, 'lat': y})}."
                )
        points = metres(table, roles, np.arange(len(table)), np.zeros(len(table)))
        return places_at(text, np.column_stack(points), in_degrees=False)
