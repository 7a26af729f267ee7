import math
from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from d2demu.world.errors import InputError
from d2demu.world.site import Site
from d2demu.world.social import AnyCommunities, AnyTies, build_social
from d2demu.world.social_graph import SocialGraph
from d2demu.world.traces import read_contacts
from support import real

TIES, COMMUNITIES = TypeAdapter(AnyTies), TypeAdapter(AnyCommunities)


def build(ties=None, communities=None, *, count=30, seed=1, positions=None, labels=(), contacts=None):
    """Agent 0 is a base station, so that ids and device numbers differ."""
    count = len(labels) or count
    groups = {"cells": range(1), "early": range(1, 3), "late": range(3, count + 1)}
    site = Site(seed, (100, 100), groups, (0,), labels=(None, *labels) if labels else (), contacts=contacts)
    ties, communities = ties and TIES.validate_python(ties), communities and COMMUNITIES.validate_python(communities)
    return build_social(ties, communities, site, np.arange(1, count + 1), positions)


def arcs(graph):
    return {(a, b): w for a in range(len(graph.community)) for b, w in graph.ties_of(a).items()}


def members(graph):
    return {name: np.flatnonzero(graph.community == k).tolist() for k, name in enumerate(graph.community_names)}


def generated(generator, **parameters):
    return {"model": "networkx", "generator": generator, "parameters": parameters}


def written(folder, name, text):
    (folder / name).write_text(text)
    return str(folder / name)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(1, 9))), st.booleans())
def test_the_graph_keeps_the_strongest_of_each_tie_in_id_order(rows, directed):
    a, b, weight = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    graph = SocialGraph(a, b, weight.astype(float), directed=directed, community=np.full(8, -1))
    expected = nx.empty_graph(8, nx.DiGraph if directed else nx.Graph)
    expected.add_weighted_edges_from(sorted((row for row in rows if row[0] != row[1]), key=lambda row: row[2]))
    assert nx.utils.graphs_equal(graph.to_networkx(), expected)
    assert graph.tie_count == expected.number_of_edges()
    assert all(list(graph.ties_of(agent)) == sorted(expected[agent]) for agent in range(8))


def test_without_parts_nobody_has_ties_or_a_community():
    graph = build()
    assert (arcs(graph), graph.community.tolist(), graph.notes) == ({}, [-1] * 31, ())


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.sampled_from([None, 5]))
def test_certain_ties_join_exactly_the_allowed_pairs(seed, directed, inside, within):
    at = np.random.default_rng(seed).integers(0, 12, (13, 2)).astype(float)
    ties = {"model": "random", "probability": 1, "directed": directed, "inside_communities": inside, "within": within}
    graph = build(ties, {"model": "random", "count": 3}, count=12, seed=seed, positions=at)
    assert set(arcs(graph)) == {
        (a, b)
        for a, b in permutations(range(1, 13), 2)
        if math.dist(at[a], at[b]) <= (within or 99) and not (inside and graph.community[a] != graph.community[b])
    }


@pytest.mark.parametrize("within", [None, 10])
def test_every_pair_is_tied_equally_often(within):
    ties = {"model": "random", "probability": 0.3, "directed": True, "within": within}
    seen = Counter(
        arc for seed in range(600) for arc in arcs(build(ties, count=4, seed=seed, positions=np.ones((5, 2))))
    )
    assert len(seen) == 12
    assert all(stats.binomtest(times, 600, 0.3).pvalue > 1e-3 for times in seen.values())


@pytest.mark.parametrize("directed", [False, True])
def test_uniform_weights_are_symmetric_unless_directed(directed):
    weights = arcs(build({"model": "random", "probability": 1, "weight": [0, 1], "directed": directed}, count=60))
    assert stats.kstest([w for (a, b), w in weights.items() if a < b], "uniform").pvalue > 0.01
    assert {w == weights[b, a] for (a, b), w in weights.items()} == {not directed}


@pytest.mark.parametrize("probability", [0, 1e-300, 1e-5])
def test_sparse_ties_among_many_devices_have_the_expected_number(probability):
    graph = build({"model": "random", "probability": probability}, count=200_000)
    assert graph.tie_count == pytest.approx(probability * 2e10, rel=0.01, abs=0.1)


@pytest.mark.parametrize(
    "ties",
    [
        {"model": "random", "probability": 0.2},
        generated("barabasi_albert", m=2),
        generated("watts_strogatz_graph", k=4, p=0.3),
        generated("random_k_out", k=2, alpha=1),
        generated("scale_free"),
        generated("partial_duplication", n=3, p=0.5, q=0.5),
    ],
)
def test_the_seed_fixes_the_ties_and_the_station_has_none(ties):
    assert arcs(build(ties)) == arcs(build(ties)) != arcs(build(ties, seed=2))
    assert all(a != b and 0 not in (a, b) for a, b in arcs(build(ties)))


