"""One engine's checkpoints: when to take them, and starting from one.

The checkpoint at time T holds the run after every instant before T, and before any other. Workers agree on that cut
with no message of their own, by the broker's rounds:

1. Each worker has an event at T, and does not run it until it has saved. So none is ever due later than T.
2. It saves at the start of a turn in which it is due at T and its horizon is at least T plus one latency. That horizon
   says that all the others are due at T too.
3. So all save in the same round. Each has just been handed its waiting frames, and none is in flight.
"""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from d2demu.runs.engine.checkpoint.agents import SavedAgents
from d2demu.runs.engine.checkpoint.counters import SavedCounters
from d2demu.runs.engine.checkpoint.decoding import unpack
from d2demu.runs.engine.checkpoint.encoding import pack
from d2demu.runs.engine.checkpoint.traffic import Traffic
from d2demu.runs.record import checkpoints as store
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.lease import Lease
from d2demu.world.errors import InputError
from d2demu.world.units import NEVER

if TYPE_CHECKING:
    from d2demu.runs.engine.engine import Engine, Share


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
    """Make it once the engine is built, before its first instant."""

    def __init__(
        self,
        engine: "Engine",
        share: "Share",
        plan: CheckpointPlan,
        folder: Callable[[], Path],
        counters: Mapping[str, Any],
    ) -> None:
        self._share = share
        self._plan = plan
        self._folder = folder()
        self._lease = Lease.join(self._folder, plan.attempt)
        self._agenda = engine.agenda
        self._writer = engine.writer
        self._hosts = engine.hosts
        self._saved_agents = SavedAgents(engine.resolved, engine.hosts, engine.agenda)
        self._counters = SavedCounters(counters)
        self.traffic = Traffic(engine.world, engine.agenda, engine.hosts.__contains__)
        self._lead_us = engine.resolved.latency_us if share.workers > 1 else 1
        self._writer.hashes = {}
        self._schedule(plan.start_us)
        # State that cannot be stored is to be found at the start, not after the first interval.
        rehearses = self._saved_agents.has_user_code and not plan.start_us
        span_us = min(plan.every_us, engine.agenda.end_us)
        self._rehearsals_us = [span_us // 10 + 1, span_us // 100 + 1, 1] if rehearses else []

    def tend(self, horizon_us: int) -> int:
        """Begin a turn: save if it is time, and return the time before which the turn must end."""
        next_us, rehearsals_us = self._agenda.next_us(), self._rehearsals_us
        if rehearsals_us and next_us >= rehearsals_us[-1]:
            rehearsals_us[:] = [time_us for time_us in rehearsals_us if time_us > next_us]
            self._saved_agents.rehearse()
        if next_us >= self._due_us and horizon_us >= self._due_us + self._lead_us:
            self._save()
            self._schedule(self._due_us)
        return min([self._due_us, *rehearsals_us])

    def restore(self) -> None:
        """Give the engine its share of the checkpoint that the plan names."""
        share, taken, traffic = self._share, 0, []
        path = self._folder
        try:
            for path in map(Path, self._plan.parts):
                part = store.read_part(path, self._plan.run)
                with _no_collecting():
                    state = unpack(bytes(part.state))
                    taken += self._saved_agents.restore(state.pop("roster"))
                self._counters.restore(state["books"], self._hosts.__contains__, totals=share.worker == 0)
                traffic.append(state["traffic"])
                self._writer.carry_on(int(state["files"]), part.tables if share.worker == 0 else {})
            if taken != len(self._hosts):
                raise ValueError("its checkpoint does not hold each agent once")
            self.traffic.restore(traffic, self._plan.start_us)
        except InputError:
            raise
        except Exception as error:
            raise store.damaged(path, error if type(error) is ValueError else repr(error)) from error

    def release(self) -> None:
        """Say that this worker will write no more."""
        if self._lease:
            self._lease.release()

    def _schedule(self, after_us: int) -> None:
        due_us = after_us - after_us % self._plan.every_us + self._plan.every_us
        self._due_us: int = due_us if due_us < self._agenda.end_us else NEVER
        self._agenda.wake(due_us)

    def _save(self) -> None:
        writer, share = self._writer, self._share
        writer.flush()
        with _no_collecting():
            state = {
                "roster": self._saved_agents.encode(),
                "books": self._counters.encode(),
                "traffic": self.traffic.encode(),
            }
            content = msgspec.Raw(pack(state | {"files": writer.files}))
            del state
        part = store.Part(self._plan.run, self._due_us, share.worker, share.workers, writer.hashes or {}, content)
        store.write_part(self._folder, part)
