"""The Wi-Fi channel, in whole runs: against ns-3, Bianchi's model and cases worked by hand."""

import shutil

import numpy as np
import pytest
from ns3_layouts import LATER, MEASURED, Padding, bianchi_mbps, goodputs_mbps, padding, pushing, share_heard, standing

from d2demu.agents import Params, Protocol, on
from d2demu.runs import Emulation, resume, run
from d2demu.world.errors import InputError
from d2demu.world.radio import flows
from d2demu.world.radio.contention import share_medium
from probes import asks, assert_all_is_counted, at, contact_file, probe
from support import ROOT

LONE_MBPS = 12000 / (34 + 7.5 * 9 + 536 + 16 + 28)
"""A frame's bits over the microseconds of DIFS, the mean back-off, the frame, SIFS and the acknowledgement."""


@pytest.mark.parametrize("cases", [MEASURED["flows"], LATER["flows"]], ids=["first", "later"])
def test_total_goodput_is_that_of_ns3(cases):
    errors = [goodputs_mbps(pushing(case["pairs"])).sum() / sum(case["mbps"]) - 1 for case in cases]
    assert np.abs(errors).max() < 0.25
    assert np.median(np.abs(errors)) < 0.1


@pytest.mark.parametrize("case", MEASURED["broadcasts"], ids=lambda case: f"{len(case['points'])}x{case['bytes']}")
def test_the_share_of_broadcasts_heard_is_that_of_ns3(case):
    assert share_heard(case, duration=1.5) == pytest.approx(case["heard"] / case["possible"], abs=0.05)


@pytest.mark.parametrize("count", [1, 2, 5, 10, 20])
def test_a_room_in_which_no_frame_survives_a_collision_is_bianchis(count):
    pairs = [[0, 0.01 * place, 10, 0.01 * place] for place in range(count)]
    goodputs = goodputs_mbps(pushing(pairs))
    assert goodputs == pytest.approx([bianchi_mbps(count, tries=7) / count] * count, rel=0.01)
    assert goodputs.sum() == pytest.approx(bianchi_mbps(count), rel=0.05)


def test_distant_pairs_reuse_the_medium_and_one_between_them_starves():
    outer = [[10, 0, 5, 0], [100, 0, 105, 0]]
    assert goodputs_mbps(pushing(outer)) == pytest.approx([LONE_MBPS] * 2, rel=1e-3)
    left, right, middle = goodputs_mbps(pushing([*outer, [55, 0, 55, 5]]))
    assert left == pytest.approx(right)
    assert middle < left / 5


def test_a_hidden_sender_harms_only_the_receiver_that_it_reaches():
    harmed, hidden = goodputs_mbps(pushing([[0, 0, 24, 0], [60, 0, 80, 0]]))
    assert harmed < 1
    assert hidden == pytest.approx(LONE_MBPS, rel=1e-3)


def test_a_change_is_worked_out_only_near_it_and_agrees_with_the_whole(monkeypatch):
    sizes = []
    monkeypatch.setattr(flows, "share_medium", lambda *given: sizes.append(len(given[0])) or share_medium(*given))
    x = np.random.default_rng(1).permutation(120) * 30.0
    pairs = np.column_stack([x, 0 * x, x, 0 * x + 10])
    local = goodputs_mbps(pushing(pairs, duration=100, stagger=0.001))
    assert max(sizes) < 50
    monkeypatch.setattr(flows, "_WHOLE", 120)
    assert local == pytest.approx(goodputs_mbps(pushing(pairs, duration=100)), rel=0.1)
    assert sizes[-1] == 120


def test_a_crowd_that_grows_by_ones_gets_the_shares_of_one_that_starts_at_once():
    pairs = np.random.default_rng(2).uniform(0, 15, (70, 4))
    at_once = goodputs_mbps(pushing(pairs, duration=200))
    assert goodputs_mbps(pushing(pairs, duration=200, stagger=0.001)) == pytest.approx(at_once, rel=0.02)


class SayParams(Params):
    sizes: tuple[int, ...] = ()


