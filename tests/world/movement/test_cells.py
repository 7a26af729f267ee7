import numpy as np
import pytest
from pydantic import ValidationError

from d2demu.world.demand.library import Library
from d2demu.world.demand.ranked import Tastes
from d2demu.world.errors import InputError

LINE = [[0, 0], [100, 0], [200, 0]]
STATIONS = {"stations": (50, 51, 52), "station_positions": np.array(LINE, dtype=float)}
CHAIN = [[0.5, 0.5, 0], [0.1, 0.2, 0.7], [0, 1, 0]]
FORWARD, STAY = [[0, 1, 0], [0, 0, 1], [1, 0, 0]], np.eye(3).tolist()


def cells(make, table, count, times, **options):
    return np.rint(make.paths(table, count, times, **STATIONS, **options)[..., 0] / 100).astype(int)


@pytest.mark.parametrize(("keys", "expected"), [({"matrix": CHAIN}, CHAIN), ({}, np.full((3, 3), 1 / 3))])
def test_hops_are_as_frequent_as_the_matrix_says(make, keys, expected):
    cell = cells(make, {"model": "cells", "slot": 1, **keys}, 2000, range(30))
    counts = np.zeros((3, 3))
    np.add.at(counts, (cell[:-1], cell[1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), expected, atol=0.02)
    np.testing.assert_array_equal(counts == 0, np.array(expected) == 0)


def test_each_type_hops_by_its_own_matrix_exactly_on_the_slot(make):
    table = {"model": "cells", "matrices": [FORWARD, STAY], "types": [1, 0], "slot": 0.1, "first_hop": 0.04}
    table["begin"] = "nearest"
    near_last = {"model": "points", "at": [170, 0]}
    cell = cells(make, table, 2, [0, 0.039999, 0.04, 0.14, 30.039999, 30.04], placement=near_last)
    assert cell.T.tolist() == [[2] * 6, [2, 2, 0, 1, 2, 0]]
    motion = make.start(table, 2, placement=near_last, **STATIONS)
    assert motion.facts(1, 0.15) == {"cell": 1, "station": 51, "mobility_type": 0}


def test_an_agent_that_stays_in_its_cell_keeps_its_spot(make):
    path = make.paths({"model": "cells", "matrix": STAY, "radius": 30}, 200, [0, 600], **STATIONS)
    np.testing.assert_array_equal(path[0], path[1])
    assert 28 < np.linalg.norm(path[0][:, None] - np.array(LINE), axis=2).min(axis=1).max() <= 30


def test_a_team_shares_its_leaders_hops(make):
    cell = cells(make, {"model": "group", "size": 2, "leader": {"model": "cells", "slot": 1}}, 4, range(40))
    np.testing.assert_array_equal(cell[:, ::2], cell[:, 1::2])
    assert (cell[:, 0] != cell[:, 2]).any()


@pytest.mark.parametrize(
    ("keys", "place", "message"),
    [
        ({"matrix": [[0.5, 0.5], [0.5, 0.4]]}, ("matrix", 1), "sums to 0.9"),
        ({"matrices": [STAY, [[1, 0, 0], [0, 1, 0], [1, 1, 0]]]}, ("matrices", 1, 2), "sums to 2"),
        ({"matrix": [[1, 0], [1]]}, ("matrix", 1), "Give 2"),
        ({"matrix": [[1.5, -0.5], [1, 0]]}, ("matrix", 0, 0), "less than or equal to 1"),
        ({"matrix": [[1]], "points": LINE}, ("matrix",), "3 cells"),
        ({"matrices": [STAY], "types": [1]}, ("types",), "has no matrix"),
        ({"types": [0]}, ("types",), "choose among"),
        ({"matrices": [STAY], "matrix": STAY}, ("matrices",), "either"),
        ({"model": "itinerary"}, ("stops",), "either"),
        ({"model": "itinerary", "stops": [0, 1.5]}, ("stops", 1), "not a stop"),
    ],
)
def test_a_bad_table_is_refused_with_its_key(make, keys, place, message):
    with pytest.raises(ValidationError, match=message) as caught:
        make.mobility.validate_python({"model": "cells", **keys})
    assert caught.value.errors()[0]["loc"] == place


@pytest.mark.parametrize(
    ("table", "site", "message"),
    [
        ("cells", {}, "no cells"),
        ({"model": "cells", "matrix": [[1]]}, STATIONS, "3 base stations"),
        ({"model": "cells", "matrices": [STAY], "types": [0]}, STATIONS, "one for each"),
        ({"model": "itinerary", "stops": [3]}, STATIONS, "cells are 0 to 2"),
    ],
)
def test_cells_that_do_not_match_the_scenario_are_refused(make, table, site, message):
    with pytest.raises(InputError, match=message):
        make.start(table, 2, **site)


def test_routes_are_taken_in_turn_and_repeat(make):
    table = {"model": "itinerary", "routes": [[0, 1, 1], [2, [700, 0]]], "slot": 10}
    cell = cells(make, table, 3, [0, 9.999999, 10, 20, 30, 40])
    assert cell.T.tolist() == [[0, 0, 1, 1, 0, 1], [2, 2, 7, 2, 7, 2], [0, 0, 1, 1, 0, 1]]
    facts = make.start(table, 3, **STATIONS).facts(2, 25)
    assert facts == {"itinerary": (0, 1, 1), "stop": 2, "slot": 10, "cell": 1, "station": 51}


def test_an_itinerary_with_a_speed_travels_and_may_end(make):
    table = {"model": "itinerary", "stops": [[0, 0], [30, 40], [30, 0]], "slot": 2, "speed": 10, "repeat": False}
    motion = make.start(table, 1)
    for time_s, point in [(0, (0, 0)), (2, (0, 0)), (4.5, (15, 20)), (8, (30, 40)), (11, (30, 20))]:
        np.testing.assert_allclose(motion.positions(time_s), [point])
        assert not motion.static
    np.testing.assert_allclose(motion.positions(1e5), [(30, 0)])
    assert motion.static


def test_drawn_types_are_those_of_tastes_by_type(make):
    library = Library(files=10)
    requests = Tastes(by="type", types=3).start(make.crowd(30, first=4), library, library.catalogue(1), 60.0)
    motion = make.start({"model": "cells", "matrices": [STAY, FORWARD, CHAIN]}, 30, first=4, **STATIONS)
    types = [motion.facts(index, 0)["mobility_type"] for index in range(30)]
    assert types == [requests.facts(4 + index, 0)["type"] for index in range(30)]
    assert set(types) == {0, 1, 2}
