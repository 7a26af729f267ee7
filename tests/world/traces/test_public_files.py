"""Published counts of the public files, each read with no option."""

import gzip
import json
from collections import Counter, OrderedDict

import networkx as nx
import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from d2demu.world.errors import InputError
from d2demu.world.traces import (
    inspect_file,
    read_contacts,
    read_map,
    read_metadata,
    read_movement,
    read_requests,
    read_social,
)
from support import real

SCHOOL = "contacts/HighSchool2013_proximity_net.csv.gz"
WORKPLACE = "contacts/workplace_InVS15_tij.dat.gz"
REPORT = "contacts/default_scenario_ConnectivityONEReport.txt"
FACEBOOK = "social/HighSchool2013_facebook_known_pairs.csv.gz"
RATINGS = "requests/ml-latest-small/ratings.csv.gz"


def near(*values):
    return approx(list(values), abs=5.1e-4)


FACTS = {
    SCHOOL: {"kind": "contacts", "rows": 188_508, "nodes": 327, "pairs": 5818, "intervals": 67_613, "span_s": 363_580}
    | {"first_time_s": 1385982020, "last_time_s": 1386345580, "contact_time_s": 3_770_160, "longest_s": 7080},
    WORKPLACE: {"kind": "contacts", "rows": 78_249, "nodes": 217, "pairs": 4274, "intervals": 33_751, "span_s": 993_560}
    | {"first_time_s": 28840, "last_time_s": 1022380, "contact_time_s": 1_564_980, "longest_s": 13_020},
    REPORT: {"kind": "contacts", "rows": 5715, "ups": 2858, "downs": 2857, "nodes": 126, "pairs": 2057}
    | {"intervals": 2858, "open_at_end": 1, "origin_s": 0.1, "last_time_s": 4133.9}
    | {"notes": ["links still up at the end, and ended there: 1"]},
    "contacts/HighSchool2013_metadata.txt": {"kind": "metadata", "rows": 329, "nodes": 329}
    | {
        "columns": {
            "2": {
                "2BIO1": 36,
                "2BIO2": 35,
                "2BIO3": 40,
                "MP": 33,
                "MP*1": 29,
                "MP*2": 38,
                "PC": 44,
                "PC*": 40,
                "PSI*": 34,
            },
            "3": {"F": 146, "M": 176, "Unknown": 7},
        }
    },
    "contacts/workplace_InVS15_metadata.txt": {"kind": "metadata", "rows": 232, "nodes": 232}
    | {
        "columns": {
            "2": {
                "DCAR": 15,
                "DG": 2,
                "DISQ": 18,
                "DMCT": 33,
                "DMI": 60,
                "DSE": 34,
                "DST": 24,
                "SCOM": 7,
                "SDOC": 4,
                "SFLE": 17,
                "SRH": 9,
                "SSI": 9,
            }
        }
    },
    "movement/movements.one": {"kind": "movement", "rows": 18_012, "nodes": 17, "times": 3600, "origin_s": 0}
    | {"span_s": 3599, "x_m": near(6.066, 995.551), "y_m": near(3.14, 995.98)},
    "movement/rwp_10.movements.gz": {"kind": "movement", "nodes": 10, "samples": 60, "origin_s": 0, "span_s": 600}
    | {"x_m": near(9.236, 453.648), "y_m": near(50.644, 486.318), "travelled_m": approx(4880.216, abs=5e-4)},
    "movement/rwp_10.ns_movements": {"kind": "movement", "nodes": 10, "setdests": 29, "rows": 70 - 21}
    | {"x_m": near(19.236, 463.648), "y_m": near(60.644, 496.318), "notes": ["skipped comment lines: 21"]},
    "movement/circles_fcd.xml": {"kind": "movement", "times": 60, "span_s": 59, "samples": 943, "nodes": 26}
    | {"x_m": near(-1705.35, -1698.75), "y_m": near(5.1, 727.45), "transient": True},
    "movement/manhattan_roads.wkt": {"kind": "map", "linestrings": 1280, "points": 3328, "vertices": 1088}
    | {"segments": 2048, "length_m": approx(371_369.2, abs=0.05), "notes": []}
    | {"x_m": near(2548200.019, 2554238.131), "y_m": near(6671810.153, 6677418.11)},
    FACEBOOK: {"kind": "social", "rows": 4515, "edges": 1437, "nodes": 156, "largest_degree": 49},
    "social/karate.graphml": {"kind": "social", "nodes": 34, "edges": 78, "largest_degree": 17, "directed": False},
    "social/dolphins.gml": {"kind": "social", "nodes": 62, "edges": 159, "largest_degree": 12, "directed": False}
    | {"attributes": ["group", "label"]},
    RATINGS: {"kind": "requests", "requests": 100_836, "users": 610, "files": 9724, "top_file": "356"}
    | {"top_file_requests": 329, "first_time_s": 828124615, "last_time_s": 1537799250},
}


