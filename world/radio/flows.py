"""The transfers on a Wi-Fi channel, and their shares of it, which are worked out anew only near a change."""

from collections.abc import Iterable
from typing import Final

import numpy as np

from d2demu.world.orders import Transfer
from d2demu.world.radio.contention import Share, share_medium
from d2demu.world.radio.sensing import Sensing

_WHOLE: Final = 40
"""A group of this many transfers that disturb each other is solved whole. A larger one is solved in pieces."""
_CROWD: Final = 48
"""With this many transfers near it, one more or less changes the others' shares so little that they can wait."""


class Flows:
    """The D2D transfers that contend for the medium, by id.

    `add` and `remove` only note a change, and `settle` then finds the shares. In a large group, a change reaches the
    transfers near it, and those are solved together with the transfers near them.
    """

    def __init__(self, sensing: Sensing, rate_bps: float) -> None:
        self.transfers: dict[int, Transfer] = {}
        self.shares: dict[int, Share] = {}
        self.stale: set[int] = set()
        """The transfers whose shares are out of date."""
        self._sensing, self._rate_bps = sensing, rate_bps
        self._near: dict[int, set[int]] = {}
        """The transfers that can disturb each one, itself included."""
        self._changed: list[int] = []
        [self._lone] = share_medium(np.ones((1, 1)), np.ones((1, 1)), rate_bps)

    def add(self, key: int, transfer: Transfer) -> None:
        """Let a transfer contend."""
        self.transfers[key] = transfer
        self._link(key)

    def remove(self, key: int) -> None:
        """Forget a transfer."""
        self._unlink(key)
        del self.transfers[key]
        self.shares.pop(key, None)

    def move(self, agents: Iterable[int]) -> None:
        """Note that the distances of these agents have changed."""
        moved = set(agents) if self.transfers else set()
        keys = [key for key, ends in self.transfers.items() if ends.sender in moved or ends.receiver in moved]
        for key in keys:
            self._unlink(key)
        for key in keys:
            self._link(key)

    def settle(self, *, crowds: bool) -> set[int]:
        """Bring the shares up to date, and return whose were set.

        Without `crowds`, a lone change in a crowd stays `stale`, and a newcomer there takes a neighbour's share.
        """
        if not (self._changed or crowds):
            return set()
        changed, self._changed = sorted({key for key in self._changed if key in self.transfers}), []
        settled: set[int] = set()
        for key in [*changed, *sorted(self.stale)] if crowds else changed:
            if key not in self.stale:
                continue
            if not crowds and len(near := self._near[key]) > _CROWD and len(near.difference(self.shares)) <= 2:
                self.shares.setdefault(key, self.shares[self._nearest(key, sorted(near.intersection(self.shares)))])
                settled.add(key)
            else:
                settled |= self._solve_around(key)
        return settled

    def restore(self, transfers: dict[int, Transfer], shares: dict[int, Share], stale: Iterable[int]) -> None:
        """Take on the transfers of a checkpoint, as they stood."""
        for key in shares:
            self.add(key, transfers[key])
        self.shares, self.stale, self._changed = shares, set(stale), []

    def _link(self, key: int) -> None:
        sender = self.transfers[key].sender
        self._sensing.mark(key, sender)
        near = self._near[key] = set(self._sensing.marked_near(sender))
        for other in near:
            self._near[other].add(key)
        self.stale |= near
        self._changed += near if len(near) <= _CROWD else [key]

    def _unlink(self, key: int) -> None:
        self._sensing.unmark(key)
        near = self._near.pop(key) - {key}
        for other in near:
            self._near[other].remove(key)
        self.stale |= near
        self.stale.discard(key)
        if len(near) <= _CROWD:
            self._changed += near

    def _nearest(self, key: int, others: list[int]) -> int:
        senders = [self.transfers[other].sender for other in others]
        return others[int(self._sensing.distances([self.transfers[key].sender], senders).argmin())]

    def _solve_around(self, key: int) -> set[int]:
        inner, outer = {key}, self._near[key]
        if len(outer) == 1:
            self.shares[key] = self._lone
            self.stale.remove(key)
            return inner
        core = outer
        while len(inner) < len(outer) and (len(inner) == 1 or len(outer) <= _WHOLE):
            core = core | inner
            inner, outer = outer, outer.union(*map(self._near.__getitem__, outer - inner))
        # The outermost rings lack some of their rivals, so their own shares are not kept.
        inner = core if len(inner) < len(outer) else outer
        keys = sorted(outer)
        senders = [self.transfers[other].sender for other in keys]
        receivers = [self.transfers[other].receiver for other in keys]
        distances = self._sensing.distances(senders + receivers, senders)
        shares = share_medium(distances[: len(keys)], distances[len(keys) :], self._rate_bps)
        self.shares.update(entry for entry in zip(keys, shares, strict=True) if entry[0] in inner)
        self.stale -= inner
        return inner
