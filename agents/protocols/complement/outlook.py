"""The marginal gain of holding a file, given what the others hold."""

from itertools import repeat
from operator import mul

from d2demu.agents.protocols.complement.messages import CERTAIN
from d2demu.world.arithmetic import add_up


class Outlook:
    """Adds up, over the users that a cache can serve: reach × the chance of asking × the chance of no other holder.

    It lasts until something that went into it changes, since most meetings bring no news.
    """

    def __init__(self, shares: dict[int, float], floor: float) -> None:
        self._shares = shares
        self._floor = floor
        self._weights: list[float] = []
        self._total = 0.0
        self._covers: list[dict[int, float]] = []
        self._personal: list[tuple[float, dict[int, float], dict[int, float]]] = []
        self._gains: dict[int, float] = {}

    def add(self, reach: float, cover: dict[int, float], own_share: float, favourites: dict[int, float]) -> None:
        """Count a user, who asks for its `favourites` with the chance `own_share`, and else as everybody does."""
        self._weights.append(reach * (1 - own_share))
        self._total += self._weights[-1]
        self._covers.append(cover)
        if own_share:
            self._personal.append((reach * own_share, cover, favourites))

    def gain(self, file: int) -> float:
        """Return the requests that the file would save, for each request that a user makes."""
        if file not in self._gains:
            covered = add_up(map(mul, self._weights, map(dict.get, self._covers, repeat(file), repeat(0))))
            gain = self._shares.get(file, self._floor) * max(0.0, self._total - covered / CERTAIN)
            for weight, cover, favourites in self._personal:
                if file in favourites:
                    gain += weight * favourites[file] * (1 - cover.get(file, 0) / CERTAIN)
            self._gains[file] = gain
        return self._gains[file]
