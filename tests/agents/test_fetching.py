"""Who serves a request, when, and what happens when they do not. A file of 1 MB takes 0.4 s, a message 0.01 s."""

import networkx as nx
import numpy as np
import pytest

from d2demu.agents import Protocol
from d2demu.runs import Emulation, run
from probes import MB, asks, assert_all_is_counted, at, contact_file, probe

CELL = {"role": "base_station", "count": 1}
HOLDS = {"cache": 2, "protocols": ["preload"]}


def world(groups, duration=10, discovery="link", radio=(), cell=CELL, **tables):
    return {
        "duration": duration,
        "radio": {"discovery": discovery, **dict(radio)},
        "groups": groups | ({"cell": cell} if cell else {}),
        "protocols": {"preload": {"files": "first"}},
        **tables,
    }


def traced(tmp_path, intervals, requests, holders=1, **keys):
    """Agent 0 asks, the next `holders` agents hold files 0 and 1, and two more fix the trace's time 0."""
    path = contact_file(tmp_path, (98, 99, 0, 1), *intervals)
    groups = {"asker": {"count": 1, "demand": asks(*requests)}, "holders": {"count": holders, **HOLDS}, "rest": {}}
    return world(groups, world={"contacts": path}, **keys)


def outcomes(scenario, *columns):
    result = run(scenario)
    assert_all_is_counted(result.summary)
    return [tuple(row) for row in result.requests()[["served", *columns]].round(6).itertuples(index=False)]


@pytest.mark.parametrize("discovery", ["link", "beacons"])
@pytest.mark.parametrize(("role", "served"), [("ue", "peer"), ("important_user", "peer"), ("helper", "helper")])
def test_a_request_tries_its_own_cache_then_an_advertiser_then_the_station(discovery, role, served):
    asker = at(0, cache=5, demand=asks((1, 0, 0), (2, 0, 0), (3, 0, 7)))
    scenario = world({"asker": asker, "holder": at(10, role=role, **HOLDS)}, discovery=discovery)
    assert outcomes(scenario, "delay", "source") == [(served, 0.42, 1), ("self", 0, 0), ("backhaul", 0.42, 2)]


def test_a_station_caches_what_crossed_its_backhaul_and_sends_to_many_at_once():
    askers = at(0, 100, 200, demand=asks((1, 0, 7), (3, 1, 7), (3, 2, 7)))
    scenario = world({"askers": askers}, cell=CELL | {"cache": 1}, backhaul={"delay": 0.1, "rate": "8Mbit/s"})
    assert outcomes(scenario, "delay") == [("backhaul", 1.52), ("edge", 0.42), ("edge", 0.42)]
    assert run(scenario).summary["file_bytes"]["backhaul"]["request"] == MB


def test_a_device_serves_in_turn_and_refuses_beyond_its_queue():
    askers = at(1, 2, 3, demand=asks(*((1, agent, 0) for agent in range(3))))
    scenario = world({"askers": askers, "holder": at(0, **HOLDS)}, fetching={"queue": 1})
    assert outcomes(scenario, "delay") == [("peer", 0.42), ("peer", 0.83), ("backhaul", 0.44)]


def test_without_a_station_a_miss_fails_and_a_late_request_stays_open():
    groups = {"asker": at(0, demand=asks((1, 0, 7), (9.9, 0, 0))), "holder": at(10, **HOLDS)}
    assert outcomes(world(groups, cell=None)) == [("failed",), ("open",)]


class Evicting(Protocol):
    def start(self):
        self.cache.put(0)
        self.after(1.1, self.drop)

    def drop(self):
        self.cache.evict(0)


def test_a_stale_advert_costs_one_round_trip():
    groups = {"asker": at(0, demand=asks((1.5, 0, 0))), "holder": at(10, cache=1, protocols=[Evicting])}
    assert outcomes(world(groups, discovery="beacons"), "delay") == [("backhaul", 0.44)]


def test_a_peer_that_has_gone_costs_two_timeouts(tmp_path):
    scenario = traced(tmp_path, [(0, 1, 0, 2)], [(2.5, 0, 0)], discovery="beacons")
    assert outcomes(scenario, "delay") == [("backhaul", 0.48)]


def test_a_broken_transfer_resumes_from_another_holder_and_then_the_station(tmp_path):
    scenario = traced(tmp_path, [(0, 1, 0, 1.12), (0, 2, 1.05, 1.34)], [(1, 0, 0)], holders=2)
    assert outcomes(scenario, "peer_bytes", "backhaul_bytes", "delay") == [("backhaul", 750_000, 250_000, 0.46)]
    assert run(scenario).transfers().delivered.tolist() == [250_000, 500_000, 250_000]


def test_a_transfer_that_ends_with_its_contact_is_complete(tmp_path):
    assert outcomes(traced(tmp_path, [(0, 1, 0, 1.42)], [(1, 0, 0)])) == [("peer",)]


def test_a_request_waits_for_a_holder_until_its_deadline(tmp_path):
    scenario = traced(tmp_path, [(0, 1, 4, 6)], [(1, 0, 0), (1, 0, 7)], fetching={"deadline": 5})
    assert outcomes(scenario, "delay") == [("peer", 3.43), ("backhaul", 5.42)]


