import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from d2demu.world.errors import InputError
from d2demu.world.radio import Basics, Coverage, DiscChannel, RangeLinks, Shannon, pairs

SEEDS = st.integers(0, 10**6)


def lattice_points(rng, count, side):
    """Whole coordinates make exact ties, shared spots and distances equal to the range."""
    points = rng.integers(-side, side, (count, 2)).astype(float)
    points[rng.random(count) < 0.1] = np.nan
    return points


def disc_links(range_m, count):
    return RangeLinks(DiscChannel().start(1, Basics(range_m, 1, 1, 1, 1)), np.ones(count, bool))


@given(SEEDS, st.integers(0, 30), st.sampled_from([0, 1, 5, 13, 100]))
def test_link_changes_match_brute_force(seed, count, range_m):
    rng = np.random.default_rng(seed)
    eligible = rng.random(count) < 0.9
    links, before = RangeLinks(DiscChannel().start(1, Basics(range_m, 1, 1, 1, 1)), eligible), set()
    for tick in range(4):
        at = lattice_points(rng, count, 8)
        near = combinations(np.flatnonzero(eligible).tolist(), 2)
        now = {a << 32 | b for a, b in near if ((at[a] - at[b]) ** 2).sum() <= range_m**2}
        up, down = links.update(at, tick)
        assert (up.tolist(), down.tolist()) == (sorted(now - before), sorted(before - now))
        before = now


@given(SEEDS, st.sampled_from([0, 0.3, 1, 4]), st.sampled_from([0, 1, 3, 25]))
def test_slow_walkers_who_jump_vanish_and_return_match_brute_force(seed, step_m, watched):
    rng = np.random.default_rng(seed)
    links, before = disc_links(20, 25), set()
    links.watch(np.arange(25) < watched)
    at, heading = rng.uniform(0, 80, (25, 2)), rng.uniform(-step_m, step_m, (25, 2))
    for tick in range(40):
        at = at + heading
        if rng.random() < 0.15:
            at[rng.integers(25)] = np.nan if rng.random() < 0.4 else rng.uniform(0, 80, 2)
        a, b = np.nonzero(np.triu(np.linalg.norm(at[:, None] - at, axis=2) <= 20, 1))
        now = set((a << 32 | b)[a < watched].tolist())
        up, down = links.update(at, tick)
        assert (up.tolist(), down.tolist()) == (sorted(now - before), sorted(before - now))
        before = now


@given(SEEDS)
def test_faded_links_are_exactly_the_pairs_that_reach_the_least_rate(seed):
    channel = Shannon(fading="rayleigh", coherence="1s", least_rate="50Mbit/s", ignore_range=True)
    propagation = channel.start(seed, Basics(25, 1, 1, 0.1, 1))
    at = np.random.default_rng(seed).uniform(0, 500, (60, 2))
    links, (a, b) = RangeLinks(propagation, np.ones(60, bool)), np.triu_indices(60, 1)
    for time_us in (0, 1_000_000):
        links.update(at, time_us)
        fast = propagation.rates_bps(b, a, np.zeros(60, bool), at, time_us) >= 5e7
        assert 0 < fast.sum() < len(a)
        assert links.keys.tolist() == (a << 32 | b)[fast].tolist()


@pytest.mark.parametrize("layout", ["uniform", "one spot", "one dense cluster", "just over"])
def test_too_many_links_are_refused(layout):
    at = np.random.default_rng(1).uniform(0, {"uniform": 100, "just over": 540}.get(layout, 1e5), (200_000, 2))
    if layout == "one spot":
        at[:] = 7
    if layout == "one dense cluster":
        at[:30_000] /= 3000
    with pytest.raises(InputError, match="limit is 100,000,000"):
        disc_links(25, len(at)).update(at, 0)


@given(SEEDS, st.sampled_from([0, 1, 4, 30]))
def test_the_bounds_on_the_number_of_pairs_hold(seed, reach_m):
    at = np.random.default_rng(seed).integers(-20, 20, (70, 2)) / 2
    true = sum(math.dist(p, q) <= reach_m for p, q in combinations(at.tolist(), 2))
    assert pairs._least_pairs(at, reach_m) <= true <= pairs.most_pairs(at, reach_m)


def test_a_crowd_a_little_under_the_limit_is_accepted(monkeypatch):
    at = np.random.default_rng(1).uniform(0, 300, (5000, 2))
    count = len(disc_links(25, 5000).update(at, 0)[0])
    monkeypatch.setattr(pairs, "MAX_LINKS", int(count * 1.05))
    assert len(disc_links(25, 5000).update(at, 0)[0]) == count
    monkeypatch.setattr(pairs, "MAX_LINKS", int(count * 0.95))
    with pytest.raises(InputError):
        disc_links(25, 5000).update(at, 0)


@given(
    SEEDS, st.sampled_from([0, 1, 3, 30, 75]), st.sampled_from([0, 2.5]), st.sampled_from([(5,), (2, 9), (3, np.inf)])
)
def test_coverage_matches_brute_force(seed, station_count, hysteresis_m, choices):
    rng = np.random.default_rng(seed)
    stations, ranges_m = rng.permutation(110)[:station_count], rng.choice(choices, station_count)
    range_of = dict(zip(stations.tolist(), ranges_m, strict=True))
    coverage, serving = Coverage(stations, ranges_m, hysteresis_m), [-1] * 110
    at = lattice_points(rng, 110, 12)
    for _ in range(3):
        at = at + rng.integers(-2, 3, at.shape)
        for agent in set(range(110)) - set(range_of):
            away = {s: math.sqrt(((at[agent] - at[s]) ** 2).sum()) for s in range_of}
            away = {s: metres for s, metres in away.items() if metres <= range_of[s]}
            best = min(away, key=lambda s: (away[s], s), default=-1)
            if serving[agent] not in away or away[serving[agent]] >= away[best] + hysteresis_m:
                serving[agent] = best
        assert coverage.update(at).tolist() == serving


def test_hysteresis_delays_a_handover_in_both_directions():
    coverage = Coverage(np.array([1, 2]), np.array([np.inf, np.inf]), 10)
    path = [40, 54, 55, 46, 45]
    assert [coverage.update(np.array([[x, 0], [0, 0], [100.0, 0]]))[0] for x in path] == [1, 1, 2, 2, 1]


@pytest.mark.parametrize(("offset_m", "outlier_m"), [(0, 0), (-5e6, 0), (0, 1e12)])
def test_the_pairs_of_a_large_uneven_crowd_are_those_of_a_tree(offset_m, outlier_m):
    rng = np.random.default_rng(1)
    at = (rng.normal(0, 1, (2000, 2)) * rng.choice([10, 300], (2000, 1))).round() + offset_m
    at[0] += outlier_m
    found = np.concatenate([np.column_stack(batch) for batch in pairs.pairs_within(at, np.arange(2000), 5)])
    assert sorted(map(tuple, found.tolist())) == sorted(KDTree(at).query_pairs(5))
