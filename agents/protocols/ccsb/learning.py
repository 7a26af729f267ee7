"""Sample means of P, Q and D, pooled over all stations.

Every station counts what happens in its own cell, and keeps a copy of each other station's counts. A copy grows by
the next `Stats` or is replaced by a later `Snapshot`. So no loss, repeat or restart counts anything twice.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Final, TypeAlias

import numpy as np

from d2demu.agents.protocols.ccsb.messages import UNKNOWN, Snapshot, Stats, Visit
from d2demu.world.streams import Floats, Ints

AS_GROUP: Final = 0
AS_USER: Final = 1
"""The two views: behaviour is credited to the group's type, or to each user's own."""
_ASKED, _MOVED, _LEFT, _PRESENT, _REQUESTS = range(5)

Key: TypeAlias = tuple[int, int, int, int]
"""What is counted, the view, the type, and a file, move or cell."""


@dataclass
class Tally:
    """One station's counts, as of its `Stats` with this number, which it sent in this slot."""

    number: int = 0
    slot: int = -1
    counts: dict[Key, int] = field(default_factory=dict)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.number, self.slot, tuple(sorted(self.counts.items())))


class Estimates:
    """What one station knows about each type of user. It learns moves and tastes only in the given views."""

    def __init__(self, cells: int, files: int, views: Collection[int]) -> None:
        self.cells, self.files, self.views = cells, files, sorted(views)
        self.tallies = [Tally() for _ in range(cells)]
        self.totals: dict[Key, int] = {}
        self.asked: dict[tuple[int, int], Ints] = {}
        """Requests for each file, by view and type."""
        self.requests = 0

    def add(self, cell: int, stats: Stats) -> bool:
        """Count a station's observations if they are its next. Return whether none before them are missing."""
        tally = self.tallies[cell]
        if stats.number == tally.number + 1:
            tally.number, tally.slot, counts = stats.number, stats.slot, tally.counts
            entries = self._entries(cell, stats.visits)
            for key, amount in entries:
                counts[key] = counts.get(key, 0) + amount
            self._pool(entries)
        return stats.number <= tally.number

    def replace(self, cell: int, tally: Tally) -> None:
        """Take these as a station's counts, if they are later than those held."""
        if tally.number > self.tallies[cell].number:
            self._pool((key, -amount) for key, amount in self.tallies[cell].counts.items())
            self._pool(tally.counts.items())
            self.tallies[cell] = tally

    def move_chance(self, view: int, user_type: int, origin: int, destination: int) -> float:
        """Return p̂. Before any such move was seen, all cells are alike."""
        left = self.totals.get((_LEFT, view, user_type, origin))
        moved = self.totals.get((_MOVED, view, user_type, origin * self.cells + destination), 0)
        return moved / left if left else 1 / self.cells

    def tastes(self, view: int, user_types: Sequence[int]) -> Floats:
        """Return a row q̂ for each type. Before any of its requests was seen, all files are alike."""
        alike = np.ones(self.files, dtype=np.int64)
        rows = np.array([self.asked.get((view, kind), alike) for kind in user_types]).reshape(-1, self.files)
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))

    def traffic(self, view: int, user_type: int) -> float:
        """Return d̂: the requests in a slot of one user, or of one whole group. Before any was seen, 1."""
        present = self.totals.get((_PRESENT, view, user_type, 0))
        return self.totals.get((_REQUESTS, view, user_type, 0), 0) / present if present else 1.0

    def _entries(self, cell: int, visits: Sequence[Visit]) -> list[tuple[Key, int]]:
        entries: list[tuple[Key, int]] = []
        for visit in visits:
            seen = [(AS_USER, visit.own_type, visit.users)]
            if visit.origin != UNKNOWN:
                seen.append((AS_GROUP, visit.group_type, visit.leaders))
            for view, kind, count in seen:
                entries += ((_PRESENT, view, kind, 0), count), ((_REQUESTS, view, kind, 0), len(visit.files))
                if view in self.views:
                    entries += [((_ASKED, view, kind, file), 1) for file in visit.files]
                    if count and visit.origin != UNKNOWN:
                        move = visit.origin * self.cells + cell
                        entries += ((_LEFT, view, kind, visit.origin), count), ((_MOVED, view, kind, move), count)
        return entries

    def _pool(self, entries: Iterable[tuple[Key, int]]) -> None:
        totals, asked = self.totals, self.asked
        for key, amount in entries:
            what, view, kind, column = key
            if what == _ASKED:
                if (row := asked.get((view, kind))) is None:
                    row = asked[view, kind] = np.zeros(self.files, dtype=np.int64)
                row[column] += amount
            else:
                totals[key] = totals.get(key, 0) + amount
                if what == _REQUESTS and view == AS_USER:
                    self.requests += amount
