"""UFC's formulas and matching rules: worked examples, and brute force."""

import itertools
from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.agents.protocols.ufc.formulas import Wish, expected_delay, similarity, wishes
from d2demu.agents.protocols.ufc.matching import Proxy, blocking_pairs, files_choose, popularity_order, random_files

V = [[5, 3, 2], [3, 5, 2], [6, 3, 1], [2, 7, 1]]
U = [[2, 1, 1], [1, 2, 2], [3, 3, 4], [4, 4, 3]]


def lists_of(interest, delay):
    return {
        user: sorted((Wish(f, v, delay[user][f]) for f, v in enumerate(row)), key=lambda wish: -wish.interest)
        for user, row in enumerate(interest)
    }


def propose_all(lists, slots, quota, random):
    """Drive the proxies, taking the users' turns in a random order."""
    proxies, made = {}, Counter()
    free = [user for user in lists for _ in range(slots[user])]
    while free:
        user = free.pop(random.randrange(len(free)))
        if made[user] < len(lists[user]):
            wish = lists[user][made[user]]
            made[user] += 1
            loser = proxies.setdefault(wish.file, Proxy(quota)).consider(user, wish.delay)
            free += [] if loser is None else [loser]
    held = {user: [f for f in sorted(proxies) if user in [u for _, u in proxies[f].held]] for user in lists}
    return held, made.total()


@pytest.mark.parametrize(("quota", "files", "proposals"), [(1, [[0], [1], [], [2]], 8), (2, [[0], [1], [0], [1]], 4)])
def test_the_worked_matching(quota, files, proposals):
    for seed in range(5):
        found = propose_all(lists_of(V, U), dict.fromkeys(range(4), 1), quota, Random(seed))
        assert found == (dict(enumerate(files)), proposals)


def test_files_that_choose_in_turn_leave_a_blocking_pair():
    lists, slots = lists_of(V, U), dict.fromkeys(range(4), 1)
    placement = files_choose([0, 1, 2], lists, slots, 2)
    assert placement == {0: [0], 1: [0], 2: [1], 3: [1]}
    assert blocking_pairs(placement, lists, slots, 2) == [(1, 1)]
    assert popularity_order(lists) == [1, 0, 2]


def test_the_worked_utilities_and_delay():
    rows = [list(enumerate(row)) for row in ([4 / 5, 1 / 5], [3 / 5, 2 / 5], [2 / 5, 3 / 5])]
    rates = {0: {0: 1 / 2, 1: 1 / 4}, 1: {1: 1 / 2, 2: 1 / 6}}
    lists = {m: wishes([(rows[n], rate) for n, rate in rates[m].items()], lambda _: 1) for m in rates}
    assert lists == {0: [Wish(0, 0.7, 2), Wish(1, 0.3, 1)], 1: [Wish(0, 0.5, 1.8), Wish(1, 0.5, 2.2)]}

    def mean_delay(placement):
        holders = [[(placement[m], rates[m][n]) for m in rates if n in rates[m]] for n in range(3)]
        return sum(expected_delay(rows[n], holders[n], 1 / 10, lambda _: 1) for n in range(3)) / 3

    stable, proposals = propose_all(lists, {0: 1, 1: 1}, 1, Random(1))
    assert (stable, proposals, mean_delay(stable)) == ({0: [1], 1: [0]}, 3, pytest.approx(98 / 15))
    assert mean_delay({0: [0], 1: [1]}) == pytest.approx(24 / 5)
    assert blocking_pairs({0: [0], 1: [1]}, lists, {0: 1, 1: 1}, 1) == [(1, 0)]


def test_similarity_weighs_common_neighbours_by_their_degree():
    # User 0's row is 1/2 + 1/3, 1/3 and 1/3.
    assert similarity({1: (0, 2, 3), 2: (0, 1), 3: (0, 1, 4)}, 5) == pytest.approx((1 + 2 / 5 + 2 / 5) / 4)
    assert similarity({1: (0,)}, 2) == similarity({}, 1) == 0


def is_stable(placement, interest, delay, slots, quota):
    for user, file in itertools.product(placement, range(len(interest[0]))):
        holders = [other for other in placement if file in placement[other]]
        own = placement[user]
        user_wants = len(own) < slots[user] or any((-interest[user][file], file) < (-interest[user][f], f) for f in own)
        file_wants = len(holders) < quota or any((delay[user][file], user) < (delay[h][file], h) for h in holders)
        if file not in own and user_wants and file_wants:
            return False
    return True


TABLES = st.lists(st.lists(st.integers(1, 4), min_size=3, max_size=3), min_size=3, max_size=3)


@given(TABLES, TABLES, st.lists(st.integers(1, 2), min_size=3, max_size=3), st.integers(1, 2), st.integers())
def test_proposals_give_the_stable_matching_that_every_user_likes_best(interest, delay, sizes, quota, seed):
    lists, slots = lists_of(interest, delay), dict(enumerate(sizes))
    options = [[list(c) for n in range(size + 1) for c in itertools.combinations(range(3), n)] for size in sizes]
    stable = []
    for choice in itertools.product(*options):
        if max(Counter(itertools.chain(*choice)).values(), default=0) <= quota:
            placement = dict(enumerate(choice))
            assert is_stable(placement, interest, delay, slots, quota) != bool(
                blocking_pairs(placement, lists, slots, quota)
            )
            stable += [placement] if is_stable(placement, interest, delay, slots, quota) else []
    found, _ = propose_all(lists, slots, quota, Random(seed))
    assert found in stable
    for other, user in itertools.product(stable, lists):
        mine, theirs = (sorted((-interest[user][f], f) for f in placement[user]) for placement in (found, other))
        assert all(a <= b for a, b in zip(mine, theirs, strict=True))


def test_random_files_are_places_drawn_without_replacement():
    draws = [random_files(3, {0: 1, 1: 1}, 2, Random(seed)) for seed in range(3000)]
    assert sum(placement[0] == placement[1] for placement in draws) / 3000 == pytest.approx(1 / 5, abs=0.025)
    crowded = random_files(3, {0: 5, 1: 2, 2: 4}, 2, Random(1))
    assert Counter(itertools.chain(*crowded.values())) == {0: 2, 1: 2, 2: 2}
    assert all(len({*files}) == len(files) for files in crowded.values())
