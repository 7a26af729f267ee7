"""The probabilistic placement of Błaszczyszyn and Giovanidis, "Optimal Geographic Caching in Cellular Networks".

It is an oracle: it knows the true demand and density, and fills each cache for free when its agent starts.
"""

from functools import lru_cache
from typing import Annotated, Final

import numpy as np
from pydantic import Field

from d2demu.agents import Params, Protocol
from d2demu.agents.coordination import Budget
from d2demu.world.streams import Floats, Ints

_BISECTIONS: Final = 80
_GRID: Final = np.linspace(0, 1, 4097)


def caching_probabilities(popularity: Floats, budget: Budget, holders: float, own: bool) -> Floats:
    """Return each file's b, the chance that a cache holds it, so that Σ b · room is the capacity.

    They maximise Σ popularity · room · (1 − e^(−holders · b)): the share served, when the number of caches in a user's
    range is Poisson with the mean `holders`. With `own`, the user has such a cache too, and a miss is (1 − b) times as
    likely. Files that nobody asks for, or that are larger than the cache, get 0.
    """
    rooms = np.ones(len(popularity)) if budget.library is None else budget.library.sizes
    usable = (popularity > 0) & (rooms <= budget.capacity)
    if rooms[usable].sum() <= budget.capacity:
        return usable.astype(np.float64)
    if holders < 1e-6:
        return np.isin(np.arange(len(rooms)), budget.fill(_best_first(popularity).tolist())).astype(np.float64)
    # At the optimum, each file with 0 < b < 1 has one level of log(popularity) + log(the slope of its hit chance).
    falls = holders * _GRID - np.log(own + holders * (1 - own * _GRID))
    logs = np.log(popularity[usable])
    low, high = logs.min() - falls[-1], logs.max() - falls[0]
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        over = (np.interp(logs - level, falls, _GRID) * rooms[usable]).sum() > budget.capacity
        low, high = (level, high) if over else (low, level)
    chances = np.zeros(len(rooms))
    chances[usable] = np.interp(logs - high, falls, _GRID)
    return chances


def _best_first(popularity: Floats) -> Ints:
    return np.argsort(-popularity, kind="stable")[: np.count_nonzero(popularity)]


@lru_cache(maxsize=8)
def _plan(popularity: bytes, budget: Budget, holders: float, own: bool) -> tuple[Ints, Ints, Floats]:
    """Return the files best first, those that may be drawn, and where their intervals end on one line."""
    shares = np.frombuffer(popularity)
    chances, ranking = caching_probabilities(shares, budget, holders, own), _best_first(shares)
    files = ranking[chances[ranking] > 0]
    if budget.library is not None:
        # In the order of size, all draws take nearly the same room.
        files = files[np.argsort(budget.library.sizes[files], kind="stable")]
    return ranking, files, np.cumsum(chances[files])


class GeographicParams(Params):
    """The keys of `[protocols.geographic]`."""

    holders: Annotated[float, Field(ge=0, le=1e6, strict=True)] | None = None
    """The mean number of other devices' caches in a user's range. Without it, the true one."""


class Geographic(Protocol, stable_id="Geographic"):
    """Draws its files so that each is held with its optimal probability."""

    writes_cache = True
    params: GeographicParams

    def start(self) -> None:
        popularity, budget = self.true_overall_demand(), Budget.of(self)
        if popularity is None or not budget.capacity:
            return
        holders = self.true_holders() if self.params.holders is None else self.params.holders
        # A user reaches only one station, so stations do best to hold the most popular files.
        holders *= self.role != "base_station"
        ranking, files, ends = _plan(popularity.tobytes(), budget, holders, self.true_demand() is not None)
        # The paper's draw: one offset marks points a whole number apart, and each picks the file that it falls on.
        marks_passed = np.floor(ends + self.keyed_random().random())
        drawn = np.isin(ranking, files[np.diff(marks_passed, prepend=0) > 0])
        for file in budget.fill(map(int, np.concatenate((ranking[drawn], ranking[~drawn])))):
            self.cache.put(file, "placed by geographic, for free and from the true demand")
