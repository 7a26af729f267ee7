"""Motion made of straight legs, which all the synthetic models share.

Each agent is on exactly one leg, over the half-open time [start, end). A leg is a function of the agent's earlier legs
and of draws keyed by (agent, leg number), so a path cannot depend on when it is looked at. Times are whole
microseconds, so that the thousandth hop of 0.1 s falls exactly on the tick at 100 s.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from d2demu.world.movement.base import Motion
from d2demu.world.streams import Floats, Ints, keyed_uniform
from d2demu.world.units import MICROS, NEVER, to_micros

FOREVER_US = NEVER // 2


@dataclass(frozen=True)
class Leg:
    """The next leg of some agents, one row each. A leg with a duration of 0 is a jump."""

    source: Floats
    target: Floats
    duration_us: Ints | int


def micros(seconds: Floats) -> Ints:
    """Return durations as whole microseconds, the endless ones as `FOREVER_US`."""
    return np.rint(np.minimum(seconds * MICROS, FOREVER_US)).astype(np.int64)


def travel(source: Floats, target: Floats, speed_mps: Floats | float) -> Leg:
    """Return legs at these speeds. Each takes at least a microsecond, so that time always passes."""
    return Leg(source, target, np.maximum(micros(np.hypot(*(target - source).T) / speed_mps), 1))


class Legs(Motion):
    """Agents that go from leg to leg, as `next_leg` tells them."""

    mean_leg_s: float = math.inf
    """Roughly how long a leg lasts, for a run's time estimate."""

    def __init__(self, origin: Floats, key: int, warm_up_s: float = 0.0) -> None:
        self._key = key
        self._warm_up_s = warm_up_s
        self._source = origin.astype(np.float64)
        self._target = origin.astype(np.float64)
        self._start_us = np.full(len(origin), -to_micros(warm_up_s))
        self._end_us = self._start_us.copy()
        self._now_us = 0
        self.number = np.full(len(origin), -1)
        """The number of each agent's leg, from 0. In `next_leg` it is that of the leg being made."""

    @abstractmethod
    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        """Return the next leg of the agents `rows`, whose last one ended at `here`."""

    def steps(self, duration_s: float) -> float:
        """Return roughly how many legs an agent makes, those of the warm-up included."""
        return (self._warm_up_s + duration_s) / max(self.mean_leg_s, 0.5 / MICROS)

    def draw(self, rows: Ints, purpose: int) -> Floats:
        """Return one draw from (0, 1) for each agent's present leg."""
        return keyed_uniform(self._key, rows, self.number[rows], purpose)

    def advance(self, time_s: float) -> None:
        """Put every agent on the leg that it is on at this time."""
        now_us = to_micros(time_s)
        if now_us < self._now_us:
            raise ValueError(f"movement was asked about {time_s} s after {self._now_us / MICROS} s; it cannot go back")
        if now_us == self._now_us > 0:
            return
        self._now_us = now_us
        rows = np.flatnonzero(self._end_us <= now_us)
        while rows.size:
            self.number[rows] += 1
            leg = self.next_leg(rows, self._target[rows])
            self._source[rows], self._target[rows] = leg.source, leg.target
            self._start_us[rows] = self._end_us[rows]
            self._end_us[rows] += leg.duration_us
            rows = rows[self._end_us[rows] <= now_us]

    def positions(self, time_s: float) -> Floats:
        """Return each agent's place on its leg, or raise `ValueError` for a time before the last one asked."""
        self.advance(time_s)
        done: Floats = (self._now_us - self._start_us) / (self._end_us - self._start_us)
        return self._source + (self._target - self._source) * done[:, None]
