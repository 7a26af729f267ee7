"""When a group's agents make requests, whatever they ask for."""

from typing import Protocol

import numpy as np

from d2demu.world.streams import Ints


class Arrivals(Protocol):
    """A point process, asked about one stretch of time after another."""

    per_us: float
    """The mean number of requests in a microsecond, over the whole group."""

    def between(self, start_us: int, end_us: int, surge: float) -> tuple[Ints, Ints]:
        """Return the sorted times in `[start_us, end_us)`, and for each the agent's place in its group."""


class PoissonArrivals:
    """An independent Poisson process for each agent, drawn as their sum."""

    def __init__(self, agents: int, every_us: float, rng: np.random.Generator) -> None:
        self.per_us = agents / every_us
        self._agents = agents
        self._rng = rng

    def between(self, start_us: int, end_us: int, surge: float) -> tuple[Ints, Ints]:
        """Return the sorted times of a stretch, at `surge` times the usual rate, and who makes each request."""
        count = self._rng.poisson(self.per_us * surge * (end_us - start_us))
        return np.sort(self._rng.integers(start_us, end_us, count)), self._rng.integers(0, self._agents, count)


class CyclicArrivals:
    """One pattern of requests, repeated every period from `origin_us` on."""

    def __init__(self, offsets_us: Ints, origin_us: int, period_us: int) -> None:
        """`offsets_us` has a row for each agent, of times within the period."""
        order = np.argsort(offsets_us, axis=None, kind="stable")
        self.per_us = offsets_us.size / period_us
        self._offsets_us = offsets_us.ravel()[order]
        self._rows = order // offsets_us.shape[1]
        self._origin_us = origin_us
        self._period_us = period_us

    def between(self, start_us: int, end_us: int, surge: float) -> tuple[Ints, Ints]:
        """Return the pattern's times in a stretch, and who makes each request. It does not surge."""
        cycle, place = np.divmod(np.arange(self._before(start_us), self._before(end_us)), len(self._rows))
        return self._origin_us + cycle * self._period_us + self._offsets_us[place], self._rows[place]

    def _before(self, time_us: int) -> int:
        cycles, rest_us = divmod(max(time_us - self._origin_us, 0), self._period_us)
        return cycles * len(self._rows) + int(np.searchsorted(self._offsets_us, rest_us))
