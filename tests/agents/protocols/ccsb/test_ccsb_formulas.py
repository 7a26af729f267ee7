import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.agents.protocols.ccsb.formulas import explore, file_values, rank_files
from d2demu.agents.protocols.ccsb.learning import AS_GROUP, AS_USER, Estimates
from d2demu.agents.protocols.ccsb.messages import UNKNOWN, Group, Stats, Visit
from d2demu.agents.protocols.ccsb.policies import oracle_values
from d2demu.world.user_groups import Habits, UserGroup, form_groups, group_type, influence_weights

W = [(1, 0.8, 0.2, 0.9), (0.6, 1, 0.7, 0.1), (0.4, 0.9, 1, 0.3), (0.3, 0.2, 0.1, 1)]
TIES = {user: dict(enumerate(row)) for user, row in enumerate(W)}
SHARE = st.floats(0, 1, exclude_max=True)


def test_the_worked_grouping():
    assert form_groups(range(4), TIES, dict(enumerate((1, 4, 2, 3))), 0.6) == [
        UserGroup((0, 1, 2), 3),
        UserGroup((3,), 3),
    ]
    assert influence_weights((0, 1, 2), TIES) == pytest.approx([5 / 18, 17 / 36, 1 / 4], abs=1e-15)


@pytest.mark.parametrize(
    ("cell", "values", "best", "cached"),
    [(0, [1.65, 0.70, 0.95, 1.20], [1, 4], [3, 1]), (1, [2.15, 1.70, 2.45, 3.20], [4, 3], [2, 4])],
)
def test_the_worked_placement_with_files_counted_from_1(cell, values, best, cached):
    moves, tastes = np.zeros((5, 2, 2)), np.zeros((5, 4))
    moves[3, 0], moves[1, 1] = (0.25, 0.75), (0.5, 0.5)
    tastes[3], tastes[1] = (0.1, 0.2, 0.3, 0.4), (0.7, 0.1, 0.1, 0.1)
    groups_by_cell = {
        0: [Group(3, (0, 1, 2), (1, 4, 2)), Group(3, (3,), (3,))],
        1: [Group(1, (4, 5, 6, 7), (1, 1, 1, 1))],
    }
    found = oracle_values(groups_by_cell, Habits(moves, tastes, np.arange(5)), cell)
    assert found == pytest.approx(values, abs=1e-14)
    assert (rank_files(found)[:2] + 1).tolist() == best
    assert [file + 1 for file in explore(rank_files(found), 2, 0.05, np.array([(0.01, 0.6), (0.5, 0)]))] == cached


def test_a_mean_type_halfway_rounds_down_whatever_its_last_bit():
    assert group_type([0.5, 0.5], [2, 3]) == group_type([0.5 - 1e-13, 0.5 + 1e-13], [2, 3]) == 2


def test_values_that_differ_by_rounding_error_tie_and_keep_the_given_order():
    values = file_values(np.ones(2), np.array([[0.3, 0.1, 0.0], [0.0, 0.2, 0.4]]))
    assert values[1] > values[0]
    assert rank_files(values).tolist() == [2, 0, 1]
    assert rank_files(values, np.array([1, 2, 0])).tolist() == [2, 1, 0]


@given(st.integers(1, 5).flatmap(lambda n: st.lists(st.lists(SHARE, min_size=n, max_size=n), min_size=n, max_size=n)))
def test_influence_weights_sum_to_1(rows):
    ties = {user: dict(enumerate(row)) for user, row in enumerate(rows)}
    assert sum(influence_weights(range(len(rows)), ties)) == pytest.approx(1)


@given(st.permutations(range(8)), st.lists(st.tuples(SHARE, SHARE), max_size=8), st.floats(0, 1))
def test_exploring_always_fills_the_cache_with_distinct_files(ranking, draws, epsilon):
    size = len(draws)
    files = explore(np.array(ranking), size, epsilon, np.array(draws).reshape(-1, 2))
    kept = [file for file in files if file in ranking[:size]]
    assert len(set(files)) == size
    assert kept == ranking[: len(kept)]
    assert size - len(kept) == min(sum(a < epsilon for a, _ in draws), 8 - size)


def test_the_printed_exploration_can_waste_a_place():
    assert explore(np.arange(5), 2, 1.0, np.zeros((2, 2)), repeats=True) == [2, 2]


VISITS = st.builds(
    Visit,
    *(st.integers(0, 2), st.integers(0, 2), st.sampled_from([UNKNOWN, 0, 1]), st.integers(0, 3), st.integers(0, 1)),
    st.lists(st.integers(0, 3), max_size=3).map(tuple),
)


@given(st.lists(st.lists(VISITS, max_size=3), min_size=1, max_size=5), st.data())
def test_lost_repeated_and_reordered_reports_end_in_the_same_counts(slots, data):
    source, copy = (Estimates(2, 4, (AS_GROUP, AS_USER)) for _ in range(2))
    sent = []
    for slot, visits in enumerate(slots):
        source.add(1, stats := Stats(slot + 1, slot, tuple(visits)))
        sent += stats, source.tallies[1].snapshot()
    for message in data.draw(st.lists(st.sampled_from(sent))):
        (copy.add if isinstance(message, Stats) else copy.restore)(1, message)
    if not copy.add(1, stats):
        copy.restore(1, sent[-1])
    assert (copy.tallies, copy.pooled) == (source.tallies, source.pooled)
    assert copy.requests == sum(len(visit.files) for visits in slots for visit in visits)
