"""Routes, points of interest and working days."""

from itertools import groupby

import networkx as nx
import numpy as np
import pytest
from pydantic import ValidationError

from d2demu.world.errors import InputError
from d2demu.world.social_graph import SocialGraph
from support import ROOT

HOUR = 3600


def points(*at):
    return {"model": "points", "at": list(at)}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Streets every 100 m on a square of 900 m."""
    path = tmp_path_factory.mktemp("maps") / "grid.wkt"
    edges = np.array(nx.grid_2d_graph(10, 10).edges) * 100
    path.write_text("".join("LINESTRING ({} {}, {} {})\n".format(*edge.ravel()) for edge in edges))
    return path


def rests(track):
    """Return the places at which a track stands still, in order."""
    still = (track[1:] == track[:-1]).all(axis=1)
    return [place for place, _ in groupby(map(tuple, track[1:][still].tolist()))]


@pytest.mark.parametrize(("loop", "calls", "round_s"), [(False, [0, 1, 2, 1], 160 + 20), (True, [0, 1, 2], 160 + 15)])
def test_a_bus_calls_at_its_stops_in_order_and_keeps_to_the_streets(make, grid, loop, calls, round_s):
    stops = [(0, 0), (300, 100), (300, 500)]
    table = {"model": "route", "file": grid, "stops": points((4, 3), *stops[1:]), "loop": loop, "speed": 10, "pause": 5}
    path = make.paths(table, len(calls), range(2 * round_s + 1))
    np.testing.assert_array_equal(path[0], [stops[call] for call in calls])
    assert rests(path[:, 0]) == [stops[call] for call in [*calls[1:], 0] * 2]
    np.testing.assert_allclose(path[round_s], path[0], atol=1e-6)
    assert np.abs((path + 50) % 100 - 50).min(axis=2).max() < 1e-6


def test_a_bus_keeps_off_footpaths_unless_it_is_told_otherwise(make):
    table = {
        "model": "route",
        "file": ROOT / "examples/town/map.osm",
        "stops": points((525, 0), (525, 333)),
        "pause": 0,
    }
    widths = [
        np.ptp(make.paths(table | tags, 1, range(0, 400, 5), area=(3000.0, 700.0))[:, 0, 0])
        for tags in ({}, {"tags": ["highway"]})
    ]
    assert widths == pytest.approx([525, 0], abs=2)


def test_stops_that_make_no_route_are_refused_and_far_ones_are_noted(make, grid):
    with pytest.raises(InputError, match="nearest to one point"):
        make.start({"model": "route", "file": grid, "stops": points((0, 0), (9, 9))}, 1)
    with pytest.raises(ValidationError, match="lists its stops in order"):
        make.start({"model": "route", "file": grid, "stops": "uniform"}, 1)
    (note,) = make.start({"model": "route", "file": grid, "stops": points((0, 0), (5900, 0))}, 1).notes
    assert note.startswith("1 of the 2 stops are up to 5,000 m")


def test_more_vehicles_than_calls_are_noted(make, grid):
    table = {"model": "route", "file": grid, "stops": points((0, 0), (900, 0))}
    assert [any("start together" in note for note in make.start(table, n).notes) for n in (2, 3)] == [False, True]


def test_a_density_of_places_is_not_ignored(make, grid):
    with pytest.raises(InputError, match="100 places, whatever their density"):
        make.start({"model": "streets", "file": grid, "places": {"model": "poisson", "density": 5}}, 1)


@pytest.mark.parametrize("share", [1, 0.5])
def test_walkers_make_their_share_of_trips_to_points_of_interest(make, grid, share):
    places = [(0, 0), (900, 0), (400, 400)]
    table = {"model": "streets", "file": grid, "places": points(*places), "to_places": share, "speed": 300, "pause": 2}
    visited = [place for track in make.paths(table, 100, range(100)).transpose(1, 0, 2) for place in rests(track)]
    assert len(visited) > 1500
    for place in places:
        assert visited.count(place) / len(visited) == pytest.approx(share / 3 + (1 - share) / 100, abs=0.03)


def test_a_lone_point_of_interest_does_not_stop_time(make, grid):
    table = {"model": "streets", "file": grid, "places": points((0, 0)), "speed": 100}
    assert np.ptp(make.paths(table, 1, range(100))) > 100


def test_a_working_day_goes_from_home_to_the_office_to_a_spot_and_home(make, grid):
    homes = [(100 * k, 0) for k in range(8)]
    places = {"homes": points(*homes), "offices": points((400, 900)), "spots": points((900, 500))}
    table = {"model": "working_day", "file": grid, "leave_home": "8h", "go_out": 1, "evening": "2h", **places}
    times = np.arange(0, 48 * HOUR, 60)
    path = make.paths(table, 8, times)
    for day in path.reshape(2, 24 * 60, 8, 2):
        assert (day[: 8 * 60] == homes).all()
        assert (np.abs(day[9 * 60 : 16 * 60] - (400, 900)) <= 25).all()
        assert np.ptp(day[9 * 60 : 16 * 60], axis=0).min() > 0
        assert (day[17 * 60 : 18 * 60] == (900, 500)).all()
        assert (day[20 * 60 :] == homes).all()
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= 1.4 * 60 + 1e-3
    np.testing.assert_allclose(make.paths(table | {"warm_up": "10h"}, 8, [0])[0], path[600])


def test_friends_spend_the_evening_together_and_leave_at_once(make, grid):
    a, b = np.arange(6), np.arange(6, 12)
    friends = SocialGraph(a, b, np.ones(6), directed=False, community=np.full(12, -1))
    table = {"model": "working_day", "file": grid, "leave_home": "8h", "go_out": 1, "spot_count": 30}
    path = make.paths(table, 12, np.arange(17 * HOUR, 20 * HOUR, 60), social=friends)
    np.testing.assert_array_equal(path[0, a], path[0, b])
    assert len(np.unique(path[0], axis=0)) > 3
    leaves = (path != path[0]).any(axis=2).argmax(axis=0)
    np.testing.assert_array_equal(leaves[a], leaves[b])


def test_those_without_ties_go_out_together_even_if_others_have_friends(make, grid):
    friends = SocialGraph(np.array([0]), np.array([1]), np.ones(1), directed=False, community=np.full(5, -1))
    table = {"model": "working_day", "file": grid, "leave_home": "8h", "go_out": 1, "spots": points((950, 950))}
    path = make.paths(table, 5, np.arange(17 * HOUR, 20 * HOUR, 10), social=friends)
    leaves = (path != path[0]).any(axis=2).argmax(axis=0)
    assert leaves[0] == leaves[1] != leaves[2] == leaves[3] == leaves[4]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({"speed": 0}, "above 0"), ({"work": "23h"}, "shorter than a day"), ({"leave_home": "25h"}, "time of day")],
)
def test_a_day_that_cannot_be_lived_is_refused(make, grid, keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        make.start({"model": "working_day", "file": grid, **keys}, 1)
