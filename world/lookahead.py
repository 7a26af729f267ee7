"""Working out many ticks at once, so that those at which nothing changes need no visit.

A *batch* holds everyone's positions from the present tick to some later one, and the changes of links that follow from
them. It gives bit for bit what stepping through those ticks would, so its length, and whether there is one at all,
never changes a result. A batch is possible while the motions are `Foreseeable` and distance alone decides a link.
"""

from bisect import bisect_right
from collections import defaultdict
from typing import Final

import numpy as np

from d2demu.world.movement.positions import AgentPositions
from d2demu.world.radio import Propagation, RangeLinks
from d2demu.world.radio.paths import Paths
from d2demu.world.radio.shannon import ShannonPropagation
from d2demu.world.streams import Ints

LEAST_TICKS: Final = 8
"""A batch costs about as much as five single ticks."""
_MOST_TICKS: Final = 1024
_MOST_POSITIONS: Final = 1 << 20
_LONGEST_WAIT_TICKS: Final = 256
_LATEST_US: Final = 1 << 50
"""Later times may not survive the conversion to seconds that a single tick makes."""


def links_by_distance(propagation: Propagation) -> bool:
    """Return whether a pair is linked exactly while it is within a fixed distance, so `linked` may be asked early."""
    if type(propagation) is ShannonPropagation:
        return propagation.links_by_distance
    return type(propagation).linked is Propagation.linked and type(propagation).place is Propagation.place


class Batch:
    """Some ticks, numbered from 0, which is the present one and has no changes."""

    def __init__(self, start_us: int, paths: Paths, links: RangeLinks) -> None:
        self.start_us, self.paths = start_us, paths
        self.last = paths.ticks - 1
        self._keys, counts = links.changes_along(paths)
        self.changes_links = bool(len(self._keys))
        self._ends: list[int] = [0, *counts.cumsum().tolist()]
        self.vanished: defaultdict[int, list[int]] = defaultdict(list)
        """By tick, the agents that a movement trace no longer has."""
        self.appeared: defaultdict[int, list[int]] = defaultdict(list)
        agents = np.flatnonzero(paths.absent)
        absent = np.isnan(paths.xy[0, agents])
        for row, before in np.argwhere(absent[:, 1:] != absent[:, :-1]).tolist():
            (self.appeared if absent[row, before] else self.vanished)[before + 1].append(int(agents[row]))
        self._always_due = {*np.flatnonzero(counts.any(axis=1)).tolist(), *self.vanished, *self.appeared, self.last}
        self._due = sorted(self._always_due)
        self.cell_ticks: set[int] = set()
        self.cell_devices: Ints | None = None

    def set_cell_changes(self, ticks: Ints, devices: Ints) -> None:
        """Be told at which ticks a device may change its station, and which devices may."""
        self.cell_ticks, self.cell_devices = set(ticks.tolist()), devices
        self._due = sorted(self._always_due | self.cell_ticks)

    def next_due(self, tick: int) -> int:
        """Return the first tick after this one that has a change, or else the last."""
        return self._due[bisect_right(self._due, tick)]

    def links(self, tick: int) -> tuple[list[int], list[int]]:
        """Return the sorted keys of the links that come up at a tick, and of those that go down."""
        start, middle, stop = self._ends[2 * tick : 2 * tick + 3]
        return (self._keys[middle:stop].tolist(), self._keys[start:middle].tolist()) if start < stop else ([], [])


class Lookahead:
    """Makes batches as long as pays. After each attempt that did not pay, it waits twice as long for the next."""

    def __init__(self, movement: AgentPositions, links: RangeLinks, count: int, tick_us: int, end_us: int) -> None:
        self._movement, self._links = movement, links
        self._tick_us, self._last_us = tick_us, min(end_us - 1, _LATEST_US)
        self._most_ticks = min(_MOST_TICKS, _MOST_POSITIONS // max(count, 1) - 1)
        self._count = count
        self._room = np.empty(2 * count * (self._most_ticks + 1))
        """Each batch overwrites the positions of the last, since fresh memory cost more than working them out."""
        self._ticks = 2 * LEAST_TICKS
        self._wait_ticks = 1
        self._retry_us = 0

    def batch(self, now_us: int) -> Batch | None:
        """Return a batch that starts at the present tick, or `None` if the next tick is better stepped alone."""
        if now_us < self._retry_us:
            return None
        until_us = min(now_us + min(self._ticks, self._most_ticks) * self._tick_us, self._last_us)
        if until_us >= (least_us := now_us + LEAST_TICKS * self._tick_us):
            until_us = self._movement.foresee(now_us, until_us)
        if until_us >= least_us:
            times_us = np.arange(now_us, until_us + 1, self._tick_us)
            xy, ticks = self._room[: 2 * self._count * len(times_us)].reshape(2, self._count, -1), len(times_us) - 1
            self._movement.write_paths(times_us, xy)
            while ticks >= LEAST_TICKS:
                paths = Paths(np.ascontiguousarray(xy[:, :, : ticks + 1]), self._links.wrap_m)
                if (load := self._links.load(paths)) <= 1:
                    self._ticks = max(ticks, int(0.85 * ticks / max(load, 0.4)))
                    return Batch(now_us, paths, self._links)
                ticks = ticks * 2 // 3
        self.ended(now_us, 0)
        return None

    def ended(self, now_us: int, ticks: int) -> None:
        """Be told that a batch has ended after so many ticks, at its last or because of an order to move."""
        self._ticks = max(LEAST_TICKS, min(self._ticks, 2 * ticks))
        if ticks < LEAST_TICKS:
            self._retry_us = now_us + self._wait_ticks * self._tick_us
            self._wait_ticks = min(2 * self._wait_ticks, _LONGEST_WAIT_TICKS)
        else:
            self._wait_ticks = 1
