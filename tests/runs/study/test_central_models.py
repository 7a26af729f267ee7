"""The central models of two papers, against the emulations that they stand for."""

import math

import numpy as np
import pandas as pd
import pytest

from d2demu.runs import run
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.paper import Order
from d2demu.runs.study.papers import ccsb, shapley
from d2demu.runs.study.papers.shapley.central import block_fading, drop, faded_drop
from d2demu.runs.study.papers.shapley.claims import share_near
from d2demu.runs.study.papers.shapley.measures import score_columns


@pytest.mark.parametrize(("seed", "name"), [(1, "sizes"), (2, "moving")])
def test_a_central_drop_has_the_emulated_scores_and_cascades(seed, name):
    experiments = {each.name: each for each in shapley.PAPER.experiments(Order(quick=True))}
    emulated, central = experiments["emulated"], experiments[name]
    point = next(point for point in emulated.points if point.labels["repeats"] == name)
    twin = next(twin for twin in central.points if twin.labels.items() <= point.labels.items())
    expected = emulated.measure(run("shapley", seed=seed, overrides=point.settings)).set_index("choice")
    found = pd.DataFrame(central.function(seed, **twin.settings)).set_index("choice")
    assert expected["influenced"].nunique() > 1
    pd.testing.assert_frame_equal(found[expected.columns].sort_index(), expected.sort_index(), check_dtype=False)


def test_block_fading_has_the_outage_of_a_rayleigh_link_with_and_without_an_interferer():
    places = {"model": "points", "at": [[0, 0], [150, 0], [450, 0], [500, 0]]}
    resolved = ResolvedScenario(load_scenario("shapley", {"groups.phones.count": 4, "groups.phones.placement": places}))
    resolved.world.advance(0, [])
    # A link reaches 249 m without fading, and needs an SINR of 29.88 dB. One slot in ten has a clash, from 300 m.
    alone = math.exp(-((150 / 249) ** 2.5))
    for interference, chance in ((False, alone), (True, alone * (0.9 + 0.1 / (1 + 10**2.988 * 0.5**2.5)))):
        arrives = block_fading(resolved, 0, interference=interference)
        share = np.mean([arrives(np.array([0, 2]), np.array([1, 3]), slot)[0] for slot in range(3000)])
        assert share == pytest.approx(chance, abs=0.03)


def test_fading_by_slot_and_then_interference_shrink_a_drops_cascades_and_each_draw_is_new():
    choices = [{"policy": "degree"}]
    steady = drop(1, {}, choices)[0]["influenced"]
    once, often = ({row["slots"]: row["influenced"] for row in faded_drop(1, choices, draws)} for draws in (1, 20))
    assert steady > often["fading"] > often["interference"] > 3
    assert once != often


def test_central_slots_have_the_emulated_hits_and_refills():
    world = {"duration": 6, "groups.phones.count": 40}
    shadows = {"protocols.ccsb.shadows": ccsb.shadows(ccsb.THETAS)}
    expected = ccsb.measure(run("ccsb", seed=3, overrides=world | shadows, record="summary"))
    found = ccsb.central.slots(3, world, ccsb.THETAS)
    pd.testing.assert_frame_equal(found, expected[found.columns], check_dtype=False)


def test_scores_on_both_sides_of_the_papers_value_are_not_around_it():
    scores = {"apart": [0.6] * 5 + [1.0] * 5, "around": [0.65, 0.71, 0.8, 0.89, 1.0]}
    table = pd.DataFrame([score_columns(np.array(each)) for each in scores.values()])
    assert table["median_score"].tolist() == pytest.approx([0.8, 0.8])
    assert share_near(table, 0.8).tolist() == [0, 0.6]
