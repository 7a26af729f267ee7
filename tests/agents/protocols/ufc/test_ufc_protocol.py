"""UFC by messages, against a centralised reference that shares no code with it."""

import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from d2demu.agents.coordination import Score
from d2demu.agents.properties import properties_of
from d2demu.agents.protocols.ufc import UfcStation, UfcUser
from d2demu.runs import Emulation, run
from d2demu.world.errors import InputError
from support import ROOT, real

SMALL = ROOT / "tests/agents/protocols/small/ufc.toml"
SHORT = {"duration": 2, "radio.discovery": "link", "results.warm_up": 0}


def emulate(seed=1, overrides=None, scenario="ufc", **params):
    settings = (SHORT if scenario == "ufc" else {}) | {f"protocols.ufc.{key}": value for key, value in params.items()}
    model = Emulation(scenario, seed=seed, overrides=settings | (overrides or {}))
    model.result()
    return model


def users_of(model, count=20):
    return [model.agent(agent).protocol(UfcUser) for agent in range(count)]


def caches_of(model):
    return {user.id: sorted(user.cache) for user in users_of(model) if user.role == "important_user"}


def delay_units(a, b, power):
    return 100 / math.log2(1 + power * max(1, math.dist(a, b)) ** -4 / 1e-10)


class Reference:
    def __init__(self, users, important=6):
        self.at, self.demand = [u.position for u in users], np.array([u.true_demand() for u in users])
        graph = self.graph = nx.empty_graph(20)
        pairs = itertools.combinations(users, 2)
        graph.add_edges_from(
            (a.id, b.id) for a, b in pairs if b.id in a.ties and math.dist(a.position, b.position) <= 60
        )
        paths = nx.betweenness_centrality(graph, normalized=False)
        self.scores = {}
        for j in (j for j in graph if graph[j]):
            row = [index for *_, index in nx.resource_allocation_index(graph, [(j, k) for k in graph[j]])]
            self.scores[j] = (2 * paths[j] / 19**2 + sum(row) / (max(row) or 1) / 19 + users[j].battery) / 3
        self.important = sorted(sorted(self.scores, key=lambda j: -self.scores[j])[:important])
        self.V, self.U = {}, {}
        for m in self.important:
            if audience := [n for n in graph[m] if n not in self.important]:
                self.V[m] = self.demand[audience].mean(axis=0).round(9)
                self.U[m] = np.mean([self.demand[n] * delay_units(self.at[m], self.at[n], 2) for n in audience], axis=0)

    def deferred_acceptance(self, quota, slots):
        allowed = {m: sorted(range(10), key=lambda f: (-self.V[m][f], f)) for m in self.V}
        while True:
            asking = {f: sorted((self.U[m][f], m) for m in allowed if f in allowed[m][:slots]) for f in range(10)}
            rejected = [(m, f) for f in asking for _, m in asking[f][quota:]]
            if not rejected:
                return {m: sorted(allowed.get(m, [])[:slots]) for m in self.important}
            for m, f in rejected:
                allowed[m].remove(f)

    def by_popularity(self, quota, slots):
        caches = {m: [] for m in self.important}
        for f in np.argsort(-sum(self.V.values()), kind="stable").tolist():
            for m in sorted((m for m in self.V if len(caches[m]) < slots), key=lambda m: self.U[m][f])[:quota]:
                caches[m] = sorted([*caches[m], f])
        return caches

    def delay(self, n, caches):
        def best(f):
            near = [delay_units(self.at[m], self.at[n], 2) for m in self.graph[n] if f in caches.get(m, ())]
            return min(near, default=delay_units((300, 300), self.at[n], 20))

        return sum(self.demand[n, f] * best(f) for f in range(10))


@pytest.mark.parametrize("reading", ["repaired", "printed"])
@pytest.mark.parametrize(
    ("seed", "important", "quota", "slots", "where"),
    [(1, 6, 2, 1, "devices"), (2, 10, 1, 1, "station"), (3, 6, 2, 3, "devices"), (4, 15, 1, 2, "devices")],
)
def test_scores_caches_and_delays_equal_the_reference(reading, seed, important, quota, slots, where):
    params = {"reading": reading, "important_users": important, "quota": quota, "betweenness_at": where}
    model = emulate(seed, {"groups.users.cache": slots}, **params)
    reference, result = Reference(users_of(model), important), model.result()
    match = reference.deferred_acceptance if reading == "repaired" else reference.by_popularity
    assert dict(result.records("score")[["device", "importance"]].values) == pytest.approx(reference.scores)
    assert caches_of(model) == match(quota, slots)
    delays = {n: reference.delay(n, match(quota, slots)) for n in range(20) if n not in reference.important}
    assert dict(result.records("expected_delay")[["agent", "delay_ms"]].values) == pytest.approx(delays)
    refills = sum(result.summary["file_bytes"][channel]["refill"] for channel in ("d2d", "cellular"))
    assert refills == 125_000 * sum(map(len, caches_of(model).values()))


