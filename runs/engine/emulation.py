"""A run in the calling process, as a Mesa model."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Literal

import mesa
import networkx as nx
import numpy as np

from d2demu.agents.roles import Node
from d2demu.runs.engine.engine import Engine, Share
from d2demu.runs.engine.mesa_lines import Clock, replicated
from d2demu.runs.errors import RunError
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.folder import RunFolder, checked_recording, describe_failure, open_folder
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import SERVED, digest_of
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario import ScenarioSource, load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.units import MICROS, parse_seconds, to_micros

_REPORTERS: dict[str, Callable[..., object]] = {
    "time": lambda model: model.now,
    "seed": lambda model: model.engine.resolved.scenario.seed,
    **{source: lambda model, source=source: model.served[source] for source in SERVED},
}


class Model(mesa.Model):  # type: ignore[misc]  # Mesa ships no types
    """The Mesa model of one worker."""

    def __init__(
        self,
        resolved: ResolvedScenario,
        share: Share,
        level: Recording,
        folder: Callable[[], Path],
        plan: CheckpointPlan | None = None,
    ) -> None:
        super().__init__(rng=resolved.scenario.seed)
        self.engine = Engine(self, resolved, share, level, folder, plan)
        # Mesa's own id counter would keep this model alive for ever, and agents here bring their ids.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def register_agent(self, agent: Node) -> None:
        """List an agent under its own id, where Mesa would give it the next free one."""
        super().register_agent(agent)
        agent.unique_id = agent.id


class Emulation(Model):
    """A whole run that can be stepped, queried with `AgentSet`s, and given to `mesa.batch_run`.

    A step is one `world.tick` of virtual time, or less if `run_until` stops sooner. Mesa's `time` is in seconds.
    Stepping changes nothing in the result.
    """

    def __init__(
        self,
        scenario: ScenarioSource | ResolvedScenario,
        *,
        seed: int | np.integer | None = None,
        overrides: Mapping[str, object] | None = None,
        record: Recording = "requests",
        wire: Literal["remote", "all"] = "remote",
        out: str | PathLike[str] | RunFolder | None = None,
        overwrite: bool = False,
        checkpoint_every: float | str | None = None,
    ) -> None:
        self._began = monotonic()
        seed = int(seed) if isinstance(seed, np.integer) else seed  # as `batch_run` may give it
        resolved = (
            scenario
            if isinstance(scenario, ResolvedScenario)
            else ResolvedScenario(replicated(load_scenario(scenario, overrides, seed), seeded=seed is not None))
        )
        record = checked_recording(record, resolved)
        self._folder = folder = open_folder(
            resolved, record, out, overwrite=overwrite, checkpoint_every=checkpoint_every
        )
        self._reached_us = folder.plan.start_us if folder.plan else 0
        self._result: Result | None = None
        self._failed = False
        share = Share([0] * resolved.count, wire_all=wire == "all")
        try:
            super().__init__(resolved, share, record, folder.path, folder.plan)
        except BaseException as error:
            folder.fail(describe_failure(error))
            raise
        self._stop_us: int | None = None
        self._progress: Callable[[int], None] | None = None
        self._unlisted: set[Node] = set()
        self._served: list[int] | None = None
        """Kept until the next event, since the default reporters each ask for it at each step."""
        self.time = self.now
        self._clock = Clock(self, self._reach)
        self.datacollector = mesa.DataCollector(_REPORTERS)
        """Collects after each step. Replace it with your own `DataCollector` to report other things."""

    @property
    def now(self) -> float:
        """The virtual time in seconds. Everything before it has happened."""
        return self._reached_us / MICROS

    @property
    def duration(self) -> float:
        """The length of the run, in seconds."""
        return self.engine.resolved.duration_s

    @property
    def digest(self) -> str:
        """The digest of the run so far."""
        hosts = self.engine.hosts
        return digest_of(list(hosts), [host.digest for host in hosts.values()])

    @property
    def served(self) -> dict[str, int]:
        """Who has served the requests so far, the warm-up left out."""
        self._served = self._served or self.engine.ledger.served()
        return dict(zip(SERVED, self._served, strict=True))

    def agent(self, agent: int) -> Node:
        """Return the agent with this id."""
        node = self.engine.hosts[agent]
        assert isinstance(node, Node)
        return node

    @property
    def graph(self) -> "nx.Graph[int]":
        """A new graph of the D2D links now. Its nodes are all agents' ids, with `agent`, `pos` and `station`."""
        graph: nx.Graph[int] = nx.Graph()
        for agent in map(self.agent, self.engine.hosts):
            graph.add_node(agent.id, agent=agent, pos=agent.pos, station=agent.station)
        neighbours = self.engine.world.neighbours
        graph.add_edges_from((a, b) for a, near in enumerate(neighbours) for b in sorted(near) if a < b)
        return graph

    def step(self) -> None:
        """Run on for one `world.tick`, with the events that Mesa has scheduled in it, and then collect."""
        until_us = self._reached_us + self._tick_us if self._stop_us is None else self._stop_us
        until_us = min(until_us, self.engine.agenda.end_us)
        self._clock.move_to(until_us / MICROS)
        self.datacollector.collect(self)

    def run_for(self, duration: float | str) -> None:
        """Step on for some seconds, or a duration such as "5min"."""
        self.run_until(self.now + parse_seconds(duration))

    def run_until(self, end_time: float | str, progress: Callable[[int], None] | None = None) -> None:
        """Step on until every event before a time has run, or to the end of the run if that comes first."""
        self._require_sound()
        until_us = min(to_micros(parse_seconds(end_time)), self.engine.agenda.end_us)
        while self._reached_us < until_us:
            self.advance(min(self._reached_us + self._tick_us, until_us) / MICROS, progress)

    def advance(self, end_time: float | str, progress: Callable[[int], None] | None = None) -> None:
        """Do what `run_until` does in a single step, however long. Idle time then costs nothing."""
        self._require_sound()
        until_us = min(to_micros(parse_seconds(end_time)), self.engine.agenda.end_us)
        if until_us > self._reached_us:
            self._stop_us, self._progress = until_us, progress
            try:
                self.step()
            finally:
                self._stop_us = self._progress = None
            if self._reached_us < until_us:
                raise TypeError(f"{type(self).__name__}.step must call super().step(), or no time passes")

    def result(self) -> Result:
        """Run to the end in one last step, and return the summary and the tables."""
        if self._result is None:
            self.advance(self.duration)
            self._guard(self._finish)
            self._result = Result(self._folder.path(), keep=self._folder)
        return self._result

    @property
    def _tick_us(self) -> int:
        return to_micros(self.engine.resolved.scenario.world.tick)

    def _reach(self, time_s: float) -> None:
        until_us = min(to_micros(time_s), self.engine.agenda.end_us)
        idle = self.steps > 1 and self.engine.next_time() >= until_us
        self._guard(self._run, until_us, self._progress)
        self._reached_us = max(self._reached_us, until_us)
        self.running = self._reached_us < self.engine.agenda.end_us
        if not idle:
            self._list_started_agents()

    def _list_started_agents(self) -> None:
        """Keep an agent out of `agents` while it has no protocols for a reporter to read."""
        unlisted = {self.agent(agent) for agent, host in self.engine.hosts.items() if not host.slots}
        for node in unlisted - self._unlisted:
            self.deregister_agent(node)
        if started := self._unlisted - unlisted:
            for node in started:
                self.register_agent(node)
            for agents in (self.agents, *self.agents_by_type.values()):
                agents.sort("unique_id", ascending=True, inplace=True)
        self._unlisted = unlisted

    def _run(self, until_us: int, progress: Callable[[int], None] | None) -> None:
        engine = self.engine
        while engine.next_time() < until_us or engine.wake_last_tick(until_us):
            for frame in engine.advance(until_us):
                engine.accept(frame.body)
            self._served = None
            self._folder.tend()
            if progress:
                progress(engine.agenda.now_us)

    def _finish(self) -> None:
        report = self.engine.finish()
        self._served = None
        report.counters["messages/brokered"] = 0  # Frames went through the codec, but there is no broker.
        self._folder.finish([report], workers=0, wall_s=monotonic() - self._began)

    def _require_sound(self) -> None:
        if self._failed:
            raise RunError("this emulation stopped in the middle of an instant, so it cannot go on. Make a new one.")

    def _guard(self, work: Callable[..., None], *arguments: object) -> None:
        """Do some work, and if it fails, keep what was recorded and mark it incomplete."""
        self._require_sound()
        try:
            work(*arguments)
        except BaseException as error:
            self._failed, self.running = True, False
            with suppress(RunError, OSError):
                self.engine.abort()
            self._folder.fail(describe_failure(error))
            raise
