"""Movement from cell to cell: by a Markov chain, or along a written itinerary.

A cell is a base station's position, or one of `points`. Cells are numbered from 0, in that order.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Mobility, Motion
from d2demu.world.movement.legs import FOREVER_US, ForeseeableLegs, Leg, travel
from d2demu.world.movement.values import Point, in_disc, nearest
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, cumulative, keyed_uniform
from d2demu.world.units import Count, Metres, MetresPerSecond, Period, Share, to_micros

ROW_SUM_TOLERANCE = 1e-6
Matrix = Annotated[tuple[tuple[Share, ...], ...], Field(min_length=1)]
_POINT: TypeAdapter[tuple[float, float]] = TypeAdapter(Point)


def _read_stop(value: object) -> int | tuple[float, float]:
    if isinstance(value, list | tuple):
        return _POINT.validate_python(value)
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value
    raise ValueError(f"{value!r} is not a stop. Write a cell's number, from 0, or a point as [x, y].")


RouteStop = Annotated[int | tuple[float, float], BeforeValidator(_read_stop)]
Route = Annotated[tuple[RouteStop, ...], Field(min_length=1)]


class _Slotted(Mobility):
    points: Annotated[tuple[Point, ...], Field(min_length=1)] | None = None
    slot: Period = 60.0
    first_hop: Period | None = None
    """When the first stay ends, if not after one slot."""
    radius: Metres = 0.0
    """An agent stands at a uniform point this near to its cell's centre, drawn anew at each arrival."""

    def centres(self, crowd: Crowd) -> Floats:
        """Return the position of each cell."""
        if self.points is not None:
            return np.array(self.points, dtype=np.float64)
        stations = crowd.site.station_positions
        if stations is None or not len(stations):
            raise InputError(
                "there are no cells to move between. Add a group of base stations that stand still, "
                "or list the cells, as in points = [[100, 100], [300, 100]]."
            )
        return stations

    def stays_us(self, visit: Ints) -> Ints:
        """Return how long the visits with these numbers last."""
        return np.where(visit == 0, to_micros(self.first_hop or self.slot), to_micros(self.slot))

    def cell_facts(self, crowd: Crowd, cell: int) -> dict[str, object]:
        """Return what an agent knows from being in a cell."""
        return {"cell": cell} if self.points else {"cell": cell, "station": crowd.site.stations[cell]}