@pytest.mark.parametrize("name", FACTS)
def test_inspect_finds_the_published_facts(name):
    found = json.loads(json.dumps(inspect_file(real(name))))
    assert {key: found[key] for key in FACTS[name]} == FACTS[name]
    assert inspect_file(real(name), found["kind"]) == found


@pytest.mark.parametrize(
    ("trace", "people", "extra"), [(SCHOOL, "HighSchool2013", 2), (WORKPLACE, "workplace_InVS15", 15)]
)
def test_metadata_covers_every_node_of_its_trace(trace, people, extra):
    described = set(read_metadata(real(f"contacts/{people}_metadata.txt")).columns["2"])
    nodes = set(read_contacts(real(trace)).labels)
    assert nodes <= described
    assert len(described - nodes) == extra


def test_the_closed_intervals_of_the_one_report_have_the_published_total():
    rows = [line.split() for line in real(REPORT).read_text().splitlines()]
    events = Counter(frozenset(row[2:4]) for row in rows)
    opened_s = [float(row[0]) for row in rows if events[frozenset(row[2:4])] % 2][-1]
    assert inspect_file(real(REPORT))["contact_time_s"] - (4133.9 - opened_s) == approx(14_147.8)


def position(tracks, node, time_s):
    own = tracks.node == node
    return [np.interp(time_s, tracks.time_s[own], axis[own]) for axis in (tracks.x, tracks.y)]


def test_bonnmotion_and_its_ns2_export_are_the_same_paths_ten_metres_apart():
    bonn, ns2 = (read_movement(real(f"movement/rwp_10.{end}")) for end in ("movements.gz", "ns_movements"))
    assert position(bonn, 0, 100) == near(198.16, 211.336)
    assert position(ns2, 0, 100) == near(208.16, 221.336)
    times = np.linspace(0, 600, 241)
    for node in range(10):
        assert np.allclose(np.add(position(bonn, node, times), 10), position(ns2, node, times), atol=1e-6, rtol=0)


def test_every_sample_of_the_one_movement_file_is_kept_exactly():
    tracks = read_movement(real("movement/movements.one"))
    rows = np.loadtxt(real("movement/movements.one"), skiprows=1)
    rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
    assert np.array_equal(np.column_stack([tracks.time_s, tracks.node, tracks.x, tracks.y]), rows)
    assert np.bincount(tracks.node).tolist() == [3600] * 5 + [1] * 12


def test_sumo_vehicles_arrive_over_time():
    tracks = read_movement(real("movement/circles_fcd.xml"))
    assert [(tracks.time_s == time_s).sum() for time_s in (0, 59)] == [2, 26]


def test_the_street_grid_is_connected():
    assert nx.is_connected(nx.Graph(read_map(real("movement/manhattan_roads.wkt")).segments.tolist()))


@pytest.mark.parametrize(("name", "triangles"), [("karate.graphml", 45), ("dolphins.gml", 95)])
def test_graphs_have_the_published_shape(name, triangles):
    read = read_social(real(f"social/{name}"))
    graph = nx.Graph(zip(read.a.tolist(), read.b.tolist(), strict=True))
    assert nx.is_connected(graph)
    assert sum(nx.triangles(graph).values()) == 3 * triangles


def test_weight_0_in_the_facebook_file_is_no_tie():
    graph = read_social(real(FACEBOOK))
    assert "skipped pairs of weight 0, which is no tie: 3,078" in graph.notes
    assert len({*graph.a, *graph.b}) == 156
    assert set(graph.labels) <= set(read_contacts(real(SCHOOL)).labels)


@pytest.mark.parametrize(("capacity", "lru", "fifo"), [(50, 2862, 2765), (500, 32_528, 30_098)])
def test_requests_come_in_the_order_that_gives_the_published_hit_counts(capacity, lru, fifo):
    def hits(refresh):
        cache, count = OrderedDict(), 0
        for file in read_requests(real(RATINGS)).file.tolist():
            count += file in cache
            cache[file] = None
            if refresh:
                cache.move_to_end(file)
            if len(cache) > capacity:
                cache.popitem(last=False)
        return count

    assert (hits(refresh=True), hits(refresh=False)) == (lru, fifo)


def test_movielens_is_recognised_without_its_header(saved):
    rows = gzip.decompress(real(RATINGS).read_bytes()).splitlines()[1:5001]
    found = inspect_file(saved(b"\n".join(rows)))
    assert (found["requests"], found["users"]) == (5000, len({row.split(b",")[0] for row in rows}))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        (FACEBOOK, "contacts"),
        (FACEBOOK, "requests"),
        (WORKPLACE, "social"),
        (WORKPLACE, "movement"),
        (RATINGS, "contacts"),
        (RATINGS, "social"),
        ("movement/movements.one", "contacts"),
        ("contacts/HighSchool2013_metadata.txt", "contacts"),
    ],
)
def test_a_file_of_another_kind_is_refused(name, kind):
    with pytest.raises(InputError, match=kind):
        inspect_file(real(name), kind)
