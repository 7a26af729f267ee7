from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2demu.world.movement.base import MOBILITY_MODELS
from support import ROOT

CELLS = [[100, 100], [400, 100], [250, 400]]
TABLES = [
    {"model": "static"},
    {"model": "waypoint", "speed": [20, 60], "pause": [0, 5], "warm_up": 30},
    {"model": "walk", "speed": [20, 60], "step": 3},
    {"model": "gauss_markov", "speed": 30, "step": 2},
    {"model": "group", "size": 3, "wander": 3, "leader": {"model": "waypoint", "speed": 50}},
    {"model": "streets", "file": "map.wkt", "speed": [20, 60], "pause": [0, 5]},
    {"model": "route", "file": "map.wkt", "stops": {"model": "points", "at": CELLS}, "speed": [20, 60], "pause": 1},
    {"model": "working_day", "file": "map.wkt", "leave_home": [0, 9], "work": 20, "evening": 5, "speed": [20, 60]},
    {"model": "cells", "points": CELLS, "slot": 3, "radius": 20},
    {"model": "itinerary", "points": CELLS, "routes": [[0, 2], [1, [5, 5], 0]], "slot": 3, "speed": 50, "radius": 9},
    {"model": "trace", "file": "walk.csv"},
]
each_model = pytest.mark.parametrize("name", [table["model"] for table in TABLES])


@pytest.fixture(scope="module")
def models(tmp_path_factory, make):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "map.wkt").write_text("LINESTRING (0 0, 100 0, 100 100, 0 130, 0 0)\nLINESTRING (100 0, 300 50)\n")
    rows = [f"{t},{node},{t * node + 200},{t * t + 200}\n" for t in (0, 7, 30) for node in range(7)]
    (folder / "walk.csv").write_text("time,id,x,y\n" + "".join(rows))
    return {table["model"]: make.mobility.validate_python(table, context={"folder": folder}) for table in TABLES}


def test_every_built_in_model_is_tried_here_and_has_its_keys_in_the_manual():
    # Flocks need stations and ties, so they are tried with the scheme that learns about them.
    assert {table["model"] for table in TABLES} == set(MOBILITY_MODELS) - {"flocks"}
    manual = (ROOT / "docs" / "movement.md").read_text()
    for table in TABLES:
        assert all(f"`{word}`" in manual for word in (table["model"], *table))


@each_model
@settings(max_examples=8)
@given(times=st.lists(st.floats(0, 60), max_size=8))
def test_a_path_does_not_depend_on_when_it_is_looked_at(make, models, name, times):
    watched = make.start(models[name], 7)
    for time_s in sorted(times):
        watched.facts(2, time_s)
        watched.positions(time_s)[:] = -1
    np.testing.assert_array_equal(watched.positions(60), make.start(models[name], 7).positions(60))


@each_model
def test_a_copy_of_the_state_goes_on_alike(make, models, name):
    motion = make.start(models[name], 7)
    motion.positions(10)
    np.testing.assert_array_equal(deepcopy(motion).positions(50), motion.positions(50))


@each_model
def test_a_model_reads_back_from_its_resolved_table(make, models, name):
    table = make.mobility.dump_python(models[name], mode="json", exclude_none=True)
    again = make.mobility.validate_python(table)
    np.testing.assert_array_equal(make.paths(again, 7, [0, 20]), make.paths(models[name], 7, [0, 20]))


@pytest.mark.parametrize("name", [table["model"] for table in TABLES if table["model"] != "trace"])
def test_a_group_may_be_empty(make, models, name):
    assert make.paths(models[name], 0, [0, 20]).shape == (2, 0, 2)


def test_going_back_in_time_is_an_error_and_not_a_wrong_position(make):
    motion = make.start("waypoint", 3)
    motion.positions(10)
    with pytest.raises(ValueError, match="cannot go back"):
        motion.positions(9)


def test_the_example_of_ones_own_model_goes_round_its_placement(make):
    example = ROOT / "examples" / "orbit.py"
    path = make.paths({"model": f"{example}:Orbit", "radius": "30m"}, 4, [0, 30, 60], placement="centre") - 500
    np.testing.assert_allclose(np.linalg.norm(path, axis=2), 30)
    np.testing.assert_allclose(path, [path[0], -path[0], path[0]], atol=1e-9)
    assert example.read_text().partition('"""\n\n')[2] in (ROOT / "docs" / "movement.md").read_text()
