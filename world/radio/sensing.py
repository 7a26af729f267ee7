"""Which devices sense each other's frames: by their positions, or by the contact graph.

Distances are in units of the sense range. What is worked out here is a cache of the topology.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from d2demu.world.air import Changed, Topology
from d2demu.world.ids import unpack_id
from d2demu.world.radio.contention import FAINT
from d2demu.world.radio.pairs import Wrap, kd_tree, pairs_within, shortest_m
from d2demu.world.streams import Floats, Ints

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

Agents: TypeAlias = Sequence[int] | Ints
Totals: TypeAlias = Sequence[int] | Mapping[int, int]
"""A number for each device, to be looked up by its id."""

_LINK: Final = 0.25
"""The distance between two devices in contact. Those further apart in the graph are at 1 if they sense each other."""
_FEW_CHANGES: Final = 32
_FEW_DEVICES: Final = 1000
"""Looking at all of so few is quicker than one call to a tree."""


class _Layout:
    """The devices at one tick."""

    def __init__(self, world: Topology, sense_m: float, wrap_m: Wrap) -> None:
        assert world.positions is not None
        self.positions, self._sense_m, self._wrap_m = world.positions, sense_m, wrap_m
        self.points = (world.positions[:, 0] + 1j * world.positions[:, 1]) / sense_m
        self.ids = np.flatnonzero(np.isfinite(self.points) & ~world.is_station)

    @cached_property
    def listed(self) -> list[complex]:
        points: list[complex] = self.points.tolist()
        return points

    @cached_property
    def _of_devices(self) -> NDArray[Any]:
        return self.points.take(self.ids)

    @cached_property
    def tree(self) -> "cKDTree":
        return kd_tree(self.positions[self.ids], self._wrap_m)

    @cached_property
    def pairs(self) -> list[tuple[Ints, Ints]]:
        return list(pairs_within(self.positions, self.ids, self._sense_m, self._wrap_m))

    def within(self, agent: int, reach_m: float) -> Ints:
        if len(self.ids) <= _FEW_DEVICES and not self._wrap_m:
            near = abs(self._of_devices - self.points[agent]) <= reach_m / self._sense_m
            return self.ids.compress(near)
        if not np.isfinite(self.points[agent]):
            return self.ids[:0]
        found: Ints = self.ids.take(self.tree.query_ball_point(self.positions[agent], reach_m, return_sorted=True))
        return found


class PlaneSensing:
    """Devices sense each other within a distance."""

    def __init__(self, world: Topology, sense_m: float, reach_m: float, wrap_m: Wrap = None) -> None:
        self._world, self._sense_m, self._reach_m, self._wrap_m = world, sense_m, reach_m, wrap_m
        self.furthest = min(1 + reach_m / sense_m, FAINT)
        """No neighbour of a device senses anything that is further than this from the device."""
        self._least = min(1 / sense_m, _LINK)
        self._layout = _Layout(world, sense_m, wrap_m)
        self._marked: dict[int, complex] = {}
        self._cells: defaultdict[tuple[float, float], set[int]] = defaultdict(set)
        self.version = 0
        """Grows whenever the topology changes."""

    def follow(self, changed: Changed) -> Iterable[int]:
        """Take in an instant's changes, and return the agents whose distances to others may have changed."""
        if not changed.moved:
            return ()
        before, self._layout = self._layout, _Layout(self._world, self._sense_m, self._wrap_m)
        self.version += 1
        moved: list[int] = np.flatnonzero(before.points != self._layout.points).tolist()
        return moved

    def distances(self, rows: Agents, columns: Agents) -> Floats:
        """Return the distance from each of some devices to each of some others. None is less than a metre."""
        points = self._layout.points
        distances: Floats = np.maximum(abs(points.take(rows)[:, None] - points.take(columns)), self._least)
        return distances

    def apart(self, a: int, b: int) -> float:
        """Return one of the `distances`."""
        points = self._layout.listed
        distance = abs(points[a] - points[b])
        return distance if distance > self._least else self._least

    def around(self, agent: int) -> Ints:
        """Return, in order, all devices that a device or one of its neighbours senses, and perhaps others."""
        return self._layout.within(agent, self._sense_m + self._reach_m)

    def sums(self) -> "PlaneSums":
        """Return a zero for each device, and their sums over what each device senses."""
        return PlaneSums(self, len(self._world.is_station))

    def totals(self, values: Ints) -> Ints:
        """Return, for each device, the sum of the values of those that it senses, its own included."""
        totals = values.astype(np.float64)
        for a, b in self._layout.pairs if values.any() else ():
            totals += np.bincount(a, values.take(b), len(values)) + np.bincount(b, values.take(a), len(values))
        return totals.astype(np.int64)

    def sensed(self, agent: int) -> Ints:
        """Return the devices that one senses, itself included. They are those that `totals` sums over."""
        found = self._layout.within(agent, self._sense_m * (1 + 1e-9))
        return found if len(found) else np.array([agent])

    def mark(self, key: int, agent: int) -> None:
        """Put a key where a device now is, for `marked_near` to find."""
        point = self._marked[key] = self._layout.listed[agent]
        for cell in _cells_around(point):
            self._cells[cell].add(key)

    def unmark(self, key: int) -> None:
        """Remove a key."""
        for cell in _cells_around(self._marked.pop(key)):
            self._cells[cell].remove(key)
            if not self._cells[cell]:
                del self._cells[cell]

    def marked_near(self, agent: int, reach: float = FAINT) -> list[int]:
        """Return the keys at the devices whose frames can matter to this one or its neighbours, in no set order."""
        point, marked = self._layout.listed[agent], self._marked
        keys = self._cells.get((point.real // FAINT, point.imag // FAINT))
        return [key for key in keys if abs(marked[key] - point) < reach] if keys else []


class WrappedSensing(PlaneSensing):
    """The same in an area whose opposite edges meet. It finds marks by looking through them all."""

    def __init__(self, world: Topology, sense_m: float, reach_m: float, wrap_m: tuple[float, float]) -> None:
        super().__init__(world, sense_m, reach_m, wrap_m)
        self._width, self._height = wrap_m[0] / sense_m, wrap_m[1] / sense_m

    def distances(self, rows: Agents, columns: Agents) -> Floats:
        """Return the distance, the shorter way round, from each of some devices to each of some others."""
        offsets = self._layout.points.take(rows)[:, None] - self._layout.points.take(columns)
        shortest = shortest_m(offsets.real, self._width) + 1j * shortest_m(offsets.imag, self._height)
        distances: Floats = np.maximum(abs(shortest), self._least)
        return distances

    def apart(self, a: int, b: int) -> float:
        """Return one of the `distances`."""
        return max(self._length(self._layout.listed[a] - self._layout.listed[b]), self._least)

    def marked_near(self, agent: int, reach: float = FAINT) -> list[int]:
        """Return the keys at the devices whose frames can matter to this one or its neighbours, in no set order."""
        point = self._layout.listed[agent]
        return [key for key, marked in self._marked.items() if self._length(marked - point) < reach]

    def _length(self, offset: complex) -> float:
        return abs(complex(math.remainder(offset.real, self._width), math.remainder(offset.imag, self._height)))


def _cells_around(point: complex) -> list[tuple[float, float]]:
    x, y = point.real // FAINT, point.imag // FAINT
    return [(x + dx, y + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)]


class GraphSensing:
    """Devices sense each other within some hops of the contact graph. It has the methods of `PlaneSensing`."""

    def __init__(self, world: Topology, hops: int) -> None:
        self._neighbours, self._hops = world.neighbours, hops
        self._balls: dict[tuple[int, int], frozenset[int]] = {}
        self._marked: dict[int, int] = {}
        self._keys: defaultdict[int, set[int]] = defaultdict(set)
        self.furthest = FAINT
        self.version = 0

    def follow(self, changed: Changed) -> Iterable[int]:
        """Take in an instant's changes, and return the agents whose distances to others may have changed."""
        if not (changed.ups or changed.downs):
            return ()
        self._balls.clear()
        self.version += 1
        ends = {end for key in (*changed.ups, *changed.downs) for end in unpack_id(key)}
        return self._spread(ends, self._hops) if self._marked else ()

    def distances(self, rows: Agents, columns: Agents) -> Floats:
        """Return a distance for each pair that stands for its hops."""
        others = np.asarray(columns).tolist()
        return np.array([[self.apart(a, b) for b in others] for a in np.asarray(rows).tolist()])

    def apart(self, a: int, b: int) -> float:
        """Return one of the `distances`."""
        return _LINK if a == b or b in self._neighbours[a] else 1.0 if b in self.ball(a) else math.inf

    def around(self, agent: int) -> Ints:
        """Return, in order, all devices that a device or one of its neighbours senses."""
        return np.array(sorted(self._ball(agent, self._hops + 1)))

    def sums(self) -> "GraphSums":
        """Return a zero for each device, and their sums over what each device senses."""
        return GraphSums(self, len(self._neighbours))

    def sensed(self, agent: int) -> Ints:
        """Return the devices that one senses, itself included."""
        return np.array(list(self.ball(agent)))

    def mark(self, key: int, agent: int) -> None:
        """Put a key at a device, for `marked_near` to find."""
        self._marked[key] = agent
        self._keys[agent].add(key)

    def unmark(self, key: int) -> None:
        """Remove a key."""
        self._keys[self._marked.pop(key)].remove(key)

    def marked_near(self, agent: int, reach: float = FAINT) -> list[int]:
        """Return the keys at the devices whose frames can matter to this one or its neighbours, in no set order."""
        return [key for other in self._ball(agent, self._hops + 1) for key in self._keys.get(other, ())]

    def ball(self, agent: int) -> frozenset[int]:
        """Return what `sensed` does, as a set."""
        return self._ball(agent, self._hops)

    def _ball(self, agent: int, hops: int) -> frozenset[int]:
        if (agent, hops) not in self._balls:
            self._balls[agent, hops] = frozenset(self._spread({agent}, hops))
        return self._balls[agent, hops]

    def _spread(self, agents: set[int], hops: int) -> set[int]:
        edge = agents
        for _ in range(hops):
            edge = set().union(*map(self._neighbours.__getitem__, edge)) - agents
            if not edge:
                break
            agents = agents | edge
        return agents


class PlaneSums:
    """A whole number for each device, and for each the sum over the devices that it senses."""

    def __init__(self, sensing: PlaneSensing, count: int) -> None:
        self.own: Ints = np.zeros(count, dtype=np.int64)
        self._sensing = sensing
        self._totals = self.own.copy()
        self._view = self._totals.data
        self._version = -1

    def add(self, changes: Mapping[int, int]) -> None:
        """Add to the numbers of some devices."""
        changes = {agent: change for agent, change in changes.items() if change}
        if len(changes) > _FEW_CHANGES + len(self.own) // 64:
            self._version = -1
        for agent, change in changes.items():
            self.own[agent] += change
            if self._version == self._sensing.version:
                self._totals[self._sensing.sensed(agent)] += change

    def totals(self) -> Totals:
        """Return the sums. They hold until the numbers or the topology next change."""
        if self._version != self._sensing.version:
            self._totals[:], self._version = self._sensing.totals(self.own), self._sensing.version
        return self._view


class GraphSums(dict[int, int]):
    """What `PlaneSums` is, for a contact graph. Links change at any time, so a sum is found only when it is read."""

    def __init__(self, sensing: GraphSensing, count: int) -> None:
        self.own: Ints = np.zeros(count, dtype=np.int64)
        self._sensing = sensing
        self._version = -1

    def __missing__(self, agent: int) -> int:
        total = self[agent] = sum(map(self.own.data.__getitem__, self._sensing.ball(agent)))
        return total

    def add(self, changes: Mapping[int, int]) -> None:
        """Add to the numbers of some devices."""
        for agent, change in changes.items():
            if change:
                self.own[agent] += change
                self.clear()

    def totals(self) -> Totals:
        """Return the sums. They hold until the numbers or the topology next change."""
        if self._version != self._sensing.version:
            self._version = self._sensing.version
            self.clear()
        return self


Sensing: TypeAlias = PlaneSensing | GraphSensing
