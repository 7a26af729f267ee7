from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from partition_reference import reference_plans

from d2demu.agents.protocols.partition.formulas import (
    PARTS,
    STATIC,
    Outlook,
    Preference,
    Taste,
    catalogue_categories,
    plan_caches,
)
from d2demu.agents.protocols.partition.knowledge import History, given_lists, unusual
from d2demu.agents.protocols.partition.station import form_pools
from d2demu.agents.protocols.partition.strategies import dwell_shares


def taste(static, dynamic, unit=0.01):
    return Taste(*(Preference.of({file: unit * n for file, n in term.items()}) for term in (static, dynamic)))


COMMON = taste({0: 12, 1: 8, 2: 5}, {3: 15, 4: 10})
PERSONAL = {1: taste({5: 20, 2: 5}, {6: 25}), 2: taste({7: 22, 1: 3}, {8: 18, 4: 7})}


def named(figures):
    return {part: round(figure, 12) for part, figure in zip(PARTS, figures, strict=True) if figure}


@pytest.mark.parametrize(
    ("weights", "parts", "cache", "hits", "slots"),
    [
        ({}, STATIC, {0, 1, 5}, {"SC": 0.2, "SS": 0.1}, {"SC": 2, "SS": 1}),
        ({2: 1}, STATIC, {0, 5, 7}, {"SC": 0.12, "SS": 0.1, "SN": 0.11}, {"SC": 1, "SS": 1, "SN": 1}),
        ({2: 1}, PARTS, {3, 4, 6}, {"DC": 0.25, "DS": 0.125, "DN": 0.035}, {"DC": 2, "DS": 1}),
        ({}, PARTS, {0, 3, 6}, {"SC": 0.12, "DC": 0.15, "DS": 0.125}, {"SC": 1, "DC": 1, "DS": 1}),
    ],
    ids=["always", "occasional", "often", "mobile"],
)
def test_one_helper_matches_the_worked_example(weights, parts, cache, hits, slots):
    plan = plan_caches(Outlook(COMMON, PERSONAL, weights, 2, parts), {1: 3})[1]
    assert (set(plan.files), named(plan.hit_ratio), named(plan.slots)) == (cache, hits, slots)


def live(device, files):
    terms = (COMMON.static, COMMON.dynamic, PERSONAL[device].static, PERSONAL[device].dynamic)
    return sum(term.at(np.array(files)).sum() for term in terms)


def test_the_live_ratio_of_the_worked_example_includes_what_the_plan_ignored():
    plan = plan_caches(Outlook(COMMON, PERSONAL, {}, 2, STATIC), {1: 3})[1]
    assert (live(1, plan.files) + live(2, plan.files)) / 2 == pytest.approx(0.315)


def test_a_pool_matches_the_worked_example():
    one, two = plan_caches(Outlook(COMMON, PERSONAL, {}, 2), {1: 3, 2: 3}).values()
    assert (set(one.files), set(two.files)) == ({3, 5, 6}, {0, 4, 7})
    assert named(np.add(one.hit_ratio, two.hit_ratio)) == {"SC": 0.12, "SS": 0.21, "DC": 0.25, "DS": 0.16}
    assert named(np.add(one.slots, two.slots)) == {"SC": 1, "SS": 2, "DC": 2, "DS": 1}
    assert [live(device, one.files + two.files) for device in (1, 2)] == pytest.approx([0.82, 0.66])
    assert (live(1, one.files) + live(2, one.files)) / 2 == pytest.approx(0.375)


def test_the_printed_partition_counts_the_whole_catalogue():
    slots = catalogue_categories(Outlook(COMMON, PERSONAL, {2: 1}, 2), 1, 100)
    assert named(slots) == {"SC": 94, "SS": 1, "SN": 1, "DC": 2, "DS": 1, "DN": 1}


