"""The faults of a trial that are written down while it runs.

The trial must go exactly as if the scenario had had the final list from the start. So a change touches only the future:
a fault begins later, or now if nothing that it covers has been sent; it ends sooner than planned; or a message that it
holds back arrives sooner than planned. All faults are over by half the duration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heapify

from d2demu.runs.check.trial import duration_us, options_of
from d2demu.runs.engine.engine import Engine
from d2demu.runs.scenario import Scenario
from d2demu.world.air import Fate, Transmission
from d2demu.world.faults import Fault, FaultKind
from d2demu.world.ids import agent_of
from d2demu.world.units import MICROS, to_micros

_BLANK = Fault(kind="drop")


@dataclass(slots=True)
class Held:
    """A delay or a duplicate of one message, which arrives at half the duration unless it is released."""

    place: int
    """That of its fault."""
    sender: int
    receiver: int
    copies: list[tuple[int, int, int]] = field(default_factory=list)
    """The arrival, message id and copy number of each copy that it holds."""


class Schedule:
    """Keeps the drawn faults within the scenario's limits, and an engine in step with them."""

    def __init__(self, scenario: Scenario, most_faults: int | None = None) -> None:
        self.faults: list[Fault] = []
        self.latency_us = to_micros(scenario.radio.latency)
        self.half_us = duration_us(scenario) // 2
        self.options = options_of(scenario)
        self.most_faults = most_faults or self.options.most_faults
        # With a crash, however late, an engine is built with the parts that follow faults.
        never = _BLANK.model_copy(update={"kind": "crash", "agents": (0,), "start": scenario.duration})
        self._written = (*scenario.faults, never)
        self._outages: list[int] = []
        """The places of the faults that `end_outages` ends."""
        self._held: dict[int, dict[tuple[int, int, str], Held]] = {}
        """By the time of sending, and then by sender, receiver and class of message."""
        self._changed = False

    def all_faults(self) -> list[Fault]:
        """Return what to build the engine with."""
        return [*self._written, *self.faults]

    def attach(self, engine: Engine) -> None:
        """Steer an engine that was built with `all_faults()`."""
        self.engine, self._changed = engine, False
        engine.medium.observer = self._see

    def apply(self) -> None:
        """Have the engine follow what has been added or ended since the last call."""
        if self._changed:
            self._changed = False
            self.engine.set_faults(self.all_faults())

    def inherit(self, faults: Sequence[Fault]) -> None:
        """Begin with the faults of another trial. What held from its start stays, but for a cut link."""
        self.faults = list(faults)
        long = ("partition", "crash", "drop")
        self._outages = [place for place, f in enumerate(faults) if f.kind in long and (f.start or f.link)]

    def add(self, kind: FaultKind, start_us: int, end_us: int, by_us: int = 0, **scope: object) -> bool:
        """Add a fault, unless the scenario's limits forbid it or it comes too late. Return whether it was added."""
        end_us, options = min(end_us, self.half_us - by_us), self.options
        least_us = self.latency_us if kind == "crash" else 1
        if kind not in options.faults or end_us - start_us < least_us or len(self.faults) >= self.most_faults:
            return False
        if kind == "partition" and scope.get("one_way") and "drop" not in options.faults:
            return False  # It would lose messages on a link that is up.
        when = {"start": start_us / MICROS, "end": end_us / MICROS, "by": by_us / MICROS or None}
        # A copy costs a tenth of validating. A failing trial's faults are validated when it is repeated.
        self.faults.append(_BLANK.model_copy(update={"kind": kind, **when, **scope}))
        self._changed = True
        return True

    def add_outage(self, kind: FaultKind, start_us: int, end_us: int, *, alone: bool, **scope: object) -> None:
        """Add a long fault. One that is `alone` ends those before it, so that a majority can go on."""
        if self.add(kind, start_us, end_us, 0, **scope):
            if alone:
                self.end_outages(start_us + 1)
            self._outages.append(len(self.faults) - 1)

    def end_outages(self, end_us: int) -> None:
        """End the long faults at a time that is still to come."""
        for place in self._outages:
            fault = self.faults[place]
            if (sooner_us := max(end_us, fault.start_us + self.latency_us)) < fault.end_us:
                self.faults[place], self._changed = fault.model_copy(update={"end": sooner_us / MICROS}), True
        self._outages.clear()

    def hold(self, kind: FaultKind, now_us: int, link: tuple[int, int], message: str) -> Held | None:
        """Hold back a message that is about to be sent, or a second copy of it."""
        by_us = self._longest_hold_us(now_us)
        if by_us > 0 and self.add(kind, now_us, now_us + 1, by_us, link=link, one_way=True, message=message):
            return self.hold_again(len(self.faults) - 1)
        return None

    def hold_again(self, place: int) -> Held | None:
        """Let an inherited delay or duplicate of one message wait for its release. The trial must not have begun."""
        fault = self.faults[place]
        assert fault.link
        assert fault.message
        held, key = self._held.setdefault(fault.start_us, {}), (*fault.link, fault.message)
        if key in held or (by_us := self._longest_hold_us(fault.start_us)) <= 0:
            return None
        self.faults[place] = fault.model_copy(update={"by": by_us / MICROS})
        held[key] = Held(place, *fault.link)
        return held[key]

    def _longest_hold_us(self, sent_us: int) -> int:
        """Return the delay with which a message still arrives before half the duration."""
        return self.half_us - sent_us - self.latency_us - 1

    def release(self, held: Held, arrival_us: int) -> None:
        """Let a held message arrive at a time that is still to come, or as soon after as the air allows."""
        fault, agenda = self.faults[held.place], self.engine.agenda
        by_us = max(1, arrival_us - fault.start_us - self.latency_us)
        sooner_us = to_micros(fault.by or 0) - by_us
        if sooner_us <= 0 or any(due_us >= agenda.end_us for due_us, _, _ in held.copies):
            return
        self.faults[held.place] = fault.model_copy(update={"by": by_us / MICROS})
        for due_us, message_id, copy in held.copies:
            mail = agenda.mail[due_us]
            mail.remove(envelope := next(e for e in mail if e[:3] == (message_id, copy, (held.receiver,))))
            if not mail:
                del agenda.mail[due_us]
                if due_us not in agenda.timers:
                    agenda.times.remove(due_us)
                    heapify(agenda.times)
            agenda.post(due_us - sooner_us, envelope)

    def _see(self, transmission: Transmission, fates: Sequence[Fate]) -> None:
        """Note where the held copies wait."""
        if not (waiting := self._held.get(self.engine.agenda.now_us)):
            return
        message_id, _, _, _, kind = transmission
        for (sender, receiver, message), held in waiting.items():
            if (sender, message) == (agent_of(message_id), kind):
                copies = [(due, message_id, copy) for due, copy, to in fates if receiver in to and isinstance(due, int)]
                if copies and (fault := self.faults[held.place]).kind == "duplicate":
                    due_us = copies[0][0] + to_micros(fault.by or 0)
                    copies = [copy for copy in copies if copy[0] == due_us][:1]
                held.copies += copies
