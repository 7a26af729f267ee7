"""The style of a reacting trial: which few moves it uses, on which steps, and at which time scale.

This follows Groce et al., "Swarm Testing". Faults of all sorts at once seldom let a protocol get far, so a style
belongs to one family:

- *chase* strikes whoever takes one kind of step, at once or a few steps later. Each outage ends the one before.
- *scramble* loses and holds back the messages of rare steps, and restarts those who answer them. Whenever all is calm,
  it restarts an agent that does what few others do, and draws new rules.
- *bridge* does so too, and also keeps two sides from hearing each other.
- *focus* does one thing to one class of message, many times.
- *mixed* answers some kinds of step with outages, and others with mishaps.
- *rolling* has one outage after another, by the clock.
"""

from collections import Counter
from collections.abc import Callable
from random import Random
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from d2demu.runs.check.observing import RESTART, Label, Observer
from d2demu.runs.check.schedule import Schedule
from d2demu.world.faults import FaultKind
from d2demu.world.streams import derive

Family: TypeAlias = Literal["chase", "scramble", "bridge", "focus", "mixed", "rolling"]
Outage: TypeAlias = Literal["isolate", "split", "silence", "unlink", "crash", "restart", "pause"]
Mishap: TypeAlias = Literal["hold", "repeat", "drop", "mute", "unlink", "slow", "cut"]
"""What may happen to a message."""
_Key: TypeAlias = tuple[str, str]
"""A handler, and the class of message that it sends."""
M = TypeVar("M")

_FAMILIES: dict[Family, int] = {"chase": 6, "scramble": 3, "bridge": 4, "focus": 4, "mixed": 2, "rolling": 1}
_OUTAGES: dict[Outage, tuple[FaultKind, int]] = {
    "isolate": ("partition", 9),
    "split": ("partition", 1),
    "silence": ("partition", 2),
    "unlink": ("drop", 1),
    "crash": ("crash", 3),
    "pause": ("pause", 2),
}
"""The kind of fault that each needs, and how often it is chosen."""
_MISHAPS: dict[Mishap, tuple[FaultKind, int]] = {
    "hold": ("delay", 6),
    "repeat": ("duplicate", 2),
    "drop": ("drop", 2),
    "mute": ("drop", 1),
    "unlink": ("drop", 5),
    "slow": ("delay", 1),
    "cut": ("cut", 5),
}
_LAGS = (0, 0, 1, 1, 2, 2, 3, 4)


class Rule(NamedTuple):
    """How a style answers the steps of one label."""

    move: Mishap | None
    mishap: float
    """This and the next two are chances."""
    restart: float
    outage: float
    messages: int
    """How many messages such a step sends, as far as is known."""
    everyone: bool
    """Whether a mishap hits all receivers. Hitting one leaves a majority that can go on."""
    rare: bool
    """Whether each agent takes the step about once, or never, when there are no faults."""
    special: bool
    """Whether few agents take it, as only a leader sends heartbeats."""


