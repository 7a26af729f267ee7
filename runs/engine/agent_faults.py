"""Faults inside an agent: a pause, and a clock that drifts. Neither keeps any state, so checkpoints need nothing."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from d2demu.agents.stack.battery import BatteryWatch
from d2demu.agents.timers import Timer
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.inputs import Inputs
from d2demu.world.faults import Fault
from d2demu.world.units import NEVER

_PARTS = 1_000_000


def _watches_battery(timer: Timer) -> bool:
    """A battery runs out in true time, whatever its agent's clock or processor does."""
    return type(timer.method.__self__) is BatteryWatch  # type: ignore[attr-defined]


class DriftingClock:
    """One agent's own time. It never goes back, and keeps what it has gained or lost when a drift ends."""

    def __init__(self, agenda: Agenda, drifts: Sequence[Fault]) -> None:
        self._agenda = agenda
        # Where drifts overlap, their rates multiply.
        edges = sorted({0, *(edge for fault in drifts for edge in (fault.start_us, fault.end_us))})
        self._spans: list[tuple[int, int, int]] = []
        """From a true time on: the own time then, and the rate in parts per million."""
        for edge_us in edges:
            rate = float(_PARTS)
            for fault in drifts:
                rate *= (fault.rate or 1) if fault.start_us <= edge_us < fault.end_us else 1
            self._spans.append((edge_us, self.own_us(edge_us) if edge_us else 0, max(1, round(rate))))

    def own_us(self, true_us: int) -> int:
        start_us, own_us, rate = self._spans[bisect_left(self._spans, (true_us + 1,)) - 1]
        return own_us + (true_us - start_us) * rate // _PARTS

    @property
    def now_us(self) -> int:
        return self.own_us(self._agenda.now_us)

    def arm(self, timer: Timer, due_us: int) -> None:
        """Queue a timer for the first true moment at which this clock shows `due_us`."""
        if _watches_battery(timer):
            self._agenda.arm(timer, self._agenda.now_us + due_us - self.now_us)
            return
        start_us, own_us, rate = self._spans[max(0, bisect_left(self._spans, due_us, key=lambda span: span[1]) - 1)]
        self._agenda.arm(timer, max(self._agenda.now_us, start_us - (own_us - due_us) * _PARTS // rate))


class FaultyInputs(Inputs):
    """Holds back the messages and timers of a paused agent until its pause ends."""

    _pauses: Sequence[tuple[int, int, tuple[int, ...]]] = ()

    def set_faults(self, faults: Sequence[Fault], now_us: int) -> None:
        """Follow these pauses and drifts. An agent that drifts already keeps its clock."""
        self._pauses = [(f.start_us, f.end_us, f.agents or ()) for f in faults if f.kind == "pause"]
        drifts = [fault for fault in faults if fault.kind == "drift"]
        for agent in {agent for fault in drifts for agent in fault.agents or ()}:
            if (host := self._hosts.get(agent)) and host.port.clock is self._agenda:
                clock = DriftingClock(self._agenda, [fault for fault in drifts if agent in (fault.agents or ())])
                host.port = replace(host.port, clock=clock)

    def _paused(self) -> dict[int, int]:
        """Return when each agent that is paused now goes on. One that has crashed meanwhile loses its messages."""
        now_us, until = self._agenda.now_us, dict[int, int]()
        for start_us, end_us, agents in self._pauses:
            for agent in agents if start_us <= now_us < end_us else ():
                if agent in self._hosts and self._hosts[agent].running:
                    until[agent] = max(end_us, until.get(agent, 0))
        return until

    def hold_back(self, mail: list[Envelope]) -> list[Envelope]:
        """Put off the copies for paused agents, and return the others."""
        if self._pauses and (until := self._paused()):
            for place, (message_id, copy, receivers, tag, body, message) in enumerate(mail):
                same_kind = type(receivers)
                mail[place] = message_id, copy, same_kind(r for r in receivers if r not in until), tag, body, message
                for receiver in (receiver for receiver in receivers if receiver in until):
                    if until[receiver] < self._agenda.end_us:
                        self._agenda.post(
                            until[receiver], (message_id, copy, same_kind((receiver,)), tag, body, message)
                        )
                        continue
                    self._medium.in_flight += 1
                    if self._copies is not None:
                        self._copies.append((message_id, copy, receiver, "in_flight", None, 0))
        return mail

    def deliver(self, mail: list[Envelope]) -> None:
        super().deliver(self.hold_back(mail))

    def fire(self, timers: list[Timer]) -> None:
        if self._pauses and (until := self._paused()):
            held = [timer for timer in timers if timer.host.id in until and not _watches_battery(timer)]
            for timer in (timer for timer in held if not timer.cancelled):
                end_us, clock = until[timer.host.id], timer.host.port.clock
                timer.due_us = min(clock.own_us(end_us) + 1, NEVER) if isinstance(clock, DriftingClock) else end_us
                self._agenda.arm(timer, end_us)
            timers = [timer for timer in timers if timer.host.id not in until or _watches_battery(timer)]
        super().fire(timers)
