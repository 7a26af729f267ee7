import math
from itertools import product
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.agents.protocols.dgpa.automaton import Automaton, pick, pursue
from d2demu.agents.protocols.dgpa.formulas import closeness, is_rewarded, scaled, similarities, vote
from d2demu.agents.protocols.dgpa.rates import Cell, link_rates_bps, printed_rates_bps, total_time_s
from d2demu.agents.protocols.dgpa.trials import normal_environment, run_automaton, run_q_learning

GRAPH = nx.Graph([(0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (2, 3), (2, 4)])


def shares_of(user):
    return similarities(
        {iu: closeness(GRAPH[user], GRAPH[iu], dict(GRAPH.degree)) for iu in (0, 1) if iu in GRAPH[user]}
    )


def test_better_actions_gain_and_equal_ones_lose():
    assert pursue([0.25] * 4, [0.8, 0.5, 0.5, 0.1], 1, 1) == pytest.approx([1 / 2, 1 / 6, 1 / 6, 1 / 6], abs=1e-15)


def test_a_negative_probability_becomes_zero_and_the_rest_are_scaled():
    assert pursue([0.45, 0.5, 0.05], [0.9, 0.5, 0.2], 2, 1) == pytest.approx([37 / 77, 40 / 77, 0], abs=1e-15)


@given(st.integers(2, 12), st.floats(0.05, 5), st.lists(st.tuples(st.floats(0, 0.999), st.booleans()), max_size=60))
def test_probabilities_stay_a_distribution(actions, resolution, trials):
    automaton = Automaton(actions, resolution, warm_up=1)
    for draw, reward in trials:
        automaton.learn(automaton.choose(draw), reward)
        assert min(automaton.p) >= 0
        assert math.isclose(sum(automaton.p), 1)


def test_an_action_of_no_weight_is_never_picked():
    assert {pick([0, 0.5, 0, 0.5, 0], draw) for draw in (0, 0.5, 1 - 2**-53)} == {1, 3}


def test_the_warm_up_tries_each_action_equally_and_moves_nothing():
    automaton = Automaton(3, warm_up=4)
    for _ in range(12):
        automaton.learn(automaton.choose(0.0), True)
    assert (automaton.tried, automaton.p, automaton.steps) == ([4, 4, 4], [1 / 3] * 3, 0)


def test_the_step_cap_stops_a_run_that_has_not_converged():
    automaton = Automaton(5, resolution=100, step_cap=7)
    assert run_automaton(automaton, lambda action: False, Random(1)).iterations == 7
    assert not automaton.converged


def test_both_learners_find_the_only_rewarded_action():
    assert run_automaton(Automaton(8), lambda action: action == 5, Random(1)).action == 5
    assert run_q_learning(8, lambda action: action == 5, Random(1)).action == 5


def test_the_normal_environment_rewards_by_the_normal_law():
    environment = normal_environment(4, Random(1))
    assert np.mean([environment(4) for _ in range(20_000)]) == pytest.approx(math.erf(0.5 / math.sqrt(2)), abs=0.012)


def test_similarities_of_the_worked_example():
    degrees = dict(GRAPH.degree)
    assert [closeness(GRAPH[2], GRAPH[iu], degrees) for iu in (0, 1)] == pytest.approx([5 / 6, 1 / 3], abs=1e-15)
    assert shares_of(2) == pytest.approx({0: 5 / 7, 1: 2 / 7}, abs=1e-12)
    assert (shares_of(3), shares_of(4)) == ({0: 0.5, 1: 0.5}, {0: 1})


def test_ius_with_no_common_neighbour_share_equally_and_zeros_scale_to_zeros():
    assert similarities({3: 0.0, 8: 0.0}) == {3: 0.5, 8: 0.5}
    assert scaled({1: 0.0, 2: 0.0}) == {1: 0, 2: 0}


@pytest.mark.parametrize(
    ("popularity", "holders", "mean", "chance"),
    [(1 / 2, [], 11 / 28, 3 / 4), (1 / 4, [], 11 / 56, 7 / 16), (1 / 2, [0], -11 / 28, 0)],
)
def test_rewards_of_the_worked_example(popularity, holders, mean, chance):
    votes = [vote(shares_of(user), 1, holders) for user in (2, 3)]
    outcomes = [
        (math.prod(popularity if asks else 1 - popularity for asks in drawn), np.multiply(votes, drawn))
        for drawn in product((0, 1), repeat=2)
    ]
    assert sum(p * cast.sum() for p, cast in outcomes) == pytest.approx(mean, abs=1e-12)
    assert sum(p * is_rewarded(cast) for p, cast in outcomes) == chance


def test_rates_equal_a_case_worked_by_hand():
    # On a line: IUs 0 and 2 serve users 1 and 3, and station 5 serves user 4.
    positions = np.array([[0, 0], [10, 0], [30, 0], [40, 0], [60, 0], [110, 0]], dtype=float)
    cell = Cell(positions, 5, 1e6, noise_w=1 / 400, device_power_w=1, station_power_w=25, exponent=2)
    links = np.array([0, 2, 5]), np.array([1, 3, 4])
    assert link_rates_bps(cell, *links, "simultaneous") == pytest.approx(1e6 * np.log2([7 / 3, 1429 / 645, 25 / 7]))
    assert total_time_s(10**6, link_rates_bps(cell, *links, "asynchronous")) == pytest.approx(3 * 8 / math.log2(5))


def test_the_printed_rate_of_300_equal_links_is_that_of_a_300th():
    cell = Cell(np.array([[0.0, 0], [10, 0], [510, 0]]), 2)
    rates = printed_rates_bps(cell, np.zeros(300, dtype=int), np.ones(300, dtype=int), "simultaneous")
    assert rates == pytest.approx(5e6 * math.log2(1 + 1 / 300), rel=1e-4)
