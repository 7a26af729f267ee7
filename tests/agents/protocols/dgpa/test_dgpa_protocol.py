import math
from fractions import Fraction
from itertools import combinations
from random import Random

import networkx as nx
import numpy as np
import pytest

from d2demu.agents.coordination import at_rest
from d2demu.agents.properties import properties_of
from d2demu.agents.protocols.dgpa import DgpaStation, DgpaUser
from d2demu.agents.protocols.dgpa.automaton import Automaton
from d2demu.runs import Emulation, run
from d2demu.world.errors import InputError
from d2demu.world.streams import derive
from support import ROOT, real

USERS, IUS, FILES = 30, 8, 6
SMALL = ROOT / "tests/agents/protocols/small/dgpa.toml"


def scenario(**params):
    users = {
        "count": USERS // 2,
        "protocols": ["dgpa"],
        "demand": {"when": "window", "start": 50, "stop": 58, "count": 3},
    }
    return {
        "duration": 60,
        "world": {"area": [75, 75]},
        "radio": {"latency": "1ms", "discovery": "link"},
        "library": {"files": FILES, "zipf": 0.5, "file_size": "1kB"},
        "social": {"ties": {"model": "random", "probability": 0.7, "within": 25}, "serve": "friends"},
        "groups": {"a": users | {"cache": 1}, "b": users | {"cache": 3}, "cell": {"role": "base_station", "count": 1}},
        "protocols": {"dgpa": {"important_users": IUS, "demand": "oracle"} | params},
    }


def emulate(source, **options):
    emulation = Emulation(source, **options)
    emulation.run_until(emulation.duration)
    return emulation


def users_of(emulation, count=USERS):
    return [emulation.agent(i).protocol(DgpaUser) for i in range(count)]


def caches_of(emulation):
    return {user.id: sorted(user.cache) for user in users_of(emulation) if len(user.cache)}


def true_graph(emulation):
    users = users_of(emulation)
    graph = nx.empty_graph(USERS)
    graph.add_edges_from(
        (a.id, b.id) for a, b in combinations(users, 2) if b.id in a.ties and math.dist(a.position, b.position) <= 25
    )
    return graph


def exact_shares(graph, ius, user):
    q = {
        iu: sum(Fraction(1, graph.degree[z]) for z in nx.common_neighbors(graph, user, iu))
        for iu in ius
        if iu in graph[user]
    }
    return {iu: value / sum(q.values()) if any(q.values()) else Fraction(1, len(q)) for iu, value in q.items()}


