from itertools import combinations
from pathlib import Path
from random import Random

import networkx as nx
import pytest
import shapley_reference as reference

from d2demu.agents.properties import properties_of
from d2demu.agents.protocols.shapley import Seeder, User
from d2demu.runs import Emulation, run
from d2demu.runs.study.papers.shapley import spread
from d2demu.runs.study.reproducing import reproduce
from d2demu.world.errors import InputError
from support import real

SMALL = Path(__file__).parent / "small" / "shapley.toml"
OTHERS = [
    *({"policy": policy, "reading": "printed"} for policy in ("sv", "influence", "connectivity")),
    *({"policy": policy} for policy in ("sv", "connectivity", "degree", "betweenness", "closeness", "random")),
]
EVERY_CHOICE = {"slot": 0.5, "pull": False, "compare": OTHERS}
EXAMPLE_TIES = {(0, 1): 0.5, (0, 2): 0.2, (1, 2): 0.6, (1, 4): 0.9, (2, 4): 0.8, (3, 5): 0.5}


def world(folder, graph, communities, ties=None, phones=None, **params):
    """Return a scenario whose links are this graph's, from a trace. An isolated node has one brief late contact."""
    rows = [f"{a},{b},0,200" for a, b in graph.edges] + [f"{n},{(n + 1) % len(graph)},199,200" for n in graph]
    (folder / "links.csv").write_text("\n".join(["a,b,start,end", *rows, ""]))
    social = {"communities": {"model": "given", "members": communities}}
    if ties:
        (folder / "ties.csv").write_text("a,b,weight\n" + "".join(f"{a},{b},{w}\n" for (a, b), w in ties.items()))
        social["ties"] = {"model": "file", "file": str(folder / "ties.csv")}
    wishes = {"demand": {"model": "community_file", "when": "window"}, "deadline": 5}
    return {
        "duration": 100,
        "world": {"contacts": str(folder / "links.csv")},
        "radio": {"discovery": "link", "latency": "1ms"},
        "library": {"files": 200, "file_size": 100},
        "social": social,
        "groups": {
            "phones": {"cache": 3, "protocols": "shapley", **wishes, **(phones or {})},
            "cells": {"role": "base_station", "count": 1},
        },
        "protocols": {"shapley": params},
    }


def example(folder, **keys):
    return world(folder, nx.path_graph(6), [[0, 1, 2, 4], [3, 5]], EXAMPLE_TIES, radius=0, pull=False, **keys)


def users(emulation, count):
    return [emulation.agent(n).protocol(User) for n in range(count)]


def seeds(result, label="repaired influence"):
    seeded = result.records("seeded")
    return seeded[(seeded.choice == label) & (seeded.epoch == seeded.epoch.max())].seed.tolist()


def test_the_middle_of_a_path_has_the_highest_shapley_value(tmp_path):
    result = run(world(tmp_path, nx.path_graph(5), [[0, 1, 2, 3, 4]], policy="sv", radius=0.25))
    found = result.records("score").sort_values("agent")["repaired sv d=0.25"]
    assert found.tolist() == pytest.approx([47 / 60, 31 / 30, 41 / 30, 31 / 30, 47 / 60])
    assert seeds(result, "repaired sv d=0.25") == [2]


def test_two_communities_on_a_path_have_the_worked_values(tmp_path):
    emulation = Emulation(example(tmp_path))
    result, found = emulation.result(), users(emulation, 6)
    assert [user.community_value for user in found] == pytest.approx([5 / 6, 4 / 3, 5 / 6, 1, 1, 1])
    assert seeds(result, "repaired influence d=0") == [1, 3]
    arcs = {(user.id, peer): value for user in found for peer, value in user.spreader.influence.items() if value}
    assert arcs == pytest.approx(
        {(0, 1): 0.6, (1, 0): 0.5, (1, 2): 0.9, (2, 1): 0.7, (2, 3): 0.4, (3, 4): 0.25, (4, 3): 0.7, (5, 4): 0.25}
    )
    lines = result.records("line_graph")
    assert (lines.w_i.tolist(), lines.w_c.tolist()) == (pytest.approx([3.4, 1]), [4, 2])


