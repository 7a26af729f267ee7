"""Faults that hit messages. Like loss, they are decided when a message is sent, by the worker of its sender."""

from collections import Counter
from collections.abc import Sequence

from xxhash import xxh3_64_intdigest

from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.medium import Medium
from d2demu.runs.engine.meters import BACKHAUL
from d2demu.runs.record.summary import CHANNELS
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.faults import MESSAGE_FAULTS, Fault, FaultyWorld
from d2demu.world.ids import agent_of
from d2demu.world.streams import derive
from d2demu.world.units import to_micros


def hits(fault: Fault, sender: int, receiver: int) -> bool:
    """Return whether a message fault covers what goes from one agent to another."""
    if fault.link:
        return fault.link == (sender, receiver) or (not fault.one_way and fault.link == (receiver, sender))
    return fault.agents is None or sender in fault.agents or receiver in fault.agents


class MessageFaults:
    """Drops, delays and duplicates copies. A drop wins, delays add up, and each duplicate fault adds one copy."""

    def __init__(self, resolved: ResolvedScenario, agenda: Agenda, medium: Medium) -> None:
        scenario = resolved.scenario
        self._agenda = agenda
        self._medium = medium
        self._latency_us = resolved.latency_us
        self._world = resolved.world if isinstance(resolved.world, FaultyWorld) else None
        self._seed = scenario.seed
        self._faults = [(f.start_us, f.end_us, f) for f in scenario.faults if f.kind in MESSAGE_FAULTS]
        self._instant_us = -1
        self._active: list[Fault] = []
        self._repeats: Counter[bytes] = Counter()

    def __call__(self, channel: int, envelope: Envelope) -> tuple[int, ...]:
        """Deal with the copies that a fault hits, and return the receivers of the rest."""
        message_id, _, receivers, _, _, message = envelope
        if (now_us := self._agenda.now_us) != self._instant_us:
            self._instant_us = now_us
            self._active = [fault for start_us, end_us, fault in self._faults if start_us <= now_us < end_us]
            self._repeats.clear()
        if (
            channel == BACKHAUL
            and self._world
            and self._world.separated(agent_of(message_id), receivers[0], "backhaul")
        ):
            self._medium.drop(message_id, 0, receivers[0], "partition")
            return ()
        if not self._active:
            return receivers
        name = type(message).__name__
        faults = [f for f in self._active if f.message in (None, name) and f.channel in (None, CHANNELS[channel])]
        return tuple(receiver for receiver in receivers if not self._strike(faults, envelope, receiver))

    def _strike(self, faults: Sequence[Fault], envelope: Envelope, receiver: int) -> bool:
        message_id, _, _, tag, body, message = envelope
        faults = [fault for fault in faults if hits(fault, agent_of(message_id), receiver)]
        if any(fault.probability is not None for fault in faults):
            faults = self._by_chance(faults, f"{self._instant_us} {agent_of(message_id)} {receiver}", message)
        if not faults:
            return False
        if any(fault.kind == "drop" for fault in faults):
            self._medium.drop(message_id, 0, receiver, "fault")
            return True
        arrival_us = self._instant_us + self._latency_us
        arrival_us += sum(to_micros(fault.by or 0) for fault in faults if fault.kind == "delay")
        lags_us = sorted(to_micros(f.by) if f.by else self._latency_us for f in faults if f.kind == "duplicate")
        self._medium.sent += len(lags_us)
        for copy, lag_us in enumerate((0, *lags_us)):
            self._medium.carry(arrival_us + lag_us, (message_id, copy, (receiver,), tag, body, message))
        return True

    def _by_chance(self, faults: Sequence[Fault], route: str, message: object) -> list[Fault]:
        """Return the faults whose draw comes up. A draw leaves out the sender's counter, which other faults move."""
        place = f"{route} {type(message).__name__}".encode()
        self._repeats[place] += 1
        return [
            fault
            for fault in faults
            if fault.probability is None
            or xxh3_64_intdigest(place, self._key(fault, self._repeats[place])) < fault.probability * 2**64
        ]

    def _key(self, f: Fault, repeat: int) -> int:
        what = (f.kind, f.link, f.one_way, f.agents, f.channel, f.message, f.probability, f.by, f.start_us)
        return derive(self._seed, "fault", repr(what), repeat)