def test_with_total_loss_no_agent_learns_of_a_peer_or_is_served_by_one():
    phones = at(*range(10), cache=2, request_every=1, protocols=["preload", probe("Witness")])
    scenario = world({"phones": phones}, discovery="beacons", library={"files": 4}, protocols={})
    heard, deaf = run(scenario), run(scenario, overrides={"radio.loss": 1.0})
    assert len(heard.records("found")) == 90
    assert heard.summary["served"]["peer"] > 0
    assert deaf.records("found").empty
    assert deaf.summary["messages"]["delivered"] == 0
    assert set(deaf.requests().served) <= {"self", "failed", "open"}
    assert deaf.requests().query("served == 'open'").time.gt(9.7).all()


def test_retries_get_nearly_every_request_through_heavy_loss():
    phones = at(*range(10), cache=2, request_every=2)
    result = run(world({"phones": phones}, 100, "beacons", {"loss": 0.3}, library={"files": 9}), record="all")
    assert result.summary["served"]["failed"] == 0
    assert result.summary["served"]["peer"] > 100
    assert result.messages().fate.eq("lost").mean() == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize(("max_hops", "expected"), [(2, ("backhaul", 0)), (3, ("helper", 3)), (9, ("helper", 3))])
def test_a_request_travels_over_relays_up_to_max_hops(max_hops, expected):
    groups = {"asker": at(0, demand=asks((1, 0, 0))), "relays": at(20, 40), "holder": at(60, role="helper", **HOLDS)}
    scenario = world(groups, fetching={"max_hops": max_hops})
    assert outcomes(scenario, "hops") == [expected]
    relayed = MB * (expected[1] > 0)
    assert run(scenario).agents().relayed_bytes.tolist() == [0, relayed, relayed, 0, 0]


def test_relays_reach_exactly_the_holders_that_a_graph_search_finds():
    demand = asks(*((1 + agent, agent, 0) for agent in range(40)))
    groups = {"askers": {"count": 40, "demand": demand}, "holders": {"count": 3, **HOLDS}}
    scenario = world(groups, 45, world={"area": [130, 130]}, fetching={"max_hops": 3}, library={"file_size": "1kB"})
    result = run(scenario, record="all")
    graph = nx.from_pandas_edgelist(result.table("links"), "a", "b")
    graph.add_nodes_from(range(43))
    distance = nx.multi_source_dijkstra_path_length(graph, {40, 41, 42}, cutoff=3)
    assert result.requests().hops.tolist() == [distance.get(agent, 0) for agent in range(40)]
    assert set(result.requests().hops) == {0, 1, 2, 3}


def test_selfish_devices_and_strangers_serve_nobody(tmp_path):
    (tmp_path / "ties.csv").write_text("a,b\n0,2\n1,3\n")
    groups = {"askers": at(0, 1, demand=asks((1, 0, 0), (2, 1, 0))), "holder": at(10, **HOLDS), "other": at(11)}
    social = {"serve": "friends", "ties": {"model": "file", "file": tmp_path / "ties.csv"}}
    assert outcomes(world(groups)) == [("peer",), ("peer",)]
    assert outcomes(world(groups, social=social)) == [("peer",), ("backhaul",)]
    assert outcomes(world(groups | {"holder": at(10, selfish=1.0, **HOLDS)})) == [("backhaul",), ("backhaul",)]


class Choosy(Protocol):
    def choose_source(self, file, holders):
        return max(holders, default=None)

    def will_serve(self, file, peer, purpose):
        return self.id != 3


def test_protocols_steer_who_is_asked_and_who_answers():
    holders = at(1, 2, 3, cache=2, protocols=["preload", Choosy])
    groups = {"asker": at(0, demand=asks((1, 0, 0)), protocols=[Choosy]), "holders": holders}
    assert outcomes(world(groups), "source", "delay") == [("peer", 2, 0.44)]


class Giver(Protocol):
    def start(self):
        self.after(2, self.push, 0, 1)


def test_a_push_answers_a_waiting_request_and_is_counted_as_a_push():
    groups = {"asker": at(0, demand=asks((1, 0, 1)), deadline=8)}
    scenario = world(groups, cell=CELL | {"protocols": [Giver]})
    assert outcomes(scenario, "delay") == [("backhaul", 1.41)]
    assert run(scenario).summary["file_bytes"]["cellular"] == {"request": 0, "refill": 0, "push": MB}


def test_a_helper_fills_its_cache_from_what_it_overhears_and_pays_for_it():
    groups = {"phones": at(0, 40, demand=asks((1, 0, 7), (3, 1, 7))), "kiosk": at(20, role="helper", cache=1)}
    assert outcomes(world(groups)) == [("backhaul",), ("helper",)]
    assert run(world(groups)).summary["file_bytes"]["cellular"]["refill"] == MB


def test_the_d2d_hit_ratio_of_random_caches_is_the_closed_form_away_from_the_edges():
    count, side, range_m, share = 3000, 900, 25, 5 / 50
    phones = {
        "count": count,
        "cache": 5,
        "protocols": ["preload"],
        "demand": {"when": "window", "start": 1, "stop": 9, "count": 3},
    }
    library = {"files": 50, "zipf": 0.0, "file_size": "1kB"}
    model = Emulation(world({"phones": phones}, world={"area": [side, side]}, library=library, protocols={}))
    requests = model.result().requests()
    inner = [a.id for a in model.agents if range_m < min(a.position) and max(a.position) < side - range_m]
    asked = requests[requests.agent.isin(inner) & (requests.served != "self")]
    expected = 1 - np.exp(-count / side**2 * np.pi * range_m**2 * share)
    assert asked.served.eq("peer").mean() == pytest.approx(expected, abs=0.025)
