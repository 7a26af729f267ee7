"""One worker's share of a run: its agents, its replica of the world, and the parts that run them.

The engine never touches a socket. Whoever drives it says how far it may run, and carries its frames.
"""

import gc
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import mesa
import numpy as np

from d2demu.agents.host import Host, Profile
from d2demu.agents.port import Port
from d2demu.agents.roles import Node
from d2demu.agents.stack import stack_for
from d2demu.broker import Frame
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.agent_faults import FaultyInputs
from d2demu.runs.engine.backlog import Backlog
from d2demu.runs.engine.checkpoint.checkpointer import Checkpointer
from d2demu.runs.engine.demand import RequestQueue
from d2demu.runs.engine.energy import Energy
from d2demu.runs.engine.failures import Failures
from d2demu.runs.engine.loop import Loop
from d2demu.runs.engine.medium import Medium
from d2demu.runs.engine.meters import Meters
from d2demu.runs.engine.pacing import Pacer
from d2demu.runs.engine.routing import Router
from d2demu.runs.engine.sensors import Sensors
from d2demu.runs.engine.state_changes import inputs_for
from d2demu.runs.engine.watchdog import Watchdog
from d2demu.runs.record import busy_air
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.ledger import Ledger
from d2demu.runs.record.positions import snapshot
from d2demu.runs.record.saved_state import Stateful
from d2demu.runs.record.shapes import shape_of
from d2demu.runs.record.summary import Report
from d2demu.runs.record.tables import Recording, Row, TableWriter
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.faults import Fault, FaultyWorld
from d2demu.world.ids import agent_of, unpack_id
from d2demu.world.message_faults import FaultyAir
from d2demu.world.units import NEVER, to_micros

_SLICE_S = 0.1
_ORDER_ID = itemgetter(0)
_QUIET_COLLECTOR = 200_000