def centralised(graph, seed, reading):
    """The scheme as one loop that sees everything, with the same keyed draws. It returns IUs, caches and rewards."""
    storage = [1] * (USERS // 2) + [3] * (USERS // 2)
    between = nx.betweenness_centrality(graph, normalized=False)
    top_b, top_c = (max(between.values()), 3) if reading == "repaired" else (1, 1)
    ius = sorted(graph, key=lambda u: (-round(between[u] / top_b / 2 + storage[u] / top_c / 2, 9), u))[:IUS]
    shares = {user: exact_shares(graph, ius, user) for user in graph if user not in ius}
    law = np.arange(1, FILES + 1) ** -0.5 / sum(np.arange(1, FILES + 1) ** -0.5)
    held, rewards = {iu: [] for iu in ius}, []

    def keyed(agent, *key):
        return Random(derive(seed, "protocol", "DgpaUser", agent, *key))

    def reward(iu, slot, trial, file):
        total = 0
        for voter in sorted(shares.keys() & graph[iu]):
            row = shares[voter]
            favourite = max((c for c in row if c == iu or file in held[c]), key=lambda c: (row[c], -c))
            draws = keyed(voter, "request", iu, slot, trial // 128).choices(range(FILES), law, k=trial % 128 + 1)
            total += (reading == "printed" or draws[-1] == file) * (row[iu] if favourite == iu else -row[iu])
        return total > 0

    for iu in ius:
        for slot in range(storage[iu]):
            random, files = keyed(iu, "action", slot), [file for file in range(FILES) if file not in held[iu]]
            if not shares.keys() & graph[iu]:
                files = [random.choice(files)]
            automaton = Automaton(len(files))
            while not automaton.finished:
                action = automaton.choose(random.random())
                automaton.learn(action, reward(iu, slot, automaton.trials, files[action]))
            held[iu].append(files[automaton.best])
            rewards.append(automaton.rewarded)
    return ius, {iu: sorted(files) for iu, files in held.items()}, rewards


@pytest.mark.parametrize(
    ("seed", "reading", "batch", "loss"),
    [(1, "repaired", 1, 0), (2, "repaired", 128, 0), (3, "repaired", 50, 0.1), (4, "printed", 16, 0)],
)
def test_ius_rewards_and_caches_equal_a_centralised_loops(seed, reading, batch, loss):
    emulation = emulate(scenario(reading=reading, batch=batch), seed=seed, overrides={"radio.loss": loss})
    ius, caches, rewards = centralised(true_graph(emulation), seed, reading)
    learnt = emulation.result().records("learnt")
    assert list(users_of(emulation)[0].candidacy.important) == ius
    assert learnt[learnt["epoch"] == learnt["epoch"].max()]["rewarded"].tolist() == rewards
    assert caches_of(emulation) == caches


@pytest.mark.parametrize("loss", [0, 0.1])
def test_the_concurrent_schedule_finds_the_same_ius_with_no_turns_and_no_graph_at_the_station(loss):
    emulation = emulate(scenario(schedule="concurrent"), overrides={"radio.loss": loss})
    graph, users = true_graph(emulation), users_of(emulation)
    between = nx.betweenness_centrality(graph, normalized=False)
    assert [user.graph.betweenness / 2 for user in users] == pytest.approx([between[user] for user in graph])
    assert list(users[0].candidacy.important) == centralised(graph, 1, "repaired")[0]
    assert all(user.cache.full == user.candidacy.appointed for user in users)
    assert not any(
        score.neighbours for score in emulation.agent(USERS).protocol(DgpaStation).appointment.scores.values()
    )
    assert "Turn" not in emulation.result().summary["control"]


def test_users_download_from_their_most_similar_holder_or_else_the_station():
    emulation = emulate(scenario())
    graph, caches = true_graph(emulation), caches_of(emulation)
    requests = emulation.result().requests().query("role == 'ue'")
    assert {*requests["served"]} == {"peer", "backhaul"}
    for request in requests.itertuples():
        row = exact_shares(graph, caches, request.agent)
        holders = [iu for iu in row if request.file in caches[iu]]
        assert request.source == max(holders, key=lambda iu: (row[iu], -iu), default=USERS)


def test_baselines_share_the_ius_and_pay_for_their_files():
    runs = {policy: emulate(scenario(policy=policy)) for policy in ("learn", "none", "random", "mru", "popular")}
    assert len({users_of(emulation)[0].candidacy.important for emulation in runs.values()}) == 1
    assert all(files == list(range(len(files))) for files in caches_of(runs["popular"]).values())
    for policy, emulation in runs.items():
        assert all(user.cache.full == (user.candidacy.appointed and policy != "none") for user in users_of(emulation))
        copies = sum(map(len, caches_of(emulation).values()))
        assert emulation.result().summary["file_bytes"]["cellular"]["refill"] == 1000 * copies


def test_with_estimated_demand_mru_keeps_its_users_last_files():
    emulation = emulate(scenario(policy="mru", demand="estimated"))
    requests = emulation.result().requests()
    for iu in (user for user in users_of(emulation) if user.candidacy.appointed):
        newest_first = requests[requests["agent"] == iu.id]["file"][::-1].unique()
        assert {*iu.cache} == {*newest_first[: iu.cache.capacity]}


def test_estimated_demand_finds_popular_files_whatever_their_ids():
    asking = {"order": "shuffled", "top": 12}
    overrides = {"library.files": 500, "duration": 30}
    overrides |= {f"groups.{name}.{key}": v for name in "ab" for key, v in (("demand", asking), ("request_every", 3))}
    emulation = emulate(scenario(demand="estimated"), overrides=overrides)
    held = [file for files in caches_of(emulation).values() for file in files]
    assert len(held) > IUS
    assert {*held} <= {*np.flatnonzero(users_of(emulation)[0].true_demand()).tolist()}


@pytest.mark.parametrize("schedule", ["in_turn", "concurrent"])
def test_under_movement_and_churn_epochs_finish_at_a_bounded_rate_and_peers_serve(schedule):
    moving = {"mobility": "waypoint", "presence": {"model": "churn", "on": 60, "off": 10}, "request_every": 4}
    source = scenario(demand="estimated", schedule=schedule, relearn_every=20)
    source |= {"duration": 90, "social": {}, "radio": {"latency": "1ms", "loss": 0.1}}
    source["groups"] = {
        "all": moving | {"count": 16, "cache": 2, "protocols": "dgpa"},
        "cell": source["groups"]["cell"],
    }
    result = run(source, overrides={"protocols.dgpa.important_users": 4})
    epochs = result.records("epoch")
    assert len(epochs) >= 3
    assert (epochs["outcome"] == "finished").all()
    assert (epochs["time"] - epochs["took"]).diff().min() >= 20
    assert result.summary["served"]["peer"] > 0.1 * result.summary["requests"]


@pytest.mark.parametrize("victim", [None, "iu", "voter", "station"])
def test_every_property_holds_when_an_agent_crashes_in_mid_learning(victim):
    calm = emulate(SMALL)
    first = users_of(calm, 8)[0].candidacy.important[0]
    agents = {"iu": first, "voter": users_of(calm, 8)[first].learner.voters[0], "station": 8}
    at_s = calm.result().records("learnt")["time"].iloc[0]
    faults = [{"kind": "crash", "agents": agents[victim], "start": at_s, "end": at_s + 1}] if victim else []
    emulation = emulate(SMALL, overrides={"faults": faults})
    users, station = users_of(emulation, 8), emulation.agent(8).protocol(DgpaStation)
    assert at_rest([*users, station], DgpaStation, DgpaUser)
    assert broken([*users, station]) == set()
    assert [{*user.cache} for user in users] == [{*user.cache} for user in users_of(calm, 8)]
    assert (station.epoch > 1) == bool(victim)


def broken(nodes):
    declared = {*properties_of(DgpaUser), *properties_of(DgpaStation)}
    return {p.name for p in declared if not p.holds([node for node in nodes if isinstance(node, p.protocol)])}


def test_the_properties_notice_wrong_states():
    emulation = emulate(SMALL)
    users, station = users_of(emulation, 8), emulation.agent(8).protocol(DgpaStation)
    iu, voter = users[station.appointment.important[0]], next(user for user in users if user.voter.shares)
    iu.learner.chosen = [0, 1, 2]
    voter.voter.shares, voter.candidacy.important = {iu.id: 0.5}, ()
    assert broken([*users, station]) == {
        "choices_are_distinct_and_fit",
        "important_users_hold_what_they_chose",
        "similarities_sum_to_one",
        "an_epoch_has_one_appointment",
        "everyone_ends_in_one_whole_epoch",
    }
    station.report_change()
    assert "learning_comes_to_rest" in broken([*users, station])


@pytest.mark.parametrize("schedule", ["in_turn", "concurrent"])
def test_a_few_trials_of_faults_break_no_property(d2demu_check, schedule):
    finding = d2demu_check(SMALL, 10, overrides={"protocols.dgpa.schedule": schedule, "check.hash_seeds": 0})
    assert "never held" not in str(finding)


def test_the_codec_changes_nothing():
    source = scenario(schedule="concurrent")
    assert run(source, wire="all").summary["digest"] == run(source).summary["digest"]


@pytest.mark.slow
def test_workers_change_nothing():
    source, lossy = scenario(), {"radio.loss": 0.1}
    assert run(source, 2, overrides=lossy).summary["digest"] == run(source, overrides=lossy).summary["digest"]


@pytest.mark.parametrize(
    ("params", "key"),
    [
        ({"important_users": USERS + 1}, "important_users"),
        ({"important_users": 0}, "important_users"),
        ({"storage_weight": 0.7}, "storage_weight"),
        ({"betweenness_weight": 0.1}, "betweenness_weight"),
        ({"resolution": 0}, "resolution"),
        ({"half_life": 60}, "half_life"),
    ],
)
def test_a_contradictory_setting_is_refused_with_its_key(params, key):
    with pytest.raises(InputError, match=rf"protocols\.dgpa\.{key}"):
        run(scenario(**params))


def test_devices_with_no_storage_are_refused():
    with pytest.raises(InputError, match="has a cache"):
        run(scenario(), overrides={"groups.a.cache": 0, "groups.b.cache": 0})


@pytest.mark.slow
def test_it_fills_caches_on_the_campus_with_no_parameters():
    result = run("campus", overrides={"groups.phones.protocols": "dgpa", "duration": 100})
    assert len(result.records("chose").query("epoch == 1")) == 50
    assert result.summary["file_bytes"]["cellular"]["refill"] >= 50 * 10**7


@pytest.mark.slow
def test_it_runs_on_the_high_school_trace_with_facebook_ties():
    overrides = {
        "duration": "3h",
        "world.contacts": str(real("contacts/HighSchool2013_proximity_net.csv.gz")),
        "social.ties": {"model": "file", "file": str(real("social/HighSchool2013_facebook_known_pairs.csv.gz"))},
        "groups.phones.protocols": "dgpa",
        "fetching.deadline": "1h",
        "protocols.dgpa": {"important_users": 30, "relearn_every": "1h"},
    }
    result = run("replay", overrides=overrides)
    assert result.records("learnt")["voters"].max() > 1
    assert result.summary["served"]["peer"] > 0