class Cells(_Slotted):
    """A jump at the end of each slot, from cell i to cell j with the chance `matrix[i][j]`."""

    matrix: Matrix | None = None
    matrices: Annotated[tuple[Matrix, ...], Field(min_length=1)] | None = None
    """One matrix for each type of user."""
    types: tuple[Count, ...] | None = None
    """Each agent's type. Without it, types are drawn uniformly."""
    begin: Literal["random", "nearest"] = "random"

    @model_validator(mode="after")
    def _be_stochastic(self) -> Self:
        if self.matrix and self.matrices:
            raise refuse("matrices", "give either one `matrix` for all, or `matrices` with one for each type.")
        if self.matrix:
            check_matrix(("matrix",), self.matrix, len(self.points or self.matrix))
        for kind, matrix in enumerate(self.matrices or ()):
            check_matrix(("matrices", kind), matrix, len(self.points or (self.matrices or ())[0]))
        if self.types is not None and not self.matrices:
            raise refuse("types", "types choose among `matrices`. Add those, or leave `types` out.")
        if self.types and self.matrices and max(self.types) >= len(self.matrices):
            raise refuse("types", f"type {max(self.types)} has no matrix. Use types 0 to {len(self.matrices) - 1}.")
        return self

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if there are no cells, or the matrices or types do not fit."""
        centres = self.centres(crowd)
        given = self.matrices or (self.matrix and (self.matrix,))
        if given and len(given[0]) != len(centres):
            raise InputError(
                f"`{'matrix' if self.matrix else 'matrices'}` is for {len(given[0])} cells, but there are "
                f"{len(centres)} base stations. Give a row and a column for each."
            )
        if self.types is not None and len(self.types) != crowd.count:
            raise InputError(f"`types` lists {len(self.types)} agents, but {crowd.count} move. Give one for each.")
        return _Hops(self, crowd, origin, centres, np.array(given, dtype=np.float64) if given else None)


def check_matrix(key: tuple[str | int, ...], matrix: tuple[tuple[float, ...], ...], cells: int) -> None:
    """Refuse a transition matrix that is not square, or has a row that does not sum to 1."""
    if len(matrix) != cells:
        raise refuse(key, f"it has {len(matrix)} rows, but there are {cells} cells. Give a row for each.")
    for number, row in enumerate(matrix):
        if len(row) != cells:
            raise refuse((*key, number), f"this row has {len(row)} chances. Give {cells}, one for each cell.")
        if abs(math.fsum(row) - 1) > ROW_SUM_TOLERANCE:
            raise refuse(
                (*key, number),
                f"this row sums to {math.fsum(row):.8g}. It holds the chances of going from cell {number} to each "
                "cell, itself included, so make it sum to 1.",
            )


class _Hops(ForeseeableLegs):
    """Each leg is a stay of one slot."""

    def __init__(self, model: Cells, crowd: Crowd, origin: Floats, centres: Floats, chances: Floats | None) -> None:
        super().__init__(origin, crowd.key("cells"))
        self.mean_leg_s = model.slot
        self._model, self._crowd, self._centres = model, crowd, centres
        rows = np.arange(crowd.count)
        self._types = np.array(model.types) if model.types else crowd.types(len(model.matrices or (None,)))
        self._cumulative = None if chances is None else cumulative(chances)
        if model.begin == "nearest":
            self._cell = nearest(centres, origin)
        else:
            self._cell = (keyed_uniform(crowd.key("first cell"), rows) * len(centres)).astype(np.int64)

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        arrived = np.ones(len(rows), dtype=np.bool_)
        if self.number[0]:
            before, self._cell = self._cell, self._next_cells(self.draw(rows, 0))
            arrived = self._cell != before
        spot = self._centres[self._cell] + in_disc(self._model.radius, self.draw(rows, 1), self.draw(rows, 2))
        spot = np.where(arrived[:, None], spot, here)
        return Leg(spot, spot, self._model.stays_us(self.number))

    def _next_cells(self, draws: Floats) -> Ints:
        if self._cumulative is None:
            return (draws * len(self._centres)).astype(np.int64)
        # Bisection, because comparing with whole rows would take memory for agents × cells.
        low, high = np.zeros_like(self._cell), np.full_like(self._cell, len(self._centres) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            beyond = self._cumulative[self._types, self._cell, middle] < draws
            low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
        return low

    def facts(self, index: int, time_s: float) -> Mapping[str, object]:
        self.advance(time_s)
        facts = self._model.cell_facts(self._crowd, int(self._cell[index]))
        return facts | {"mobility_type": int(self._types[index])} if self._model.matrices else facts


class Itinerary(_Slotted):
    """A stay of one slot at each stop in turn. Agents jump between stops, or travel if there is a `speed`."""

    stops: Route | None = None
    routes: Annotated[tuple[Route, ...], Field(min_length=1)] | None = None
    """Several itineraries, which the agents take in turn."""
    repeat: Annotated[bool, Field(strict=True)] = True
    known: Annotated[bool, Field(strict=True)] = True
    """Whether an agent knows its itinerary, or only where it is."""
    speed: Annotated[MetresPerSecond, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _have_stops(self) -> Self:
        if (self.stops is None) == (self.routes is None):
            raise refuse("stops", "give either `stops` that all share, such as [0, 1, 2], or several such `routes`.")
        return self

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if a stop names a cell that does not exist."""
        return _Tours(self, crowd, origin)

    def locate(self, crowd: Crowd, stops: list[int | tuple[float, float]]) -> Floats:
        """Return the position of each stop."""
        cells = [stop for stop in stops if isinstance(stop, int)]
        centres = self.centres(crowd) if cells else np.empty((0, 2))
        if cells and max(cells) >= len(centres):
            raise InputError(f"the itinerary stops at cell {max(cells)}, but the cells are 0 to {len(centres) - 1}.")
        return np.array([centres[stop] if isinstance(stop, int) else stop for stop in stops], dtype=np.float64)


class _Tours(ForeseeableLegs):
    """Leg 2k is the way to visit k, and leg 2k + 1 is the stay there."""

    def __init__(self, model: Itinerary, crowd: Crowd, origin: Floats) -> None:
        super().__init__(origin, crowd.key("itinerary"))
        self.mean_leg_s = model.slot / 2 if model.repeat and not model.speed else math.inf
        self._model, self._crowd = model, crowd
        self._routes = model.routes or (model.stops or (),)
        self._spots = model.locate(crowd, [stop for route in self._routes for stop in route])
        lengths = np.array([len(route) for route in self._routes])
        own = np.arange(crowd.count) % len(lengths)
        self._length, self._first = lengths[own], (lengths.cumsum() - lengths)[own]

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        model, length, first = self._model, self._length[rows], self._first[rows]
        visit, staying = np.divmod(self.number[rows], 2)
        centre, previous = (self._spots[first + number % length] for number in (visit, visit - 1))
        leaving = (staying == 0) & ((visit == 0) | (centre != previous).any(axis=1))
        spot = centre + in_disc(model.radius, self.draw(rows, 0), self.draw(rows, 1))
        target = np.where(leaving[:, None], spot, here)
        way_us = np.where(leaving & (visit > 0), travel(here, target, model.speed).duration_us, 0) if model.speed else 0
        stay_us = np.where(model.repeat | (visit < length - 1), model.stays_us(visit), FOREVER_US)
        return Leg(here, target, np.where(staying, stay_us, way_us))

    def positions(self, time_s: float) -> Floats:
        positions = super().positions(time_s)
        self.static = not self._model.repeat and bool((self.number == 2 * self._length - 1).all())
        return positions

    def facts(self, index: int, time_s: float) -> Mapping[str, object]:
        self.advance(time_s)
        route = self._routes[index % len(self._routes)]
        number = int(self.number[index]) // 2 % len(route)
        facts: dict[str, object] = {"itinerary": route, "stop": number, "slot": self._model.slot}
        facts = facts if self._model.known else {}
        stop = route[number]
        return facts | self._model.cell_facts(self._crowd, stop) if isinstance(stop, int) else facts
