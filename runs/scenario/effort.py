"""Saying, before a run starts, that one setting will make it take very long.

Nothing is refused, because a long run may be meant, or may be stepped only part of the way.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from d2demu.runs.scenario.schema import Scenario
from d2demu.world.demand import Requests
from d2demu.world.movement.base import Foreseeable, Motion
from d2demu.world.movement.presence import Churn
from d2demu.world.units import rough_duration

LONG_S = 120.0
"""The processor time from which a setting is worth a remark."""
# Processor seconds in the cheapest cases, from bench/effort.py, rounded down. A waypoint's step, a served request, or
# a beacon that ten neighbours hear costs four to eight times as much, so an estimate is a lower bound.
_STEP_S, _STEP_PER_AGENT_S = 45e-6, 0.03e-6
_BATCHED_TICK_S, _BATCHED_TICK_PER_AGENT_S = 0.2e-6, 0.008e-6
_REQUEST_S, _BEACON_S, _PRESENCE_S = 10e-6, 0.3e-6, 8e-6


@dataclass(frozen=True)
class Effort:
    """The work that one key of a scenario asks for."""

    key: str
    count: float
    what: str
    each_s: float
    remedy: str

    @property
    def seconds(self) -> float:
        """Roughly how much processor time it takes."""
        return self.count * self.each_s


def efforts(
    scenario: Scenario,
    groups: Mapping[str, range],
    motions: Mapping[str, Motion],
    demand: Mapping[str, Requests],
    duration_s: float,
) -> Iterator[Effort]:
    """Yield the work of each setting that repeats something throughout the run."""
    for name, ids in groups.items():
        group, key = scenario.groups[name], f"groups.{name}"
        if name in motions:
            remedy = "Check its speed, step or slot and its warm_up, and world.area"
            each_s = _STEP_S + _STEP_PER_AGENT_S * len(ids)
            yield Effort(f"{key}.mobility", motions[name].steps(duration_s), "steps of movement", each_s, remedy)
        if name in demand:
            remedy = "Check request_every and the demand"
            yield Effort(key, demand[name].expected(duration_s), "requests", _REQUEST_S, remedy)
        if isinstance(group.presence, Churn):
            count = 2 * len(ids) * duration_s / (group.presence.on + group.presence.off)
            yield Effort(f"{key}.presence", count, "arrivals and departures", _PRESENCE_S, "Check on and off")
    if not all(motion.static for motion in motions.values()):
        batched = all(motion.static or isinstance(motion, Foreseeable) for motion in motions.values())
        tick_s, agent_s = (_BATCHED_TICK_S, _BATCHED_TICK_PER_AGENT_S) if batched else (_STEP_S, _STEP_PER_AGENT_S)
        each_s = tick_s + agent_s * sum(map(len, groups.values()))
        yield Effort("world.tick", duration_s / scenario.world.tick, "ticks", each_s, "Check it")
    if scenario.radio.discovery == "beacons":
        devices = sum(len(ids) for name, ids in groups.items() if scenario.groups[name].role != "base_station")
        count = devices * duration_s / scenario.radio.beacon_every
        yield Effort("radio.beacon_every", count, "beacons", _BEACON_S, "Check it")


def announce(efforts: Iterator[Effort], duration_s: float) -> None:
    """Log a warning about the greatest effort, if it is long. Unless logging is set up, it goes to standard error."""
    worst = max(efforts, key=lambda effort: effort.seconds, default=None)
    if worst and worst.seconds >= LONG_S:
        _warn_once(
            f"note: {worst.key} needs about {float(f'{worst.count:.2g}'):,.0f} {worst.what} in a run of "
            f"{duration_s:,.10g} s. The time estimate for those alone is {rough_duration(worst.seconds)} or more. "
            f"{worst.remedy}, if that is not meant."
        )


@cache
def _warn_once(text: str) -> None:
    logging.getLogger("d2demu").warning(text)
