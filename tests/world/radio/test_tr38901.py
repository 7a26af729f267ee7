"""The 3GPP models and the cut-off of interference, against worked cases, ns-3's test vectors and brute force."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from d2demu.world.radio import Basics, RangeLinks, Shannon
from d2demu.world.radio.tr38901 import Surroundings, path_loss_db, sight_probability

BASICS = Basics(range_m=25, rate_bps=2e7, cellular_rate_bps=2e7, power_w=0.2, station_power_w=20)


@pytest.mark.parametrize(
    ("name", "height_m", "distances_m", "clear_db", "blocked_db"),
    [
        ("umi", 10, [10, 100, 1000, 5000], [69.859, 88.412, 119.311, 147.270], [76.756, 107.943, 143.189, 167.862]),
        ("uma", 25, [10, 100, 1000, 5000], [72.938, 86.236, 109.725, 137.679], [82.513, 106.136, 144.764, 172.075]),
        ("inh", 3, [1, 10, 50, 100], [50.807, 63.763, 75.775, 80.980], [50.807, 73.189, 99.782, 111.306]),
    ],
)
def test_path_loss_matches_the_test_vectors_of_ns3(name, height_m, distances_m, clear_db, blocked_db):
    assert path_loss_db(name, distances_m, 5e9, height_m, 1.5, True) == pytest.approx(clear_db, abs=0.01)
    assert path_loss_db(name, distances_m, 5e9, height_m, 1.5, False) == pytest.approx(blocked_db, abs=0.01)


@pytest.mark.parametrize(
    ("name", "distance_m", "high_m", "low_m", "in_sight", "loss_db"),
    [
        # At 3 GHz, 20 log f = 9.542. Two devices 1.5 m high have their breakpoint at 4 × 0.5 × 0.5 × 10 = 10 m.
        ("umi", 10, 1.5, 1.5, True, 32.4 + 21 + 9.542),
        ("umi", 100, 1.5, 1.5, True, 32.4 + 80 + 9.542 - 9.5 * 2),
        ("uma", 100, 1.5, 1.5, True, 28 + 80 + 9.542 - 9 * 2),
        # 8 m along the ground and 6 m up are 10 m.
        ("umi", 8, 10, 4, False, 22.4 + 35.3 + 10.163 - 0.3 * 2.5),
        ("uma", 96, 39.5, 11.5, False, 13.54 + 78.16 + 9.542 - 0.6 * 10),
        ("inh", 8, 7.5, 1.5, False, 17.3 + 38.3 + 11.880),
    ],
)
def test_path_loss_matches_worked_cases_at_other_heights(name, distance_m, high_m, low_m, in_sight, loss_db):
    assert path_loss_db(name, distance_m, 3e9, high_m, low_m, in_sight) == pytest.approx(loss_db, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "distances_m", "chances"),
    [
        ("umi", [0, 18, 36], [1, 1, 1 / 2 + 1 / 2 / math.e]),
        ("uma", [0, 18, 63], [1, 1, 2 / 7 + 5 / 7 / math.e]),
        ("inh", [0, 5, 40.4, 260.7], [1, 1, math.e**-0.5, 0.54 / math.e]),
        ("inh_mixed", [0, 1.2, 5.9, 39.1], [1, 1, 1 / math.e, 0.32 / math.e]),
    ],
)
def test_the_chance_of_a_line_of_sight_matches_worked_cases(name, distances_m, chances):
    assert sight_probability(name, distances_m) == pytest.approx(chances)


def pairs(apart_m, count=6000):
    """Return positions, pairs of them that are this far apart, and a direction for each pair."""
    random = np.random.default_rng(3)
    here, angles = random.uniform(0, 20_000, (count, 2)), random.uniform(0, 2 * math.pi, (2, count))
    away, onward = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.concatenate([here, here + apart_m * away]), np.arange(count), count + np.arange(count), onward


def shadows_db(name, sight, positions, a, b):
    on, off = (Surroundings(1, name, 3.5e9, sight, shadowing) for shadowing in (True, False))
    path = positions, a, b, np.full(len(a), 50.0), 1.5, 1.5
    return on.loss_db(*path) - off.loss_db(*path)


@pytest.mark.parametrize(
    ("name", "sight", "sigma_db", "correlation_m"),
    [
        ("umi", "always", 4, 10),
        ("umi", "never", 7.82, 13),
        ("uma", "always", 4, 37),
        ("uma", "never", 6, 50),
        ("inh", "always", 3, 10),
        ("inh", "never", 8.03, 6),
    ],
)
def test_shadowing_is_normal_with_the_stated_spread_and_correlation_distance(name, sight, sigma_db, correlation_m):
    positions, a, b, onward = pairs(300)
    before = shadows_db(name, sight, positions, a, b)
    assert before.std() == pytest.approx(sigma_db, rel=0.03)
    assert stats.kstest(before / sigma_db, "norm").statistic < 0.025
    for steps, end in ((0.25, a), (1, a), (1, b), (3, b)):
        moved = positions.copy()
        moved[end] += steps * correlation_m * onward
        after = shadows_db(name, sight, moved, a, b)
        assert np.corrcoef(before, after)[0, 1] == pytest.approx(math.exp(-steps), abs=0.05)


def test_a_short_link_has_the_same_spread_and_one_shadow_both_ways_however_it_is_asked_for():
    positions, a, b, _ = pairs(3)
    shadows = shadows_db("uma", "random", positions, a, b)
    assert shadows.std() == pytest.approx(4, rel=0.03)
    assert shadows_db("uma", "random", positions, b, a).tolist() == shadows.tolist()
    assert shadows_db("uma", "random", positions, a[7:8], b[7:8]).tolist() == [shadows[7]]


@pytest.mark.parametrize(("name", "apart_m"), [("umi", 30), ("umi", 150), ("uma", 80), ("inh", 60), ("inh_mixed", 4)])
def test_lines_of_sight_are_as_frequent_as_stated_and_outlast_a_small_step(name, apart_m):
    positions, a, b, _ = pairs(apart_m)
    surroundings = Surroundings(2, name, 3.5e9, "random", False)
    in_sight = surroundings.in_sight(positions, a, b)
    assert in_sight.mean() == pytest.approx(sight_probability(name, apart_m), abs=0.02)
    assert (surroundings.in_sight(positions + 0.1, a, b) == in_sight).mean() > 0.9


def test_a_rate_follows_from_the_heights_and_the_sender_s_own_power():
    keys = {"path_loss": "umi", "frequency": "3GHz", "line_of_sight": "never", "device_height": 4, "noise": 1e-9}
    is_station, positions = np.array([True, False, False]), np.array([[0, 0], [8, 0], [18, 0.0]])
    basics = replace(BASICS, powers_w=np.array([5, 0.1, 1]), is_station=is_station)
    rates = Shannon(**keys).start(1, basics).rates_bps(np.arange(3), np.array([1, 2, 1]), is_station, positions, 0)
    snr = np.array([5, 0.1, 1]) * 10 ** (-(22.4 + 35.3 + 10.163 - 0.75) / 10) / 1e-9
    assert rates == pytest.approx(5e6 * np.log2(1 + snr), rel=1e-4)


@pytest.mark.parametrize("keys", [{}, {"path_loss": "umi", "shadowing": True}, {"path_loss": "inh", "shadowing": True}])
def test_links_are_the_pairs_that_reach_the_least_rate_both_ways(keys):
    random, is_station = np.random.default_rng(5), np.zeros(60, bool)
    basics = replace(BASICS, powers_w=random.choice([1e-4, 1e-3], 60), is_station=is_station)
    propagation = Shannon(**keys, least_rate="30Mbit/s", ignore_range=True).start(1, basics)
    links, positions = RangeLinks(propagation, ~is_station), random.uniform(0, 200, (60, 2))
    a, b = np.array(list(combinations(range(60), 2))).T
    for _ in range(3):
        positions = positions + random.uniform(-0.5, 0.5, (60, 2))
        links.update(positions, 0)
        slower = np.minimum(*(propagation.rates_bps(*ends, is_station, positions, 0) for ends in ((a, b), (b, a))))
        assert 10 < len(links.keys) < len(a)
        assert links.keys.tolist() == (a << 32 | b)[slower >= 30e6].tolist()


@pytest.mark.parametrize("range_m", [0.01, 60, 200, 5000])
def test_the_cut_off_leaves_out_only_far_devices_and_keeps_within_its_stated_error(range_m):
    random, is_station = np.random.default_rng(7), np.arange(80) == 0
    positions = np.tile(random.uniform(0, 500, (40, 2)), (2, 1)) + random.uniform(-9, 9, (80, 2))
    transfers = np.arange(40), 40 + np.arange(40), is_station, positions, 0
    keys = {"interference": "shared", "noise": 1e-12}
    whole, cut = Shannon(**keys).start(1, BASICS), Shannon(**keys, interference_range=range_m).start(1, BASICS)
    apart_m = np.linalg.norm(positions[40:, None] - positions[:40], axis=-1)
    heard_w = np.where(is_station[:40], 20, 0.2) * 10**-3.846 / np.maximum(apart_m, 1) ** 3
    others, near = ~np.eye(40, dtype=bool), (apart_m <= range_m) | is_station[:40]
    assert cut.sinr(*transfers) == pytest.approx(heard_w.diagonal() / (1e-12 + (heard_w * (others & near)).sum(axis=1)))
    ratio = 0.2 * 10**-3.846 / max(range_m, 1) ** 3 / 1e-12
    assert f"5 log2(1 + {ratio:.3g} n) Mbit/s" in cut.notes[0]
    most_bps = 5e6 * np.log2(1 + ratio * (others & ~near).sum(axis=1))
    assert (cut.rates_bps(*transfers) - whole.rates_bps(*transfers) <= most_bps + 1e-3).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shadowing": True}, "Add path_loss"),
        ({"path_loss": "umi", "exponent": 4}, "its own formula"),
        ({"path_loss": "uma", "device_height": 20}, "up to 13 m"),
        ({"path_loss": "umi", "device_height": 1}, "greater than 1"),
        ({"path_loss": "umi", "frequency": 3.5}, "frequency"),
        ({"interference_range": 100}, "none to cut off"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Shannon(**keys)
