"""Scenario and seed fix the run, whatever the workers."""

import json

import msgspec
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from d2demu.runs import load, load_scenario, run
from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Share
from d2demu.runs.record.folder import RunFolder
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import Report
from d2demu.runs.record.tables import TABLES
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.units import NEVER
from probes import assert_all_is_counted, at, probe
from support import d2demu

SINR = {"model": "shannon", "interference": "shared", "fading": "rayleigh", "coherence": 2, "station_shares_band": True}


def busy(count=14, duration=20, radio=(), phones=(), **tables):
    phones = {
        "count": count,
        "cache": 3,
        "mobility": {"model": "waypoint", "speed": [2, 8]},
        "request_every": 2,
        "protocols": ["lru", probe("Restless")],
        **dict(phones),
    }
    return {
        "duration": duration,
        "world": {"area": [80, 80]},
        "radio": {"loss": 0.1, **dict(radio)},
        "backhaul": {"delay": 0.02},
        "library": {"files": 12, "file_size": {"model": "uniform", "low": "1kB", "high": "2MB"}},
        "groups": {
            "phones": phones,
            "kiosk": {"role": "helper", "count": 1, "cache": 4, "protocols": ["popular"]},
            "cells": {"role": "base_station", "count": 2, "placement": "grid", "range": 45, "cache": 2},
        },
        **tables,
    }


def assert_same(first, second):
    def figures(result):
        summary = result.summary
        return summary | {"wall_s": 0, "messages": summary["messages"] | {"brokered": 0}}

    assert figures(first) == figures(second)
    for name in TABLES:
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=True, obj=name)


def run_on_shards(scenario, owner, wire_all, choose):
    """Run several engines in this process, waking them in any order that the lookahead allows."""
    workers = max(owner) + 1
    settings_ = [ResolvedScenario(load_scenario(scenario)) for _ in range(workers)]
    folder = RunFolder(settings_[0], "all", None)
    engines = [Model(s, Share(owner, w, workers, wire_all), "all", folder.path).engine for w, s in enumerate(settings_)]
    while min(times := [engine.next_time() for engine in engines]) < NEVER:
        horizons = [min(times[:w] + times[w + 1 :], default=NEVER) + settings_[0].latency_us for w in range(workers)]
        worker = choose([w for w in range(workers) if times[w] < min(horizons[w], NEVER)])
        for frame in engines[worker].advance(horizons[worker]):
            engines[frame.worker].accept(frame.body)
    reports = [msgspec.msgpack.decode(msgspec.msgpack.encode(engine.finish()), type=Report) for engine in engines]
    folder.finish(reports, workers, 0)
    return Result(folder.path(), keep=folder)


