"""The world as a whole run shows it: radio, cells, batteries, presence and results."""

import math
from itertools import combinations

import numpy as np
import pytest

from d2demu.agents import Protocol
from d2demu.runs import Emulation, run
from probes import MB, asks, at, probe

HOLDS = {"cache": 1, "protocols": ["preload"]}
FIRST = {"preload": {"files": "first"}}


def test_two_transfers_slow_each_other_as_worked_by_hand():
    # A (0 m) sends to B (10 m) and C (30 m) to D (40 m), at 1 W with gain 1/d² and noise 1/400 W.
    # Alone each has an SINR of 4. Together B has 2 and D has 16/5.
    channel = {"model": "shannon", "bandwidth": "1MHz", "exponent": 2, "loss_at_1m": 0, "noise": 1 / 400}
    scenario = {
        "duration": 10,
        "radio": {"range": 12, "power": 1, "channel": channel | {"interference": "separate"}},
        "groups": {"askers": at(10, 40, demand=asks((1, 0, 0), (1, 1, 0))), "holders": at(0, 30, **HOLDS)},
        "protocols": FIRST,
    }
    d_s = 8 / math.log2(1 + 16 / 5)
    b_s = d_s + (8 - d_s * math.log2(3)) / math.log2(5)
    assert run(scenario).requests().delay.tolist() == pytest.approx([0.02 + b_s, 0.02 + d_s], abs=3e-6)


def test_delivered_bytes_never_exceed_rate_times_contact_time():
    phones = {"count": 30, "cache": 5, "mobility": {"model": "waypoint", "speed": [3, 9]}, "request_every": 5}
    scenario = {
        "duration": 100,
        "world": {"area": [120, 120]},
        "radio": {"rate": "2Mbit/s", "cellular_rate": "50Mbit/s"},
        "library": {"files": 20},
        "groups": {"phones": phones, "cell": {"role": "base_station"}},
    }
    result = run(scenario, record="all")
    links, transfers = result.table("links"), result.transfers().query("sender < 30")
    assert (transfers.delivered < transfers["size"]).sum() > 20
    for row in transfers.itertuples():
        pair = links[(links.a == min(row.sender, row.receiver)) & (links.b == max(row.sender, row.receiver))]
        assert pair[pair.time <= row.time].up.iloc[-1]
        assert pair[(pair.time > row.time) & (pair.time < row.end)].empty
        assert row.delivered <= 250_000 * (row.end - row.time) + 1e-6
    for _, own in transfers.groupby("sender"):
        assert (own.time.to_numpy()[1:] >= own.end.to_numpy()[:-1]).all()
    agents, requests = result.agents(), result.requests().query("served not in ('open', 'failed')")
    assert agents.sent_bytes.sum() == agents.received_bytes.sum() == result.transfers().delivered.sum()
    assert (requests.filter(like="_bytes").sum(axis=1) == MB).all()


def test_links_are_the_present_pairs_in_range_at_every_tick():
    phones = {
        "count": 25,
        "mobility": {"model": "waypoint", "speed": 5},
        "presence": {"model": "churn", "on": 5, "off": 2},
    }
    model = Emulation(
        {"duration": 30, "world": {"area": [90, 90]}, "radio": {"discovery": "link"}, "groups": {"p": phones}}
    )
    seen = 0
    while model.running:
        model.step()
        here = [agent for agent in model.agents if agent.running]
        near = {(a.id, b.id) for a, b in combinations(here, 2) if math.dist(a.position, b.position) <= 25}
        assert near == {(a.id, peer) for a in model.agents for peer in a.peers() if a.id < peer}
        seen += len(near)
    assert seen > 300


class Walker(Protocol):
    def start(self):
        self.move_to(300, 0, speed=10)


