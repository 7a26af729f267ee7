"""The files' side of the matching, and what makes a matching stable. Ties between users go to the lowest id."""

from bisect import insort
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeAlias

from d2demu.agents.coordination import Budget
from d2demu.agents.protocols.ufc.formulas import Wish

Placement: TypeAlias = dict[int, list[int]]
"""Each important user's files."""


@dataclass(slots=True)
class Proxy:
    """Speaks for one file in deferred acceptance: it holds the best `quota` proposals that it has seen."""

    quota: int
    held: list[tuple[float, int]] = field(default_factory=list)

    def consider(self, user: int, delay: float) -> int | None:
        """Take a proposal, and return the user that is now rejected, if any."""
        insort(self.held, (delay, user))
        return self.held.pop()[1] if len(self.held) > self.quota else None


def deferred_acceptance(lists: Mapping[int, Sequence[Wish]], slots: Mapping[int, int], quota: int) -> Placement:
    """Return the placement that the proposals lead to, worked out in one place. No agent uses it."""
    proxies: dict[int, Proxy] = {}
    untried = {user: iter(listed) for user, listed in lists.items()}
    free = [user for user in lists for _ in range(slots[user])]
    while free:
        if wish := next(untried[user := free.pop()], None):
            loser = proxies.setdefault(wish.file, Proxy(quota)).consider(user, wish.delay)
            free += [] if loser is None else [loser]
    return held_by(lists, proxies)


def held_by(users: Iterable[int], proxies: Mapping[int, Proxy]) -> Placement:
    """Return the files, in id order, whose proxies hold each of these users."""
    placement: Placement = {user: [] for user in users}
    for file in sorted(proxies):
        for _, user in proxies[file].held:
            if user in placement:
                placement[user].append(file)
    return placement


def popularity_order(lists: Mapping[int, Sequence[Wish]]) -> list[int]:
    """Return the files that anybody wishes for, by falling total interest."""
    totals: dict[int, float] = {}
    for user in sorted(lists):
        for wish in lists[user]:
            totals[wish.file] = totals.get(wish.file, 0.0) + wish.interest
    return sorted(totals, key=lambda file: -totals[file])


def files_choose(
    order: Iterable[int], lists: Mapping[int, Sequence[Wish]], slots: Mapping[int, int | Budget], quota: int
) -> Placement:
    """Return the placement of steps 9 to 16 in Liu et al.'s Table 1: each file in turn takes its best free users."""
    suitors: dict[int, list[tuple[float, int]]] = {}
    for user, listed in lists.items():
        for wish in listed:
            suitors.setdefault(wish.file, []).append((wish.delay, user))
    placement: Placement = {user: [] for user in sorted(lists)}
    budgets = _budgets(slots)
    for file in order:
        free = (pair for pair in suitors[file] if budgets[pair[1]].left_by([*placement[pair[1]], file]) >= 0)
        for _, user in sorted(free)[:quota]:
            placement[user].append(file)
    return placement


def random_files(files: int, slots: Mapping[int, int | Budget], quota: int, random: Random) -> Placement:
    """Return a placement that draws from the files' `quota` places each, without replacement or repeats at a user."""
    placement: Placement = {}
    taken: dict[int, int] = {}
    full: set[int] = set()
    for user, budget in sorted(_budgets(slots).items()):
        own = placement[user] = []
        tried, left, draws = set[int](), budget.capacity, files - len(full)
        while left >= budget.least_room and len(tried) < draws:
            file = random.randrange(files)
            while file in tried or random.randrange(quota) < taken.get(file, 0):
                file = random.randrange(files)
            tried.add(file)
            if budget.room_of(file) <= left:
                own.append(file)
                left -= budget.room_of(file)
                taken[file] = taken.get(file, 0) + 1
                if taken[file] == quota:
                    full.add(file)
    return placement


def _budgets(slots: Mapping[int, int | Budget]) -> dict[int, Budget]:
    return {user: own if isinstance(own, Budget) else Budget(own) for user, own in slots.items()}


def blocking_pairs(
    placement: Mapping[int, Collection[int]], lists: Mapping[int, Sequence[Wish]], slots: Mapping[int, int], quota: int
) -> list[tuple[int, int]]:
    """Return each (user, file) that are apart although each has a free place or prefers the other to a partner."""
    holders: dict[int, list[tuple[float, int]]] = {}
    for user, listed in lists.items():
        for wish in listed:
            if wish.file in placement[user]:
                holders.setdefault(wish.file, []).append((wish.delay, user))
    pairs = []
    for user, listed in lists.items():
        better = 0
        for wish in listed:
            rivals = holders.get(wish.file, [])
            if wish.file in placement[user]:
                better += 1
            elif better < slots[user] and (len(rivals) < quota or (wish.delay, user) < max(rivals)):
                pairs.append((user, wish.file))
    return pairs
