"""Motion made of straight legs, which all the synthetic models share.

Each agent is on exactly one leg, over the half-open time [start, end). A leg is a function of the agent's earlier legs
and of draws keyed by (agent, leg number), so a path cannot depend on when it is looked at. Times are whole
microseconds, so that the thousandth hop of 0.1 s falls exactly on the tick at 100 s.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2demu.world.movement.base import Foreseeable, Motion
from d2demu.world.streams import Floats, Ints, keyed_uniform
from d2demu.world.units import MICROS, NEVER, to_micros

FOREVER_US = NEVER // 2
_MOST_LEGS_AHEAD, _MOST_LEGS_AHEAD_EACH = 1 << 19, 1 << 10
_POSITIONS_AT_ONCE = 1 << 14
"""Larger arrays leave the processor's cache, and take fresh pages of memory each time. That doubled the cost."""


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
            self._begin_legs(rows)
            rows = rows[self._end_us[rows] <= now_us]

    def _begin_legs(self, rows: Ints) -> None:
        self.number[rows] += 1
        leg = self.next_leg(rows, self._target[rows])
        self._source[rows], self._target[rows] = leg.source, leg.target
        self._start_us[rows] = self._end_us[rows]
        self._end_us[rows] += leg.duration_us

    def positions(self, time_s: float) -> Floats:
        """Return each agent's place on its leg, or raise `ValueError` for a time before the last one asked."""
        self.advance(time_s)
        done: Floats = (self._now_us - self._start_us) / (self._end_us - self._start_us)
        return self._source + (self._target - self._source) * done[:, None]


class _Timetable(NamedTuple):
    """Legs, one in each row of the arrays. An agent's legs are in order of time."""

    agent: Ints
    start_us: Ints
    end_us: Ints
    source: Floats
    target: Floats

    def chosen(self, rows: Ints) -> "_Timetable":
        return _Timetable._make(column.take(rows, axis=0) for column in self)

    @staticmethod
    def joined(parts: Iterable["_Timetable"]) -> "_Timetable":
        """Return one timetable, in order of agent."""
        whole = _Timetable._make(map(np.concatenate, zip(*parts, strict=True)))
        return whole.chosen(whole.agent.argsort(kind="stable"))

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Do what `Foreseeable.write_paths` does. The legs are in order of agent, and cover all the times."""
        counts = times_us.searchsorted(self.end_us) - times_us.searchsorted(self.start_us)
        lasts_us, ways = (self.end_us - self.start_us).astype(np.float64), self.target - self.source
        size = max(1, _POSITIONS_AT_ONCE // len(times_us))
        for first in range(0, xy.shape[1], size):
            part, legs = xy[:, first : first + size], slice(*self.agent.searchsorted((first, first + size)))
            each, shape = counts[legs], part.shape[1:]
            since_us = times_us - self.start_us[legs].repeat(each).reshape(shape)
            done = since_us / lasts_us[legs].repeat(each).reshape(shape)
            for axis in (0, 1):
                np.multiply(ways[legs, axis].repeat(each).reshape(shape), done, out=part[axis])
                part[axis] += self.source[legs, axis].repeat(each).reshape(shape)


class ForeseeableLegs(Legs, Foreseeable):
    """Legs that can be foreseen until the first of them ends. No leg is made early, so `facts` may depend on them."""

    def foresee(self, now_us: int, until_us: int) -> int:
        """Return the last time at which all agents are still on their legs."""
        self.advance(now_us / MICROS)
        return int(self._end_us.min()) - 1

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Write each agent's places on its legs."""
        self._timetable().write_paths(times_us, xy)

    def _timetable(self) -> _Timetable:
        return _Timetable(np.arange(len(self.number)), self._start_us, self._end_us, self._source, self._target)


class PlannedLegs(ForeseeableLegs):
    """Legs that are made ahead of time, for many agents at once. `number` is then that of the last one made."""

    _planned: _Timetable | None = None
    """All legs from the present on, while some are made that have not begun."""

    def foresee(self, now_us: int, until_us: int) -> int:
        """Make the legs up to `until_us`, or fewer if they are very short, and return the last time that they cover."""
        self.advance(now_us / MICROS)
        known = self._timetable()
        parts = [known.chosen(np.flatnonzero(known.end_us > now_us))]
        room = _MOST_LEGS_AHEAD - len(parts[0].agent)
        while self._end_us.min() <= until_us and room > 0 and len(parts) < _MOST_LEGS_AHEAD_EACH:
            # A round costs much the same for few agents as for many, so it also makes legs that are soon to be needed.
            rows = np.flatnonzero(self._end_us <= 2 * until_us - now_us)
            self._begin_legs(rows)
            parts.append(super()._timetable().chosen(rows))
            room -= len(rows)
        self._planned = _Timetable.joined(parts)
        return int(self._end_us.min()) - 1

    def positions(self, time_s: float) -> Floats:
        """Return each agent's place on its leg, or raise `ValueError` for a time before the last one asked."""
        self.advance(time_s)
        if self._planned is None:
            return super().positions(time_s)
        positions = np.empty_like(self._source)
        self._planned.write_paths(np.array([self._now_us]), positions.T[:, :, None])
        return positions

    def advance(self, time_s: float) -> None:
        """Make the legs up to this time, and forget the planned ones once all have begun."""
        if self._planned is None:
            super().advance(time_s)
            return
        number = self.number.copy()
        super().advance(time_s)
        if (self._start_us <= self._now_us).all():
            self._planned = None
        elif (rows := np.flatnonzero(self.number != number)).size:
            self._planned = _Timetable.joined([self._planned, super()._timetable().chosen(rows)])

    def _timetable(self) -> _Timetable:
        return self._planned or super()._timetable()