def test_a_short_zipf_list_keeps_its_whole_weight():
    found = Preference.zipf([7, 2, 5], 0.25, 1.0)
    assert found.at(np.array([7, 2, 5, 9])) == pytest.approx([0.25 * 6 / 11, 0.25 * 3 / 11, 0.25 * 2 / 11, 0])


# Binary fractions add exactly, so ties are real ties on both sides.
term = st.dictionaries(st.integers(0, 25), st.integers(0, 6), max_size=12)
pair = st.tuples(term, term)


@given(
    common=pair,
    personal=st.lists(pair, min_size=4, max_size=4),
    weights=st.lists(st.sampled_from([0, 0.5, 1]), min_size=4, max_size=4),
    capacities=st.lists(st.integers(1, 6), min_size=1, max_size=3),
    dynamic=st.booleans(),
)
def test_plans_equal_those_of_a_search_through_every_file(common, personal, weights, capacities, dynamic):
    capacities, weights = dict(enumerate(capacities)), dict(enumerate(weights))
    tastes = {device: taste(*lists, unit=1 / 64) for device, lists in enumerate(personal)}
    outlook = Outlook(taste(*common, unit=1 / 64), tastes, weights, 4, PARTS if dynamic else STATIC)
    expected = reference_plans(common, dict(enumerate(personal)), weights, 4, dynamic, capacities)
    for holder, plan in plan_caches(outlook, capacities).items():
        files, hits, slots = expected[holder]
        assert (set(plan.files), list(plan.slots)) == (files, slots)
        assert 64 * np.array(plan.hit_ratio) == pytest.approx(hits)


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_pools_are_disjoint_and_their_helpers_all_reach_each_other(sees):
    reach = {a: tuple(b for b in range(8) if (a, b) in sees and a != b) for a in range(8)}
    pools = [[leader, *followers] for leader, followers in form_pools(reach).items()]
    assert max(Counter(member for pool in pools for member in pool).values(), default=1) == 1
    assert all(b in reach[a] for pool in pools for a in pool for b in pool if a != b)
    assert all(pool[0] == min(pool) for pool in pools)
    alone = set(reach).difference(*pools)
    assert not any(b in reach[a] and a in reach[b] for a in alone for b in alone)


def test_a_route_is_weighted_by_the_slots_spent_in_each_cell():
    facts = {"itinerary": (2, 0, 0, 1), "stop": 0, "slot": 2.0, "station": 12}
    assert dwell_shares(facts, [10, 11, 12], 8.2, 1.0, 9) == {12: 2 / 8, 10: 4 / 8, 11: 2 / 8}


def test_lists_of_one_kind_add_up_by_their_weights():
    def listing(files, weight):
        return {"favourites": files, "exponent": 0.0, "share": 1.0, "shifts": False, "weight": weight}

    static, dynamic = given_lists({"a": listing((1, 2), 0.4), "b": listing((2,), 0.1), "cell": 3})
    assert static.preference().at(np.array([1, 2])) == pytest.approx([0.2, 0.3])
    assert not dynamic.files


def test_a_favourite_is_personal_and_chance_repeats_are_not():
    usual, rng = Preference.zipf(range(200), 1, 0.8), np.random.default_rng(1)
    users = [Counter(rng.choice(200, 100, p=usual.chances).tolist()) for _ in range(100)]
    assert sum(len(unusual(counts, usual).files) for counts in users) < 10
    assert all(150 in unusual(counts + Counter({150: 8}), usual).files for counts in users)


def test_a_sudden_favourite_is_dynamic():
    history = History()
    history.add(list(range(50)) * 20)
    history.recent.clear()
    history.add([*range(50), *[7] * 25])
    assert history.common().dynamic.files.tolist() == [7]


def test_estimated_ties_do_not_go_to_the_lower_id():
    history = History()
    history.add([1, 2, 9, 8])
    assert set(plan_caches(Outlook(history.common(), {}, {}, 1), {0: 2})[0].files) == {8, 9}