class Say(Protocol):
    """Agent 0 sends messages of these sizes to agent 1, all at one time."""

    params: SayParams

    def start(self):
        for size in self.params.sizes if self.id == 0 else ():
            self.after(1, self.send, 1, padding(size))

    @on(Padding)
    def hear(self, message, sender):
        self.record("heard", delay=self.now - 1)


def saying(*sizes):
    groups = {"pair": at(0, 10, protocols=[f"{__file__}:Say"])}
    radio = {"channel": "wifi", "discovery": "link"}
    return run({"duration": 8, "radio": radio, "groups": groups, "protocols": {"Say": {"sizes": sizes}}})


def test_a_message_takes_its_airtime_or_one_latency():
    delays = saying(10_000_000, 100).records("heard").delay.tolist()
    assert delays == pytest.approx([0.01, 80 / LONE_MBPS], rel=1e-3)


def test_a_message_that_would_wait_too_long_is_dropped():
    summary = saying(*[1500] * 1000).summary
    sent_in_time = 512 * 1024 / (12000 / LONE_MBPS)
    assert summary["dropped"] == {"busy": pytest.approx(1000 - sent_in_time, abs=2)}
    assert_all_is_counted(summary)


def test_messages_take_their_time_from_transfers():
    scenario = pushing([[0, 0, 10, 0]], duration=20)
    scenario["groups"]["talkers"] = at(
        *range(1, 6), protocols=standing([[0, 0]], "Talk", 1)["groups"]["all"]["protocols"]
    )
    scenario["protocols"]["Talk"] = {"size": 1400, "period": 0.05}
    load = 5 * 20 * (20 + 4 * 480 + 34) / 1e6
    assert goodputs_mbps(scenario) == pytest.approx([LONE_MBPS * (1 - load)], rel=0.02)


def test_beacons_of_one_instant_fare_like_broadcasts_at_random_moments():
    points = np.random.default_rng(3).uniform(0, 15, (60, 2))
    group = {"count": 60, "placement": {"model": "points", "at": points.tolist()}}
    scenario = {"duration": 1, "radio": {"channel": "wifi", "beacon_every": 0.01}, "groups": {"all": group}}
    result = run(scenario, record="all")
    sends, messages = result.table("sends"), result.summary["messages"]
    assert sends.time.nunique() == 100
    heard = messages["delivered"] / (messages["delivered"] + messages["dropped"])
    assert heard < 0.95
    assert heard == pytest.approx(
        share_heard({"points": points, "bytes": int(sends.bytes[0]), "period": 0.01}, 1), abs=0.02
    )


def on_trace(folder, contacts, requests, channel="wifi"):
    """Return how long each transfer takes. Agents 0 and 1 ask, and 2 and 3 hold."""
    groups = {
        "askers": {"count": 2, "demand": asks(*requests)},
        "holders": {"count": 2, "cache": 1, "protocols": "preload"},
    }
    scenario = {
        "world": {"contacts": str(contact_file(folder, *contacts))},
        "radio": {"channel": channel, "discovery": "link"},
        "groups": groups,
        "protocols": {"preload": {"files": "first"}},
    }
    transfers = run(scenario).transfers()
    return (transfers.end - transfers.time).tolist()


def test_on_a_trace_senders_within_two_hops_share_the_medium(tmp_path):
    apart, requests = [(0, 2, 0, 9), (1, 3, 0, 9)], [(1, 0, 0), (1, 1, 0)]
    assert on_trace(tmp_path, apart, requests) == pytest.approx([8 / LONE_MBPS] * 2, rel=0.01)
    assert on_trace(tmp_path, [*apart, (2, 3, 0, 9)], requests) == pytest.approx([16 / LONE_MBPS] * 2, rel=0.12)
    assert min(on_trace(tmp_path, [*apart, (2, 3, 1.2, 9)], requests)) > 1.3 * 8 / LONE_MBPS


