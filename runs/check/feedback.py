"""What the trials have reached so far, and from that, where later trials begin.

A batch is planned from the batches well before it, and from no others, however many have ended by then. That keeps
the answer the same on any number of workers, and still lets more and more batches run at once.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from d2demu.runs.check.batch import TRIALS_PER_SEED, Batch, Branch, Plan
from d2demu.runs.check.trial import duration_us
from d2demu.runs.scenario import Scenario
from d2demu.world.streams import derive

_BRANCHES, _LEAST_LAG, _CANDIDATES = 4, 3, 256


@dataclass(frozen=True)
class Coverage:
    """What the trials of a check reached."""

    sequences: int
    """How many different pairs of steps in a row an agent took."""
    states: int
    """How many different states were seen, where only the order of counters and logs counts."""
    faults: dict[str, int]
    """How many faults of each kind were drawn."""
    handlers: tuple[str, ...]
    """The handlers that ran, each as "Protocol on Message"."""
    never_ran: tuple[str, ...]
    """The handlers that no trial ran."""

    def __str__(self) -> str:
        drawn = ", ".join(f"{count:,} {kind}" for kind, count in self.faults.items())
        lines = [
            f"Reached {self.sequences:,} handler sequences and {self.states:,} states, "
            f"and ran {len(self.handlers)} of {len(self.handlers) + len(self.never_ran)} handlers.",
            *[f"Never ran: {', '.join(self.never_ran)}."] * bool(self.never_ran),
            *[f"Faults drawn: {drawn}."] * bool(drawn),
        ]
        return "\n".join(lines)


class Feedback:
    """Hands out plans, and takes the batches back in order."""

    def __init__(self, scenario: Scenario, trials: int) -> None:
        self.batches = -(-trials // TRIALS_PER_SEED)
        self._trials, self._seed, self._half_us = trials, scenario.seed, duration_us(scenario) // 2
        self._planned = self._learnt = 0
        self._unread: deque[Batch] = deque()
        self._features: list[int] = []
        self._hits: Counter[int] = Counter()
        self._earliest: dict[int, tuple[int, Branch]] = {}
        self._sequences: set[int] = set()
        self._states: set[int] = set()
        self._faults: Counter[str] = Counter()
        self._handlers: dict[str, bool] = {}

    def take(self, batch: Batch) -> None:
        """Take the next batch."""
        self._unread.append(batch)
        self._handlers |= {name: ran or self._handlers.get(name, False) for name, ran in batch.handlers.items()}
        for reach in batch.reached:
            self._sequences.update(reach.sequences)
            self._states.update(reach.states)
            self._faults.update(str(fault["kind"]) for fault in reach.trial.faults)

    def plans(self) -> Iterator[Plan]:
        """Yield the plans that can be made from the batches taken so far."""
        while (number := self._planned) < self.batches:
            needed = number + 1 - max(_LEAST_LAG, number // 4)
            if self._learnt + len(self._unread) < needed:
                return
            while self._learnt < needed:
                self._learn(self._unread.popleft())
            self._planned += 1
            random = Random(derive(self._seed, "branch", number))
            branches = [self._branch(random) for _ in range(_BRANCHES)] if self._features else []
            yield Plan(number, min(TRIALS_PER_SEED, self._trials - number * TRIALS_PER_SEED), branches)

    def coverage(self) -> Coverage:
        """Return what all the batches taken have reached."""
        ran, never = (tuple(sorted(n for n, ran in self._handlers.items() if ran == did)) for did in (True, False))
        return Coverage(len(self._sequences), len(self._states), dict(sorted(self._faults.items())), ran, never)

    def _learn(self, batch: Batch) -> None:
        self._learnt += 1
        for reach in batch.reached:
            for feature, time_us in sorted((reach.sequences | reach.states).items()):
                self._hits[feature] += 1
                if feature not in self._earliest:
                    self._features.append(feature)
                elif time_us >= self._earliest[feature][0]:
                    continue
                self._earliest[feature] = time_us, reach.trial

    def _branch(self, random: Random) -> Branch:
        """Prefer what few trials reached, with much time left for faults. A branch makes its feature commoner."""
        features = random.choices(self._features, k=_CANDIDATES)
        weights = [(self._half_us - self._earliest[feature][0]) / self._hits[feature] ** 2 for feature in features]
        time_us, trial = self._earliest[random.choices(features, weights)[0]]
        return Branch(trial.seed, trial.faults, time_us, trial.style)
