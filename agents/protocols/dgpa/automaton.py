"""The discrete generalised pursuit automaton of Ma et al., with no network: usable alone."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from d2demu.world.arithmetic import add_up


def pursue(p: Sequence[float], estimates: Sequence[float], chosen: int, resolution: float) -> list[float]:
    """Return the action probabilities after one step: (9) to (11) of Ma et al., with H = `resolution`.

    The paper leaves two cases open. An estimate equal to the chosen action's loses, as in (10), or tied actions would
    never separate. Where (11) leaves the chosen action below 0, it gets 0 and the rest are scaled to a sum of 1.
    """
    step, own = 1 / (len(p) * resolution), estimates[chosen]
    better = sum(estimate > own for estimate in estimates)
    rise, fall = step / max(better, 1), step / (len(p) - better)
    after = [min(x + rise, 1.0) if d > own else max(x - fall, 0.0) for x, d in zip(p, estimates, strict=True)]
    after[chosen] = 0.0
    others = add_up(after)
    if others > 1:
        return [x / others for x in after]
    after[chosen] = 1 - others
    return after


def pick(weights: Sequence[float], draw: float) -> int:
    """Return the index that a uniform draw in [0, 1) selects. One of weight 0 is never selected."""
    cumulative = list(accumulate(weights))
    return bisect_right(cumulative, draw * cumulative[-1])


@dataclass(slots=True)
class Automaton:
    """One run of the automaton. Alternate `choose` and `learn` until it has `finished`, then take `best`."""

    actions: int
    resolution: float = 2.0
    warm_up: int = 10
    """How many times each action is tried, in rotation, before the probabilities move."""
    stop_level: float = 0.99
    step_cap: int = 5000
    trials: int = field(init=False, default=0)
    p: list[float] = field(init=False)
    tried: list[int] = field(init=False)
    rewarded: list[int] = field(init=False)
    estimates: list[float] = field(init=False)

    def __post_init__(self) -> None:
        self.p = [1 / self.actions] * self.actions
        self.tried, self.rewarded, self.estimates = [0] * self.actions, [0] * self.actions, [0.0] * self.actions

    @property
    def warm_up_left(self) -> int:
        """The trials that remain of the warm-up. Their actions do not depend on any reward."""
        return max(0, self.actions * self.warm_up - self.trials)

    @property
    def steps(self) -> int:
        """The trials since the warm-up."""
        return max(0, self.trials - self.actions * self.warm_up)

    @property
    def converged(self) -> bool:
        """Whether one action's probability has reached the stop level."""
        return max(self.p) >= self.stop_level

    @property
    def finished(self) -> bool:
        """Whether it has converged or used up its steps."""
        return self.converged or self.steps >= self.step_cap

    @property
    def best(self) -> int:
        """The likeliest action; of equals, the lowest."""
        return self.p.index(max(self.p))

    def choose(self, draw: float) -> int:
        """Return the action to try next, given a uniform draw in [0, 1)."""
        return self.trials % self.actions if self.warm_up_left else pick(self.p, draw)

    def learn(self, action: int, reward: bool) -> None:
        """Move the probabilities by the estimates as they were, and then update the estimate by (12)."""
        if not self.warm_up_left:
            self.p = pursue(self.p, self.estimates, action, self.resolution)
        self.trials += 1
        self.tried[action] += 1
        self.rewarded[action] += reward
        self.estimates[action] = self.rewarded[action] / self.tried[action]
