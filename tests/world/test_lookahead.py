"""Working out many ticks at once gives what stepping through them does."""

import random

import moving
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from interrupting import assert_unbroken, carry_on, start

from d2demu.runs import Emulation, run
from d2demu.world.geography import Geometry
from d2demu.world.radio import Basics, Coverage, DiscChannel, RangeLinks
from d2demu.world.radio.paths import Paths

SEEDS = st.integers(0, 10**6)
WRAPS = st.sampled_from([None, (24.0, 17.0)])


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    moving.write_inputs(folder := tmp_path_factory.mktemp("inputs"))
    return folder


@pytest.fixture
def stepping(monkeypatch):
    """Calls a function while no world looks ahead."""

    def call(work, *arguments, **keys):
        with monkeypatch.context() as patch:
            patch.setattr(Geometry, "look_ahead", lambda *_: None)
            return work(*arguments, **keys)

    return call


def wandering(rng, count, ticks):
    """Return positions by tick. Whole steps make exact ties, and distances equal to a range."""
    steps = rng.integers(-1, 2, (ticks, count, 2)) * (rng.random((ticks, count, 1)) < rng.random((count, 1)) ** 3)
    at = (rng.integers(-12, 12, (count, 2)) + steps.cumsum(axis=0)) * rng.choice([1.0, 0.1]) + rng.choice([0, 1e7])
    at[(rng.random((ticks, count)) < 0.5) & (rng.random(count) < 0.1)] = np.nan
    at[:, rng.random(count) < 0.05] = np.nan
    return at


@given(SEEDS, st.integers(0, 25), st.sampled_from([0, 0.5, 5, 100]), WRAPS)
def test_a_batch_has_the_link_changes_of_its_ticks(seed, count, range_m, wrap_m):
    rng = np.random.default_rng(seed)
    at, ranges_m = wandering(rng, count + 2, 12), rng.choice([range_m, 3.0], count + 2) if seed % 2 else None
    propagation = DiscChannel().start(1, Basics(range_m, 1, 1, 1, 1, ranges_m, wrap_m=wrap_m))
    links = RangeLinks(propagation, rng.random(count + 2) < 0.9)
    links.watch(rng.random(count + 2) < rng.choice([0.3, 1]))
    keys, counts = links.changes_along(Paths(at.T.copy(), wrap_m))
    stepped = [links.update(positions, 0)[::-1] for positions in at][1:]
    assert counts.tolist() == [[0, 0], *([len(downs), len(ups)] for downs, ups in stepped)]
    assert keys.tolist() == [key for tick in stepped for changes in tick for key in changes]


@given(SEEDS, st.integers(0, 4), st.sampled_from([0, 0.2, 2]), st.sampled_from([(5,), (1, 9), (3, np.inf)]), WRAPS)
def test_no_cell_changes_at_a_tick_that_a_batch_skips(seed, station_count, hysteresis_m, choices, wrap_m):
    rng = np.random.default_rng(seed)
    at, stations = wandering(rng, 7, 30), rng.permutation(7)[:station_count]
    coverage, absent = Coverage(stations, rng.choice(choices, station_count), hysteresis_m, wrap_m), stations[3:]
    due, devices = coverage.changes_along(Paths(at.T.copy(), wrap_m), absent.tolist())
    at[:, absent] = np.nan
    cells = np.array([coverage.update(positions) for positions in at])
    ticks, moved = np.nonzero(np.diff(cells, axis=0))
    assert {*ticks + 1} <= {*due}
    assert {*moved} <= {*devices}


@pytest.mark.parametrize("seed", [*range(15), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(15, 60))])
def test_a_run_is_that_of_single_ticks_on_any_workers_and_after_a_resume(inputs, stepping, tmp_path, seed):
    scenario, pick = moving.scenario(seed, inputs), random.Random(seed).choice
    record = pick(["requests", "requests", "all"])
    start(scenario, tmp_path, pick([13, 13.000001]), record=record, workers=pick([1, 2]), stop_s=30)
    resumed = carry_on(tmp_path, workers=pick([1, 3]))
    assert resumed.summary["resumed_at"]
    assert_unbroken(resumed, stepping(run, scenario, record=record))


@pytest.mark.parametrize("seed", [0, 3, 10])
def test_mesa_sees_the_last_tick_wherever_it_stops(inputs, stepping, seed):
    def views():
        model = Emulation(moving.scenario(seed, inputs), overrides={"radio.channel": "disc"})
        for time_s in (0.01, 3, 3.05, 3.1, 17.77, 30, 49.99, 50):
            model.advance(time_s)
            yield repr([(node.pos, node.station, [p.facts for p in node.protocols]) for node in model.agents])

    assert list(views()) == stepping(lambda: list(views()))


@pytest.mark.parametrize("model", range(13))
def test_few_ticks_are_visited_where_little_changes(inputs, model):
    mobility = moving.mobilities(inputs)[model]
    groups = {
        "phones": {"mobility": mobility} | ({} if mobility["model"] == "trace" else {"count": 4}),
        "cells": {"role": "base_station", "count": 3, "range": 50},
    }
    scenario = {"duration": 40, "world": {"area": [120, 120], "tick": 0.01}, "radio": {"discovery": "link"}}
    world, visits = Emulation(scenario | {"groups": groups}).engine.world, 0
    while (now_us := world.next_us()) < 40_000_000:
        world.advance(now_us, ())
        visits += 1
    assert 5 < visits < 4000 / 10


def test_a_crowd_too_large_for_one_array_gives_the_digest_of_single_ticks(stepping):
    groups = {
        "phones": {"count": 1200, "mobility": {"model": "waypoint", "speed": [1, 5], "pause": [0, 2]}},
        "cells": {"role": "base_station", "count": 9, "placement": "grid", "range": 110},
    }
    radio = {"discovery": "link", "hysteresis": 5}
    scenario = {"duration": 15, "world": {"area": [500, 500], "tick": 0.2}, "radio": radio, "groups": groups}
    assert run(scenario).summary["digest"] == stepping(run, scenario).summary["digest"]
