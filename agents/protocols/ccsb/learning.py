"""Sample means of P, Q and D, pooled over all stations.

Every station counts what happens in its own cell, and keeps a copy of each other station's counts. A copy grows by
the next `Stats` or is replaced by a later `Snapshot`. So no loss, repeat or restart counts anything twice.
"""

from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from d2demu.agents.protocols.ccsb.messages import UNKNOWN, Snapshot, Stats
from d2demu.world.streams import Floats

AS_GROUP: Final = 0
AS_USER: Final = 1
"""The two views: behaviour is credited to the group's type, or to each user's own."""
_PRESENT, _REQUESTS, _MOVES = range(3)


@dataclass
class Tally:
    """One station's counts, as of its `Stats` with this number, which it sent in this slot."""

    number: int = 0
    slot: int = -1
    rows: "dict[tuple[int, int], array[int]]" = field(default_factory=dict)
    """By view and type: slots spent here, requests, arrivals from each cell, and requests for each file.

    One counter for each (view, type, file) in a dict made counting an eighth of a whole run's time.
    """

    def snapshot(self) -> Snapshot:
        """Return all the counts, as a message."""
        counts = [(*key, at, n) for key, row in sorted(self.rows.items()) for at, n in enumerate(row) if n]
        return Snapshot(self.number, self.slot, tuple(counts))


class Estimates:
    """What one station knows about each type of user. It learns moves and tastes only in the given views."""

    def __init__(self, cells: int, files: int, views: Collection[int]) -> None:
        self.cells, self.files, self.views = cells, files, sorted(views)
        self.tallies = [Tally() for _ in range(cells)]
        self.pooled = Tally()

    @property
    def requests(self) -> int:
        """How many requests have been counted."""
        return sum([row[_REQUESTS] for (view, _), row in self.pooled.rows.items() if view == AS_USER])

    def add(self, cell: int, stats: Stats) -> bool:
        """Count a station's observations if they are its next. Return whether none before them are missing."""
        tally = self.tallies[cell]
        if stats.number == tally.number + 1:
            tally.number, tally.slot = stats.number, stats.slot
            for visit in stats.visits:
                self._count(tally, (AS_USER, visit.own_type), visit.users, visit.origin, visit.files)
                if visit.origin != UNKNOWN:
                    self._count(tally, (AS_GROUP, visit.group_type), visit.leaders, visit.origin, visit.files)
        return stats.number <= tally.number

    def restore(self, cell: int, snapshot: Snapshot) -> None:
        """Take a snapshot as a station's counts, if it is later than those held."""
        tally = Tally(snapshot.number, snapshot.slot)
        for view, user_type, place, count in snapshot.counts:
            self._row(tally, (view, user_type))[place] = count
        if tally.number > self.tallies[cell].number:
            for sign, source in ((-1, self.tallies[cell]), (1, tally)):
                for key, row in source.rows.items():
                    pooled = np.frombuffer(self._row(self.pooled, key), dtype=np.int64)
                    pooled += sign * np.array(row)
            self.tallies[cell] = tally

    def move_chance(self, view: int, user_type: int, origin: int, destination: int) -> float:
        """Return p̂. Before any move from that cell was seen, all cells are alike."""
        pooled = self.pooled.rows.get((view, user_type))
        if pooled is None or not pooled[_MOVES + origin]:
            return 1 / self.cells
        arrived = self.tallies[destination].rows.get((view, user_type))
        return arrived[_MOVES + origin] / pooled[_MOVES + origin] if arrived else 0.0

    def tastes(self, view: int, user_types: Sequence[int]) -> Floats:
        """Return a row q̂ for each type. Before any of its requests was seen, all files are alike."""
        first = _MOVES + self.cells
        blank = bytes(8 * (first + self.files))
        joined = b"".join([self.pooled.rows.get((view, kind), blank) for kind in user_types])
        counts = np.frombuffer(joined, dtype=np.int64).reshape(-1, first + self.files)[:, first:]
        totals = counts.sum(axis=1, keepdims=True)
        shares = np.full(counts.shape, 1 / self.files)
        np.divide(counts, totals, out=shares, where=totals > 0)
        return shares

    def traffic(self, view: int, user_type: int) -> float:
        """Return d̂: the requests in a slot of one user, or of one whole group. Before any was seen, 1."""
        row = self.pooled.rows.get((view, user_type))
        return row[_REQUESTS] / row[_PRESENT] if row and row[_PRESENT] else 1.0

    def _row(self, tally: Tally, key: tuple[int, int]) -> "array[int]":
        return tally.rows.get(key) or tally.rows.setdefault(key, array("q", [0]) * (_MOVES + self.cells + self.files))

    def _count(self, tally: Tally, key: tuple[int, int], present: int, origin: int, files: Sequence[int]) -> None:
        if not (present or files):
            return
        first = _MOVES + self.cells
        for row in (self._row(tally, key), self._row(self.pooled, key)):
            row[_PRESENT] += present
            row[_REQUESTS] += len(files)
            if key[0] in self.views:
                if origin != UNKNOWN:
                    row[_MOVES + origin] += present
                for file in files:
                    row[first + file] += 1
