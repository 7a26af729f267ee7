"""A resumed run equals an unbroken one, whatever the workers before and after."""

from array import array
from random import Random

import pytest
from interrupting import FAULTS, HOARDING, SINR, assert_unbroken, carry_on, start, town

from d2demu.agents import ImportantUser
from d2demu.runs import Emulation, Limits, load_scenario, run
from d2demu.runs.launch.resuming import reopen
from d2demu.runs.scenario.loading import bundled_scenarios
from probes import contact_file, probe
from support import ROOT


def random_town(seed):
    pick = Random(seed).choice
    phones = {
        "presence": pick([None, {"model": "churn", "on": 3, "off": 1}]),
        "battery": pick([None, {"capacity": 0.5, "level": [0.2, 1], "idle_power": 0.01}]),
        "mobility": pick(["waypoint", "walk", "static", {"model": "waypoint", "speed": [5, 20]}]),
        "protocols": [pick(["lru", "lfu", "fifo", "random"]), probe("Restless")],
        "selfish": pick([0.0, 0.3]),
    }
    radio = {
        "loss": pick([0.0, 0.2]),
        "latency": pick([0.01, 0.25, 1]),
        "discovery": pick(["beacons", "link"]),
        "channel": pick([SINR, "disc", {"model": "shannon"}]),
        "hysteresis": pick([0, 5]),
    }
    fetching = {"deadline": pick([0, 3]), "max_hops": pick([1, 3])}
    results = {"warm_up": pick([0, 2, 3.5, 6])}
    return town(phones, radio=radio, fetching=fetching, results=results, seed=seed, faults=pick([[], FAULTS]))


def assert_survives_two_stops(scenario, out, seed, record="all"):
    random, unbroken = Random(seed), run(scenario, record=record)
    duration_s = unbroken.summary["duration_s"]

    def how():
        return {"workers": random.randint(1, 3), "wire_all": random.random() < 0.3}

    every_s = random.choice([duration_s / 4, duration_s / 4 + 0.01, random.uniform(0.15, 0.3) * duration_s])
    assert not start(scenario, out, every_s, record=record, stop_s=0.4 * duration_s, **how()).complete
    carry_on(out, stop_s=0.8 * duration_s, **how())
    resumed = carry_on(out, **how())
    assert resumed.summary["resumed_at"] == pytest.approx(0.8 * duration_s // every_s * every_s, abs=1e-5)
    assert_unbroken(resumed, unbroken)


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))])
def test_a_random_scenario_survives_two_stops_and_any_change_of_workers(tmp_path, seed):
    assert_survives_two_stops(random_town(seed), tmp_path, seed)


@pytest.mark.parametrize("small", sorted((ROOT / "tests/agents/protocols/small").glob("*.toml")), ids=lambda p: p.stem)
def test_each_bundled_scheme_resumes(tmp_path, small):
    assert_survives_two_stops(small, tmp_path, 1, "requests")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(bundled_scenarios()) - {"replay", "daytime"}))
def test_the_start_of_each_bundled_scenario_resumes(tmp_path, name):
    scenario = load_scenario(name, {"duration": 8, "results.warm_up": 0})
    start(scenario, tmp_path, 5.005, record="requests", stop_s=6)
    assert_unbroken(carry_on(tmp_path), run(scenario))


@pytest.mark.parametrize("record", ["summary", Limits(agents=(1, 2), kinds=("Chat", "cache"), start=1, end=7)], ids=str)
def test_each_way_of_recording_resumes(tmp_path, record):
    assert_survives_two_stops(town(), tmp_path, 2, record)


@pytest.mark.slow
def test_a_contact_trace_resumes(tmp_path):
    trace = contact_file(tmp_path, (0, 1, 0, 3), (1, 2, 1, 4), (0, 2, 2, 8), (2, 3, 4, 6), (0, 1, 5, 8))
    phones = {"cache": 2, "request_every": 0.5, "protocols": ["lru", probe("Restless")]}
    groups = {"phones": phones, "cell": {"role": "base_station", "count": 1}}
    scenario = {"world": {"contacts": str(trace)}, "library": {"files": 5}, "groups": groups}
    assert_survives_two_stops(scenario, tmp_path / "out", 5)


def test_a_users_protocol_resumes_with_all_kinds_of_state(tmp_path):
    phones = {"protocols": [f"{HOARDING}:Hoarder", f"{HOARDING}:OWN_POLICY"]}
    assert_survives_two_stops(town(phones, faults=FAULTS), tmp_path, 0)


def test_a_stop_before_the_first_checkpoint_resumes_from_0(tmp_path):
    start(town(), tmp_path, 5, record="requests", stop_s=4, workers=2)
    resumed = carry_on(tmp_path)
    assert resumed.summary["resumed_at"] == 0
    assert_unbroken(resumed, run(town()))


def test_a_checkpoint_that_lacks_a_workers_part_is_passed_over(tmp_path):
    start(town(), tmp_path, 2, record="requests", stop_s=7, workers=2)
    names = sorted(path.name for path in (tmp_path / "checkpoints").glob("*.msgpack"))
    assert names == [f"00000{time}000000-00{worker}-of-002.msgpack" for time in (4, 6) for worker in (0, 1)]
    (tmp_path / "checkpoints" / names[-1]).unlink()
    resumed = carry_on(tmp_path, workers=3)
    assert resumed.summary["resumed_at"] == 4
    assert_unbroken(resumed, run(town()))


@pytest.mark.slow
def test_checkpoints_change_nothing_in_a_run_that_is_never_stopped(tmp_path):
    saved = Emulation(town(), record="all", out=tmp_path, checkpoint_every="1s").result()
    assert "resumed_at" not in saved.summary
    assert_unbroken(saved, run(town(), record="all"))


def test_a_restored_engine_holds_all_that_the_first_did(tmp_path):
    """This finds state that a later change adds to the engine, even where no result shows it yet."""
    phones = {"protocols": ["lru", f"{HOARDING}:Hoarder"], "battery": {"capacity": 50, "idle_power": 0.01}}
    scenario = town(phones, radio={"loss": 0.1}, results={"warm_up": 1}, faults=FAULTS)
    start(scenario, tmp_path, 6.005, stop_s=7)
    resolved, folder = reopen(tmp_path, trust=True)
    restored, first = Emulation(resolved, record="all", out=folder), Emulation(scenario, record="all")
    first.run_until(6.005)
    first.engine.writer.flush()
    caches = {"_kinds", "_ties", "_levels", "_pause_s", "_due"}
    caches |= {"files", "hashes", "hosts", "_hosts", "_by_id"}
    for part, counter in (first.engine.stateful_parts() | {"engine": first.engine}).items():
        for name in (name for name in dir(counter) if not name.startswith("__") and name not in caches):
            if isinstance(value := getattr(counter, name), int | float | list | dict | set | array):
                twin = restored.engine.stateful_parts().get(part, restored.engine)
                assert getattr(twin, name) == value, f"{part}.{name} is not in its snapshot"
    assert restored.now == 6.005
    chosen = [sorted(agent.id for agent in model.agents_by_type[ImportantUser]) for model in (restored, first)]
    assert chosen[0] == chosen[1] != []
