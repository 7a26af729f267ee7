"""Trips on a street map: to random points, to points of interest, or from stop to stop."""

import math
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import AnyPlacement, Motion, Still
from d2demu.world.movement.legs import Leg, PlannedLegs, micros, travel
from d2demu.world.movement.placements import FromFile, Points
from d2demu.world.movement.roads import OnStreets, Roads
from d2demu.world.movement.values import Durations, Speeds, between, nearest
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, keyed_uniform
from d2demu.world.traces import StreetMap
from d2demu.world.units import Share

DRAWN_PLACES = 100
"""How many points of interest a placement gives that is neither a list nor a file."""
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_OTHER_ROADS = ("unclassified", "residential", "living_street", "service", "busway", "bus_guideway", "road")
_FOR_BUSES = "highway=" + "|".join((*_MAIN_ROADS, *(f"{road}_link" for road in _MAIN_ROADS), *_OTHER_ROADS))


class Streets(OnStreets):
    """Take the shortest way to a random point of the map or to a point of interest, pause, and repeat.

    After the shortest-path model of Keränen, Ott and Kärkkäinen, "The ONE Simulator for DTN Protocol Evaluation".
    """

    begin: Literal["random", "nearest"] = "random"
    places: AnyPlacement | None = None
    """The points of interest."""
    to_places: Share | None = None
    """The share of trips that go to a point of interest. Without it, all do."""

    @model_validator(mode="after")
    def _have_places_to_go_to(self) -> Self:
        if self.to_places is not None and self.places is None:
            raise refuse("to_places", 'there are no places. Add places = { model = "file", file = "shops.csv" }.')
        return self

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if the map is unreadable or larger than the area."""
        roads = Roads(self, crowd)
        if self.begin == "nearest":
            first = nearest(roads.points, origin)
        else:
            first = roads.pick(keyed_uniform(crowd.key("first point"), np.arange(crowd.count)))
        motion = _RandomTrips(self, crowd, roads, first) if self.speed[1] else Still(roads.points[first])
        motion.notes = roads.notes
        return motion


class Route(OnStreets):
    """Drive from stop to stop by the shortest way along the streets, as a bus or a tram does."""

    stops: AnyPlacement
    loop: Annotated[bool, Field(strict=True)] = False
    """Whether the first stop follows the last. Otherwise a vehicle turns round there."""
    speed: Speeds = (7.0, 10.0)
    pause: Durations = (10.0, 30.0)

    @model_validator(mode="after")
    def _list_the_stops(self) -> Self:
        if not isinstance(self.stops, Points | FromFile):
            raise refuse("stops", 'a route lists its stops in order. Use the model "points" or "file".')
        return self

    def _streets_in(self, file: Path) -> StreetMap:
        """Return a file's streets, without those that it marks as footpaths unless `tags` is given."""
        found = super()._streets_in(file)
        return self._read(file, (_FOR_BUSES,)) if "highways" in found.facts else found

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if the map does not fit or the stops make no route."""
        if isinstance(self.stops, FromFile) and self.stops.places().format == "osm":
            raise InputError("OpenStreetMap's stops come in no order. List those of one line in a file of their own.")
        roads = Roads(self, crowd)
        stops = roads.locate("stops", self.stops, 0)
        calls = stops if self.loop else np.concatenate((stops, stops[-2:0:-1]))
        calls = calls[calls != np.roll(calls, -1)]
        if not len(calls):
            raise InputError("all the stops are nearest to one point of the map. Give two that lie apart on it.")
        first = np.arange(crowd.count) * len(calls) // max(crowd.count, 1)
        motion = _Calls(self, crowd, roads, calls, first) if self.speed[1] else Still(roads.points[calls[first]])
        motion.notes = roads.notes
        if crowd.count > len(calls):
            motion.notes += (
                f"{crowd.count:,} vehicles share the {len(calls):,} calls of a round trip, so some start together and "
                "stay close for long. To spread them, add stops, or set a warm_up of many round trips.",
            )
        return motion


class _StreetMotion(PlannedLegs):
    """A leg is one segment of a route, or the pause at its end."""

    def __init__(self, model: OnStreets, crowd: Crowd, roads: Roads, first: Ints) -> None:
        super().__init__(roads.points[first], crowd.key("streets"), model.warm_up)
        self._model, self._roads, self._at = model, roads, first
        segments = math.sqrt(len(roads.points))  # of a route, if the map is like a grid
        self.mean_leg_s = model.mean_trip_s(segments * roads.mean_segment_m) / (segments + 1)
        self._routes = [np.empty(0, dtype=np.int32)] * crowd.count
        self._segments_left = np.full(crowd.count, -1)
        """0 while the pause is still to come, and -1 after it."""
        self._speed_mps = np.ones(crowd.count)

    @abstractmethod
    def _targets(self, rows: Ints) -> Ints:
        """Return where these agents go next, which is never where they are."""

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        if (rested := rows[self._segments_left[rows] < 0]).size:
            self._plan(rested)
        left = self._segments_left[rows]
        going = rows[left > 0]
        self._at[going] = [self._routes[row][-self._segments_left[row]] for row in going.tolist()]
        self._segments_left[rows] -= 1
        way = travel(here, self._roads.points[self._at[rows]], self._speed_mps[rows])
        pause_us = micros(between(self._model.pause, self.draw(rows, 2)))
        return Leg(here, way.target, np.where(left > 0, way.duration_us, pause_us))

    def _plan(self, rows: Ints) -> None:
        self._speed_mps[rows] = between(self._model.speed, self.draw(rows, 1))
        # In order of target, a tree is built once a batch even when the cache cannot hold them all.
        for target, row in sorted(zip(self._targets(rows).tolist(), rows.tolist(), strict=True)):
            self._routes[row] = self._roads.route(int(self._at[row]), target)
            self._segments_left[row] = len(self._routes[row])


class _RandomTrips(_StreetMotion):
    def __init__(self, model: Streets, crowd: Crowd, roads: Roads, first: Ints) -> None:
        super().__init__(model, crowd, roads, first)
        self._places = np.sort(roads.locate("places", model.places, DRAWN_PLACES)) if model.places else None
        self._to_places = 1.0 if model.to_places is None else model.to_places

    def _targets(self, rows: Ints) -> Ints:
        points, at = len(self._roads.points), self._at[rows]
        elsewhere: Ints = (at + 1 + (self.draw(rows, 0) * (points - 1)).astype(np.int64)) % points
        if self._places is None:
            return elsewhere
        # The places are sorted, so those where an agent stands are one stretch, which the draw passes over.
        start, stop = np.searchsorted(self._places, at), np.searchsorted(self._places, at, side="right")
        others = len(self._places) - (stop - start)
        place = self._places[(stop + (self.draw(rows, 3) * others).astype(np.int64)) % len(self._places)]
        return np.where((others > 0) & (self.draw(rows, 4) < self._to_places), place, elsewhere)


class _Calls(_StreetMotion):
    """Vehicles that go round `calls`, the stops of one round trip, each from its own one."""

    def __init__(self, model: Route, crowd: Crowd, roads: Roads, calls: Ints, first: Ints) -> None:
        super().__init__(model, crowd, roads, calls[first])
        self._calls, self._call = calls, first

    def _targets(self, rows: Ints) -> Ints:
        self._call[rows] = (self._call[rows] + 1) % len(self._calls)
        return self._calls[self._call[rows]]
