from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import hyp2f1

from d2demu.world.radio import Basics, DiscChannel, RangeLinks

HUGE = {"area": (1e6, 1e6), "placement": "centre"}


def strides(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=2)


def test_waypoint_link_ups_are_within_five_percent_of_the_one(make):
    """The ONE counts 27,994 (mean of five seeds, s.d. 890) in this setting, those at the first tick included."""
    ups = 0
    for seed in range(1, 6):
        motion = make.start({"model": "waypoint", "speed": [0.5, 1.5]}, 1000, seed=seed)
        links = RangeLinks(DiscChannel().start(seed, Basics(25.0, 20e6, 20e6, 0.1, 1.0)), np.ones(1000, dtype=bool))
        ups += sum(len(links.update(motion.positions(tick), tick * 1_000_000)[0]) for tick in range(600))
    assert ups / 5 == pytest.approx(27_994, rel=0.05)


def test_waypoint_starts_at_the_placement_and_moves_at_once(make):
    path = make.paths("waypoint", 2000, [0, 0.1])
    np.testing.assert_array_equal(path[0], make.place("uniform", 2000))
    assert stats.kstest(strides(path)[0] * 10, "uniform", (0.5, 1)).pvalue > 0.001


def test_warmed_up_waypoint_has_the_steady_speed_and_share_of_pauses(make):
    table = {"model": "waypoint", "speed": [0.5, 1.5], "pause": [0, 60], "warm_up": 1500}
    speed = strides(make.paths(table, 8000, [0, 0.01], area=(100.0, 100.0)))[0] * 100
    trip_s = 52.1405 * np.log(3)  # the mean distance within a square, times the mean of 1 / speed
    assert (speed == 0).mean() == pytest.approx(30 / (30 + trip_s), abs=0.02)
    assert speed[speed > 0].mean() == pytest.approx(1 / np.log(3), abs=0.015)


def test_waypoint_on_a_line_has_the_parabolic_density(make):
    line = {"model": "uniform", "x": [0, 1], "y": 0}
    x = make.paths({"model": "waypoint", "speed": 1, "within": line}, 4000, [20], placement=line)[0, :, 0]
    assert stats.kstest(x, stats.beta(2, 2).cdf).pvalue > 0.001


def test_waypoint_keeps_to_a_disc(make):
    disc = {"model": "disc", "centre": [200, 300], "radius": 40}
    path = make.paths({"model": "waypoint", "within": disc}, 50, range(0, 500, 5), placement=disc)
    assert 38 < np.linalg.norm(path - [200, 300], axis=2).max() <= 40


def test_waypoint_with_nowhere_to_go_arrives_and_stays(make):
    path = make.paths({"model": "waypoint", "within": {"model": "disc", "radius": 0}}, 3, [1e6])
    np.testing.assert_allclose(path, 500)


@pytest.mark.parametrize("model", ["waypoint", "walk"])
def test_a_speed_of_zero_stands_still(make, model):
    motion = make.start({"model": model, "speed": 0}, 3)
    np.testing.assert_array_equal(motion.positions(99), make.place("uniform", 3))
    assert motion.static


def test_a_walk_spreads_as_the_square_root_of_its_steps(make):
    end = make.paths({"model": "walk", "speed": [1, 3], "step": 5}, 5000, [100], **HUGE)[0] - 5e5
    assert (end**2).sum(axis=1).mean() == pytest.approx(20 * 25 * 13 / 3, rel=0.05)


@pytest.mark.parametrize("model", ["walk", "gauss_markov"])
def test_walls_keep_walkers_inside_and_uniform_without_jumps(make, model):
    box = {"model": "uniform", "x": [100, 130], "y": [50, 60]}
    path = make.paths({"model": model, "speed": 2, "within": box}, 2000, np.arange(0, 60, 0.5), placement=box)
    assert ((path >= [100, 50]) & (path <= [130, 60])).all()
    assert strides(path).max() < 2
    assert np.median(strides(path)) == pytest.approx(1, abs=0.03)
    assert stats.kstest(path[-1, :, 0], "uniform", (100, 30)).pvalue > 0.001


@pytest.mark.parametrize(("weight", "correlation"), [(1, 0), (0.2, 1), (1, 0.5), (1, 1), (900, 0.5)])
def test_friends_headings_agree_as_their_tie_says(make, weight, correlation):
    pairs = SimpleNamespace(ties_of=lambda agent: {agent ^ 1: weight})
    table = {"model": "walk", "speed": 1, "step": 1, "correlation": correlation}
    heading = np.diff(make.paths(table, 400, range(60), first=10, social=pairs, **HUGE), axis=0)
    pull = min(weight, 1) * correlation
    rho = 2 * pull / (1 + pull**2)
    # The mean cosine between the phases of two complex normal variables with correlation rho.
    expected = np.pi / 4 * rho * hyp2f1(0.5, 0.5, 2, rho**2)
    assert (heading[:, ::2] * heading[:, 1::2]).sum(axis=2).mean() == pytest.approx(expected, abs=0.025)
    assert abs((heading[:, 1:-1:2] * heading[:, 2::2]).sum(axis=2).mean()) < 0.025
    angles = np.arctan2(heading[:, ::2, 1], heading[:, ::2, 0]).ravel()
    assert stats.kstest(angles, "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001


def test_gauss_markov_has_the_stated_moments_and_memory(make):
    table = {"model": "gauss_markov", "speed": 5, "speed_sd": 1, "heading_sd": 10, "memory": 0.6}
    path = make.paths(table, 4000, range(12), **HUGE)
    speed = strides(path)
    for step in (0, 10):
        assert (speed[step].mean(), speed[step].std()) == pytest.approx((5, 1), abs=0.05)
    assert np.corrcoef(speed[3], speed[5])[0, 1] == pytest.approx(0.36, abs=0.05)
    stride = np.diff(path, axis=0) @ [1, 1j]
    assert np.angle(stride[1:] / stride[:-1], deg=True).std() == pytest.approx(10 * np.sqrt(2 * 0.4), rel=0.03)


def test_members_stay_near_their_own_leader(make):
    table = {"model": "group", "size": 4, "radius": 15, "leader": {"model": "waypoint", "speed": 2}}
    path = make.paths(table, 10, range(400), first=5)
    away = np.linalg.norm(path - path[:, [0, 0, 0, 0, 4, 4, 4, 4, 8, 8]], axis=2)
    assert 13 < away.max() <= 15
    assert away[:, 1].std() > 1
    assert np.median(strides(path[:, ::4])) == pytest.approx(2)
    assert np.linalg.norm(path[:, 0] - path[:, 4], axis=1).max() > 100
    assert make.start(table, 10, first=5).facts(6, 0) == {"leader": 9}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "waypoint", "speed": [2, 1]}, "least value first"),
        ({"model": "waypoint", "speed": [1, 2, 3]}, "not a range"),
        ({"model": "waypoint", "speed": -1}, "greater than or equal to 0"),
        ({"model": "waypoint", "within": "grid"}, '"uniform" or "disc"'),
        ({"model": "walk", "within": "disc"}, "needs a rectangle"),
        ({"model": "walk", "within": {"model": "uniform", "x": [0, 1]}}, "outside the rectangle"),
        ({"model": "walk", "correlation": 0.5}, "scenario has none"),
    ],
)
def test_motion_that_cannot_work_is_refused(make, table, message):
    with pytest.raises(ValueError, match=message):
        make.start(table, 3)