def test_a_generated_graph_keeps_its_edges_weights_and_attributes():
    graph = build(generated("karate_club"), {"model": "attribute", "attribute": "club"}, count=34)
    club = nx.karate_club_graph()
    assert arcs(graph) == {(a + 1, b + 1): w for a, b, w in club.to_directed().edges(data="weight")}
    assert members(graph)["Officer"] == [node + 1 for node, side in club.nodes(data="club") if side == "Officer"]


@pytest.mark.parametrize(
    "ties",
    [
        generated("planted_partition", l=3, k=10, p_in=1, p_out=0),
        generated("stochastic_block_model", sizes=[5, 25], p=[[1, 0], [0, 1]]),
        generated("caveman", l=5, k=6),
    ],
)
@pytest.mark.parametrize("communities", [None, "louvain"])
def test_planted_and_detected_communities_are_the_cliques(ties, communities):
    graph = build(ties, communities)
    assert list(members(graph).values()) == [sorted(c) for c in nx.connected_components(graph.to_networkx())][1:]


def test_the_lfr_benchmark_brings_its_communities():
    ties = generated(
        "LFR_benchmark", tau1=3, tau2=1.5, mu=0.1, average_degree=5, min_community=20, max_community=60, max_degree=20
    )
    graph = build(ties, count=250)
    assert nx.community.modularity(graph.to_networkx().subgraph(range(1, 251)), members(graph).values()) > 0.4


def test_random_communities_are_equal_and_do_not_depend_on_the_ties():
    graph = build(None, {"model": "random", "count": 4})
    assert sorted(map(len, members(graph).values())) == [7, 7, 8, 8]
    assert members(build(generated("cycle"), {"model": "random", "count": 4})) == members(graph)
    assert members(build(None, {"model": "random", "count": 4}, seed=2)) != members(graph)


def test_communities_follow_groups_or_lists():
    assert members(build(None, "groups", count=4)) == {"early": [1, 2], "late": [3, 4]}
    assert members(build(None, {"model": "given", "members": [[4, 1], [2]]})) == {"0": [1, 4], "1": [2]}
    assert members(build(None, {"model": "given", "members": {"x": ["1", 3]}}, labels="71b")) == {"x": [2, 3]}


