"""The loop over instants, and the order of things within one."""

import typing
from time import monotonic

from d2demu.agents.timers import Timer
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.demand import RequestQueue
from d2demu.runs.engine.energy import Energy
from d2demu.runs.engine.inputs import Inputs
from d2demu.runs.engine.medium import Medium
from d2demu.runs.errors import ProtocolError
from d2demu.world.units import MICROS, NEVER

_MAX_PASSES = 100_000
"""How often one instant may come round again through timers of zero length."""
_MAX_REPEATS, _MAX_REPEATS_PER_AGENT = 1_000_000, 1_000
"""How many such timers may fire in it."""
_SUSPECT_PASSES = 100
"""An instant that has come round this often is also limited in wall time."""


class Duties(typing.Protocol):
    """What the engine does at the instants that the loop holds for it."""

    def end_warm_up(self) -> None: ...
    def step_world(self, now_us: int) -> None: ...
    def sample_air(self, now_us: int) -> None: ...


class Loop:
    """Runs one worker's instants. Whoever sets a time that is due must also wake the agenda for it."""

    def __init__(
        self,
        duties: Duties,
        agenda: Agenda,
        inputs: Inputs,
        medium: Medium,
        energy: Energy,
        requests: RequestQueue,
        agents: int,
    ) -> None:
        self.world_due_us = self.requests_due_us = 0
        self.warm_up_due_us = self.air_due_us = NEVER
        self._duties = duties
        self._agenda = agenda
        self._inputs = inputs
        self._medium = medium
        self._hear = energy.hear if energy.charges_receiving else None
        self._requests = requests
        self._most_repeats = _MAX_REPEATS + _MAX_REPEATS_PER_AGENT * agents
        self._passes = self._repeats = self._repeating_us = 0
        self._repeating: Timer | None = None

    def run(self, wall_s: float) -> None:
        """Run the instants before the agenda's limit, or as many as take this much wall time."""
        agenda, deadline = self._agenda, monotonic() + wall_s
        while agenda.times and agenda.times[0] < agenda.limit_us:
            self.instant()
            if monotonic() > deadline:
                break

    def instant(self) -> None:
        """Run one instant. This is the ordering rule: link inputs, then messages, then timers, then requests."""
        agenda = self._agenda
        before_us, now_us = agenda.now_us, agenda.step()
        if now_us >= self.warm_up_due_us:
            self.warm_up_due_us = NEVER
            self._duties.end_warm_up()
        if now_us >= self.world_due_us or agenda.now_us in agenda.orders:
            self._duties.step_world(now_us)
        if mail := agenda.mail.pop(agenda.now_us, None):
            if self._hear is not None:
                self._hear(self._inputs.hold_back(mail))
            self._inputs.deliver(mail)
        if timers := agenda.timers.pop(agenda.now_us, None):
            if now_us == before_us:
                self._repeat(timers)
            self._inputs.fire(timers)
        if now_us >= self.requests_due_us:
            for _, agent, file, tag in self._requests.due(now_us):
                self._inputs.request(agent, file, tag)
            self.requests_due_us = self._requests.next_us()
            agenda.wake(self.requests_due_us)
        if self._medium.uses:
            self._medium.announce()
        if now_us >= self.air_due_us:
            self._duties.sample_air(now_us)

    def _repeat(self, timers: list[Timer]) -> None:
        """Count timers of zero length, which bring an instant round again."""
        if self._repeating_us != self._agenda.now_us:
            self._repeating_us, self._passes, self._repeats = self._agenda.now_us, 0, 0
        self._passes += 1
        self._repeats += len(timers)
        self._repeating = timers[-1]
        if self._passes > _MAX_PASSES or self._repeats > self._most_repeats:
            raise ProtocolError(self.standstill(0))

    def standstill(self, least_passes: int = _SUSPECT_PASSES) -> str | None:
        """Return a complaint if this instant has come round more often than that."""
        timer = self._repeating
        if timer is None or self._repeating_us != self._agenda.now_us or self._passes <= least_passes:
            return None
        return (
            f"Time stands still at {self._agenda.now_us / MICROS:.6f} s: agent {timer.host.id} keeps setting a timer "
            f"of zero length for {timer.method.__qualname__}. Give it a delay."
        )