def test_cascades_reach_as_many_as_enumeration_expects(tmp_path):
    requests = [[0, agent, 60 * community + k] for community, agent in enumerate((0, 3)) for k in range(60)]
    phones = {"cache": 120, "demand": {"model": "script", "requests": requests}, "deadline": 1000}
    scenario, reach = example(tmp_path, phones=phones, files=60), []
    for seed in range(10):
        received = run(scenario, seed=seed).records("received")
        reach.append(received[received.member].groupby("community").size() / 60)
    # The standard error over 600 cascades is 0.03.
    assert (sum(reach) / 10).tolist() == [pytest.approx(2.49, abs=0.1), 1]


@pytest.mark.parametrize("seed", range(12))
def test_scores_seeds_and_cascades_from_messages_equal_the_reference(tmp_path, seed):
    random = Random(seed)
    graph = nx.gnm_random_graph(9, random.randint(7, 14), seed)
    community = dict(zip(random.sample(range(9), 9), [0, 1, 2, 0, 1, 0, 1, 0, 2], strict=True))
    ties = {pair: random.randint(1, 99) / 100 for pair in combinations(range(9), 2) if random.random() < 0.8}
    members = [[n for n in graph if community[n] == name] for name in range(3)]
    scenario = world(tmp_path, graph, members, ties, **EVERY_CHOICE)
    emulation = Emulation(scenario, seed=seed, overrides={"radio.loss": 0.1 * (seed % 2)})
    result, found = emulation.result(), users(emulation, 9)
    ties |= {(b, a): tie for (a, b), tie in ties.items()}
    for label, expected in reference.scores(graph, community, ties).items():
        assert {user.id: user.scores[label] for user in found} == pytest.approx(expected), label
        best = [min(group, key=lambda n, expected=expected: (-round(expected[n], 9), n)) for group in members]
        assert seeds(result, label) == best, label

    influence, epoch = reference.influence(graph, community, ties), found[0].epoch
    received = result.records("received")
    cascades = received[received.epoch == epoch].groupby(["community", "seed"])
    assert len(cascades) >= 3
    for (name, source), got in cascades:
        live = nx.empty_graph(9, nx.DiGraph)
        for user in found:
            coins = user.keyed_random("coins", epoch, int(name), int(name))
            live.add_edges_from((user.id, n) for n in sorted(graph[user.id]) if coins.random() < influence[user.id, n])
        assert dict(zip(got.agent, got.slot, strict=True)) == nx.shortest_path_length(live, source)
    assert (result.transfers().purpose == "push").sum() == len(received)


