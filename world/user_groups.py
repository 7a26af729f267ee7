"""Friends who act as one user: the model of Liu, Sun and Zhang, "Context-Aware Caching With Social Behavior".

The world uses these formulas to make users behave so, and a base station may use them to work out who does.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, TypeAlias

from d2demu.world.streams import Floats, Ints

MOVE_AT: Final = 0.4
ASK_AT: Final = 0.6
"""The shares of a slot after which groups move, and after which their members make requests."""

TieWeights: TypeAlias = Mapping[int, Mapping[int, float]]
"""`ties[u][x]` is the influence of x on u. A tie that is missing weighs 0."""


class UserGroup(NamedTuple):
    """A social group, and the type of user that it acts as. Its members are in id order."""

    members: tuple[int, ...]
    user_type: int


@dataclass(frozen=True, eq=False)
class Habits:
    """How each type of user really behaves. Cells are the base stations, in id order."""

    moves: Floats
    """P: the chance of a move, by type, cell and next cell."""
    tastes: Floats
    """Q: the chance of a request, by type and file."""
    traffic: Ints
    """D: requests in a slot, by type."""


def influence_weights(members: Sequence[int], ties: TieWeights) -> list[float]:
    """Return each member's share of the influence in a group, by (3) and (4); equal shares if there is none."""
    received: dict[int, list[float]] = {member: [] for member in members}
    for member in members:
        own = ties[member]
        for other in own.keys() & received.keys():
            if other != member:
                received[other].append(own[other])
    influences = [math.fsum(weights) for weights in received.values()]
    total = math.fsum(influences)
    return [influence / total if total else 1 / len(members) for influence in influences]


def group_type(weights: Sequence[float], types: Sequence[int]) -> int:
    """Return the type nearest to the weighted mean, by (5). A half rounds down."""
    return math.ceil(math.fsum(weight * kind for weight, kind in zip(weights, types, strict=True)) - 0.5 - 1e-9)


def form_groups(users: Iterable[int], ties: TieWeights, types: Mapping[int, int], threshold: float) -> list[UserGroup]:
    """Return the groups of one cell, by lowest member: the connected components of the links of (2)."""
    groups, free = [], set(users)
    for first in sorted(free):
        if first not in free:
            continue
        free.remove(first)
        members = [first]
        for member in members:
            own = ties[member]
            linked = [x for x in own.keys() & free if own[x] >= threshold and ties[x].get(member, 0) >= threshold]
            free.difference_update(linked)
            members += linked
        members.sort()
        kinds = [types[member] for member in members]
        kind = kinds[0] if len(set(kinds)) == 1 else group_type(influence_weights(members, ties), kinds)
        groups.append(UserGroup(tuple(members), kind))
    return groups
