"""The models that read a file: streets and traces."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from d2demu.world.errors import InputError
from d2demu.world.movement import roads
from d2demu.world.movement.trace import TraceMotion
from d2demu.world.traces import Tracks, read_map, read_movement
from support import real

FAR = np.array([2_548_200, 6_671_800])


@pytest.fixture
def town(tmp_path):
    """A map far from the origin with an island, and the graph of its main network, moved to the origin."""
    points = np.random.default_rng(1).integers(0, 100, (20, 2))
    points -= points.min(axis=0)
    graph = nx.Graph()
    for corners in Delaunay(points).simplices:
        for a, b in pairwise(points[corners].tolist()):
            graph.add_edge(tuple(a), tuple(b), weight=np.hypot(*np.subtract(a, b)))
    lines = [np.array(edge) + FAR for edge in [*graph.edges, ((200, 200), (210, 200))]]
    path = tmp_path / "town.wkt"
    path.write_text("".join("LINESTRING ({} {}, {} {})\n\n".format(*line.ravel()) for line in lines))
    return {"model": "streets", "file": path}, graph


def test_trips_between_pauses_are_as_long_as_networkx_shortest_paths(make, town):
    table, graph = town
    step_s, trips = 0.05, 0
    path = make.paths(table | {"speed": 10, "pause": 1}, 12, np.arange(0, 60, step_s))
    for track in path.transpose(1, 0, 2):
        resting = [0, *np.flatnonzero((track[1:] == track[:-1]).all(axis=1))]
        for left, arrived in pairwise(resting):
            if arrived - left > 1:
                length_m = nx.shortest_path_length(graph, tuple(track[left]), tuple(track[arrived]), "weight")
                assert (arrived - left - 1) * step_s * 10 == pytest.approx(length_m + 0.25, abs=0.76)
                trips += 1
    assert trips > 60
    a, b = np.array(graph.edges).transpose(1, 0, 2)
    points = path[::10].reshape(-1, 1, 2)
    detour = np.linalg.norm(points - a, axis=2) + np.linalg.norm(points - b, axis=2) - np.linalg.norm(a - b, axis=1)
    assert detour.min(axis=1).max() < 1e-9


def test_a_map_can_keep_its_coordinates_and_an_unused_island_is_noted(make, town):
    table, _ = town
    np.testing.assert_allclose(
        make.paths(table | {"shift": False}, 5, [99]) - FAR, make.paths(table, 5, [99]), atol=1e-6
    )
    assert "2 points that are cut off" in make.start(table, 5).notes[-1]


def test_agents_can_begin_at_the_point_nearest_to_their_placement(make, town):
    table, graph = town
    first = make.paths(table | {"begin": "nearest"}, 1, [0], placement={"model": "points", "at": [40.3, 60.1]})
    assert tuple(first[0, 0]) == min(graph, key=lambda point: np.hypot(point[0] - 40.3, point[1] - 60.1))


def test_routes_do_not_depend_on_what_is_cached(make, town, monkeypatch):
    cached = make.paths(town[0], 20, [500])
    monkeypatch.setattr(roads, "TREE_CACHE_BYTES", 0)
    np.testing.assert_array_equal(make.paths(town[0], 20, [500]), cached)


def test_manhattan_asks_for_its_area_and_is_then_walked_all_over(make):
    table = {"model": "streets", "file": real("movement/manhattan_roads.wkt")}
    with pytest.raises(InputError, match=r"world.area = \[6039, 5608\]"):
        make.start(table, 1)
    path = make.paths(table, 200, [600, 601], area=(6039.0, 5608.0))
    assert (np.ptp(path[0], axis=0) > 0.8 * np.ptp(read_map(table["file"]).points, axis=0)).all()
    assert 0 < np.linalg.norm(path[1] - path[0], axis=1).max() <= 1.5


TRACK = st.dictionaries(st.integers(0, 30), st.tuples(*[st.floats(-1e7, 1e7)] * 2), min_size=1, max_size=5)


@given(st.lists(TRACK, min_size=1, max_size=4), st.booleans())
def test_a_replay_is_exact_at_samples_and_straight_between_them(nodes, transient):
    rows = [(node, tenth * 0.1, *track[tenth]) for node, track in enumerate(nodes) for tenth in sorted(track)]
    node, time_s, x, y = np.array(rows).T
    samples = {"node": node.astype(int), "time_s": time_s, "x": x, "y": y, "transient": transient}
    replay = TraceMotion(
        Tracks(format="", notes=(), labels=tuple("abcd"[: len(nodes)]), origin_s=0, span_s=3, **samples)
    )
    outside = {"left": np.nan, "right": np.nan} if transient else {}
    for tenth in range(33):
        for track, position in zip(nodes, replay.positions(tenth / 10), strict=True):
            times = sorted(track)
            line = [np.interp(tenth, times, [track[time][axis] for time in times], **outside) for axis in (0, 1)]
            np.testing.assert_allclose(position, track.get(tenth, line), rtol=0, atol=0 if tenth in track else 1e-6)
        assert replay.static == (tenth > max(map(max, nodes)))


@pytest.mark.parametrize("name", ["movements.one", "rwp_10.movements.gz", "rwp_10.ns_movements", "circles_fcd.xml"])
def test_a_public_trace_is_replayed_exactly_at_every_sample(make, name):
    tracks = read_movement(real(f"movement/{name}"))
    times, when = np.unique(tracks.time_s, return_inverse=True)
    path = make.paths({"model": "trace", "file": real(f"movement/{name}")}, len(tracks.labels), times)
    np.testing.assert_array_equal(path[when, tracks.node], np.column_stack((tracks.x, tracks.y)))


@pytest.mark.parametrize(("name", "shift"), [("rwp_10.movements.gz", 0), ("rwp_10.ns_movements", 10)])
def test_bonnmotion_and_its_ns2_copy_agree_between_samples(make, name, shift):
    position = make.paths({"model": "trace", "file": real(f"movement/{name}")}, 10, [100])[0, 0]
    np.testing.assert_allclose(position - shift, [198.16, 211.336], atol=1e-3)


def test_a_trace_names_its_agents_fixes_their_number_and_cannot_lead(make, tmp_path):
    (tmp_path / "walk.csv").write_text("time,id,x,y\n0,bo,500,600\n0,al,700,800\n9,al,900,800\n")
    table = {"model": "trace", "file": tmp_path / "walk.csv"}
    assert make.mobility.validate_python(table).trace_labels() == ("al", "bo")
    with pytest.raises(InputError, match="has 2 nodes, but the group has 3"):
        make.start(table, 3)
    with pytest.raises(ValueError, match="cannot lead"):
        make.start({"model": "group", "leader": table}, 2)
