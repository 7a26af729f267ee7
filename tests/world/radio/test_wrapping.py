"""An area that wraps round, against nine copies of it, and the Poisson placement that it serves."""

from itertools import product

import numpy as np
import pytest

from d2demu.runs import load_scenario, run
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id
from d2demu.world.radio import Basics, Coverage, Propagation, RangeLinks

AREA = (200.0, 120.0)


def apart_m(here, there):
    shifts = np.array(list(product((-1, 0, 1), repeat=2))) * AREA
    return np.linalg.norm(here[:, None, None] - there[None, :, None] + shifts, axis=-1).min(axis=-1)


@pytest.mark.parametrize("step_m", [0.5, 20])
def test_links_follow_the_shorter_way_round(step_m):
    rng = np.random.default_rng(1)
    links = RangeLinks(Propagation(Basics(25, 1, 1, 1, 1, wrap_m=AREA)), np.ones(60, dtype=bool))
    points = rng.random((60, 2)) * AREA
    for tick in range(20):
        points = np.clip(points + rng.normal(0, step_m, points.shape), 0, AREA)
        links.update(points, tick)
        assert links.keys.tolist() == pack_id(*np.triu(apart_m(points, points) <= 25, 1).nonzero()).tolist()


@pytest.mark.parametrize("stations", [5, 70])
def test_a_device_takes_the_station_that_is_nearest_the_shorter_way_round(stations):
    points = np.random.default_rng(2).random((300, 2)) * AREA
    serving = Coverage(np.arange(stations), np.full(stations, np.inf), wrap_m=AREA).update(points)
    assert serving[stations:].tolist() == apart_m(points[stations:], points[:stations]).argmin(axis=1).tolist()


CHANNELS = [
    {"model": "disc"},
    {"model": "wifi"},
    {"model": "shannon"},
    {"model": "shannon", "path_loss": "umi", "line_of_sight": "always"},
]


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_a_crowd_across_the_corners_fares_as_it_does_in_the_middle(channel):
    def delays(shift):
        def group(points, **keys):
            at = ((np.array(points) + shift) % 400).tolist()
            return {"count": len(at), "placement": {"model": "points", "at": at}, **keys}

        groups = {
            "holders": group([[190, 195], [205, 215]], role="helper", cache=2, protocols=["preload"]),
            "users": group([[203, 202], [195, 210]], request_every=2, demand={"when": "periodic", "phase": 0}),
            "cells": group([[180, 180]], role="base_station"),
        }
        world = {"area": [400, 400], "wrap": True}
        scenario = {"duration": 20, "world": world, "radio": {"channel": channel}, "library": {"files": 3}}
        requests = run(scenario | {"groups": groups}, workers=0).requests()
        assert requests.served.eq("helper").any()
        return requests.delay.tolist()

    assert delays(200) == pytest.approx(delays(0), nan_ok=True)


@pytest.mark.slow
def test_a_wrapped_run_has_one_digest_on_any_workers():
    phones = {"count": 40, "cache": 2, "request_every": 3, "mobility": {"model": "walk"}}
    scenario = {"duration": 10, "world": {"area": AREA, "wrap": True}, "groups": {"phones": phones}}
    assert run(scenario, workers=0).summary["digest"] == run(scenario, workers=2).summary["digest"]


def count_of(seed, **group):
    scenario = {"duration": 1, "seed": seed, "world": {"area": [500, 400]}, "groups": {"a": group, "b": {"count": 1}}}
    return len(ResolvedScenario(load_scenario(scenario)).groups["a"])


@pytest.mark.parametrize(
    "group",
    [{"placement": {"model": "poisson", "density": 200, "x": [0, 250]}}, {"placement": "poisson", "count": 20}],
    ids=["density", "count"],
)
def test_a_poisson_placement_has_a_variance_equal_to_its_mean(group):
    counts = [count_of(seed, **group) for seed in range(300)]
    assert (np.mean(counts), np.var(counts)) == (pytest.approx(20, abs=0.8), pytest.approx(20, abs=5))


@pytest.mark.parametrize(
    "group", [{"placement": "poisson"}, {"placement": {"model": "poisson", "density": 1}, "count": 3}]
)
def test_a_poisson_placement_needs_one_mean(group):
    with pytest.raises(InputError, match=r"groups\.a\.placement: give the mean in one way"):
        count_of(1, **group)