@contextmanager
def quiet_collector() -> Iterator[None]:
    """Collect garbage seldom in this block. Events die young and hold no cycles, so more only costs time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(_QUIET_COLLECTOR, thresholds[0]), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@dataclass(frozen=True)
class Share:
    """Which part of a run an engine has."""

    owner: Sequence[int]
    """The worker of each agent."""
    worker: int = 0
    workers: int = 1
    wire_all: bool = False


class Engine:
    def __init__(
        self,
        model: mesa.Model,
        resolved: ResolvedScenario,
        share: Share,
        level: Recording,
        folder: Callable[[], Path],
        plan: CheckpointPlan | None = None,
    ) -> None:
        scenario = resolved.scenario
        local = np.asarray(share.owner) == share.worker
        self.resolved = resolved
        self.world = resolved.world
        self.agenda = agenda = Agenda(resolved.end_us)
        self.writer = writer = TableWriter(folder, share.worker, level)
        self.hosts: dict[int, Host] = {}
        self._local: list[bool] = local.tolist()
        self._router = Router(agenda, share.owner, share.worker, share.workers, resolved.latency_us, share.wire_all)
        self._meters = Meters(resolved, self._local, writer)
        self.medium = Medium(scenario, self.world, agenda, self._router, self._meters, writer)
        self._energy = Energy(resolved, self.hosts, agenda, self._meters)
        self._sensors = Sensors(resolved, agenda, self._energy)
        self.ledger = Ledger(agenda, writer, resolved.catalogue, resolved.warm_up_us, resolved.every_us)
        self._requests = RequestQueue(resolved.demand.values(), local, resolved.catalogue.files)
        self._world_woken_us = 0
        self._pacer: Pacer | None = None
        self._maps = share.worker == 0 and "positions" in writer.rows
        if not self.world.air.coupled:
            self.world.geography.watch(local)
        self.world.look_ahead(resolved.end_us, every_tick=self._maps or not scenario.radio.channel.ideal)
        services = (agenda, self.medium, self.ledger, self._sensors)
        port = Port(scenario.seed, resolved.network, resolved.catalogue, *services, deque())
        self._populate(model, port)
        self._inputs = inputs_for(resolved, level, (self.hosts, port, *services, writer))
        self._loop = Loop(self, agenda, self._inputs, self.medium, self._energy, self._requests, resolved.count)
        self._loop.warm_up_due_us = resolved.warm_up_us or NEVER
        if self._maps and self.world.shared_air:
            self._air_us = busy_air.period_us(resolved.count, to_micros(scenario.world.tick), resolved.end_us)
            self._plan_air_sample(plan.start_us if plan else 0)
        backlog = Backlog(agenda, self._router.outgoing, port.pending, writer.rows)
        self._failures = Failures(agenda, self.world)
        self._watchdog = Watchdog(backlog, resolved.count, self._loop.standstill)
        self._checkpointer = None
        if plan is not None:
            parts = resolved, self.hosts, self.agenda, writer, self.stateful_parts()
            self._checkpointer = Checkpointer(plan, folder(), *parts, share.worker, share.workers)
        if plan and plan.start_us:
            with self._failures:
                self._resume(plan.start_us)
        agenda.wake(self._world_woken_us)
        agenda.wake(self._loop.requests_due_us)
        agenda.wake(self._loop.warm_up_due_us)

    def stateful_parts(self) -> dict[str, Stateful]:
        """Return the parts that a checkpoint holds beside the agents and what is under way, by name."""
        own: dict[str, Stateful] = {"meters": self._meters, "energy": self._energy, "inputs": self._inputs}
        own["air_load"] = self.medium.load
        return own | {"router": self._router, "medium": self.medium, "ledger": self.ledger, "writer": self.writer}

    def _resume(self, start_us: int) -> None:
        assert self._checkpointer is not None
        self._checkpointer.restore()
        self.agenda.now_us = start_us
        for _ in self._requests.due(start_us - 1):
            pass
        self._loop.requests_due_us = self._requests.next_us()
        self._plan_world()
        if self._loop.warm_up_due_us < start_us:
            self._loop.warm_up_due_us = NEVER

    def _populate(self, model: mesa.Model, port: Port) -> None:
        resolved, scenario = self.resolved, self.resolved.scenario
        for name, group in scenario.groups.items():
            stack = stack_for(group.role, resolved.network, drains=bool(group.battery and group.battery.capacity))
            deadline_s = scenario.fetching.deadline if group.deadline is None else group.deadline
            profile = Profile(name, group.role, group.cache, deadline_s, stack, resolved.protocols.installed[name])
            for agent, selfish in zip(resolved.groups[name], resolved.selfish(name).tolist(), strict=True):
                if self._local[agent]:
                    self.hosts[agent] = Node.by_role[group.role](model, agent, profile, port, selfish=selfish)

    def keep_pace(self, pace: float) -> None:
        """Run no faster than `pace` virtual seconds in each second of wall time."""
        self._pacer = Pacer(self.agenda, self.ledger.counters, pace)

    def set_faults(self, faults: Sequence[Fault]) -> None:
        """Go on as if the scenario had these faults. They may differ from its own only in what is still to happen.

        The scenario must have a crash of its own, or the run was built without the parts that follow faults.
        """
        for part in (self.world, self.world.air, self._inputs):
            assert isinstance(part, FaultyWorld | FaultyAir | FaultyInputs)
            part.set_faults(faults, self.agenda.now_us)
        self._plan_world()

    def _plan_world(self) -> None:
        """Visit the world's next change. Ticks before it are passed only if the run stops there or later anyway."""
        if (due_us := self.world.next_us()) != self._world_woken_us:
            self._world_woken_us = due_us
            self.agenda.wake(due_us)
        self._loop.world_due_us = min(due_us, self.world.geography.next_tick_us)

    def next_time(self) -> int:
        return self.agenda.next_us()

    def wake_last_tick(self, before_us: int) -> bool:
        """Visit the last tick before a time, for whoever then reads positions. Return whether one was still to pass."""
        self.agenda.wake(tick_us := self.world.last_tick_us(before_us))
        return tick_us < before_us

    def accept(self, body: bytes) -> None:
        self._router.accept(body)

    def advance(self, horizon_us: int, until_us: int = NEVER) -> list[Frame]:
        """Run instants before the horizon, for a slice of wall time at most, and return the frames to carry.

        The horizon must be the broker's own, since workers agree on checkpoints by it. `until_us` stops sooner.
        """
        if self._checkpointer:
            until_us = min(until_us, self._checkpointer.tend(horizon_us))
        if self._pacer:
            until_us = self._pacer.wait(min(horizon_us, until_us))
        self.agenda.limit_us = min(horizon_us, until_us)
        with quiet_collector(), self._failures, self._watchdog:
            self._loop.run(_SLICE_S)
        self.writer.tend()
        if self._pacer:
            self._pacer.note_lag()
        return self._router.take_frames()

    def instants(self, horizon_us: int) -> Iterator[int]:
        """Run instants before the horizon, and yield the time of each once it is over. All rows stay in memory."""
        agenda, times = self.agenda, self.agenda.times
        self.world.every_tick = True  # The caller may look at positions after each.
        while times and times[0] < horizon_us:
            with self._failures, self._watchdog:
                self._loop.instant()
            if not times or times[0] > agenda.now_us:
                yield agenda.now_us

    def take_frames(self) -> list[Frame]:
        """Return the frames that `instants` has left to carry."""
        return self._router.take_frames()

    def end_warm_up(self) -> None:
        """Start the figures anew. The loop calls this, and the next two, when they are due."""
        self._meters.end_warm_up()
        self._energy.end_warm_up()

    def sample_air(self, now_us: int) -> None:
        """Record how busy the air is."""
        self._plan_air_sample(now_us + 1)
        self.writer.add("air", busy_air.sample(self.world, now_us, self._loop.air_due_us))

    def _plan_air_sample(self, earliest_us: int) -> None:
        self._loop.air_due_us = earliest_us + -earliest_us % self._air_us
        self.agenda.wake(self._loop.air_due_us)

    def step_world(self, now_us: int) -> None:
        """Let the world take in the orders and changes of this instant, and tell the agents."""
        orders = self.agenda.orders.pop(now_us, [])
        orders.sort(key=_ORDER_ID)
        if self._checkpointer:
            self._checkpointer.traffic.note(now_us, orders)
        before = self.world.geography.positions if self._maps else None
        changes = self.world.advance(now_us, orders)
        if self._maps:
            tick_us = to_micros(self.resolved.scenario.world.tick)
            if (rows := snapshot(self.world.geography, before, now_us, tick_us, self.agenda.end_us)) is not None:
                self.writer.add("positions", rows)
        self._plan_world()
        if changes.downs or changes.ups:
            self._count_links(changes.downs, up=False)
            self._count_links(changes.ups, up=True)
        for active in changes.ended:
            if active.rate:
                self._meters.transfer_ended(active, now_us)
                self.medium.load.transfer_ended(active, now_us)
        for active in changes.started:
            self._meters.transfer_started(active)
            if self._local[active.transfer.sender]:
                self.medium.load.transfer_started(active)
        if self._energy.follows_transfers:
            self._energy.follow(changes)
        self._inputs.tell(changes, links=self.resolved.network.discovery == "link")

    def _count_links(self, keys: list[int], *, up: bool) -> None:
        if keys:
            own = keys if len(self.hosts) == len(self._local) else [key for key in keys if self._local[agent_of(key)]]
            self.ledger.counters["links/up" if up else "links/down"] += len(own)
            if (rows := self.writer.rows.get("links")) is not None:
                rows.extend((self.agenda.now_us, *unpack_id(key), up) for key in own)

    def finish(self) -> Report:
        """End a complete run, and write the tables."""
        self.conclude()
        self.abort()
        return self.report()

    def conclude(self) -> None:
        """Cut the transfers and stop the agents."""
        self.agenda.now_us = end_us = self.agenda.end_us
        closing = self.world.geography.closing(end_us)
        self._count_links([key for key in closing if self.world.linked(*unpack_id(key))], up=False)
        for active in self.world.active.values():
            self._meters.transfer_ended(active, end_us)
            self.medium.load.transfer_ended(active, end_us)
        with self._failures, self._watchdog:
            for host in self.hosts.values():
                self._inputs.stop(host)

    def abort(self) -> None:
        """Write what there is."""
        self.ledger.close()
        if not self.writer.written["agents"]:
            self.writer.rows["agents"][:] = map(self._describe, self.hosts.values())
        try:
            self.writer.flush()
        finally:
            if self._checkpointer:
                self._checkpointer.release()

    def report(self) -> Report:
        """Return this worker's totals so far."""
        medium, ledger = self.medium, self.ledger
        counters = self._meters.totals() + ledger.counters
        counters.update({f"dropped/{reason}": count for reason, count in medium.dropped.items()})
        counters.update({f"rows/{table}": count for table, count in self.writer.written.items()})
        fates = {"sent": medium.sent, "delivered": self._inputs.delivered, "in_flight": medium.in_flight}
        counters.update({f"messages/{fate}": n for fate, n in (fates | {"brokered": self._router.brokered}).items()})
        return Report(
            agents=list(self.hosts),
            digests=[host.digest for host in self.hosts.values()],
            energy_j=[self._energy_j(host) for host in self.hosts.values() if host.roster is None],
            airtime_us=dict(medium.load.airtime_us),
            long_messages=list(medium.load.longest.values()),
            counters=dict(counters),
            tallies=[(*key, tally) for key, tally in ledger.tallies.items()],
            delays=dict(ledger.delays),
            fields={kind.path: shape_of(kind.cls) for kind in self._meters.traffic},
        )

    def _energy_j(self, host: Host) -> tuple[float, float, float]:
        return self._energy.spent_j(host) if host.roster is None else (math.nan,) * 3

    def _describe(self, host: Host) -> Row:
        agent, meters, resolved = host.id, self._meters, self.resolved
        label = resolved.site.labels[agent] if resolved.site.labels else None
        community = self._sensors.community(host)
        who = (
            agent,
            host.profile.group,
            host.role,
            label,
            None if community is None else resolved.social.community_names[community],
        )
        control = (meters.messages[agent], sum(sizes[agent] for sizes in meters.control_bytes))
        files = (meters.sent_bytes[agent], meters.received_bytes[agent], meters.relayed_bytes[agent])
        transmit_j, *listening_j = self._energy_j(host)
        energy = (transmit_j, self._sensors.battery(host), *listening_j)
        return (*who, host.selfish, host.count, *control, *files, *energy)
