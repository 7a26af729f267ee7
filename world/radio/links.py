"""D2D links that follow positions."""

import numpy as np

from d2demu.world.radio.channel import Propagation
from d2demu.world.radio.pairs import nearby_pairs
from d2demu.world.streams import Bools, Floats, Ints


class RangeLinks:
    """The links among the eligible agents, told as changes. A link's key is `a << 32 | b`, with a < b."""

    def __init__(self, propagation: Propagation, eligible: Bools) -> None:
        self._propagation = propagation
        self._ids: Ints = np.flatnonzero(eligible)
        self.keys: Ints = np.empty(0, dtype=np.int64)
        """The links that are up, sorted."""

    def update(self, positions: Floats, time_us: int) -> tuple[Ints, Ints]:
        """Return the sorted keys of the links that came up, and of those that went down, since the last call."""
        batches = [np.empty(0, dtype=np.int64)]
        for a, b, distance_m in nearby_pairs(positions, self._ids, self._propagation.reach_m):
            batches.append((a << 32 | b)[self._propagation.linked(a, b, distance_m, time_us)])
        before, now = self.keys, np.concatenate(batches)
        now.sort()
        self.keys = now
        if not (len(before) and len(now)):
            return now.copy(), before
        places = np.minimum(before.searchsorted(now), len(before) - 1)
        stayed = before[places] == now
        gone = np.ones(len(before), dtype=np.bool_)
        gone[places[stayed]] = False
        return now[~stayed], before[gone]
