"""Shortest paths on a street map."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Motion, Still
from d2demu.world.movement.legs import Leg, Legs, micros, travel
from d2demu.world.movement.values import between, nearest
from d2demu.world.movement.waypoint import Trips
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, keyed_uniform
from d2demu.world.traces import StreetMap, TraceFile, read_map

TREE_CACHE_BYTES = 64 << 20


class Streets(TraceFile, Trips):
    """Take the shortest way to a uniformly drawn point of the map, pause, and repeat.

    After the shortest-path model of Keränen, Ott and Kärkkäinen, "The ONE Simulator for DTN Protocol Evaluation".
    """

    shift: Annotated[bool, Field(strict=True)] = True
    """Whether the map is moved so that its least x and y are 0."""
    begin: Literal["random", "nearest"] = "random"

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if the map is unreadable or larger than the area."""
        street_map = read_map(self)
        roads = _Roads(street_map, self._corner(street_map, crowd))
        if self.begin == "nearest":
            first = nearest(roads.points, origin)
        else:
            first = roads.pick(keyed_uniform(crowd.key("first point"), np.arange(crowd.count)))
        motion = _StreetMotion(self, crowd, roads, first) if self.speed[1] else Still(roads.points[first])
        motion.notes = street_map.notes
        if left_out := len(street_map.points) - len(roads.points):
            motion.notes += (f"{self.file.name}: {left_out} points that are cut off from the main network are unused",)
        return motion

    def _corner(self, street_map: StreetMap, crowd: Crowd) -> Floats:
        if not self.shift:
            return np.zeros(2)
        width, height = np.ptp(street_map.points, axis=0)
        if width > crowd.site.area_m[0] + 1e-6 or height > crowd.site.area_m[1] + 1e-6:
            raise InputError(
                f"the map {self.file.name} is larger than the area, so whatever is placed in the area would crowd "
                f"into one corner of it. Set world.area = [{math.ceil(width)}, {math.ceil(height)}]."
            )
        return np.asarray(street_map.points.min(axis=0))


class _Roads:
    """The connected part of a map that has the most points."""

    def __init__(self, street_map: StreetMap, corner: Floats) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        points, (a, b) = street_map.points, street_map.segments.T.astype(np.int32)
        lengths_m = np.hypot(*(points[a] - points[b]).T)
        graph = csr_array((lengths_m, (a, b)), shape=(len(points), len(points)))
        component = connected_components(graph, directed=False)[1]
        kept = np.flatnonzero(component == np.bincount(component).argmax())
        if len(kept) < 2:
            raise InputError("the map has no street to move on. Give one with a line between two different points.")
        self.points: Floats = points[kept] - corner
        self._graph: csr_array[np.float64, tuple[int, int]] = graph.maximum(graph.T)[kept][:, kept]
        self.mean_segment_m = float(lengths_m.mean())
        self._trees: dict[int, NDArray[np.int32]] = {}

    def pick(self, uniform: Floats) -> Ints:
        return (uniform * len(self.points)).astype(np.int64)

    def route(self, source: int, target: int) -> NDArray[np.int32]:
        """Return the points after `source` on a shortest path to `target`."""
        from scipy.sparse.csgraph import dijkstra

        if target not in self._trees:
            if len(self._trees) * len(self.points) * 4 > TREE_CACHE_BYTES:
                del self._trees[next(iter(self._trees))]
            self._trees[target] = dijkstra(self._graph, indices=[target], return_predecessors=True)[1][0]
        towards, route = self._trees[target].item, []
        while source != target:
            route.append(source := int(towards(source)))
        return np.array(route, dtype=np.int32)


class _StreetMotion(Legs):
    """A leg is one segment of a route, or the pause at its end."""

    def __init__(self, model: Streets, crowd: Crowd, roads: _Roads, first: Ints) -> None:
        super().__init__(roads.points[first], crowd.key("streets"), model.warm_up)
        self._model, self._roads, self._at = model, roads, first
        segments = math.sqrt(len(roads.points))  # of a route, if the map is like a grid
        self.mean_leg_s = model.mean_trip_s(segments * roads.mean_segment_m) / (segments + 1)
        self._routes = [np.empty(0, dtype=np.int32)] * crowd.count
        self._segments_left = np.full(crowd.count, -1)
        """0 while the pause is still to come, and -1 after it."""
        self._speed_mps = np.ones(crowd.count)

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        self._plan(rows[self._segments_left[rows] < 0])
        left = self._segments_left[rows]
        going = rows[left > 0]
        self._at[going] = [self._routes[row][-self._segments_left[row]] for row in going.tolist()]
        self._segments_left[rows] -= 1
        way = travel(here, self._roads.points[self._at[rows]], self._speed_mps[rows])
        pause_us = micros(between(self._model.pause, self.draw(rows, 2)))
        return Leg(here, way.target, np.where(left > 0, way.duration_us, pause_us))

    def _plan(self, rows: Ints) -> None:
        points = len(self._roads.points)
        elsewhere = (self._at[rows] + 1 + (self.draw(rows, 0) * (points - 1)).astype(np.int64)) % points
        self._speed_mps[rows] = between(self._model.speed, self.draw(rows, 1))
        # In order of target, a tree is built once a batch even when the cache cannot hold them all.
        for target, row in sorted(zip(elsewhere.tolist(), rows.tolist(), strict=True)):
            self._routes[row] = self._roads.route(int(self._at[row]), target)
            self._segments_left[row] = len(self._routes[row])