def test_a_walker_is_handed_over_by_messages_and_its_transfer_resumes():
    scenario = {
        "duration": 30,
        "library": {"file_size": "10MB"},
        "groups": {
            "walker": at(0, protocols=[Walker, probe("Witness")], demand=asks((4, 0, 0), (25, 0, 0))),
            "cells": at(0, 100, role="base_station", range=60, protocols=[probe("Witness")]),
        },
    }
    result = run(scenario)
    assert result.records("station").fillna(-1)[["time", "station"]].values.tolist() == [[0, 1], [6, 2], [17, -1]]
    assert result.records("attached").values.tolist() == [[0.01, 1, 0], [6.01, 2, 0]]
    assert result.records("detached").values.tolist() == [[6.02, 1, 0], [17, 2, 0]]
    assert result.transfers()[["sender", "delivered"]].values.tolist() == [[1, 4_950_000], [2, 5_050_000]]
    assert result.requests().served.tolist() == ["backhaul", "failed"]


def test_energy_is_power_times_airtime():
    groups = {"asker": at(0, demand=asks((1, 0, 0))), "holder": at(10, **HOLDS)}
    agents = run({"duration": 5, "radio": {"power": "500mW"}, "groups": groups, "protocols": FIRST}).agents()
    assert agents.energy_j.tolist() == pytest.approx(
        (0.5 * 8 * (agents.control_bytes + np.array([0, MB])) / 20e6).tolist()
    )


class Gauge(Protocol):
    def start(self):
        self.after(0.5, self.look)

    def look(self):
        self.record("battery", level=self.battery)


def test_an_empty_device_leaves_in_mid_transfer_and_the_station_takes_over():
    holder = at(10, cache=1, protocols=["preload", Gauge], battery={"capacity": 1, "level": 0.5, "idle_power": 0.2})
    groups = {"asker": at(0, demand=asks((1, 0, 0))), "holder": holder, "cell": {"role": "base_station"}}
    result = run({"duration": 5, "radio": {"power": 1, "discovery": "link"}, "groups": groups, "protocols": FIRST})
    assert result.records("battery").level.tolist() == pytest.approx([0.4], abs=1e-3)
    empty_s = 1.02 + (0.5 - 0.2 * 1.02) / 1.2
    assert empty_s <= result.transfers().end[0] <= empty_s + 0.0201
    assert result.requests().served.tolist() == ["backhaul"]
    assert result.agents().battery[1] == 0


def test_results_by_group_role_and_time_match_the_requests_and_leave_out_the_warm_up():
    sizes = {"model": "uniform", "low": "1kB", "high": "1MB"}
    overrides = {"duration": 40, "results.warm_up": 15, "results.every": 10, "library.file_size": sizes}
    result = run("campus", overrides=overrides, record="all")
    requests, summary = result.requests(), result.summary
    assert requests.time.min() >= 15 > result.requests(warm_up=True).time.min()
    requests["interval"] = 15 + (requests.time - 15) // 10 * 10
    requests["kept"] = requests.self_bytes + requests.peer_bytes + requests.helper_bytes
    for split, column in (("group", "group"), ("role", "role"), ("time", "interval")):
        table, parts = result.by(split).set_index(split), requests.groupby(column)
        assert table.requests.to_dict() == parts.size().to_dict()
        assert table.peer.tolist() == parts.served.apply(lambda served: served.eq("peer").sum()).tolist()
        assert table.byte_offloading.tolist() == pytest.approx((parts.kept.sum() / parts["size"].sum()).tolist())
        assert table.mean_delay_s.tolist() == pytest.approx(parts.delay.mean().tolist())
    for name, share in (("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("max", 1)):
        exact = np.quantile(requests.delay.dropna(), share, method="inverted_cdf")
        assert summary["delay_s"][name] == pytest.approx(exact, rel=5e-4)
    assert sum(summary["control_bytes"].values()) == result.table("sends").query("time >= 15").bytes.sum()
    assert result.messages().fate.eq("delivered").sum() == summary["messages"]["delivered"]


def test_a_movement_trace_gives_count_duration_and_links_up_to_its_last_sample(tmp_path):
    (tmp_path / "walk.csv").write_text("time,id,x,y\n0,ann,0,0\n0,bob,500,0\n10,ann,0,0\n10,bob,20,0\n")
    result = run({"groups": {"people": {"mobility": {"model": "trace", "file": tmp_path / "walk.csv"}}}}, record="all")
    assert result.agents().label.tolist() == ["ann", "bob"]
    assert result.table("links").values.tolist() == [[10, 0, 1, True]]