def test_both_measures_of_reach_agree_with_the_requests_that_peers_served():
    result = run("shapley", overrides={"groups.phones.count": 50})
    row, requests, transfers = spread(result).iloc[0], result.requests(), result.transfers()
    assert row.reach == result.summary["served"]["peer"] + 3
    assert row.influenced == transfers[transfers.purpose == "push"].receiver.nunique() > row.reach
    assert result.summary["served"]["backhaul"] == 50 - row.reach + 3
    assert row.delay == pytest.approx((requests[requests.served == "peer"].delay // 0.1).mean())
    assert result.summary["file_bytes"]["cellular"]["push"] == 3 * 12


def test_speed_counts_members_over_the_last_slot(tmp_path):
    result = run(world(tmp_path, nx.path_graph(5), [[0, 1, 2, 3, 4]], policy="degree", slot=0.1))
    assert spread(result).iloc[0][["influenced", "reach", "speed", "delay"]].tolist() == [5, 5, 4 / 3, 7 / 4]


@pytest.mark.parametrize(("rule", "last"), [("again", 4), ("kept", 0)])
def test_seeds_are_kept_or_chosen_again_when_the_graph_changes(tmp_path, rule, last):
    scenario = world(tmp_path, nx.star_graph(4), [[0, 1, 2, 3, 4]], policy="degree", seeds=rule, window=0)
    rows = [f"0,{n},0,50" for n in range(1, 5)] + [f"4,{n},50,200" for n in range(4)]
    (tmp_path / "links.csv").write_text("\n".join(["a,b,start,end", *rows, ""]))
    assert run(scenario).records("seeded").seed.tolist() == [0, last]


def test_a_seed_that_leaves_before_it_is_told_gives_way_to_the_runner_up(tmp_path):
    scenario = world(tmp_path, nx.path_graph(5), [[0, 1, 2, 3, 4]], policy="degree")
    told_s = run(scenario).records("score").time.max() + 0.0015
    scenario["groups"]["phones"]["presence"] = {"model": "schedule", "spells": [{"member": 1, "leave": told_s}]}
    assert run(scenario).records("seeded").iloc[0][["epoch", "seed"]].tolist() == [1, 2]


def test_an_offer_to_a_neighbour_out_of_range_waits_for_the_next_meeting(tmp_path):
    phones = {"demand": {"model": "script", "requests": [[20, 0, 7]]}}
    scenario = world(tmp_path, nx.path_graph(2), [[0, 1]], phones=phones)
    (tmp_path / "links.csv").write_text("a,b,start,end\n0,1,0,10\n0,1,60,200\n")
    transfers = run(scenario).transfers()
    assert 60 < transfers[transfers.receiver == 1].time.item() < 60.1


def test_a_selfish_device_hands_nothing_on(tmp_path):
    result = run(world(tmp_path, nx.path_graph(5), [[0, 1, 2, 3, 4]], phones={"selfish": 1.0}))
    assert result.records("received").slot.tolist() == [0]


@pytest.mark.parametrize("discovery", ["link", "beacons"])
def test_the_declared_properties_hold_with_loss_and_a_device_that_returns(discovery):
    away = {"model": "schedule", "spells": [{"member": 2, "leave": 9}, {"member": 2, "join": 15}]}
    overrides = {"radio.loss": 0.1, "radio.discovery": discovery, "groups.phones.presence": away, "duration": 40}
    emulation = Emulation(SMALL, overrides=overrides)
    served = emulation.result().summary["served"]
    assert served["failed"] + served["open"] == 0
    assert failing_properties(emulation) == []


def failing_properties(emulation):
    everyone = [*users(emulation, 8), emulation.agent(8).protocol(Seeder)]
    return [
        found.name
        for found in properties_of(User)
        if not found.holds([node for node in everyone if isinstance(node, found.protocol)])
    ]


def test_the_properties_notice_two_values_that_are_swapped():
    emulation = Emulation(SMALL)
    emulation.result()
    corner, middle = users(emulation, 2)
    corner.shapley_value, middle.shapley_value = middle.shapley_value, corner.shapley_value
    assert failing_properties(emulation) == ["shapley_values_equal_the_central_ones"]


def test_a_few_trials_with_faults_break_no_property(d2demu_check):
    finding = d2demu_check(SMALL, 10, overrides={"check.hash_seeds": 0})
    assert "never held" not in str(finding)


def test_ten_percent_loss_changes_neither_seeds_nor_reach():
    clean, lossy = (run("shapley", overrides={"groups.phones.count": 60, "radio.loss": loss}) for loss in (0, 0.1))
    assert lossy.summary["dropped"]["lost"] > 1000
    assert (seeds(lossy), lossy.summary["served"]) == (seeds(clean), clean.summary["served"])


def test_the_codec_changes_nothing():
    overrides = {f"protocols.shapley.{key}": value for key, value in EVERY_CHOICE.items()} | {"radio.loss": 0.1}
    assert len({run(SMALL, overrides=overrides, wire=wire).summary["digest"] for wire in ("remote", "all")}) == 1


@pytest.mark.slow
def test_workers_change_nothing():
    overrides = {"groups.phones.count": 40, "radio.loss": 0.1, "protocols.shapley.compare": OTHERS}
    runs = [run("shapley", workers, overrides=overrides, wire=wire) for workers, wire in ((0, "remote"), (3, "all"))]
    assert runs[0].summary["digest"] == runs[1].summary["digest"]


@pytest.mark.parametrize(
    ("key", "value", "blamed"),
    [
        ("protocols.shapley.files", 4, "protocols.shapley.files"),
        ("protocols.shapley.radius", 1.5, "protocols.shapley.radius"),
        ("protocols.shapley.slot", "200us", "protocols.shapley.slot"),
        ("protocols.shapley.policy", "pagerank", "protocols.shapley.policy"),
        ("protocols.shapley.compare", [{"policy": "influence"}], "protocols.shapley.compare"),
        ("groups.phones.cache", 0, "groups: no device"),
        ("groups.phones.cache", 4, "library.files"),
        ("social.communities", {"model": "given", "members": [[0, 1], []]}, "social"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_their_key(key, value, blamed):
    with pytest.raises(InputError, match=blamed):
        run("shapley", overrides={key: value})


@pytest.mark.parametrize("reading", ["repaired", "printed"])
def test_walking_phones_under_two_stations_fill_their_caches_with_wanted_files(reading):
    overrides = {"groups.phones.protocols": "shapley", "groups.phones.count": 20, "groups.phones.request_every": 3}
    overrides |= {"world.area": [120, 80], "duration": 50, "protocols.shapley.reading": reading}
    emulation = Emulation("campus", overrides=overrides | {"groups.volunteers.count": 2})
    assert set(emulation.result().records("epoch").outcome) == {"finished"}
    # Ten files at random would answer 2% of requests, and the ten most popular 35%.
    held = [user.true_demand()[list(user.cache)].sum() for user in users(emulation, 20)]
    assert sum(held) / 20 > 0.2


@pytest.mark.slow
def test_a_school_morning_spreads_each_classs_files():
    overrides = {
        "world.contacts": str(real("contacts/HighSchool2013_proximity_net.csv.gz")),
        "social.ties": {"model": "file", "file": str(real("social/HighSchool2013_facebook_known_pairs.csv.gz"))},
        "social.communities": {
            "model": "metadata",
            "file": str(real("contacts/HighSchool2013_metadata.txt")),
            "column": 2,
        },
        "groups.phones.protocols": "shapley",
        "protocols.shapley.relearn_every": "30min",
        "duration": "100min",
    }
    result = run("replay", overrides=overrides)
    assert result.records("epoch").outcome.tolist() == ["finished"] * 4
    # Offers wait for meetings, and the run ends a third of the way through the last epoch.
    assert (spread(result).set_index("epoch").reach[[2, 3]] > 2 * 9).all()


@pytest.mark.slow
def test_the_quick_study_draws_every_figure_from_a_users_own_graph(tmp_path):
    graph = nx.karate_club_graph()
    nx.write_edgelist(graph, tmp_path / "ties.txt", data=False)
    (tmp_path / "clubs.csv").write_text("id,club\n" + "".join(f"{n},{club}\n" for n, club in graph.nodes("club")))
    inputs = {"social": tmp_path / "ties.txt", "communities": tmp_path / "clubs.csv"}
    with pytest.raises(InputError, match="Give both"):
        reproduce("shapley", quick=True, out=tmp_path / "out", inputs={"social": inputs["social"]}, workers=0)
    done = reproduce("shapley", quick=True, out=tmp_path / "out", inputs=inputs, workers=0)
    names = (*range(2, 10), "4-paired", "6-paired", "4-gains", "6-gains")
    assert {path.stem for path in done.figures} == {f"fig{name}" for name in names}
    assert {claim.figure for claim in done.claims if claim.verdict != "not tested"} == set("23456789–")
    assert [claim.verdict for claim in done.claims if "central model" in claim.claim] == ["reproduced"]
    assert sorted(set(done.tables["real"].users)) == [12, 23, 34]
