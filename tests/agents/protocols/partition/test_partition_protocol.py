import numpy as np
import pytest
from partition_reference import reference_plans

from d2demu.agents.properties import properties_of
from d2demu.agents.protocols.partition import PartitionDevice
from d2demu.runs import Emulation, run
from d2demu.runs.study.papers.partition import hit_ratios, holder_plans, peak_requests, six_parts, worlds
from d2demu.runs.study.papers.partition.audit import LIVE
from d2demu.world.errors import InputError
from support import ROOT, real

SMALL = ROOT / "tests/agents/protocols/small/partition.toml"
CAMPUS = {"groups.phones.protocols": "partition", "groups.phones.count": 60, "groups.phones.request_every": 4}
slow = pytest.mark.slow


def zipf(files, total=0.25):
    weights = np.arange(1, len(files) + 1) ** -0.8
    return dict(zip(files, (total * weights / weights.sum()).tolist(), strict=True))


def lists(emulation, agent, static, dynamic):
    facts = emulation.agent(agent).protocols[0].facts
    return [zipf(facts[name]["favourites"]) for name in (static, dynamic)]


def everyone(devices, weight=1):
    return dict.fromkeys(devices, weight)


SHORT = {"library.files": 3000, "duration": 22}
CASES = {
    "always": (worlds.nomadic("always"), {}, False, [0]),
    "social": (worlds.social(), everyone(range(1, 5)), False, [0]),
    "occasional": (worlds.nomadic("occasional"), everyone(range(1, 15)), False, [0]),
    "often": (worlds.partly_nomadic(6), everyone(range(1, 6)), True, [0]),
    "often pool": (worlds.nomadic("often", holders=3), everyone(range(3, 15)), True, [0, 1, 2]),
    "occasional pool": (worlds.nomadic("occasional", holders=2), everyone(range(2, 15)), False, [0, 1]),
    "mobile": (worlds.mobile(), {}, True, [0]),
    "group": (worlds.group(), everyone(range(1, 5)), True, [0]),
    "target": (worlds.target(), everyone(range(1, 15)), True, [0]),
    "route": (worlds.route(), everyone(range(1, 43), 1 / 3), True, [0]),
    "type2 nomadic": (worlds.self_caching(1), {}, False, [0]),
    "type2 mobile": (worlds.self_caching(1), {}, True, [1]),
}


@pytest.mark.parametrize("case", [pytest.param(case, marks=[slow] * case.startswith("type2")) for case in CASES])
def test_caches_from_messages_equal_those_of_a_planner_that_knows_everything(case):
    world, weights, dynamic, holders = CASES[case]
    emulation = Emulation("partition", overrides=world | SHORT)
    emulation.run_until(20.9)
    common = lists(emulation, emulation.engine.resolved.site.stations[0], "SC", "DC")
    personal = {device: lists(emulation, device, "SP", "DP") for device in (*holders, *weights)}
    devices = 1 if case.startswith("type2") else 15
    expected = reference_plans(common, personal, weights, devices, dynamic, dict.fromkeys(holders, 100))
    for holder, (files, hits, slots) in expected.items():
        device = emulation.agent(holder).protocol(PartitionDevice)
        assert (set(device.cache), list(device.plan.slots)) == (files, slots)
        assert device.plan.hit_ratio == pytest.approx(hits)
    assert holder_plans(emulation.result())["strategy"][holders[0]] == case.split()[0]


def test_a_device_knows_only_its_own_lists_and_a_station_only_the_common_ones():
    emulation = Emulation("partition", overrides=worlds.nomadic("often", 2) | SHORT)
    emulation.run_until(1)
    device, station = (set(emulation.agent(agent).protocols[0].facts) & {"SC", "SP", "DC", "DP"} for agent in (1, 2))
    assert (device, station) == ({"SP", "DP"}, {"SC", "DC"})


def test_the_live_ratio_is_the_demand_for_what_the_neighbours_really_hold():
    emulation = Emulation("partition", overrides=worlds.cooperating(2) | SHORT)
    emulation.run_until(21.6)
    devices = [emulation.agent(agent).protocol(PartitionDevice) for agent in range(12)]
    expected = [
        device.true_demand()[sorted({*device.cache, *(f for peer in device.peers for f in device.advert(peer))})].sum()
        for device in devices
    ]
    requests = peak_requests(emulation.result()).query("time > 21.6 and agent < 12")
    assert requests[LIVE].sum(axis=1).tolist() == pytest.approx(expected)


def within_bound(ratios):
    return ((ratios["emulated"] - ratios["live"]).abs() <= ratios["bound"]).all()


@slow
def test_hits_keep_to_the_live_ratio_and_that_to_the_closed_form_in_each_type_of_cell():
    table = six_parts(run("partition"))
    totals = table.xs("total", level="part")
    assert len(totals) == 3
    assert within_bound(table)
    assert (totals["live"] - totals["closed_form"]).abs().max() < 0.005


