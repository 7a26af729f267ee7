"""The formulas of Liu, Li, Liu and Chen, "Social-Aware Data Caching Mechanism in D2D-Enabled Cellular Networks"."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

from d2demu.agents import Message
from d2demu.agents.coordination import DECIMALS
from d2demu.world.arithmetic import add_up

Row: TypeAlias = Iterable[tuple[int, float]]
"""One user's row of P: (file, probability of asking for it)."""


class Wish(Message):
    """What an important user and a file are worth to each other."""

    __stable_id__ = "d2demu.agents.protocols.ufc.formulas:Wish"
    file: int
    interest: float
    """V of (16). The user prefers files where it is higher."""
    delay: float
    """U of (17). The file prefers users where it is lower."""


def centrality(betweenness: float, users: int) -> float:
    """Return B of Liu et al. (6), from the sum over ordered pairs in (5)."""
    return betweenness / max(users - 1, 1) ** 2


def similarity(neighbour_lists: Mapping[int, Collection[int]], users: int) -> float:
    """Return a user's S, the mean of its row of Liu et al. (7) and (8), from each of its neighbours' neighbours."""
    row = [
        add_up(1 / len(neighbour_lists[common]) for common in theirs if common in neighbour_lists)
        for theirs in neighbour_lists.values()
    ]
    return add_up(row) / max(row) / (users - 1) if any(row) else 0.0


def importance(terms: Sequence[float], weights: Sequence[float]) -> float:
    """Return x of Liu et al. (4), from (B, S, C) and (μ, ν, υ)."""
    return add_up(term * weight for term, weight in zip(terms, weights, strict=True))


def wishes(audience: Sequence[tuple[Row, float]], size_of: Callable[[int], float]) -> list[Wish]:
    """Return an important user's preference list, by Liu et al. (16) and (17), with each delay taken from that user.

    `audience` has the row and the link rate of each connected general user. Files that none of them wants are left
    out, and ties keep the order in which the rows name the files.
    """
    interest: dict[int, float] = {}
    delay: dict[int, float] = {}
    for row, rate in audience:
        for file, probability in row:
            interest[file] = interest.get(file, 0.0) + probability / len(audience)
            delay[file] = delay.get(file, 0.0) + probability * size_of(file) / rate / len(audience)
    listed = [Wish(f, round(value, DECIMALS), round(delay[f], DECIMALS)) for f, value in interest.items() if value]
    return sorted(listed, key=lambda wish: -wish.interest)


def expected_delay(
    row: Row, holders: Sequence[tuple[Collection[int], float]], station_rate: float, size_of: Callable[[int], float]
) -> float:
    """Return a general user's delay, by Liu et al. (11) and (12), falling back on the station.

    `holders` has the files and the link rate of each connected important user.
    """
    return add_up(
        probability * size_of(file) / max((rate for files, rate in holders if file in files), default=station_rate)
        for file, probability in row
    )