@pytest.mark.parametrize(("seed", "discovery"), [(1, "beacons"), (2, "beacons"), (3, "link"), (4, "link"), (5, "link")])
def test_a_tenth_of_messages_lost_gives_the_same_matching_in_one_epoch(seed, discovery):
    lossy = {"radio.loss": 0.1, "radio.discovery": discovery, "duration": 40, "groups.users.cache": 2}
    model = emulate(seed, lossy)
    assert caches_of(model) == Reference(users_of(model)).deferred_acceptance(2, 2)
    assert model.result().records("epoch")["lost"].tolist() == [0]


def test_requests_take_as_long_as_the_formula_says():
    result = run("ufc", workers=0, overrides=SHORT | {"duration": 300, "results.warm_up": 1})
    expected = result.records("expected_delay").set_index("agent")["delay_ms"]
    requests = result.requests().query("agent in @expected.index")
    # A request and the start of its transfer each take one latency, which the paper leaves out.
    assert 1000 * requests["delay"].mean() - 2 == pytest.approx(expected.mean(), rel=0.04)


def test_baselines_keep_the_important_users_and_change_the_files():
    important = caches_of(emulate()).keys()
    assert caches_of(emulate(policy="none")) == {user: [] for user in important}
    drawn = caches_of(emulate(policy="random"))
    assert drawn.keys() == important
    assert [len(files) for files in drawn.values()] == [1] * 6
    assert max(Counter(itertools.chain(*drawn.values())).values()) <= 2
    chosen_by_lot = caches_of(emulate(appoint="random"))
    assert len(chosen_by_lot) == 6
    assert chosen_by_lot.keys() != important


def test_ruc_keeps_the_latest_requests_of_general_neighbours():
    model = emulate(1, {"duration": 12, "groups.users.demand.stop": 11, "groups.users.cache": 2}, policy="ruc")
    reference, requests = Reference(users_of(model)), model.result().requests()
    for user in reference.important:
        heard = requests[requests["agent"].isin({*reference.graph[user]} - {*reference.important})]
        assert caches_of(model)[user] == sorted(heard["file"][::-1].unique()[:2].tolist())


def test_a_least_sum_rate_bars_users_with_slow_links():
    model = emulate(least_sum_rate="1Gbit/s")
    reference = Reference(users_of(model))
    rates = {
        j: sum(1e9 / delay_units(reference.at[j], reference.at[k], 2) for k in reference.graph[j]) for j in range(20)
    }
    eligible = model.result().records("score")["device"].tolist()
    assert eligible == [j for j in rates if rates[j] >= 1e9]
    assert 0 < len(eligible) < 20


def test_estimated_demand_comes_close_to_the_oracle():
    long = {"duration": 60, "results.warm_up": 40, "groups.users.request_every": 0.5}
    oracle, estimated = (emulate(1, long, demand=demand).result() for demand in ("oracle", "estimated"))
    assert estimated.summary["offloading"] > 0.9 * oracle.summary["offloading"]
    assert 2 < len(estimated.records("epoch")) < 8


def test_an_important_user_that_leaves_is_replaced():
    first = min(caches_of(emulate()))
    presence = {"model": "schedule", "spells": [{"member": first, "leave": 1}]}
    caches = caches_of(emulate(1, {"duration": 4, "groups.users.presence": presence}))
    assert [len(files) for user, files in caches.items() if user != first] == [1] * 6


def test_steady_churn_never_keeps_an_epoch_from_finishing():
    churn = {"duration": 30, "radio.loss": 0.1, "groups.users.presence": {"model": "churn", "on": 2, "off": 0.5}}
    result = emulate(1, churn, relearn_every=1).result()
    assert set(result.records("epoch")["outcome"]) == {"finished"}
    assert result.records("epoch")["lost"].any()
    assert 15 <= len(result.records("matching")) <= 30
    assert result.summary["served"]["peer"] > 0.1 * result.summary["requests"]