def test_setup_comes_before_the_first_transfer_of_each_contact(tmp_path):
    contacts, requests = [(0, 2, 0, 7), (0, 2, 8, 15), (1, 3, 0, 1)], [(1, 0, 0), (5, 0, 0), (9, 0, 0)]
    took = on_trace(tmp_path, contacts, requests, {"model": "wifi", "setup": "2s"})
    assert took == pytest.approx(np.array([2, 0, 2]) + 8 / LONE_MBPS, abs=0.005)


def test_a_timeout_too_short_for_the_air_gets_a_note():
    groups = {"asker": at(0, demand=asks((1.5, 0, 0))), "holder": at(5, cache=1, protocols=["preload"])}
    scenario = {"duration": 3, "library": {"files": 1}, "radio": {"channel": "wifi", "latency": 1e-5}, "groups": groups}
    hasty, patient = (run(scenario, overrides={"fetching.timeout": timeout}).summary for timeout in (None, "2.5ms"))
    assert (hasty["offloading"], patient["offloading"]) == (0, 1)
    assert ["at least 2.456 ms" in " ".join(summary["notes"]) for summary in (hasty, patient)] == [True, False]


def test_a_sense_range_within_the_range_is_refused():
    with pytest.raises(InputError, match=r"radio\.channel: sense_range is 10 m, but links reach 25 m"):
        run(pushing([[0, 0, 5, 0]], radio={"channel": {"model": "wifi", "sense_range": 10}}))


def busy_town(folder, trace):
    phones = {"count": 40, "cache": 3, "request_every": 2, "protocols": ["lru", probe("Restless")]}
    scenario = {
        "duration": 8,
        "radio": {"channel": {"model": "wifi", "setup": 0.2}, "cell_capacity": "60Mbit/s", "loss": 0.02},
        "library": {"files": 8, "file_size": "300kB"},
        "groups": {"phones": phones, "cell": {"role": "base_station", "count": 1}},
        "faults": [{"kind": "crash", "agents": [3], "start": 2, "end": 4}],
    }
    if not trace:
        phones["mobility"] = {"model": "waypoint", "speed": [2, 8]}
        return scenario | {"world": {"area": [150, 90]}}
    random = np.random.default_rng(4)
    starts = random.uniform(-2, 8, 200).clip(0).round(3)
    contacts = [(n % 40, (n + random.integers(1, 4)) % 40, start, start + 2) for n, start in enumerate(starts)]
    return scenario | {"world": {"contacts": str(contact_file(folder, *contacts))}}


@pytest.mark.parametrize("workers", [0, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("trace", [False, True])
def test_one_digest_through_a_resume_on_any_workers(tmp_path, trace, workers):
    scenario = busy_town(tmp_path, trace)
    emulation = Emulation(scenario, out=tmp_path / "run", checkpoint_every=2.63)
    emulation.run_until(6)
    stopped = shutil.copytree(tmp_path / "run", tmp_path / "stopped")
    summary = emulation.result().summary
    assert summary["dropped"]["collision"] > 20
    assert summary["served"]["peer"] > 5
    assert_all_is_counted(summary)
    assert resume(stopped, trust=True, workers=workers).summary["digest"] == summary["digest"]


@pytest.mark.slow
@pytest.mark.parametrize("trace", [False, True])
def test_two_workers_agree_with_one_process(tmp_path, trace):
    scenario = busy_town(tmp_path, trace)
    assert run(scenario, workers=2).summary["digest"] == run(scenario, workers=0).summary["digest"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["ccsb", "complement", "dgpa", "partition", "shapley", "ufc"])
def test_a_scheme_passes_its_check(d2demu_check, scheme):
    small = ROOT / "tests" / "agents" / "protocols" / "small" / f"{scheme}.toml"
    d2demu_check(small, 2, overrides={"radio.channel": "wifi", "check.hash_seeds": 0})


@pytest.mark.slow
def test_the_fetch_path_passes_its_check(d2demu_check, tmp_path):
    scenario = busy_town(tmp_path, trace=False) | {"faults": []}
    d2demu_check(scenario, 2, overrides={"groups.phones.protocols": ["lru"], "check.hash_seeds": 0})
