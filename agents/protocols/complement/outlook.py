"""The marginal gain of holding a file, given what the others hold."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

from d2demu.agents.protocols.complement.messages import CERTAIN, Need

Holders: TypeAlias = list[tuple[float, tuple[int, ...]]]
"""For each of some peers, the chance that a request meets it in time, and the files that it holds."""


def cover_of(holders: Holders) -> dict[int, float]:
    """Return each file's chance, out of `CERTAIN`, that a request meets a holder. Meetings count as independent."""
    cover: dict[int, float] = {}
    for chance, held in holders:
        alone, miss = CERTAIN * chance, 1 - chance
        for file in held:
            cover[file] = alone + miss * cover[file] if file in cover else alone
    return cover


class PeerNeed:
    """A peer's last `Need`, in the form in which an `Outlook` adds it up."""

    __slots__ = ("covered", "favourites", "own_share", "reach")

    def __init__(self, need: Need) -> None:
        self.reach, self.own_share, self.favourites = need.reach, need.own_share, shares_of(need.history)
        self.covered = dict(zip(need.files, need.covered, strict=True))

    def lacks(self, file: int) -> float:
        """Return the chance that the peer finds the file with nobody else."""
        return 1 - self.covered.get(file, 0) / CERTAIN


class Outlook:
    """Adds up, over the users that a cache can serve: reach × the chance of asking × the chance of no other holder.

    A user asks for its `favourites` with the chance `own_share`, and else as everybody does. An outlook lasts until
    something that went into it changes, since most meetings bring no news.
    """

    __slots__ = ("_cover", "_covers", "_favourites", "_own_share", "_personal", "_total", "_weight")

    def __init__(
        self,
        reach: float,
        holders: Holders,
        own_share: float,
        favourites: dict[int, float],
        peers: Sequence[tuple[float, PeerNeed]],
    ) -> None:
        """The first four describe the device's own user. Each of the `peers` comes with its reach."""
        self._weight, self._own_share = reach * (1 - own_share), reach * own_share
        self._cover, self._favourites = cover_of(holders), favourites
        self._covers: list[tuple[float, dict[int, int]]] = []
        self._personal: list[tuple[float, PeerNeed]] = []
        self._total = self._weight
        for reach, need in peers:
            weight = reach * (1 - need.own_share)
            self._total += weight
            self._covers.append((weight, need.covered))
            if need.own_share:
                self._personal.append((reach * need.own_share, need))

    def gains(self, files: Sequence[int], shares: dict[int, float], floor: float) -> list[float]:
        """Return the requests that each of some different files would save, for each request that a user makes."""
        cover, covers, total, gains = self._cover, self._covers, self._total, []
        for file in files:
            covered = self._weight * cover.get(file, 0.0)
            for weight, others in covers:  # Measured: at these sizes, `map` and NumPy are slower.
                if file in others:
                    covered += weight * others[file]
            missed = total - covered / CERTAIN
            gains.append(shares.get(file, floor) * missed if missed > 0 else 0.0)
        for file in self._favourites.keys() & files:
            gains[files.index(file)] += self._own_share * self._favourites[file] * (1 - cover.get(file, 0) / CERTAIN)
        for weight, need in self._personal:
            for file in need.favourites.keys() & files:
                gains[files.index(file)] += weight * need.favourites[file] * need.lacks(file)
        return gains


def shares_of(history: Sequence[int]) -> dict[int, float]:
    """Return each file's share of some requests."""
    total = len(history)
    return {file: count / total for file, count in Counter(history).items()} if total else {}