@slow
@pytest.mark.parametrize("world", [worlds.cooperating(3), worlds.self_caching(7), worlds.route()])
def test_hits_keep_to_the_live_ratio_with_several_kinds_of_holder(world):
    assert within_bound(hit_ratios(peak_requests(run("partition", overrides=world | {"duration": 110}))))


def test_the_bound_catches_helpers_that_turn_requests_away():
    world = worlds.nomadic("often") | SHORT | {"duration": 50, "fetching.holders": 0}
    assert not within_bound(hit_ratios(peak_requests(run("partition", overrides=world))))


def test_files_are_refilled_only_in_the_slots_that_each_type_of_cell_has_free():
    overrides = SHORT | {"duration": 45, "groups.phones.count": 3, "protocols.partition.occasional_every": 3}
    result = run("partition", overrides=overrides)
    plans, transfers = result.records("partition_plan").query("since >= 10"), result.transfers()
    assert plans.groupby("agent")["since"].agg(list).to_dict() == {1: [30], 2: [10, 20, 30, 40]}
    refills = transfers.query("purpose == 'refill' and time >= 10")
    assert set(refills["time"] // 1) == {10, 20, 30, 40}
    assert result.summary["file_bytes"]["cellular"]["refill"] == 1000 * plans["refills"].sum() == 1000 * len(refills)


def test_an_overloaded_station_refuses_a_refill():
    emulation = Emulation(SMALL)
    emulation.run_until(5.5)
    station = emulation.agent(7).protocols[0]
    assert (station.will_serve(1, 0, "refill"), station.will_serve(1, 0, "request")) == (False, True)


@slow
def test_roles_keep_the_visiting_helpers_off_each_others_files():
    def shared(**options):
        plans = run("partition", overrides=worlds.cooperating(1, **options) | {"duration": 12}).records(
            "partition_plan"
        )
        mobile, target = (plans[plans["strategy"] == name]["files"].iloc[-1] for name in ("mobile", "target"))
        return len(set(mobile) & set(target))

    assert shared(roles=True) < 5 < 20 < shared(roles=False)


def test_a_target_helper_stores_for_the_cell_where_it_stays_longest():
    world = worlds.route() | SHORT | {"groups.crowd0.mobility.routes": [[3, 0, 0, 1, 1, 1, 1, 1, 2, 2]]}
    emulation = Emulation("partition", overrides=world | {"protocols.partition.foresight": "target"})
    emulation.run_until(20.9)
    assert sorted(emulation.agent(0).protocol(PartitionDevice).statics) == list(range(2, 43, 3))


def test_a_team_of_the_group_mobility_model_is_a_group():
    team = {"model": "group", "radius": 0, "leader": {"model": "itinerary", "stops": [0, 1], "slot": 1, "known": False}}
    world = worlds.mobile() | SHORT | {"groups.crowd0.count": 3, "groups.crowd0.mobility": team}
    emulation = Emulation("partition", overrides=world)
    emulation.run_until(20.9)
    assert sorted(emulation.agent(1).protocol(PartitionDevice).statics) == [0, 2]


def test_the_readings_differ_only_in_what_the_partition_counts():
    printed, repaired = (
        run(SMALL, overrides={"protocols.partition.reading": reading}).records("partition_plan")
        for reading in ("printed", "repaired")
    )
    assert printed["files"].tolist() == repaired["files"].tolist()
    assert set(printed.filter(like="slots_").sum(axis=1)) == {60}
    assert repaired.filter(like="slots_").sum(axis=1).tolist() == repaired["files"].map(len).tolist()


def test_counting_only_the_static_common_part_stores_the_most_popular_files():
    overrides = {"protocols.partition.parts": ["SC"], "protocols.partition.pool": False}
    plans = run(SMALL, overrides=overrides).records("partition_plan")
    assert set(plans["files"].map(tuple)) == {(0, 1, 2), (0, 1)}


@pytest.mark.parametrize("discovery", ["link", "beacons"])
def test_with_a_tenth_of_the_messages_lost_caches_fill_and_requests_end(discovery):
    world = worlds.nomadic("often", holders=3) | SHORT | {"duration": 60, "radio.loss": 0.1}
    summary = run("partition", overrides=world | {"radio.discovery": discovery}).summary
    assert summary["served"]["failed"] + summary["served"]["open"] < 0.05 * summary["requests"]
    assert summary["offloading"] > 0.25


def failing(emulation, modes):
    nodes = [agent.protocol(PartitionDevice) for agent in map(emulation.agent, range(7)) if agent.running]
    return [found.name for found in properties_of(PartitionDevice) if found.mode in modes and not found.holds(nodes)]


def test_the_pool_finds_a_new_leader_when_the_old_one_leaves_and_takes_it_back():
    presence = {"model": "schedule", "spells": [{"member": 0, "leave": 6}, {"member": 0, "join": 14}]}
    emulation = Emulation(SMALL, overrides={"groups.helpers.presence": presence})
    for time, leader in ((5, 0), (13, 1), (21, 0)):
        emulation.run_until(time)
        assert emulation.agent(2).protocol(PartitionDevice).planned[1] == leader
        assert not failing(emulation, ("always", "eventually", "sometimes"))


@pytest.mark.parametrize("preferences", ["given", pytest.param("estimated", marks=slow)])
def test_a_few_trials_with_faults_break_no_property(d2demu_check, preferences):
    finding = d2demu_check(SMALL, 10, overrides={"protocols.partition.preferences": preferences, "check.hash_seeds": 0})
    assert "never held" not in str(finding)


def test_a_station_that_was_paused_finds_its_slots_again(d2demu_check):
    pause = {"kind": "pause", "agents": [7], "start": 9.528, "end": 10.956}
    assert d2demu_check(SMALL, 1, overrides={"faults": [pause], "check.hash_seeds": 0}).passed


def test_the_properties_notice_a_cache_that_never_plans():
    emulation = Emulation(SMALL, overrides={"radio.loss": 1})
    emulation.run_until(20)
    assert len(failing(emulation, ("eventually", "sometimes"))) == 2


def test_the_codec_changes_nothing():
    for preferences in ("given", "estimated"):
        overrides = {"protocols.partition.preferences": preferences, "radio.loss": 0.1}
        assert len({run(SMALL, overrides=overrides, wire=wire).summary["digest"] for wire in ("remote", "all")}) == 1


@slow
def test_the_number_of_workers_changes_nothing():
    overrides = worlds.cooperating(3) | SHORT | {"radio.loss": 0.1}
    assert len({run("partition", workers, overrides=overrides).summary["digest"] for workers in (0, 2)}) == 1


@pytest.mark.parametrize(
    ("key", "value", "blamed"),
    [
        ("groups.helpers.cache", 61, "library.files: a cache of 61"),
        ("protocols.partition.load", ["often", "always"], "protocols.partition.load"),
        ("protocols.partition.load", "busy", "protocols.partition.load"),
        ("protocols.partition.slot", "20ms", "protocols.partition.slot"),
        ("protocols.partition.parts", [], "protocols.partition.parts"),
        ("protocols.partition", {"roles": True, "parts": ["SC"]}, "protocols.partition.parts"),
        ("groups.phones.demand.shares", [0.5, 0.5, 0.5, 0], "groups.phones.demand.shares"),
        ("groups.phones.demand.dynamic_common", 61, "groups.phones.demand: dynamic_common"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_with_its_key(key, value, blamed):
    with pytest.raises(InputError, match=blamed):
        run(SMALL, overrides={key: value})


def test_given_preferences_need_a_demand_that_has_lists():
    with pytest.raises(InputError, match=r"protocols\.partition\.preferences"):
        run(SMALL, overrides={"groups.phones.demand": "zipf"})


@slow
@pytest.mark.parametrize("discovery", ["link", "beacons"])
def test_on_the_campus_it_learns_at_a_falling_rate_and_beats_empty_caches(discovery):
    overrides = CAMPUS | {"duration": 150, "radio.discovery": discovery}
    result = run("campus", overrides=overrides)
    empty = run("campus", overrides=overrides | {"groups.phones.protocols": []})
    assert result.summary["by_group"]["phones"]["offloading"] > empty.summary["by_group"]["phones"]["offloading"] + 0.1
    assert result.records("partition_plan").groupby("agent").size().between(1, 12).sum() == 60


def test_a_late_device_plans_without_waiting_for_the_next_window():
    late = {"role": "ue", "count": 1, "cache": 5, "protocols": ["partition"]}
    scenario = {
        "duration": 32,
        "radio": {"discovery": "link"},
        "groups": {
            "late": late | {"presence": {"model": "schedule", "join": 30}},
            "phones": {"count": 5, "request_every": 1, "demand": {"stop": 20}, "protocols": ["partition"]},
            "cells": {"role": "base_station", "count": 1},
        },
    }
    assert len(run(scenario).records("partition_cache")["files"].iloc[-1]) == 5


@slow
def test_on_the_high_school_trace_phones_offload_more_than_with_lru():
    overrides = {"world.contacts": str(real("contacts/HighSchool2013_proximity_net.csv.gz")), "duration": "4h"}
    lru, planned = (
        run("replay", overrides=overrides | {"groups.phones.protocols": name}).summary["offloading"]
        for name in ("lru", "partition")
    )
    assert planned > lru
