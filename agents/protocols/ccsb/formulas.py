"""The placement of Liu, Sun and Zhang, "Context-Aware Caching With Social Behavior". Files count from 0.

Equations (2) to (5), which form the groups, are in `d2demu.world.user_groups`.
"""

import numpy as np

from d2demu.agents.coordination import Budget
from d2demu.world.streams import Floats, Ints


def file_values(arriving_traffic: Floats, tastes: Floats) -> Floats:
    """Return each file's expected requests at one station, by (8).

    Each group, or each type of group, has an entry p·d in `arriving_traffic` and a row q in `tastes`.
    """
    # Not a matrix product, whose last bits depend on the machine's BLAS.
    return np.asarray((arriving_traffic[:, None] * tastes).sum(axis=0))


def rank_files(values: Floats, order: Ints | None = None) -> Ints:
    """Return all files, best first, so that Φ* of (9) is the first M. Files that tie keep `order`, or go by id."""
    order = np.arange(len(values)) if order is None else order
    return order[np.argsort(-values[order].round(9), kind="stable")]


def explore(ranking: Ints, size: int, epsilon: float, draws: Floats, *, repeats: bool = False) -> list[int]:
    """Return the ε-greedy cache of Algorithm 1, lines 10 to 17. `draws` has a row (a, b) in [0, 1) for each place.

    Where a < ε, b picks one of the files outside Φ*. The other places take Φ* in order. With `repeats`, as printed,
    a file may be picked twice, and is then listed twice.
    """
    files: list[int] = ranking[:size].tolist()
    if not epsilon:
        return files
    pool: list[int] = np.sort(ranking[size:]).tolist()
    for place in (draws[:size, 0] < epsilon).nonzero()[0].tolist():
        if pool:
            picked = int(draws[place, 1] * len(pool))
            files.insert(place, pool[picked] if repeats else pool.pop(picked))
    return files[:size]


def explore_within(
    ranking: Ints, budget: Budget, epsilon: float, random: np.random.Generator, *, repeats: bool = False
) -> list[int]:
    """Return the ε-greedy cache for a budget in bytes.

    Φ* is the best files that fit, and has a place for each. Room that exploring leaves goes to the best of the rest.
    """
    best = np.array(budget.fill(ranking.tolist()), dtype=np.int64)
    storable = (file for file in ranking[~np.isin(ranking, best)].tolist() if budget.room_of(file) <= budget.capacity)
    ranking = np.concatenate((best, np.fromiter(storable, np.int64)))
    files = explore(ranking, len(best), epsilon, random.random((len(best), 2)), repeats=repeats)
    return budget.fill([*files, *ranking[~np.isin(ranking, files)].tolist()])