@st.composite
def scenarios(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    radio = {
        "loss": pick(0.1, 0.0, 0.5),
        "latency": pick(0.01, 0.25, 1),
        "discovery": pick("beacons", "link"),
        "channel": pick(SINR, "disc", {"model": "shannon"}),
    }
    phones = {
        "presence": pick(None, {"model": "churn", "on": 4, "off": 1}),
        "battery": pick(None, {"capacity": 0.3, "level": [0.2, 1], "idle_power": 0.01}),
        "selfish": pick(0.0, 0.3),
    }
    fetching = {"deadline": pick(0, 3), "max_hops": pick(1, 3)}
    count, seed = draw(st.integers(2, 9)), draw(st.integers(0, 10**6))
    return busy(count, 8, radio, phones, fetching=fetching, seed=seed, results={"warm_up": pick(0, 2.5)})


@settings(max_examples=25)
@given(scenarios(), st.booleans(), st.randoms(use_true_random=True))
def test_any_sharding_of_a_random_scenario_gives_the_same_digest_and_tables(scenario, wire_all, random):
    owner = [random.randrange(3) for _ in range(scenario["groups"]["phones"]["count"] + 3)]
    alone = run(scenario, record="all")
    assert_all_is_counted(alone.summary)
    assert_same(alone, run_on_shards(scenario, owner, wire_all, random.choice))


def test_two_real_workers_agree_with_one_process_under_sinr_handover_and_move_orders():
    scenario = busy(radio={"channel": SINR})
    alone, shared = run(scenario, record="all"), run(scenario, workers=2, record="all")
    assert_same(alone, shared)
    assert shared.summary["messages"]["brokered"] > 0
    assert alone.summary["control"]["Release"]["messages"] > 0
    assert "Move" in set(alone.table("orders")["kind"])


@pytest.mark.slow
@pytest.mark.parametrize("hash_seed", ["1", "2"])
@pytest.mark.parametrize("wire", ["remote", "all"])
@pytest.mark.parametrize("workers", [0, 1, 2, 3])
def test_the_command_gives_one_answer_for_any_workers_wire_and_hash_seed(tmp_path, workers, wire, hash_seed):
    (tmp_path / "busy.toml").write_text(tomli_w.dumps(busy()))
    flags = ("--workers", workers, "--wire", wire, "--record", "all", "--out", tmp_path / "out", "--json")
    done = d2demu("run", tmp_path / "busy.toml", *flags, env={"PYTHONHASHSEED": hash_seed})
    assert done.returncode == 0, done.stderr
    assert_same(run(busy(), record="all"), load(tmp_path / "out"))
    messages = json.loads(done.stdout)["messages"]
    if workers and wire == "all":
        assert messages["brokered"] >= messages["delivered"] > 0
    elif workers < 2:
        assert messages["brokered"] == 0


def test_the_recording_level_does_not_change_the_run():
    assert len({run(busy(), record=level).summary["digest"] for level in ("summary", "requests", "all")}) == 1


def test_another_seed_changes_the_digest():
    assert run(busy(), seed=1).summary["digest"] != run(busy(), seed=2).summary["digest"]


@pytest.mark.parametrize("loss", [0.0, 1.0])
@pytest.mark.parametrize("change", [{"number": 1}, {"at": 1.000001}])
def test_one_changed_message_changes_the_digest_even_if_it_is_lost(loss, change):
    scenario = {"duration": 2, "radio": {"loss": loss}, "groups": {"pair": at(0, 5, protocols=[probe("Shout")])}}
    assert run(scenario).summary["digest"] != run(scenario | {"protocols": {"Shout": change}}).summary["digest"]


def test_a_run_is_an_exact_prefix_of_a_longer_one():
    def long(duration):
        phones = {"request_every": 20, "presence": {"model": "churn", "on": 200, "off": 20}}
        return run(busy(6, duration, {"channel": SINR}, phones), record="all")

    short, longer = long(300), long(600)
    for name in ("links", "sends", "orders", "changes", "records", "events"):
        before, whole = short.table(name), longer.table(name)
        assert len(before) > 0
        pd.testing.assert_frame_equal(before[before.time < 300], whole[whole.time < 300], check_exact=True, obj=name)
    requests, all_requests = short.requests(), longer.requests()
    ended = requests.index[requests.served != "open"]
    assert len(requests) == (all_requests.time < 300).sum()
    pd.testing.assert_frame_equal(requests.loc[ended], all_requests.loc[ended], check_dtype=False)


def test_the_protocol_changes_neither_links_nor_requests():
    first, second = (run(busy(phones={"protocols": [name]}), record="all") for name in ("random", "popular"))
    assert first.summary["served"] != second.summary["served"]
    pd.testing.assert_frame_equal(first.table("links"), second.table("links"))
    columns = ["id", "time", "agent", "file"]
    pd.testing.assert_frame_equal(first.requests()[columns], second.requests()[columns])


def test_a_crowded_instant_is_delivered_as_a_quiet_one_is(monkeypatch):
    faults = [{"kind": "crash", "agents": [3], "start": 2.005, "end": 4}, {"kind": "duplicate", "start": 1, "end": 3}]
    scenario = busy(duration=8, faults=faults)
    quiet = run(scenario, record="all")
    monkeypatch.setattr("d2demu.runs.engine.inputs._CROWDED", 1)
    assert quiet.summary["dropped"]["not_running"]
    assert_same(quiet, run(scenario, record="all"))
