"""One engine's checkpoints: when to take them, and starting from one.

The checkpoint at time T holds the run after every instant before T, and before any other. Workers agree on that cut
with no message of their own, by the broker's rounds:

1. Each worker has an event at T, and does not run it until it has saved. So none is ever due later than T.
2. It saves at the start of a turn in which it is due at T and its horizon is at least T plus one latency. That horizon
   says that all the others are due at T too.
3. So all save in the same round. Each has just been handed its waiting frames, and none is in flight.
"""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from d2demu.agents.host import Host
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.checkpoint.agents import SavedAgents
from d2demu.runs.engine.checkpoint.decoding import unpack
from d2demu.runs.engine.checkpoint.encoding import pack
from d2demu.runs.engine.checkpoint.traffic import SavedAir, Traffic
from d2demu.runs.record import checkpoints as store
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.lease import Lease
from d2demu.runs.record.saved_state import Snapshot, Stateful, merged, of_agents
from d2demu.runs.record.tables import TableWriter
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.errors import InputError
from d2demu.world.units import NEVER


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Keep the collector from walking a large graph again and again while it is built."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Checkpointer:
    """Make it once the engine is built, before its first instant. `parts` are its stateful ones."""

    def __init__(
        self,
        plan: CheckpointPlan,
        folder: Path,
        resolved: ResolvedScenario,
        hosts: dict[int, Host],
        agenda: Agenda,
        writer: TableWriter,
        parts: Mapping[str, Stateful],
        worker: int,
        workers: int,
    ) -> None:
        self._worker, self._workers = worker, workers
        self._plan = plan
        self._folder = folder
        self._lease = Lease.join(folder, plan.attempt)
        self._agenda = agenda
        self._writer = writer
        self._holds = hosts.__contains__
        self._agents = SavedAgents(resolved, hosts, agenda)
        self.traffic = Traffic(resolved.world, agenda, self._holds, plan.start_us)
        self._parts: dict[str, Stateful] = {"agents": self._agents, **parts, "traffic": self.traffic}
        if air := resolved.world.shared_air:
            self._parts["air"] = SavedAir(resolved.world, air, first=worker == 0)
        self._lead_us = resolved.latency_us if workers > 1 else 1
        self._writer.hashes = self._tables = dict[str, str]()
        self._schedule(plan.start_us)
        # State that cannot be stored is to be found at the start, not after the first interval.
        span_us = min(plan.every_us, agenda.end_us)
        doubtful = self._agents.has_user_code and not plan.start_us
        self._trials_us = [span_us // 10 + 1, span_us // 100 + 1, 1] if doubtful else []

    def tend(self, horizon_us: int) -> int:
        """Begin a turn: save if it is time, and return the time before which the turn must end."""
        next_us, trials_us = self._agenda.next_us(), self._trials_us
        if trials_us and next_us >= trials_us[-1]:
            trials_us[:] = [time_us for time_us in trials_us if time_us > next_us]
            self._agents.try_out()
        if next_us >= self._due_us and horizon_us >= self._due_us + self._lead_us:
            self._save()
            self._schedule(self._due_us)
        return min([self._due_us, *trials_us])

    def restore(self) -> None:
        """Give each part of the engine its share of the plan's checkpoint. Raise `InputError` if that is damaged."""
        first = self._worker == 0
        files = [store.read_part(Path(path), self._plan.run) for path in self._plan.parts]
        self._tables.update(entry for file in files if first for entry in file.tables.items())
        try:
            with _no_collecting():
                states = [unpack(file.state) for file in files]
                for name, part in self._parts.items():
                    part.restore(merged([of_agents(Snapshot(*old[name]), self._holds) for old in states], first=first))
        except InputError:
            raise
        except Exception as error:
            raise store.damaged(self._plan.parts[0], error if type(error) is ValueError else repr(error)) from error

    def release(self) -> None:
        """Say that this worker will write no more."""
        if self._lease:
            self._lease.release()

    def _schedule(self, after_us: int) -> None:
        due_us = after_us - after_us % self._plan.every_us + self._plan.every_us
        self._due_us: int = due_us if due_us < self._agenda.end_us else NEVER
        self._agenda.wake(due_us)

    def _save(self) -> None:
        self._writer.flush()
        with _no_collecting():
            state = pack({name: of_agents(part.snapshot(), self._holds) for name, part in self._parts.items()})
        file = store.Part(self._plan.run, self._due_us, self._worker, self._workers, self._tables, state)
        store.write_part(self._folder, file)
