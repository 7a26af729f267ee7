"""D2D links that follow positions."""

import math
from typing import Final

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.radio.channel import Propagation
from d2demu.world.radio.pairs import distances_m, most_pairs, nearby_pairs, pairs_within, shortest_m
from d2demu.world.radio.paths import Paths
from d2demu.world.streams import Bools, Floats, Ints

_TICKS_PER_SEARCH: Final = 8
"""For 10,000 walkers a search took 5 ms, and a look at its pairs 0.5 ms. Wider margins gained no more."""
_MOST_LINKS_WITH_MARGIN: Final = 2_000_000
"""A margin keeps up to four pairs in memory for each link."""
_FEW_PAIRS: Final = 50_000
_DISTANCES_AT_ONCE: Final = 1 << 14
"""So many fit in the processor's cache."""
_NO_KEYS: Final[Ints] = np.empty(0, dtype=np.int64)


def touching(keys: Ints, agents: Bools) -> Bools:
    """Return which links have an end among `agents`."""
    a, b = unpack_id(keys)
    touched: Bools = agents[a] | agents[b]
    return touched


class RangeLinks:
    """The links among the eligible agents, told as changes. A link's key is `pack_id(a, b)`, with a < b.

    A search lists the pairs within reach plus a margin. Until someone has moved half that margin, no other pair can
    be within reach, so only the listed ones are looked at (Verlet, "Computer 'Experiments' on Classical Fluids").
    """

    def __init__(self, propagation: Propagation, eligible: Bools) -> None:
        self._propagation = propagation
        self.wrap_m = propagation.basics.wrap_m
        self._ids: Ints = np.flatnonzero(eligible)
        self.keys: Ints = _NO_KEYS
        """The links that are up, sorted."""
        self._listed: tuple[Ints, Ints, Ints] = (_NO_KEYS, _NO_KEYS, _NO_KEYS)
        """The pairs of the last search, sorted: their keys, and their two ends."""
        self._up: Bools = np.empty(0, dtype=np.bool_)
        self._watched: Bools | None = None
        self._searched_at: Floats | None = None
        self._margin_m = 0.0
        self._ticks = 0

    def watch(self, agents: Bools) -> None:
        """Follow only the links that touch these agents. Call it before the first update."""
        self._watched = None if agents.all() else agents

    def update(self, positions: Floats, time_us: int) -> tuple[Ints, Ints]:
        """Return the sorted keys of the links that came up, and of those that went down, since the last call."""
        before, points = self.keys, positions.take(self._ids, axis=0)
        self._propagation.place(positions)
        self._ticks += 1
        moved_m = math.inf if self._searched_at is None else _furthest_m(self._searched_at, points)
        if 2 * moved_m < self._margin_m:
            was_up = self._up
            self._look(positions, time_us)
            changed = np.flatnonzero(self._up != was_up)
            keys, rose = self._listed[0][changed], self._up[changed]
            return keys[rose], keys[~rose]
        self._margin_m = self._margin_for(moved_m / self._ticks)
        self._searched_at, self._ticks = points, 0
        reach_m = self._propagation.reach_m + self._margin_m
        ids = self._near_watched(points, reach_m)
        if self._margin_m:
            keys = self._in_order([pack_id(a, b) for a, b in pairs_within(positions, ids, reach_m, self.wrap_m)])
            self._listed = keys, *unpack_id(keys)
            self._look(positions, time_us)
        else:
            linked, batches = self._linked, nearby_pairs(positions, ids, reach_m, self.wrap_m)
            self.keys = self._in_order([pack_id(a, b)[linked(a, b, apart_m, time_us)] for a, b, apart_m in batches])
        return _differences(before, self.keys)

    def load(self, paths: Paths) -> float:
        """Return how many pairs `changes_along` would search, roughly, as a share of the most that pays."""
        centres = paths.centres.take(self._ids, axis=0)
        if paths.absent.any():
            centres = centres[~np.isnan(centres).any(axis=1)]
        if self.wrap_m:
            centres %= self.wrap_m
        reach_m = self._propagation.reach_m
        most = min(3 * most_pairs(centres, reach_m) + _FEW_PAIRS, 4 * _MOST_LINKS_WITH_MARGIN)
        return most_pairs(centres, reach_m + paths.widest_m(self._ids)) / most

    def changes_along(self, paths: Paths) -> tuple[Ints, Ints]:
        """Return the keys that `update` would report after the first tick of `paths`, if distance alone decides a link.

        They are sorted by tick, then with downs before ups, then by key. The second array has a row for each tick, with
        the numbers of its downs and ups. The links that `update` last saw stay as they are.
        """
        linked, bits = self._propagation.linked, len(paths.centres).bit_length()
        reach_m = self._propagation.reach_m + paths.widest_m(self._ids)
        ids = self._near_watched(paths.centres.take(self._ids, axis=0), reach_m)
        found, size = [_NO_KEYS], max(1, _DISTANCES_AT_ONCE // paths.ticks)
        for near in pairs_within(paths.centres, ids, reach_m, self.wrap_m):
            least_m, most_m = paths.bounds_m(*near)
            unsure = linked(*near, least_m, 0) & ~linked(*near, most_m, 0)
            if self._watched is not None:
                unsure &= self._watched[near[0]] | self._watched[near[1]]
            rows = np.flatnonzero(unsure)
            for first in range(0, len(rows), size):
                a, b = (end.take(rows[first : first + size]) for end in near)
                up = linked(a[:, None], b[:, None], paths.distances_m(a, b), 0).ravel()
                flips = up[1:] != up[:-1]
                flips[paths.ticks - 1 :: paths.ticks] = False  # There one pair's ticks end, and the next one's begin.
                places = np.flatnonzero(flips) + 1
                pair, tick = np.divmod(places, paths.ticks)
                found.append(((2 * tick + up.take(places)) << bits | a.take(pair)) << bits | b.take(pair))
        changes, mask = np.sort(np.concatenate(found)), (1 << bits) - 1
        counts = np.bincount(changes >> 2 * bits, minlength=2 * paths.ticks).reshape(-1, 2)
        return pack_id(changes >> bits & mask, changes & mask), counts

    def _linked(self, a: Ints, b: Ints, distance_m: Floats, time_us: int) -> Bools:
        linked = np.asarray(self._propagation.linked(a, b, distance_m, time_us))
        if linked.shape != a.shape or (len(a) and linked.dtype != np.bool_):
            raise InputError(
                f"radio.channel: {type(self._propagation).__name__}.linked returned {linked!r:.80} for {len(a)} "
                "pairs. Return an array with True or False for each."
            )
        return linked.astype(np.bool_, copy=False)

    def _near_watched(self, points: Floats, reach_m: float) -> Ints:
        """Return the agents within reach of the box around the watched ones."""
        if self._watched is None or self.wrap_m:
            return self._ids
        own, reach_m = points[self._watched[self._ids]], reach_m * (1 + 1e-6)
        low, high = np.fmin.reduce(own, initial=np.inf), np.fmax.reduce(own, initial=-np.inf)
        with np.errstate(invalid="ignore"):
            near: Ints = self._ids[((points >= low - reach_m) & (points <= high + reach_m)).all(axis=1)]
        return near

    def _in_order(self, batches: list[Ints]) -> Ints:
        keys = np.concatenate([_NO_KEYS, *batches])
        if self._watched is not None:
            keys = keys[touching(keys, self._watched)]
        keys.sort()
        return keys

    def _margin_for(self, step_m: float) -> float:
        """Return a margin that lasts several ticks at this pace, or 0 if one would not pay."""
        reach_m = self._propagation.reach_m
        if 5 * step_m > reach_m or len(self.keys) > _MOST_LINKS_WITH_MARGIN:
            return 0.0
        return min(reach_m, max(reach_m / 100, 2 * _TICKS_PER_SEARCH * step_m))

    def _look(self, positions: Floats, time_us: int) -> None:
        keys, a, b = self._listed
        # The arithmetic of `distances_m`, in place and with roots only for the near pairs, takes half the time.
        offsets_m = positions.take(a, axis=0)
        offsets_m -= positions.take(b, axis=0)
        if self.wrap_m:
            offsets_m = shortest_m(offsets_m, self.wrap_m)
        offsets_m *= offsets_m
        squares = offsets_m[:, 0] + offsets_m[:, 1]
        near = np.flatnonzero(squares <= (self._propagation.reach_m * (1 + 1e-9)) ** 2)
        apart_m = np.sqrt(squares.take(near))
        linked = near.compress(self._linked(a.take(near), b.take(near), apart_m, time_us))
        self._up = np.zeros(len(keys), dtype=np.bool_)
        self._up[linked] = True
        self.keys = keys.take(linked)


def _furthest_m(before: Floats, now: Floats) -> float:
    """Return a hair more than the longest move, or infinity if someone has appeared."""
    moves_m = distances_m(before, now)
    furthest_m = float(moves_m.max(initial=0.0))
    if math.isnan(furthest_m):
        moves_m = moves_m[~np.isnan(now).any(axis=1)]
        furthest_m = math.inf if np.isnan(moves_m).any() else float(moves_m.max(initial=0.0))
    return furthest_m * (1 + 1e-6)


def _differences(before: Ints, now: Ints) -> tuple[Ints, Ints]:
    """Return what only the second of two sorted arrays has, and what only the first has."""
    if not (len(before) and len(now)):
        return now.copy(), before
    places = np.minimum(before.searchsorted(now), len(before) - 1)
    stayed = before[places] == now
    gone = np.ones(len(before), dtype=np.bool_)
    gone[places[stayed]] = False
    return now[~stayed], before[gone]
