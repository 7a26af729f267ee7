"""Faults that are chosen while a trial runs, in answer to what its agents do.

Each trial has a style of its own, as in Groce et al., "Swarm Testing": a few kinds of move, a time scale, and the
labels that provoke it. A rare label provokes more often than a common one.

Every move is written down as ordinary faults with fixed times, and the trial runs exactly as if the scenario had had
them from the start. So a move changes only the future. The one exception is a fault on what an agent sends in this
instant, which is allowed while nothing that it covers has been sent.
"""

from collections.abc import Callable, Sequence
from random import Random
from typing import TypeAlias

from d2demu.runs.check.observing import Label, Observer, Step
from d2demu.runs.check.trial import duration_us, options_of
from d2demu.runs.engine.engine import Engine
from d2demu.runs.scenario import Scenario
from d2demu.world.faults import Fault, FaultKind
from d2demu.world.streams import derive
from d2demu.world.units import MICROS, to_micros

_Move: TypeAlias = Callable[[Step], None]
_BLANK = Fault(kind="drop")


def never(scenario: Scenario) -> Fault:
    """Return a crash that comes too late to happen. With it, an engine is built with the parts that follow faults."""
    return Fault(kind="crash", agents=(0,), start=duration_us(scenario) / MICROS)


class Reactor:
    """Draws one trial's faults. They all end by half the duration."""

    def __init__(self, scenario: Scenario, agents: int, style: int, random: Random, plain: Observer) -> None:
        """`style` is the seed of the style, and `plain` has watched a trial without drawn faults."""
        self.faults: list[Fault] = []
        self._agents, self._random, self._plain = agents, random, plain
        self._options = options = options_of(scenario)
        self._latency_us = latency_us = to_micros(scenario.radio.latency)
        self._half_us = half_us = duration_us(scenario) // 2
        self._engine: Engine | None = None
        self._written = (*scenario.faults, never(scenario))
        self._seen: dict[Label, int] = {}
        self._rules: dict[tuple[str, str], tuple[_Move | None, float]] = {}
        self._outages: list[int] = []
        """The places of the faults that the next outage may end."""
        self._style, chooser = style, Random(style)

        def some(count: int, *moves: tuple[_Move, FaultKind, int]) -> list[_Move]:
            kinds = [kind for kind in options.faults if agents > 1 or kind in ("crash", "pause")]
            pool = [move for move, kind, weight in moves if kind in kinds for _ in range(weight)]
            return chooser.choices(pool, k=count) if pool else []

        self._long_moves = some(
            chooser.choice([1, 1, 2]),
            *((self._isolate, "partition", 4), (self._crash, "crash", 4), (self._silence, "partition", 2)),
            *((self._split, "partition", 1), (self._pause, "pause", 2), (self._break_link, "drop", 1)),
        )
        self._short_moves = some(
            chooser.choice([1, 1, 2]),
            *((self._restart, "crash", 5), (self._delay, "delay", 4), (self._duplicate, "duplicate", 1)),
            *((self._drop, "drop", 1), (self._cut, "cut", 4 * plain.transfers)),
        )
        self._chasing = chooser.random() < 0.65
        """Whether only rare steps provoke, and each outage lasts until the next."""
        least_us, most_us = (half_us // 12, half_us // 4) if self._chasing else (half_us // 50, half_us // 3)
        self._scale_us = _between(chooser, max(least_us, latency_us), max(most_us, latency_us))
        self._eagerness = chooser.choice([1, 2, 4, 8])
        self._rolling = self._chasing or chooser.random() < 0.4
        self._losing = chooser.choice([0, 0.5, 1, 1])
        """How often a struck agent also loses what it is sending."""
        self._from_us = 0
        self._overdue_us = random.randrange(self._scale_us + 1)
        """If no outage has been provoked by then, almost any step begins one."""

    def begin(self) -> None:
        """Draw the faults that do not wait for a step: drifting clocks, a bad network, and rolling partitions."""
        random, half_us = self._random, self._half_us
        if random.random() < (0.3 if self._long_moves or self._short_moves else 1):
            fast = {agent for agent in range(self._agents) if random.random() < 0.5}
            for sign, group in ((1, fast), (-1, set(range(self._agents)) - fast)):
                if group:
                    rate = round(1 + sign * self._options.most_drift, 6)
                    self._add("drift", 0, half_us, agents=tuple(sorted(group)), rate=rate)
        if random.random() < (0.1 if self._chasing else 0.4):
            kind: FaultKind = random.choice(["drop", "delay", "delay", "duplicate"])
            by_us = 0 if kind == "drop" else _between(self._random, self._latency_us, self._scale_us)
            self._add(kind, 0, half_us, by_us, probability=random.choice([0.05, 0.2, 0.5]))
        if self._agents > 1 and not self._chasing and random.random() < 0.3:
            start_us = self._overdue_us
            for _ in range(self._options.most_faults // 2):
                end_us, side = start_us + self._length_us(), self._side(random.randrange(self._agents))
                self._add("partition", start_us, end_us, agents=side, one_way=random.random() < 0.2 or None)
                start_us = end_us

    def branch(self, faults: Sequence[Fault], from_us: int) -> None:
        """Repeat an earlier trial up to a moment, and go another way from there."""
        random = self._random
        self._from_us = from_us
        self._overdue_us = from_us + random.choice([0, self._length_us()])
        self.faults = [fault for fault in faults if fault.start_us < from_us or fault.kind == "drift"]
        self._outages = [place for place, f in enumerate(self.faults) if f.kind in ("partition", "crash", "drop")]
        if random.random() < 0.3:
            self._end_outages(from_us + 1 + random.randrange(self._scale_us))

    def attach(self, engine: Engine) -> None:
        """Steer an engine that was built with `schedule()`."""
        self._engine = engine

    def schedule(self) -> list[Fault]:
        """Return all the faults that the engine is to follow."""
        return [*self._written, *self.faults]

    def react(self, step: Step) -> None:
        """Perhaps answer a step with a move."""
        random, label = self._random, step.label
        self._seen[label] = seen = self._seen.get(label, 0) + 1
        if step.time_us < self._from_us or len(self.faults) >= self._options.most_faults:
            return
        assert self._engine
        world = self._engine.world
        if self._chasing and not (step.receivers or world.neighbours[step.agent] or self._agents == 1):
            return
        (move, chance), usual = self._rule(label), self._plain.labels[label]
        if self._chasing:
            chance *= 1 if usual <= self._agents else 1 / usual
        else:
            chance = min(chance, self._eagerness / (1 + max(usual, seen / 4)))
        if random.random() >= chance or move is None:
            # An agent that does what few others do, such as a leader, is the better one to strike.
            special = 2 * len(self._plain.actors.get(label[:2], ())) <= self._agents
            moves = self._long_moves or self._short_moves
            if step.time_us < self._overdue_us or not moves or random.random() > (0.8 if special else 0.15):
                return
            move = random.choice(moves)
        drawn = len(self.faults)
        move(step)
        if move in self._long_moves or not self._long_moves:
            self._overdue_us = step.time_us + 2 * self._length_us()
        if len(self.faults) > drawn:
            self._engine.set_faults(self.schedule())

    def _rule(self, label: Label) -> tuple[_Move | None, float]:
        """Return this style's answer to a handler and what it sends, and the most chance that it is given."""
        if (key := label[:2]) not in self._rules:
            chooser = Random(derive(self._style, *key))
            moves = chooser.choices([[], self._long_moves, self._short_moves], [4, 3, 3])[0]
            self._rules[key] = chooser.choice(moves) if moves else None, chooser.choice([0.35, 0.6, 0.9])
        return self._rules[key]

    # Moves

    def _isolate(self, step: Step) -> None:
        agent, start_us = self._victim(step, self._losing)
        self._outage("partition", start_us, agents=(agent,))

    def _split(self, step: Step) -> None:
        agent, start_us = self._victim(step, self._losing)
        self._outage("partition", start_us, agents=self._side(agent))

    def _silence(self, step: Step) -> None:
        """Let nothing out of the agent, or nothing in."""
        if self._random.random() < 0.6:
            self._outage("partition", step.time_us + (not step.first), agents=(step.agent,), one_way=True)
        else:
            rest = tuple(agent for agent in range(self._agents) if agent != step.agent)
            self._outage("partition", step.time_us + 1, agents=rest, one_way=True)

    def _restart(self, step: Step) -> None:
        self._restart_at(*self._victim(step, 0.15))

    def _crash(self, step: Step) -> None:
        agent, start_us = self._victim(step, self._losing)
        self._outage("crash", start_us, agents=(agent,))

    def _pause(self, step: Step) -> None:
        agent, start_us = self._victim(step, self._losing)
        self._add("pause", start_us, start_us + self._length_us(), agents=(agent,))

    def _break_link(self, step: Step) -> None:
        one_way = step.first or self._random.random() < 0.5
        link = (step.agent, self._other(step))
        self._outage("drop", step.time_us + (not step.first), link=link, one_way=one_way or None)

    def _drop(self, step: Step) -> None:
        self._on_message("drop", step, 0)

    def _delay(self, step: Step) -> None:
        self._hold_back("delay", step)

    def _duplicate(self, step: Step) -> None:
        self._hold_back("duplicate", step)

    def _cut(self, step: Step) -> None:
        start_us = step.time_us + _between(self._random, self._latency_us, self._scale_us)
        self._add("cut", start_us, start_us + self._random.choice([1, self._length_us()]), agents=(step.agent,))

    # Their parts

    def _hold_back(self, kind: FaultKind, step: Step) -> None:
        """Make a message, or its second copy, arrive late: often after one of its ends has restarted."""
        random, by_us = self._random, min(self._length_us(), self._half_us - step.time_us - 1)
        if by_us > 0 and self._on_message(kind, step, by_us) and random.random() < 0.4:
            start_us = step.time_us + 1 + random.choice([0, random.randrange(by_us)])
            self._restart_at(random.choice([step.agent, self._other(step)]), start_us)

    def _on_message(self, kind: FaultKind, step: Step, by_us: int) -> bool:
        if not step.receivers:
            return False
        end_us = step.time_us + self._random.choice([1, 1, self._length_us()])
        link = (step.agent, self._other(step))
        return self._add(kind, step.time_us, end_us, by_us, link=link, one_way=True, message=step.label[1])

    def _restart_at(self, agent: int, start_us: int) -> None:
        self._add("crash", start_us, start_us + self._latency_us * self._random.choice([1, 1, 2, 5]), agents=(agent,))

    def _victim(self, step: Step, losing: float) -> tuple[int, int]:
        """Return whom to strike and when: mostly the agent, at once. It loses what it sends with chance `losing`."""
        random, draw, next_us = self._random, self._random.random(), step.time_us + 1
        if draw < 0.08 and step.receivers:
            return self._other(step), next_us + self._latency_us
        if draw < 0.16:
            return step.agent, next_us + random.choice([2 * self._latency_us, self._length_us() // 4])
        if step.first and random.random() < losing:
            if random.random() < 0.8:
                self._add("partition", step.time_us, next_us, agents=(step.agent,), one_way=True)
            else:
                self._add("drop", step.time_us, next_us, link=(step.agent, self._other(step)), one_way=True)
        return step.agent, next_us

    def _other(self, step: Step) -> int:
        assert self._engine
        near = step.receivers if self._random.random() < 0.7 else ()
        near = near or tuple(self._engine.world.neighbours[step.agent]) or step.receivers
        return self._random.choice(sorted(near)) if near else (step.agent + 1) % self._agents

    def _side(self, agent: int) -> tuple[int, ...]:
        others = [other for other in range(self._agents) if other != agent]
        return tuple(sorted([agent, *self._random.sample(others, self._random.randrange((self._agents + 1) // 2))]))

    def _outage(self, kind: FaultKind, start_us: int, **scope: object) -> None:
        """Begin a long fault. In a rolling trial it takes over from the one before, so that a majority can go on."""
        if self._add(kind, start_us, start_us + self._length_us() * (1 + self._rolling), 0, **scope):
            if self._rolling:
                self._end_outages(start_us + 1)
            self._outages.append(len(self.faults) - 1)

    def _end_outages(self, end_us: int) -> None:
        for place in self._outages:
            fault = self.faults[place]
            if (sooner_us := max(end_us, fault.start_us + self._latency_us)) < fault.end_us:
                self.faults[place] = fault.model_copy(update={"end": sooner_us / MICROS})
        self._outages.clear()

    def _add(self, kind: FaultKind, start_us: int, end_us: int, by_us: int = 0, **scope: object) -> bool:
        end_us, options = min(end_us, self._half_us - by_us), self._options
        least_us = self._latency_us if kind == "crash" else 1
        if kind not in options.faults or end_us - start_us < least_us or len(self.faults) >= options.most_faults:
            return False
        if scope.get("one_way") and "drop" not in options.faults:
            return False  # It would lose messages on a link that is up.
        when = {"start": start_us / MICROS, "end": end_us / MICROS, "by": by_us / MICROS or None}
        # A copy costs a tenth of validating. A failing trial's faults are validated when it is repeated.
        self.faults.append(_BLANK.model_copy(update={"kind": kind, **when, **scope}))
        return True

    def _length_us(self) -> int:
        """Return a time that is mostly near this trial's scale, and now and then of any scale."""
        if self._random.random() < 0.15:
            length_us = _between(self._random, self._latency_us, max(self._half_us, self._latency_us))
        else:
            length_us = int(self._scale_us * self._random.uniform(0.4, 1.6))
        return max(self._latency_us, length_us - length_us % self._latency_us)


def _between(random: Random, least_us: int, most_us: int) -> int:
    """Return a time that is as likely to be near the least as near the most, on a logarithmic scale."""
    return max(1, round(float(least_us * (most_us / least_us) ** random.random())))
