import networkx as nx
import numpy as np
import pytest
import shapley_reference as reference
from hypothesis import given
from hypothesis import strategies as st

from d2demu.agents.protocols.shapley import formulas

INFLUENCE = {0: {1: 0.5, 2: 0.2}, 1: {0: 0.4, 2: 1.5}, 2: {0: 0.0, 1: 0.6}}


def test_the_printed_value_on_a_path_adds_up_to_more_than_the_game_is_worth():
    values = formulas.printed_values(nx.to_numpy_array(nx.path_graph(5), nonedge=np.inf), 0.25)
    assert values == pytest.approx([5 / 6, 13 / 12, 17 / 12, 13 / 12, 5 / 6])
    assert values.sum() == pytest.approx(21 / 4)


def test_the_printed_value_with_influence_as_distance_worked_by_hand():
    # A path 0 - 1 - 2 - 3. Rightwards its arcs have the influences 0.5, 0.2 and 0.3, and leftwards 0, 0.6 and 0.1.
    lengths = np.full((4, 4), np.inf)
    lengths[[0, 1, 2], [1, 2, 3]], lengths[[1, 2, 3], [0, 1, 2]] = [0.5, 0.2, 0.3], [0, 0.6, 0.1]
    # The longest distance is 1, from 0 to 3, so d = 0.4. The sets C_n,d = {m: d_mn <= d} are then
    # C_0 = {0, 1}, C_1 = {1}, C_2 = {1, 2, 3} and C_3 = {2, 3}, with the terms 1/3, 1/2, 1/4 and 1/3.
    # UE 0's neighbour 1 is in C_0, C_1 and C_2. UE 1's neighbours 0 and 2 are in C_0, C_2 and C_3.
    # UE 2's neighbours 1 and 3 are in all four. UE 3's neighbour 2 is in C_2 and C_3.
    assert formulas.printed_values(lengths, 0.4) == pytest.approx([13 / 12, 11 / 12, 17 / 12, 7 / 12])


def test_the_papers_own_example_of_one_hop_influence():
    assert formulas.one_hop_influence([(2, 2, 0.8), (4, 2, 0.6), (4, 3, 0.3)]) == pytest.approx({2: 0.4, 4: 0.4})


def test_d_influence_is_the_expected_number_of_receivers():
    assert formulas.d_influence([1], [0, 2], INFLUENCE) == pytest.approx(1 - 0.5 * 0.4)
    assert formulas.d_influence([0, 2], [1], INFLUENCE) == pytest.approx(0.4 + 1)
    assert formulas.exclusive_influence([1], [0, 2], 0, INFLUENCE) == pytest.approx(0.5 * 0.4)


def test_the_printed_games_true_shapley_values_add_up_to_nothing():
    near = {n: [n] for n in INFLUENCE}
    assert formulas.coalition_value([0], near, INFLUENCE, price=2) == pytest.approx(1.4)
    values = reference.shapley_values(
        list(near), lambda coalition: formulas.coalition_value(coalition, near, INFLUENCE)
    )
    assert sum(values.values()) == pytest.approx(0)
    assert max(values.values()) > 0


def test_a_radius_that_is_whole_on_paper_is_not_rounded_down():
    assert [formulas.radius_hops(*pair) for pair in ((0.58, 50), (0.4, 7), (0.4, 0))] == [29, 2, 0]


@given(
    st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5)), st.sampled_from([0, 0.1, 0.2, 0.3, 1.0])),
    st.sampled_from([0, 0.3, 0.5, 1]),
)
def test_printed_values_follow_direction_and_free_arcs(weights, share):
    weights = {(a, b): weight for (a, b), weight in weights.items() if a != b}
    lengths = np.array([[weights.get((a, b), np.inf) for b in range(6)] for a in range(6)])
    expected = reference.printed_values(range(6), weights, share)
    assert formulas.printed_values(lengths, share) == pytest.approx(list(expected.values()))
