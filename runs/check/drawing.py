"""Random fault schedules. Each fault is aimed at a message that the same seed's first trial really sent."""

from collections import Counter
from random import Random
from typing import NamedTuple

from d2demu.agents import Advert
from d2demu.agents.stack import attachment, signals
from d2demu.runs.check.trial import duration_us, options_of
from d2demu.runs.scenario import Scenario
from d2demu.world.faults import MESSAGE_FAULTS, Fault, FaultKind
from d2demu.world.streams import derive
from d2demu.world.units import MICROS, to_micros

BACKGROUND = frozenset(cls.__name__ for cls in (Advert, attachment.Attach, attachment.Accept, signals.Wanted))
"""The stack's routine messages. They outnumber a protocol's own, and are seldom where the bug is."""
AIMED: tuple[FaultKind, ...] = (*MESSAGE_FAULTS, "partition", "crash")
"""The kinds that are drawn here. `reacting` draws all."""
_MOST_FAULTS = 5
_SAMPLES_PER_KIND = 2000
_DROP_ONLY_TRIALS = 2
"""A lost message is the commonest fault and the easiest to read, so each seed tries it first."""


class Sent(NamedTuple):
    time_us: int
    sender: int
    receiver: int
    kind: str

    def pinned(self, kind: FaultKind, by: float | None) -> Fault:
        """Return the fault that hits this message and nothing else."""
        start, end = self.time_us / MICROS, (self.time_us + 1) / MICROS
        link = (self.sender, self.receiver)
        return Fault(kind=kind, link=link, one_way=True, message=self.kind, by=by, start=start, end=end)


def is_pinned(fault: Fault) -> bool:
    """Return whether a fault is aimed at one message."""
    return bool(fault.one_way and fault.message and fault.end_us == fault.start_us + 1)


class FaultSampler:
    """Watches one trial, and then draws faults for others with its seed. They all end by half the duration."""

    def __init__(self, scenario: Scenario, agents: int) -> None:
        self._seed = scenario.seed
        self._options = options_of(scenario)
        self._agents = agents
        self._latency_us = to_micros(scenario.radio.latency)
        self._half_us = duration_us(scenario) // 2
        self._random = Random(derive(scenario.seed, "check", "sample"))
        self._samples: dict[str, list[tuple[int, int, tuple[int, ...]]]] = {}
        self._seen: Counter[str] = Counter()

    def see(self, time_us: int, sender: int, receivers: tuple[int, ...], kind: str) -> None:
        """Keep a uniform sample of each kind of message, by Vitter's algorithm R."""
        if time_us + self._latency_us < self._half_us:
            self._seen[kind] += 1
            samples = self._samples.setdefault(kind, [])
            if len(samples) < _SAMPLES_PER_KIND:
                samples.append((time_us, sender, receivers))
            elif (place := self._random.randrange(self._seen[kind])) < _SAMPLES_PER_KIND:
                samples[place] = (time_us, sender, receivers)

    def draw(self, number: int) -> list[Fault]:
        """Return schedule `number`, counted from 1. It uses a few of the kinds, as in Groce et al., "Swarm Testing"."""
        self._random = random = Random(derive(self._seed, "check", number))
        kinds = [
            kind
            for kind in dict.fromkeys(self._options.faults)
            if kind in AIMED
            and (self._samples or kind not in MESSAGE_FAULTS)
            and (self._agents > 1 or kind != "partition")
        ]
        if not kinds or self._half_us <= self._latency_us:
            return []
        if "drop" in kinds and number <= _DROP_ONLY_TRIALS:
            kinds = ["drop"]
        kinds = random.sample(kinds, random.randint(1, min(3, len(kinds))))
        faults, target = [], None
        for _ in range(random.randint(1, min(_MOST_FAULTS, self._options.most_faults))):
            target, kind = self._aim(near=target if random.random() < 0.5 else None), random.choice(kinds)
            faults.append(self._on_messages(kind, target) if kind in MESSAGE_FAULTS else self._outage(kind, target))
        return faults

    def _aim(self, near: Sent | None) -> Sent:
        """Pick a kind of message first, so that a rare one is hit as often as a common one."""
        random, kinds = self._random, sorted(self._samples)
        if not kinds:
            agent = random.randrange(self._agents)
            return Sent(random.randrange(self._half_us - self._latency_us), agent, (agent + 1) % self._agents, "")
        (kind,) = random.choices(kinds, [1 if kind in BACKGROUND else 6 for kind in kinds])
        samples = self._samples[kind]
        if near:
            ends = {near.sender, near.receiver}
            related = [sample for sample in samples if sample[1] in ends or not ends.isdisjoint(sample[2])]
            samples = sorted(related, key=lambda sample: abs(sample[0] - near.time_us))[:4] or samples
        time_us, sender, receivers = random.choice(samples)
        return Sent(time_us, sender, random.choice(sorted(receivers)), kind)

    def _length_us(self, start_us: int) -> int:
        """Return a time that fits before the half: as likely to be near a latency as near the longest."""
        least_us, most_us = self._latency_us, self._half_us - start_us
        if self._random.random() < 0.3:
            length_us = self._random.randint(least_us, most_us)
        else:
            length_us = int(least_us * (most_us / least_us) ** self._random.random())
        return max(least_us, length_us - length_us % least_us)

    def _on_messages(self, kind: FaultKind, target: Sent) -> Fault:
        random, start_us = self._random, target.time_us
        by_us = 0 if kind == "drop" else self._length_us(start_us)
        by = by_us / MICROS or None
        if random.random() < 0.5:
            return target.pinned(kind, by)
        end_us = max(start_us + 1, min(start_us + self._length_us(start_us), self._half_us - by_us))
        scope: dict[str, tuple[int, ...]] = random.choice(
            [{"link": (target.sender, target.receiver)}, {"agents": (target.receiver,)}, {"agents": (target.sender,)}]
        )
        message = target.kind if random.random() < 0.7 else None
        window = {"start": start_us / MICROS, "end": end_us / MICROS}
        return Fault.model_validate({"kind": kind, "message": message, "by": by, **scope, **window})

    def _outage(self, kind: FaultKind, target: Sent) -> Fault:
        random, latency_us = self._random, self._latency_us
        start_us = target.time_us + random.choice([0, latency_us, 2 * latency_us, self._length_us(target.time_us)])
        start_us = min(start_us, self._half_us - latency_us)
        inside, outside = random.sample([target.sender, target.receiver], 2)
        agents = {inside}
        if kind == "partition" and random.random() < 0.6:
            agents |= {agent for agent in range(self._agents) if agent != outside and random.random() < 0.5}
        end_us = start_us + self._length_us(start_us)
        return Fault(kind=kind, agents=tuple(sorted(agents)), start=start_us / MICROS, end=end_us / MICROS)