@pytest.mark.parametrize(
    ("ties", "communities", "message"),
    [
        (generated("write_gml", path="x"), None, "no graph generator"),
        (generated("line_graph"), None, "no graph generator"),
        (generated("barabasi_albert"), None, 'needs "m"'),
        (generated("barabasi_albert", m=2, seed=1), None, "scenario's seed"),
        (generated("barabasi_albert", m=99), None, "failed for 30 devices"),
        (generated("barabasi_albert", m=2, n=9), None, "filled in"),
        (generated("hypercube"), None, 'needs "n"'),
        (generated("hypercube", n=30), None, "more nodes"),
        (generated("karate_club"), None, "34 nodes, but there are 30"),
        ({"model": "random", "probability": 1, "weight": 0}, None, "not a weight"),
        ({"model": "random", "probability": 1, "within": 5}, None, "needs positions"),
        ({"model": "random", "probability": 1, "inside_communities": True}, None, "need communities"),
        ({"model": "random", "probability": 1, "inside_communities": True}, "louvain", "come from the ties"),
        ("contacts", None, "need a contact trace"),
        (None, {"model": "random", "count": 31}, "cannot fill"),
        (None, {"model": "given", "members": {"a": [1], "b": []}}, '"b" has no device'),
        (None, {"model": "given", "members": [[1], [1]]}, "in both"),
        (None, {"model": "given", "members": [[0]]}, "not a device"),
        (generated("cycle"), {"model": "attribute", "attribute": "club"}, "no node has"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(ties, communities, message):
    with pytest.raises((InputError, ValidationError), match=message):
        build(ties, communities)


@pytest.mark.parametrize("ties", [{"model": "random", "probability": 0.5}, generated("erdos_renyi", p=0.5)])
def test_a_graph_that_is_too_large_is_refused(ties):
    with pytest.raises(InputError, match=r"limit|too slow"):
        build(ties, count=100_000)


def test_parts_survive_being_saved(tmp_path):
    file = {"model": "file", "file": written(tmp_path, "t.txt", "1 2\n"), "directed": True}
    for table in (file, {"model": "random", "probability": 0.5, "weight": 2}, generated("barabasi_albert", m=2)):
        part = TIES.validate_python(table)
        assert TIES.validate_python(TIES.dump_python(part, mode="json")) == part


def test_a_users_own_ties_load_from_a_file(tmp_path):
    source = """
import numpy as np
from d2demu.world.social import TieList, Ties

class Ring(Ties):
    def tie(self, society, membership):
        a = np.arange(society.count)
        return TieList(a, (a + 1) % society.count, np.ones(society.count), directed=True)
"""
    assert arcs(build(written(tmp_path, "ring.py", source) + ":Ring", count=3)) == {(1, 2): 1, (2, 3): 1, (3, 1): 1}


def test_a_file_is_matched_to_the_trace_by_name_and_the_rest_is_noted(tmp_path):
    ties = {"model": "file", "file": written(tmp_path, "t.csv", "source,target,weight\nann,cy,2\ncy,zed,3\n")}
    graph = build(ties, labels=("cy", "bo", "ann"))
    assert arcs(graph) == {(1, 3): 2, (3, 1): 2}
    for note in ('1 of its 3 nodes match no device ("zed")', "1 of the 3 devices", "1 of its 2 ties"):
        assert note in " ".join(graph.notes)
    with pytest.raises(InputError, match=r"no node of t\.csv"):
        build(ties, labels="123")
    with pytest.raises(InputError, match=r"no tie in t\.csv"):
        build(ties, labels=("ann", "zed", "bo"))


def test_without_a_trace_ties_and_metadata_agree_on_who_is_who(tmp_path):
    ties = {"model": "file", "file": written(tmp_path, "t.csv", "source,target\n9,100\n10,100\n")}
    rows = "id,team,desk\n100,red,a\n2,green,a\n10,blue,b\n9,red,c\n"
    teams = {"model": "metadata", "file": written(tmp_path, "m.csv", rows), "column": "team"}
    graph = build(ties, teams, count=4)
    assert (list(graph.ties_of(3)), members(graph)) == ([1, 2], {"blue": [2], "red": [1, 3]})
    assert members(build(None, teams, count=4)) == {"blue": [3], "green": [1], "red": [2, 4]}
    with pytest.raises(InputError, match="which column"):
        build(None, teams | {"column": None})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {(1, 2): 1, (2, 3): 0.25}),
        ({"weight": "seconds", "least_time": 10}, {(1, 2): 40, (2, 3): 10}),
        ({"weight": "seconds", "least_time": 11}, {(1, 2): 40}),
        ({"weight": "seconds", "first": 60}, {(1, 2): 20}),
    ],
)
def test_contact_ties_weigh_the_time_spent_together(tmp_path, keys, expected):
    contacts = read_contacts(written(tmp_path, "c.csv", "a,b,start,end\n5,6,0,10\n6,5,50,80\n6,7,70,80\n"))
    graph = build({"model": "contacts", **keys}, labels=contacts.labels, contacts=contacts)
    assert {(a, b): w for (a, b), w in arcs(graph).items() if a < b} == expected
    assert "future meetings" in graph.notes[-1]


def test_the_high_school_has_its_published_friends_classes_and_contact_time():
    contacts = read_contacts(real("contacts/HighSchool2013_proximity_net.csv.gz"))
    friends = {"model": "file", "file": real("social/HighSchool2013_facebook_known_pairs.csv.gz")}
    classes = {"model": "metadata", "file": real("contacts/HighSchool2013_metadata.txt"), "column": 2}
    graph = build(friends, classes, labels=contacts.labels, contacts=contacts)
    assert (graph.tie_count, len(graph.community_names), (graph.community >= 0).sum()) == (1437, 9, 327)
    met = build({"model": "contacts", "weight": "seconds"}, labels=contacts.labels, contacts=contacts)
    assert (met.tie_count, sum(arcs(met).values()) / 2) == (5818, 3_770_160)


def test_dealing_at_random_samples_people_with_their_own_ties_and_communities(tmp_path):
    edges = "a,b,weight\n" + "".join(f"{a},{b},{100 * a + b}\n" for a, b in permutations(range(1, 21), 2))
    ties = {"model": "file", "file": written(tmp_path, "ties.csv", edges), "directed": True, "deal": "random"}
    rows = "id,class\n" + "".join(f"{node},c{node}\n" for node in range(1, 21))
    classes = {"model": "metadata", "file": written(tmp_path, "classes.csv", rows)}
    samples = set()
    for seed in range(3):
        graph = build(ties, classes, count=5, seed=seed)
        node = {agent: int(graph.community_names[graph.community[agent]][1:]) for agent in range(1, 6)}
        assert arcs(graph) == {(a, b): 100 * node[a] + node[b] for a, b in permutations(node, 2)}
        samples.add(frozenset(node.values()))
    assert len(samples) == 3
    with pytest.raises(InputError, match="cannot be dealt"):
        build(ties, labels=("1", "2"))
