"""Similarity and reward in Ma et al., "Learning Automaton based Distributed Caching for Mobile Social Networks"."""

import math
from collections.abc import Collection, Iterable, Mapping

SHARE_DIGITS = 12
"""Shares are rounded, so that equal ones tie whichever way their sums were taken."""
LEAST_REWARD = 1e-9
"""Rounded shares that should cancel leave less than this."""


def closeness(own: Collection[int], other: Iterable[int], degrees: Mapping[int, int]) -> float:
    """Return q of (13): the sum of 1 / degree over the common neighbours of two users."""
    return math.fsum(1 / degrees[common] for common in other if common in own)


def similarities(closenesses: Mapping[int, float]) -> dict[int, float]:
    """Return S of (14), from one user's q for each neighbouring IU. Where that is 0/0, they share equally."""
    total = math.fsum(closenesses.values())
    return {iu: round(q / total if total else 1 / len(closenesses), SHARE_DIGITS) for iu, q in closenesses.items()}


def most_similar(shares: Mapping[int, float], holders: Iterable[int]) -> int | None:
    """Return the holder with the highest similarity; of equals, the lowest id."""
    return min(holders, key=lambda iu: (-shares.get(iu, 0.0), iu), default=None)


def vote(shares: Mapping[int, float], learner: int, holders: Iterable[int]) -> float:
    """Return (16) without l_f: +S if the learner would be this user's most similar holder of a file, else −S."""
    return shares[learner] if most_similar(shares, (learner, *holders)) == learner else -shares[learner]


def is_rewarded(votes: Iterable[float]) -> bool:
    """Return β: whether R of (17), the sum of the votes, is above 0."""
    return math.fsum(votes) > LEAST_REWARD


def importance(
    betweenness: Mapping[int, float], storage: Mapping[int, float], mu: float, nu: float
) -> dict[int, float]:
    """Return I = μB + νC of (1), for each user in `storage`."""
    return {user: mu * betweenness[user] + nu * files for user, files in storage.items()}


def scaled(values: Mapping[int, float]) -> dict[int, float]:
    """Return the values over the largest of them, which gives the two terms of (1) one unit. Zeros stay zeros."""
    largest = max(values.values(), default=0.0)
    return {user: value / largest if largest else 0.0 for user, value in values.items()}
