"""A scenario resolved into the parts of one run: who there is, where, with which ties, demand and protocols."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import chain, islice
from typing import Self

import numpy as np

from d2demu.agents import Network
from d2demu.runs.scenario.effort import announce, efforts
from d2demu.runs.scenario.faulting import vet_faults
from d2demu.runs.scenario.maps import MapFiles
from d2demu.runs.scenario.model_errors import blaming_models, started
from d2demu.runs.scenario.population import count_agents
from d2demu.runs.scenario.protocols import assign_protocols
from d2demu.runs.scenario.schema import RadioTable, Scenario
from d2demu.world.air import SharedAir
from d2demu.world.demand import Requests
from d2demu.world.demand.logs import logged_requests
from d2demu.world.demand.ranked import Zipf
from d2demu.world.errors import InputError
from d2demu.world.faults import MESSAGE_FAULTS, Fault, FaultyWorld
from d2demu.world.geography import ContactLinks, Geography, Geometry
from d2demu.world.message_faults import FaultyAir
from d2demu.world.movement.base import Motion, Static
from d2demu.world.movement.placements import Uniform
from d2demu.world.movement.positions import AgentPositions
from d2demu.world.movement.presence import checked_changes
from d2demu.world.radio import Basics, Coverage, Propagation
from d2demu.world.radio.capacity import SharedCells
from d2demu.world.radio.wifi import Wifi
from d2demu.world.replica import World
from d2demu.world.site import Crowd, Site
from d2demu.world.social import build_social
from d2demu.world.streams import Bools, Floats
from d2demu.world.traces import read_contacts
from d2demu.world.units import MICROS, to_micros

_MAX_INTERVALS = 100_000


class ResolvedScenario:
    """Everything that a scenario fixes before its first event. Its world and demand serve one engine.

    Making it finds the faults that no single table shows, and raises `InputError` for them. It raises
    `ProtocolError` if a user's model does. Unless it is `quiet`, it warns of a setting that will take very long.
    """

    @blaming_models()
    def __init__(self, scenario: Scenario, *, quiet: bool = False) -> None:
        self.scenario = scenario
        with scenario.blaming("world.contacts"):
            contacts = read_contacts(scenario.world.contacts) if scenario.world.contacts else None
        population = count_agents(scenario, contacts)
        self.groups = population.groups
        self.count = sum(map(len, self.groups.values()))
        self.notes = [*(contacts.notes if contacts else ()), *population.notes]
        stations = [agent for name in self._named("base_station") for agent in self.groups[name]]
        self.is_station: Bools = np.isin(np.arange(self.count), stations)
        self.site = Site(
            scenario.seed, scenario.world.area, self.groups, tuple(stations), None, population.labels, None, contacts
        )
        mobility = {name: group.mobility for name, group in scenario.groups.items() if group.mobility}
        self.site = replace(self.site, mobility=mobility, tick_s=scenario.world.tick, wraps=bool(scenario.world.wrap))
        self.maps = MapFiles(scenario)
        self.site = replace(self.site, alignment=self.maps.alignment)
        self.origins = None if contacts else self._place()
        self.notes += self.maps.notes(self.site)
        with scenario.blaming("social"):
            devices = np.flatnonzero(~self.is_station)
            self.social = build_social(
                scenario.social.ties, scenario.social.communities, self.site, devices, self.origins
            )
        self.site = replace(self.site, social=self.social)
        self.notes += self.social.notes
        with scenario.blaming("library"):
            self.catalogue = scenario.library.catalogue(scenario.seed)
        self._vet_pieces()
        self.network = self._network()
        self.protocols = assign_protocols(scenario, self.groups, self.network, self.catalogue)
        self.motions: dict[str, Motion] = {}
        self.world = self._world()
        self.demand = self._demand()
        """Each group's requests. Groups that replay one log share them."""
        self.end_us = self._duration_us()
        self.duration_s = self.end_us / MICROS
        self.latency_us = to_micros(scenario.radio.latency)
        self.warm_up_us = to_micros(scenario.results.warm_up)
        self.every_us = self._interval_us()
        self.notes += vet_faults(scenario, self.is_station, self.end_us)
        if self.demand and not stations:
            self.notes.append("There is no base station, so a request that no device serves fails.")
        if not quiet:
            announce(efforts(scenario, self.groups, self.motions, self.demand, self.duration_s), self.duration_s)

    @blaming_models()
    def with_faults(self, faults: Sequence[Fault]) -> Self:
        """Return the parts for another engine, which has these faults. They are not vetted.

        What no run changes is shared, which saves most of the cost of resolving a small scenario.
        """
        other = copy(self)
        other.scenario = self.scenario.model_copy(update={"faults": tuple(faults)})
        other.notes, other.motions = [], {}
        other.world, other.demand = other._world(), other._demand()
        return other

    def crowd(self, group: str) -> Crowd:
        return Crowd(self.site, group)

    def selfish(self, group: str) -> Bools:
        """Return which agents of a group serve nobody: its share of them, to the nearest agent."""
        count, share = len(self.groups[group]), self.scenario.groups[group].selfish
        if not share:
            return np.zeros(count, dtype=np.bool_)
        return self.crowd(group).stream("selfish").permutation(count) < round(share * count)

    def _named(self, *roles: str) -> list[str]:
        return [name for name, group in self.scenario.groups.items() if group.role in roles and self.groups[name]]

    def _place(self) -> Floats:
        origins = np.full((self.count, 2), np.nan)
        for roles in (("base_station",), ("ue", "helper", "important_user")):
            for name in self._named(*roles):
                with self.scenario.blaming(f"groups.{name}.placement"):
                    rows = np.asarray((self.scenario.groups[name].placement or Uniform()).place(self.crowd(name)))
                if rows.shape != (len(self.groups[name]), 2) or not np.isfinite(rows).all():
                    raise self.scenario.error(
                        f"groups.{name}.placement", "it must give a finite x and y for each agent."
                    )
                origins[self.groups[name]] = rows
            self.site = replace(self.site, station_positions=origins[self.is_station])
        return origins

    def _vet_pieces(self) -> None:
        library = self.catalogue
        if library.pieces > 1 and library.pieces > (least := int(library.sizes.min())):
            raise self.scenario.error(
                "library.pieces", f"a file of {least:,} bytes cannot have {library.pieces:,} pieces. Use fewer."
            )
        if library.coded and library.bitrate_bps:
            self.notes.append(
                "Coded pieces play in the order in which they come. A code over a whole file plays nothing until all "
                "are there, so start-up and stalls are a best case. With library.coded = false, they play in order."
            )

    def _network(self) -> Network:
        scenario = self.scenario
        radio, fetching = scenario.radio, scenario.fetching
        latency_us = to_micros(radio.latency)
        return Network(
            devices=self.count - len(self.site.stations),
            stations=self.site.stations,
            latency_s=latency_us / MICROS,
            rate_bps=radio.channel.nominal_rate_bps(radio.rate),
            discovery=radio.discovery,
            beacon_every_s=radio.beacon_every,
            beacon_misses=radio.beacon_misses,
            timeout_s=fetching.timeout or 3 * latency_us / MICROS,
            peer_tries=fetching.peer_tries,
            station_tries=fetching.station_tries,
            holders=fetching.holders,
            queue=fetching.queue,
            max_hops=fetching.max_hops,
            friends_only=scenario.social.serve == "friends",
            backhaul_delay_s=scenario.backhaul.delay,
            backhaul_rate_bps=scenario.backhaul.rate or math.inf,
            search=fetching.search or "flood",
        )

    def _world(self) -> World:
        scenario, radio = self.scenario, self.scenario.radio
        basics = Basics(radio.range, radio.rate, radio.cellular_rate or radio.rate, radio.power, radio.station_power)
        basics = replace(basics, ranges_m=self._ranges_m(), powers_w=self.powers_w(), is_station=self.is_station)
        basics = replace(basics, beacon_every_s=radio.beacon_every if radio.discovery == "beacons" else None)
        basics = replace(basics, wrap_m=self.site.wrap_m)
        if self.site.contacts and radio.channel.needs_positions:
            raise scenario.error(
                "radio.channel", "this channel needs distances, and a contact trace has none. Remove it."
            )
        with scenario.blaming("radio.channel"):
            propagation = started(radio.channel, radio.channel.start(scenario.seed, basics), Propagation)
            if not propagation.reach_m >= 0:
                raise InputError(f"its reach_m is {propagation.reach_m}. Set it to a number of metres from 0.")
        self.notes += propagation.notes
        if isinstance(radio.channel, Wifi) and radio.rate != RadioTable().rate:
            self.notes.append(
                f"On wifi, radio.rate sets {'nothing' if radio.cellular_rate else 'only the cellular rate'}. "
                "To set the D2D rate, use radio.channel.phy_rate."
            )
        if isinstance(radio.channel, Wifi) and self.network.timeout_s < radio.channel.least_timeout_s:
            self.notes.append(
                f"A fetch waits {1000 * self.network.timeout_s:g} ms for a peer, but on wifi a message may take more, "
                f"so hits are lost. Raise fetching.timeout to at least {1000 * radio.channel.least_timeout_s:g} ms."
            )
        geography: Geography
        if self.site.contacts:
            geography = ContactLinks(self.site.contacts, self.is_station)
        else:
            ranges = [scenario.groups[name].range for name in self._named("base_station") for _ in self.groups[name]]
            ranges_m = np.array([math.inf if range_m is None else range_m for range_m in ranges])
            coverage = Coverage(np.flatnonzero(self.is_station), ranges_m, radio.hysteresis, self.site.wrap_m)
            geography = Geometry(
                self._movement(), propagation, coverage, self.is_station, to_micros(scenario.world.tick)
            )
        presence = []
        for name, group in scenario.groups.items():
            if group.presence and self.groups[name]:
                with scenario.blaming(f"groups.{name}.presence"):
                    changes = checked_changes(group.presence, self.crowd(name))
                    # A generator finds its faults at the first step, so take that while the key is known.
                    presence.append(chain(list(islice(changes, 1)), changes))
        latency_us = to_micros(radio.latency)
        air = own_air = radio.channel.air(scenario.seed, propagation, latency_us, radio.loss)
        if radio.cell_capacity:
            air = SharedCells(air, radio.cell_capacity)
        if scenario.faults:
            air = FaultyAir(air, scenario.faults, scenario.seed, latency_us)
        parts = (geography, air, self.is_station, presence)
        outages = any(fault.kind not in MESSAGE_FAULTS for fault in scenario.faults)
        world = FaultyWorld(*parts, scenario.faults) if outages else World(*parts)
        world.shared_air = own_air if isinstance(own_air, SharedAir) else None
        return world

    def _ranges_m(self) -> Floats | None:
        devices = (group for group in self.scenario.groups.values() if group.role != "base_station")
        if self.site.contacts or all(group.range is None for group in devices):
            return None
        return np.where(self.is_station, 0.0, self._own("range", np.full(self.count, self.scenario.radio.range)))

    def powers_w(self) -> Floats | None:
        """Return each agent's transmit power, or `None` if no group has its own."""
        if all(group.power is None for group in self.scenario.groups.values()):
            return None
        return self._own(
            "power", np.where(self.is_station, self.scenario.radio.station_power, self.scenario.radio.power)
        )

    def _own(self, key: str, common: Floats) -> Floats:
        """Return a value for each agent: its group's `key` where that is set, and elsewhere the common one."""
        values = common.astype(np.float64)
        for name, group in self.scenario.groups.items():
            if (value := getattr(group, key)) is not None:
                values[self.groups[name].start : self.groups[name].stop] = value
        return values

    def _movement(self) -> AgentPositions:
        assert self.origins is not None
        movement = AgentPositions(self.count)
        for name, ids in self.groups.items():
            if ids:
                with self.scenario.blaming(f"groups.{name}.mobility"):
                    mobility = self.scenario.groups[name].mobility or Static()
                    self.motions[name] = started(mobility, mobility.start(self.crowd(name), self.origins[ids]), Motion)
                    movement.add(ids, self.motions[name])
        self.notes += dict.fromkeys(movement.notes)
        return movement

    def _demand(self) -> dict[str, Requests]:
        scenario = self.scenario
        asking = [
            name
            for name, group in scenario.groups.items()
            if (group.request_every or group.demand) and self.groups[name]
        ]
        if scenario.library.requests:
            if asking:
                self.notes.append(f"The request log replaces the request_every and demand of: {', '.join(asking)}.")
            asking = asking or self._named("ue", "important_user")
            with scenario.blaming("library.requests"):
                requesters = np.array([agent for name in asking for agent in self.groups[name]], dtype=np.int64)
                log = logged_requests(scenario.library, self.site, requesters)
            self.notes += log.notes
            return dict.fromkeys(asking, log)
        demand = {}
        for name in asking:
            group = scenario.groups[name]
            model = group.demand or Zipf()
            if model.needs_rate and group.request_every is None:
                self.notes.append(f"groups.{name} has a demand but no request_every, so it makes no requests.")
                continue
            with scenario.blaming(f"groups.{name}.demand"):
                requests = model.start(self.crowd(name), scenario.library, self.catalogue, group.request_every)
                demand[name] = started(model, requests, Requests)
            self.notes += demand[name].notes
        return demand

    def _duration_us(self) -> int:
        scenario = self.scenario
        moving = [group.mobility.trace_span_s() for group in scenario.groups.values() if group.mobility]
        spans = (
            scenario.duration,
            self.site.contacts.span_s if self.site.contacts else None,
            # One tick more, since a run does not look at positions at its very end.
            max((span_s + scenario.world.tick for span_s in moving if span_s is not None), default=None),
            next(iter(self.demand.values())).span_s if scenario.library.requests else None,
        )
        duration_s = next(filter(None, spans), None)
        if duration_s is None:
            raise scenario.error("duration", 'say how long the run lasts, as in duration = "10min".')
        if scenario.results.warm_up >= duration_s:
            raise scenario.error("results.warm_up", f"it would leave nothing of a run of {duration_s:g} s. Shorten it.")
        return to_micros(duration_s)

    def _interval_us(self) -> int:
        """Return the step of results over time: by default the round one that gives 20 to 50 intervals."""
        span_us, every_s = self.end_us - self.warm_up_us, self.scenario.results.every
        if every_s is None:
            steps = (digit * int(10**power) for power in range(19) for digit in (1, 2, 5))
            return next(step for step in steps if 50 * step >= span_us)
        if span_us > _MAX_INTERVALS * to_micros(every_s):
            raise self.scenario.error("results.every", f"it gives more than {_MAX_INTERVALS:,} intervals. Lengthen it.")
        return to_micros(every_s)