def test_the_properties_hold_and_notice_a_wrong_matching():
    model = emulate(scenario=SMALL)
    users, station = users_of(model, 8), model.agent(8).protocol(UfcStation)

    def broken():
        return {
            found.name
            for found in properties_of(UfcStation)
            if not found.holds([node for node in (*users, station) if isinstance(node, found.protocol)])
        }

    assert broken() == set()
    next(user for user in users if user.stocker.wanted).stocker.wanted.popitem()
    unstable = {"no_pair_blocks", "the_matching_is_the_best_stable_one_for_users"}
    assert broken() == unstable
    station.placement[0] = station.placement[1] = station.placement[2] = [3]
    station.appointment.scores[0] = Score(betweenness=99)
    wrong = {"quotas_and_slots_hold", "caches_hold_the_matching", "betweenness_equals_the_central_value"}
    assert broken() == unstable | wrong
    station.report_change()
    assert broken() == {"quotas_and_slots_hold", "matching_comes_to_rest"}


def test_a_few_trials_of_faults_break_no_property(d2demu_check):
    finding = d2demu_check(SMALL, 10, overrides={"check.hash_seeds": 0})
    assert "never held" not in str(finding)


@pytest.mark.parametrize(("message", "link"), [("Score", lambda user: (user, 8)), ("Appoint", lambda user: (8, user))])
def test_nobody_waits_for_a_user_that_has_lost_touch_with_the_leader(message, link):
    calm = emulate(scenario=SMALL)
    user = next(user.id for user in users_of(calm, 8) if not user.candidacy.appointed and user.important_neighbours())
    fault = {"kind": "drop", "link": link(user), "one_way": True, "message": message, "start": 0, "end": 0.9}
    epochs = emulate(1, {"faults": [fault]}, SMALL).result().records("epoch")
    assert epochs["outcome"].tolist() == ["finished"] * 2
    assert epochs["took"].max() < 1.5


MOVING = SHORT | {"duration": 6, "radio.loss": 0.1, "groups.users.mobility": {"model": "waypoint", "speed": 20}}
MOVING |= {"protocols.ufc.window": 60, "protocols.ufc.demand": "estimated"}


def test_the_codec_changes_nothing():
    plain, coded = (run("ufc", workers=0, wire=wire, overrides=MOVING).summary for wire in ("remote", "all"))
    assert plain["digest"] == coded["digest"]
    assert plain["control"]["Relay"]["messages"] > 0


@pytest.mark.slow
def test_workers_change_nothing():
    assert len({run("ufc", workers=workers, overrides=MOVING).summary["digest"] for workers in (0, 3)}) == 1


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("protocols.ufc.important_users", 21, "protocols.ufc.important_users"),
        ("protocols.ufc.quota", 0, "protocols.ufc.quota"),
        ("protocols.ufc.weights", [0.5, 0.5, 0.5], "protocols.ufc.weights"),
        ("protocols.ufc.half_life", "1h", "protocols.ufc.half_life"),
        ("groups.users.cache", 0, "protocols.ufc: no device"),
    ],
)
def test_contradictions_are_refused_with_their_key(key, value, named):
    with pytest.raises(InputError, match=named):
        Emulation("ufc", overrides={key: value})


@pytest.mark.slow
def test_it_fills_caches_on_the_campus_with_no_parameters():
    overrides = {"groups.phones.protocols": "ufc", "groups.phones.count": 80, "duration": 130}
    result = run("campus", workers=0, overrides=overrides)
    assert set(result.records("epoch")["outcome"]) == {"finished"}
    assert result.records("holding")["files"].map(len).mean() > 8
    assert result.by("group").set_index("group").loc["phones", "peer"] > 0


@pytest.mark.slow
def test_it_serves_friends_on_the_high_school_trace():
    ties = {"model": "file", "file": str(real("social/HighSchool2013_facebook_known_pairs.csv.gz"))}
    trace = {"world.contacts": str(real("contacts/HighSchool2013_proximity_net.csv.gz")), "social.ties": ties}
    result = run("replay", workers=0, overrides=trace | {"groups.phones.protocols": "ufc", "duration": "26h"})
    assert set(result.records("epoch")["outcome"]) == {"finished"}
    assert result.records("holding")["files"].map(len).mean() > 8
    assert result.summary["served"]["peer"] > 0
