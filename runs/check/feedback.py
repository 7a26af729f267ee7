"""What the trials have reached so far, and from that, where later trials begin.

A batch is planned from the batches well before it, and from no others, however many have ended by then. That keeps
the answer the same on any number of workers, and still lets more and more batches run at once.
"""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import cast

from d2demu.runs.check.batch import TRIALS_PER_SEED, Batch, Branch, Plan
from d2demu.runs.check.trial import duration_us, options_of
from d2demu.runs.scenario import Scenario
from d2demu.world.streams import derive
from d2demu.world.units import to_micros

_BRANCHES, _LEAST_LAG, _CANDIDATES = 2, 3, 256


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
        self._most_faults = options_of(scenario).most_faults
        self._planned = self._learnt = 0
        self._unread: deque[Batch] = deque()
        self._features: list[int] = []
        self._hits: Counter[int] = Counter()
        self._best: dict[int, tuple[float, int, Branch]] = {}
        """For each feature, the trial that reached it with the most room for more faults: that room, and the time."""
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
            # Each is tried twice, since another seed has to be resolved anew.
            branches = 2 * [self._branch(random) for _ in range(_BRANCHES)] if self._features else []
            yield Plan(number, min(TRIALS_PER_SEED, self._trials - number * TRIALS_PER_SEED), branches)

    def coverage(self) -> Coverage:
        """Return what all the batches taken have reached."""
        ran, never = (tuple(sorted(n for n, ran in self._handlers.items() if ran == did)) for did in (True, False))
        return Coverage(len(self._sequences), len(self._states), dict(sorted(self._faults.items())), ran, never)

    def _learn(self, batch: Batch) -> None:
        self._learnt += 1
        for reach in batch.reached:
            starts_us = sorted(map(_start_us, reach.trial.faults))
            for feature, time_us in sorted((reach.sequences | reach.states).items()):
                self._hits[feature] += 1
                room = (1 - time_us / self._half_us) * (1 - bisect_left(starts_us, time_us) / (self._most_faults + 1))
                if feature not in self._best:
                    self._features.append(feature)
                elif room <= self._best[feature][0]:
                    continue
                self._best[feature] = room, time_us, reach.trial

    def _branch(self, random: Random) -> Branch:
        """Prefer what few trials reached, with much room left. A branch counts as a trial that reached it."""
        features = random.choices(self._features, k=_CANDIDATES)
        (feature,) = random.choices(features, [self._best[f][0] / self._hits[f] ** 2 for f in features])
        self._hits[feature] += 1
        _, time_us, trial = self._best[feature]
        faults = [fault for fault in trial.faults if _start_us(fault) < time_us or fault["kind"] == "drift"]
        return Branch(trial.seed, faults, time_us, trial.style)


def _start_us(fault: dict[str, object]) -> int:
    return to_micros(cast(float, fault["start"]))
