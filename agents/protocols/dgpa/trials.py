"""The test of Ma et al. for a learner alone (their Figs. 2 and 3), and the Q-learner that they compare with."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import TypeAlias

from d2demu.agents.protocols.dgpa.automaton import Automaton

Environment: TypeAlias = Callable[[int], bool]
"""Takes an action, and returns whether it is rewarded."""


@dataclass(frozen=True, slots=True)
class Lesson:
    """What a learner settled on, and after how many iterations."""

    action: int
    iterations: int


def normal_environment(best: int, random: Random) -> Environment:
    """Return the environment that rewards an action when a rounded N(`best`, 1) draw equals it."""
    return lambda action: round(random.gauss(best, 1)) == action


def run_automaton(automaton: Automaton, environment: Environment, random: Random) -> Lesson:
    """Run an automaton until it stops. Its warm-up is not counted."""
    while not automaton.finished:
        action = automaton.choose(random.random())
        automaton.learn(action, environment(action))
    return Lesson(automaton.best, automaton.steps)


def run_q_learning(
    actions: int, environment: Environment, random: Random, rate: float = 0.1, explore: float = 0.1, hold: int = 100
) -> Lesson:
    """Run ε-greedy Q-learning with one state, until one action has had the highest value for `hold` steps.

    Those steps are counted. Values start at 0, and while several share the highest, it picks among them at random.
    It gives up after 100,000 steps.
    """
    values, leaders, held, steps = [0.0] * actions, list(range(actions)), 0, 0
    while held < hold and steps < 100_000:
        action = random.randrange(actions) if random.random() < explore else random.choice(leaders)
        values[action] += rate * (environment(action) - values[action])
        highest, before = max(values), leaders
        leaders = [action for action, value in enumerate(values) if value == highest]
        held = held + 1 if len(leaders) == 1 and leaders == before else 0
        steps += 1
    return Lesson(leaders[0], steps)