class Style:
    """One trial's choices. They depend only on the seed and on `plain`, which has watched a trial without faults."""

    def __init__(self, seed: int, schedule: Schedule, agents: int, plain: Observer) -> None:
        self._seed, self._agents, self._plain = seed, agents, plain
        random = Random(seed)
        kinds = [kind for kind in schedule.options.faults if agents > 1 or kind in ("crash", "pause")]
        kinds = [kind for kind in kinds if kind != "cut" or plain.transfers]

        def some(moves: dict[M, tuple[FaultKind, int]], count: int) -> list[M]:
            pool = [move for move, (kind, weight) in moves.items() if kind in kinds for _ in range(weight)]
            return random.choices(pool, k=count) if pool else []

        family = random.choices(list(_FAMILIES), list(_FAMILIES.values()))[0]
        self.family = family = "scramble" if family == "bridge" and (agents < 3 or "drop" not in kinds) else family
        self.scrambles = family in ("scramble", "bridge")
        self.outages = some(_OUTAGES, 0 if family == "focus" else random.choice([1, 1, 2]))
        if self.scrambles and "crash" in kinds and random.random() < 0.85:
            self.outages = ["restart"]
        self.mishaps = some(_MISHAPS, 1 if family == "focus" else 4)
        sparing = {"chase": 0.75, "rolling": 0.75, "bridge": 0.5}.get(family, 0) if self.outages else 0
        self._has_mishaps = bool(self.mishaps) and random.random() >= sparing
        self._has_restarts = random.random() < {"chase": 0.15, "rolling": 0.3, "focus": 0.3}.get(family, 1)
        self._routine = random.choice([0.8] if family == "focus" else [0, 0.1, 0.4]) * schedule.options.most_faults
        """How many answers go to common steps."""
        self.crossing = random.choice([0, 0, 0.3, 0.8])
        """How often one end of a held message restarts before it arrives."""
        self.alone = family == "chase" or self.scrambles or random.random() < 0.4
        """Whether each outage ends the one before."""
        self.losing = random.choice([0.2, 0.6, 0.6, 1])
        """How often a struck agent also loses what it is sending."""
        self.lags = (0,) if family != "chase" else _LAGS if random.random() < 0.8 else (random.choice(_LAGS),)
        """How many more changes of state a chased agent may make before it is struck."""
        half_us = schedule.half_us
        if plain.waits_us and family != "chase" and random.random() < 0.75:
            waits_us = sorted(plain.waits_us.values())
            scale_us = round(max(random.choices(waits_us, k=2)) * random.uniform(0.7, 2))
        else:
            least, most = (12, 4) if family == "chase" else (50, 3)
            scale_us = between(random, max(half_us // least, 1), max(half_us // most, 1))
        self.scale_us = max(schedule.latency_us, min(scale_us, half_us // 3))
        self._counts = Counter[_Key]()
        for label, count in plain.labels.items():
            self._counts[label[:2]] += count
        self._common = sum(count > agents for count in plain.labels.values())
        self._chosen = self._choose(self._worth_a_chase if family == "chase" else lambda key: float(bool(key[1])))

    def rule(self, label: Label, turn: int) -> Rule:
        """Return the answer to a label, which is another in each `turn`. A commoner label has smaller chances."""
        key, usual = label[:2], self._plain.labels[label]
        rare, special, random = usual <= self._agents, self._is_special(key), Random(derive(self._seed, turn, *key))
        most, count = 1 if rare else self._routine / self._common / usual, self._counts[key] or 1
        # One that has answered a message is the likeliest to forget a promise. Restarting one that asked ends its try.
        answers = bool(key[1]) and key[0] in self._plain.handlers and not special
        mishap = min(most, random.choice([0, 0, 0.15, 0.6, 0.9]))
        restart = min(most, random.choice([0, 0.3, 0.6, 0.9] if answers else [0, 0, 0, 0, 0, 0.1, 0.5]))
        outage = 0.0
        if self.family == "chase":
            outage = min(1, 8 / count) * (key == self._chosen)
        elif self.family == "focus":
            mishap = min(0.8, self._routine / count) * (self._chosen is None or key[1] == self._chosen[1])
            restart = min(restart, 2 / count)
        elif self.family == "mixed":
            outage = min(0.4, 4 / (usual or 1)) * (random.random() < 0.4)
        return Rule(
            move=random.choice(self.mishaps) if self._has_mishaps else None,
            mishap=mishap * self._has_mishaps,
            restart=restart * (self._has_restarts and bool(label[2]) and RESTART not in label[2]),
            outage=outage * bool(self.outages),
            messages=max(1, round(self._plain.messages[key] / count)),
            everyone=random.random() < 0.3,
            rare=rare,
            special=special,
        )

    def _is_special(self, key: _Key) -> bool:
        return 2 * len(self._plain.actors.get(key, ())) <= self._agents

    def _worth_a_chase(self, key: _Key) -> float:
        """Prefer what few agents did, seldom, and in answer to a message, such as winning an election."""
        return (1 + 3 * self._is_special(key)) * (1 + (key[0] in self._plain.handlers)) / self._counts[key]

    def _choose(self, weight: Callable[[_Key], float]) -> _Key | None:
        """Draw a key by a lot of its own, so that a style mostly keeps it where another seed has brought other keys."""
        lots = {
            key: (derive(self._seed, "key", *key) / 2.0**64) ** (1 / weight(key)) for key in self._counts if weight(key)
        }
        return max(lots, key=lots.__getitem__, default=None)


def between(random: Random, least_us: int, most_us: int) -> int:
    """Return a time that is as likely to be near the least as near the most, on a logarithmic scale."""
    return max(1, round(float(least_us * (most_us / least_us) ** random.random())))
