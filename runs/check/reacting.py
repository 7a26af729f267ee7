"""Faults that are chosen while a trial runs, in answer to what its agents do.

A step may get three answers: a mishap to the message that it sends, a quick restart of its agent, and a long outage. It
may also release a message that an earlier mishap has held back. The trial's `Style` gives the chances.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from random import Random

from d2demu.runs.check.drawing import is_pinned
from d2demu.runs.check.observing import Label, Observer, Step
from d2demu.runs.check.schedule import Held, Schedule
from d2demu.runs.check.styles import Outage, Rule, Style, between
from d2demu.world.faults import Fault, FaultKind
from d2demu.world.units import NEVER, to_micros

_OFTEN = 8
"""A rare label that faults have brought about more often than this is answered less and less."""
_MOST_RECEIVERS, _MOST_SIDE = 3, 2


@dataclass(slots=True)
class _Waiting:
    """A held message, and the step of its receiver that releases it."""

    held: Held
    from_us: int
    sends: str | None
    """The class of message that the step must send. With "" it must be rare, and with `None` any will do."""
    passes: int
    """How many such steps go by first."""


class Reactor:
    """Draws one trial's faults into a schedule."""

    def __init__(self, schedule: Schedule, agents: int, style: int, random: Random, plain: Observer) -> None:
        """`style` is the seed of the style, and `plain` has watched a trial without drawn faults."""
        self._schedule, self._agents, self._random = schedule, agents, random
        self._latency_us, self._half_us = schedule.latency_us, schedule.half_us
        self._style = Style(style, schedule, agents, plain)
        self._rules: dict[Label, Rule] = {}
        self._turn = 0
        self._seen: Counter[Label] = Counter()
        self._last_sent: dict[int, str] = {}
        self._waiting: dict[int, list[_Waiting]] = {}
        self._chased, self._chased_us, self._lag = -1, 0, 0
        """Whom to strike, after so many more steps."""
        self._struck: tuple[Label, int] | None = None
        """The step in progress if it gets a mishap, and to which of its messages."""
        self._from_us = 0
        self._overdue_us = NEVER
        """If no outage has been provoked by then, almost any step begins one."""
        self._expect_outage(random.randrange(self._style.scale_us + 1))

    def begin(self) -> None:
        """Draw the faults that do not wait for a step: drifting clocks, a bad network, and outages by the clock."""
        random, style, half_us, add = self._random, self._style, self._half_us, self._schedule.add
        if random.random() < (0.3 if style.outages or style.mishaps else 1):
            fast = {agent for agent in range(self._agents) if random.random() < 0.5}
            for sign, group in ((1, fast), (-1, set(range(self._agents)) - fast)):
                if group:
                    rate = round(1 + sign * self._schedule.options.most_drift, 6)
                    add("drift", 0, half_us, agents=tuple(sorted(group)), rate=rate)
        if random.random() < (0.05 if style.family == "chase" else 0.2):
            kind: FaultKind = random.choice(["drop", "drop", "delay", "delay", "duplicate"])
            by_us = 0 if kind == "drop" else between(random, self._latency_us, style.scale_us)
            add(kind, 0, half_us, by_us, probability=random.choice([0.05, 0.2, 0.4]))
        if style.family == "rolling" and style.outages:
            start_us = random.randrange(style.scale_us + 1)
            for _ in range(self._schedule.options.most_faults // 2):
                end_us = start_us + self._length_us()
                self._outage(random.choice(style.outages), random.randrange(self._agents), start_us, end_us, False)
                start_us = end_us
        if style.family == "bridge":
            self._bridge(0)
        if style.family == "chase" and self._agents > 4 and random.random() < 0.5:
            # With one more struck, a majority then needs all the rest.
            spare = random.sample(range(self._agents), (self._agents - 3) // 2)
            add("partition", 0, half_us, agents=tuple(sorted(spare)))
        if style.family != "chase" and random.random() < 0.2:
            self._from_us = random.randrange(half_us // 2 + 1)  # Or a busy start would use up all the faults.

    def branch(self, faults: Sequence[Fault], from_us: int) -> None:
        """Repeat the faults of an earlier trial up to a moment, and go another way from there."""
        random, schedule = self._random, self._schedule
        schedule.inherit(faults)
        self._expect_outage(from_us + random.choice([0, self._length_us()]))
        if random.random() < 0.3:
            schedule.end_outages(from_us + 1 + random.randrange(self._style.scale_us))
        for place, fault in enumerate(faults):
            late = fault.by and fault.start_us + to_micros(fault.by) + self._latency_us > from_us
            if late and is_pinned(fault) and (held := schedule.hold_again(place)):
                self._wait(held, from_us)

    def react(self, step: Step) -> None:
        """Perhaps answer a step."""
        now_us, agent, label, receivers, _, again = step
        rule = self._rules.get(label) or self._rules.setdefault(label, self._style.rule(label, self._turn))
        schedule, chance = self._schedule, self._random.random
        if not again:
            self._seen[label] += 1
            if self._waiting.get(agent):
                self._release(step, rule)
            self._struck = None
        if now_us >= self._from_us and len(schedule.faults) < schedule.most_faults:
            share = min(1, _OFTEN / self._seen[label]) if rule.rare else 1
            if receivers and not again and chance() < rule.mishap * share:
                self._struck = label, self._random.randrange(rule.messages)
            if self._struck and self._struck[0] == label:
                self._mishap(step, rule, self._struck[1])
            if not again and chance() < rule.restart * share:
                self._restart(agent, self._after(step, 0.1))
            if not again and (rule.outage or agent == self._chased or now_us >= self._overdue_us):
                self._consider_outage(step, rule)
            schedule.apply()
        if receivers and rule.rare and self._style.scrambles:
            self._overdue_us = max(self._overdue_us, now_us + self._style.scale_us // 2)
        if receivers:
            self._last_sent[agent] = label[1]

    # Outages

    def _expect_outage(self, by_us: int) -> None:
        if self._style.outages and self._style.family != "rolling":
            self._overdue_us = by_us

    def _consider_outage(self, step: Step, rule: Rule) -> None:
        random, style, now_us = self._random, self._style, step.time_us
        if not (step.receivers or self._schedule.engine.world.neighbours[step.agent] or self._agents == 1):
            return
        if step.agent == self._chased:
            self._lag -= bool(step.label[2]) and now_us > self._chased_us
        elif random.random() < rule.outage:
            self._chased, self._chased_us = step.agent, now_us
            self._lag = random.choice(style.lags)
            self._overdue_us = now_us + self._length_us()
        due = step.agent == self._chased and self._lag <= 0
        if due or (now_us >= self._overdue_us and random.random() < (0.8 if rule.special else 0.1)):
            start_us, length_us = self._after(step, style.losing), self._length_us()
            self._outage(random.choice(style.outages), step.agent, start_us, start_us + length_us, style.alone)
            self._chased, self._overdue_us = -1, now_us + 2 * self._length_us()
            if style.scrambles:
                self._turn += 1
                self._rules.clear()
            if style.family == "bridge":
                self._bridge(start_us)

    def _outage(self, move: Outage, agent: int, start_us: int, end_us: int, alone: bool) -> None:
        if move == "pause":
            self._schedule.add("pause", start_us, end_us, agents=(agent,))
            return
        if move == "restart":
            self._restart(agent, start_us)
            return
        others = [other for other in range(self._agents) if other != agent]
        kind: FaultKind = "crash" if move == "crash" else "drop" if move == "unlink" else "partition"
        scope: dict[str, object] = {"agents": (agent,)}
        if move == "split":
            side = self._random.sample(others, self._random.randrange((self._agents + 1) // 2))
            scope = {"agents": tuple(sorted([agent, *side]))}
        elif move == "silence":
            scope = {"agents": (agent,) if self._random.random() < 0.6 else tuple(others), "one_way": True}
        elif move == "unlink":
            scope = {"link": (agent, self._random.choice(others))}
        self._schedule.add_outage(kind, start_us, end_us + alone * (end_us - start_us), alone=alone, **scope)

    def _bridge(self, start_us: int) -> None:
        """Let two sides hear only those between them, so that their majorities have few agents in common."""
        side = min(_MOST_SIDE, (self._agents - 1) // 2)
        agents = self._random.sample(range(self._agents), 2 * side)
        for place, link in enumerate(product(agents[:side], agents[side:])):
            self._schedule.add_outage("drop", start_us, self._half_us, alone=not place, link=link)

    def _restart(self, agent: int, start_us: int) -> int:
        """Crash an agent briefly, and return when it is back."""
        end_us = start_us + self._latency_us * self._random.choice([1, 1, 1, 2, 5])
        self._schedule.add("crash", start_us, end_us, agents=(agent,))
        return end_us

    def _after(self, step: Step, losing: float) -> int:
        """Return the moment just after a step. With the chance `losing`, what the agent sends in it is lost."""
        if step.receivers and not step.earlier and self._random.random() < losing:
            self._schedule.add("partition", step.time_us, step.time_us + 1, agents=(step.agent,), one_way=True)
        return step.time_us + 1

    # Mishaps

    def _mishap(self, step: Step, rule: Rule, place: int) -> None:
        random, add, now_us, message, move = self._random, self._schedule.add, step.time_us, step.label[1], rule.move
        sent = sum(kind == message for kind, _ in step.earlier)
        if sent >= _MOST_RECEIVERS if rule.everyone else sent != (place if move != "mute" else 0):
            return
        if move == "mute":
            self._after(step, 1)
            return
        if move == "cut":
            start_us = now_us + between(random, self._latency_us, self._style.scale_us)
            add("cut", start_us, start_us + random.choice([1, self._length_us()]), agents=(step.agent,))
            return
        # A fault that begins now must not cover what has already gone out.
        served = {to for kind, receivers in step.earlier if move == "unlink" or kind == message for to in receivers}
        receivers = sorted(set(step.receivers) - served)
        for receiver in random.sample(receivers, min(len(receivers), _MOST_RECEIVERS if rule.everyone else 1)):
            link = step.agent, receiver
            if move == "unlink":
                end_us, alone = now_us + self._length_us(), self._style.family == "scramble" and not rule.everyone
                self._schedule.add_outage("drop", now_us, end_us, alone=alone, link=link, one_way=True)
            elif move == "drop":
                add("drop", now_us, now_us + 1, link=link, one_way=True, message=message)
            elif move == "slow":
                by_us = self._length_us()
                add("delay", now_us, now_us + self._length_us(), by_us, link=link, one_way=True, message=message)
            elif held := self._schedule.hold("delay" if move == "hold" else "duplicate", now_us, link, message):
                self._wait(held, now_us + self._latency_us)

    def _wait(self, held: Held, from_us: int) -> None:
        """Choose when a held message arrives. A reply does most harm just after its question is asked again."""
        random = self._random
        if random.random() < self._style.crossing:
            agent = random.choice([held.receiver, held.receiver, held.sender])
            from_us = self._restart(agent, from_us + random.choice([0, random.randrange(self._length_us())]))
        asked = self._last_sent.get(held.receiver)
        sends = random.choice([asked, asked, "", "", None])
        waiting = _Waiting(held, from_us, sends, random.choice([0, 0, 0, 1, 1, 2, 4]))
        self._waiting.setdefault(held.receiver, []).append(waiting)

    def _release(self, step: Step, rule: Rule) -> None:
        for waiting in self._waiting[step.agent].copy():
            fits = step.label[1] == waiting.sends if waiting.sends else rule.rare or waiting.sends is None
            if fits and step.time_us >= waiting.from_us:
                waiting.passes -= 1
                if waiting.passes < 0:
                    self._waiting[step.agent].remove(waiting)
                    self._schedule.release(waiting.held, step.time_us + 1)

    def _length_us(self) -> int:
        """Return a time that is mostly near this trial's scale, and now and then of any scale."""
        if self._random.random() < 0.15:
            length_us = between(self._random, self._latency_us, max(self._half_us, self._latency_us))
        else:
            length_us = int(self._style.scale_us * self._random.uniform(0.4, 1.6))
        return max(self._latency_us, length_us - length_us % self._latency_us)
