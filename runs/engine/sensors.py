"""What an agent can find out about itself. Only the oracles answer about more than the asking agent."""

import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Final

import numpy as np

from d2demu.agents.host import Host
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.energy import Energy
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.schema import Group
from d2demu.world.arithmetic import add_up
from d2demu.world.geography import Geometry
from d2demu.world.streams import Floats
from d2demu.world.transfers import checked_rate
from d2demu.world.units import MICROS
from d2demu.world.user_groups import Habits

_MOST_CHANCES: Final = 20_000_000
"""Beyond this many users times files, an even sample of a group's users stands for all of them."""


class Sensors:
    def __init__(self, resolved: ResolvedScenario, agenda: Agenda, energy: Energy) -> None:
        self._resolved = resolved
        self._world = resolved.world
        self._agenda = agenda
        self._energy = energy
        self._ties: dict[int, Mapping[int, float]] = {}
        self._levels = {
            name: resolved.crowd(name).stream("battery").uniform(*group.battery.level, len(resolved.groups[name]))
            for name, group in resolved.scenario.groups.items()
            if group.battery
        }

    def position(self, host: Host) -> tuple[float, float] | None:
        positions = self._world.geography.positions
        positions = self._resolved.origins if positions is None else positions
        return None if positions is None else (float(positions[host.id, 0]), float(positions[host.id, 1]))

    def linked(self, host: Host, other: int) -> bool:
        return self._world.linked(host.id, other)

    def link_rate(self, host: Host, other: int) -> float:
        if not self._world.linked(host.id, host.known_agent(other)):
            return 0.0
        now_us = self._agenda.now_us
        return checked_rate(self._world.air.link_rate_bps(self._world, now_us, other, host.id), other, host.id, now_us)

    def ties(self, host: Host) -> Mapping[int, float]:
        if host.id not in self._ties:
            self._ties[host.id] = MappingProxyType(self._resolved.social.ties_of(host.id))
        return self._ties[host.id]

    def community(self, host: Host) -> int | None:
        community = int(self._resolved.social.community[host.id])
        return None if community < 0 else community

    def popularity(self, host: Host) -> Floats | None:
        requests = self._resolved.demand.get(host.profile.group)
        return None if requests is None else requests.popularity(host.id, self._agenda.now_us / MICROS).copy()

    def overall_popularity(self) -> Floats | None:
        return None if self._overall_popularity is None else self._overall_popularity.copy()

    @cached_property
    def _overall_popularity(self) -> Floats | None:
        resolved = self._resolved
        total = np.zeros(resolved.catalogue.files)
        for name, requests in resolved.demand.items():
            ids, every_s = resolved.groups[name], resolved.scenario.groups[name].request_every
            asked = ids[:: math.ceil(len(ids) * len(total) / _MOST_CHANCES)]
            for agent in asked:
                total += requests.popularity(agent, 0.0) * (len(ids) / len(asked) / (every_s or 1.0))
        return total / total.sum() if total.any() else None

    def mean_holders(self) -> float:
        return self._mean_holders

    @cached_property
    def _mean_holders(self) -> float:
        resolved, scenario = self._resolved, self._resolved.scenario
        groups = [
            (group, len(resolved.groups[name]) * (1 - (group.selfish or 0)))
            for name, group in scenario.groups.items()
            if group.cache and group.role != "base_station"
        ]
        if contacts := resolved.site.contacts:
            devices, linked_s = resolved.network.devices, (contacts.end_us - contacts.start_us).sum() / MICROS
            share = 2 * linked_s / (contacts.span_s or math.inf) / max(devices * (devices - 1), 1)
            return float(share * add_up(count for _, count in groups))

        def reach_m(group: Group) -> float:
            return scenario.radio.range if group.range is None else group.range

        area_m2 = math.prod(scenario.world.area)
        users_m = max((reach_m(scenario.groups[name]) for name in resolved.demand), default=0.0)
        return add_up(count * min(math.pi * min(reach_m(group), users_m) ** 2 / area_m2, 1) for group, count in groups)

    def habits(self) -> Habits | None:
        return next((source.habits for source in self._resolved.demand.values() if source.habits), None)

    def facts(self, host: Host) -> Mapping[str, object]:
        now_s, geography = self._agenda.now_us / MICROS, self._world.geography
        requests = self._resolved.demand.get(host.profile.group)
        moving = geography.movement.facts(host.id, now_s) if isinstance(geography, Geometry) else {}
        if host.role == "base_station":
            common = (source.common_facts(now_s) for source in self._resolved.demand.values())
            return {**moving, **next(filter(None, common), {})}
        return {**moving, **(requests.facts(host.id, now_s) if requests else {})}

    def switched(self, host: Host) -> None:
        """Note that an agent has just joined or left, since its battery idles only in between."""
        self._energy.switched(host)

    def battery(self, host: Host) -> float:
        group = host.profile.group
        battery = self._resolved.scenario.groups[group].battery
        if battery is None:
            return 1.0
        level = float(self._levels[group][host.id - self._resolved.groups[group].start])
        return max(0.0, level - self._energy.drained_j(host) / (battery.capacity or math.inf))

    def least_lifetime_s(self, host: Host) -> float:
        """Return how long the battery would last if the device never stopped sending and receiving."""
        battery = self._resolved.scenario.groups[host.profile.group].battery
        if battery is None or battery.capacity is None:
            return math.inf
        power_w = add_up(self._energy.powers[host.profile.group])
        return min(self.battery(host) * battery.capacity / max(power_w, 1e-12), 1e9)
