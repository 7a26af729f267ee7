"""A run in the calling process, as a Mesa model."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Literal

import mesa

from d2demu.agents.roles import Node
from d2demu.runs.engine.engine import Engine, Share
from d2demu.runs.errors import RunError
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.folder import RunFolder, checked_recording, describe_failure, open_folder
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import SERVED, digest_of
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario import ScenarioSource, load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.units import MICROS, parse_seconds, to_micros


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


class Emulation(Model):
    """A whole run that can be stepped, queried with `AgentSet`s, and given a `DataCollector`.

    A step is one `world.tick` of virtual time. Stepping changes nothing in the result.
    """

    def __init__(
        self,
        scenario: ScenarioSource | ResolvedScenario,
        *,
        seed: int | None = None,
        overrides: Mapping[str, object] | None = None,
        record: Recording = "requests",
        wire: Literal["remote", "all"] = "remote",
        out: str | PathLike[str] | RunFolder | None = None,
        overwrite: bool = False,
        checkpoint_every: float | str | None = None,
    ) -> None:
        self._began = monotonic()
        resolved = (
            scenario
            if isinstance(scenario, ResolvedScenario)
            else ResolvedScenario(load_scenario(scenario, overrides, seed))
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
        return dict(zip(SERVED, self.engine.ledger.served(), strict=True))

    def agent(self, agent: int) -> Node:
        """Return the agent with this id."""
        node = self.engine.hosts[agent]
        assert isinstance(node, Node)
        return node

    def step(self) -> None:
        """Run on for one `world.tick`."""
        self.run_until((self._reached_us + to_micros(self.engine.resolved.scenario.world.tick)) / MICROS)

    def run_for(self, duration: float | str) -> None:
        """Run on for some seconds, or a duration such as "5min"."""
        self.run_until(self.now + parse_seconds(duration))

    def run_until(self, end_time: float | str, progress: Callable[[int], None] | None = None) -> None:
        """Run every event before a time, or to the end of the run if that comes first."""
        engine = self.engine
        until_us = min(to_micros(parse_seconds(end_time)), engine.agenda.end_us)
        self._guard(self._run, until_us, progress)
        self._reached_us = max(self._reached_us, until_us)
        self.running = self._reached_us < engine.agenda.end_us

    def result(self) -> Result:
        """Run to the end, and return the summary and the tables."""
        if self._result is None:
            self.run_until(self.duration)
            self._guard(self._finish)
            self._result = Result(self._folder.path(), keep=self._folder)
        return self._result

    def _run(self, until_us: int, progress: Callable[[int], None] | None) -> None:
        engine = self.engine
        while engine.next_time() < until_us:
            for frame in engine.advance(until_us):
                engine.accept(frame.body)
            self._folder.tend()
            if progress:
                progress(engine.agenda.now_us)

    def _finish(self) -> None:
        report = self.engine.finish()
        report.counters["messages/brokered"] = 0  # Frames went through the codec, but there is no broker.
        self._folder.finish([report], workers=0, wall_s=monotonic() - self._began)

    def _guard(self, work: Callable[..., None], *arguments: object) -> None:
        """Do some work, and if it fails, keep what was recorded and mark it incomplete."""
        if self._failed:
            raise RunError("this emulation stopped in the middle of an instant, so it cannot go on. Make a new one.")
        try:
            work(*arguments)
        except BaseException as error:
            self._failed, self.running = True, False
            with suppress(RunError, OSError):
                self.engine.abort()
            self._folder.fail(describe_failure(error))
            raise
