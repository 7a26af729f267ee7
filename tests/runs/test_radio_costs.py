"""Each group's range and power, the three kinds of energy, and the notes of the ideal channel."""

from itertools import combinations

import numpy as np
import pytest
from interrupting import FAULTS, assert_unbroken, carry_on, start, town

from d2demu.agents import Message, Protocol
from d2demu.runs import compare, load_scenario, run
from d2demu.runs.record import air_load
from probes import MB, asks, at

HOLDS = {"cache": 2, "protocols": ["preload"]}
FIRST = {"preload": {"files": "first"}}
LISTENING = {"power": 1, "receive_power": 0.5, "idle_power": 0.1}


@pytest.mark.parametrize("channel", ["disc", "shannon", "wifi"])
def test_a_link_needs_the_reach_of_both_ends(channel):
    groups = {"phones": {"count": 30}, "units": {"count": 8, "range": 70}, "tags": {"count": 20, "range": 10}}
    groups["cell"] = {"role": "base_station", "range": 500}
    scenario = {"duration": 1, "world": {"area": [120, 120]}, "radio": {"channel": channel}, "groups": groups}
    result = run(scenario, record="all")
    places, ranges = result.table("positions")[["x", "y"]].to_numpy(), [25] * 30 + [70] * 8 + [10] * 20
    near = [
        [a, b]
        for a, b in combinations(range(58), 2)
        if np.linalg.norm(places[a] - places[b]) <= min(ranges[a], ranges[b])
    ]
    assert result.table("links").query("up")[["a", "b"]].values.tolist() == near
    assert any("one sense range, 70 m" in note for note in result.summary["notes"]) == (channel == "wifi")


def test_each_kind_of_energy_is_its_power_times_its_time():
    # The asker gets a file from 1.02 s to 1.42 s and another from 1.22 s to 1.62 s, from two holders.
    groups = {
        "asker": at(0, demand=asks((1, 0, 0), (1.2, 0, 1)), battery="10J"),
        "first": at(20, power=2, cache=1, protocols=["preload"], battery={"idle_power": 0.3}),
        "second": at(-20, **HOLDS),
        "cell": {"role": "base_station", "range": 0},
    }
    result = run({"duration": 5, "radio": LISTENING, "groups": groups, "protocols": FIRST}, record="all")
    agents, transfers = result.agents()[:3], result.transfers()
    heard = result.messages().query("fate == 'delivered'").groupby("receiver").bytes.sum()
    assert transfers[["sender", "time", "end"]].values.tolist() == [[1, 1.02, 1.42], [2, 1.22, 1.62]]
    assert agents.receive_j.tolist() == pytest.approx((0.5 * (8 * heard / 20e6 + [0.6, 0, 0])).tolist())
    assert agents.energy_j.tolist() == pytest.approx(
        ([1, 2, 1] * (8 * agents.control_bytes / 20e6 + [0, 0.4, 0.4])).tolist()
    )
    assert agents.idle_j.tolist() == pytest.approx([0.5, 1.5, 0.5])
    spent = agents[["energy_j", "receive_j", "idle_j"]]
    assert list(result.summary["energy"].values()) == pytest.approx([*spent.sum(), spent.sum().sum()])
    assert agents.battery[0] == pytest.approx(1 - spent.loc[0].sum() / 10)


def test_a_battery_s_idle_power_replaces_the_channel_s_even_if_it_is_zero():
    groups = {"plain": at(0, battery="10J"), "asleep": at(5, battery={"idle_power": 0})}
    scenario = load_scenario({"duration": 2, "groups": groups})
    idle_j = run(scenario, overrides={"radio.channel": "wifi"}).agents().idle_j
    assert idle_j.tolist() == pytest.approx([2 * 0.819, 0])


@pytest.mark.parametrize("channel", ["disc", "wifi"])
def test_a_message_that_a_pause_holds_back_is_paid_for_once(channel):
    scenario = {"duration": 4, "radio": LISTENING | {"channel": channel}, "groups": {"pair": at(0, 5)}}
    pause = {"kind": "pause", "agents": [1], "start": 1.005, "end": 1.5}
    paused = run(scenario | {"faults": [pause]}).agents().receive_j
    assert paused.tolist() == run(scenario).agents().receive_j.tolist()


@pytest.mark.parametrize("fault", [{"kind": "pause"}, {"kind": "drift", "rate": 0.1}])
def test_a_battery_runs_out_in_true_time(fault):
    phone = at(0, battery={"capacity": 1, "idle_power": 0.5})
    result = run({"duration": 9, "groups": {"phone": phone}, "faults": [fault | {"agents": [0]}]})
    assert 1 <= result.summary["energy"]["total_j"] <= 1 + 0.5 * 2 * 0.01


def test_the_warm_up_drains_batteries_but_is_left_out_of_the_figures():
    groups = {"asker": at(0, demand=asks((1, 0, 0)), battery="10J"), "holder": at(10, **HOLDS)}
    scenario = {"duration": 5, "radio": LISTENING, "groups": groups, "protocols": FIRST}
    whole, late = (run(scenario | {"results": {"warm_up": warm_up}}).agents().loc[0] for warm_up in (0, 1.32))
    assert [late.receive_j, late.idle_j] == pytest.approx([0.5 * 0.1, 0.1 * 3.68], abs=1e-3)
    assert late.battery == pytest.approx(whole.battery)


def test_receiving_empties_a_battery_in_mid_transfer():
    groups = {"asker": at(0, demand=asks((1, 0, 0)), battery="0.2J"), "holder": at(10, **HOLDS)}
    radio = {"power": "1mW", "receive_power": 1, "discovery": "link"}
    [end] = run({"duration": 5, "radio": radio, "groups": groups, "protocols": FIRST}).transfers().end
    assert 1.219 <= end <= 1.2401


def room(pairs, apart_m=0.01, **radio):
    """Return a scenario in which each of these many pairs moves 2.5 MB, a second's worth, from 1 s on."""
    places = [apart_m * pair for pair in range(pairs)]
    wanted = asks(*((0.98, asker, 0) for asker in range(pairs)))
    groups = {"askers": at(*places, demand=wanted), "holders": at(*(place + 1 for place in places), **HOLDS)}
    library = {"file_size": 2.5 * MB}
    return {"duration": 9, "radio": radio, "library": library, "groups": groups, "protocols": FIRST}


def test_a_crowded_room_gets_a_note_that_says_by_how_much():
    result = run(room(12))
    transfers = result.transfers()
    used_s = [(transfers.end.clip(upper=t + 1) - transfers.time.clip(lower=t)).clip(lower=0).sum() for t in range(9)]
    load = result.summary["air_load"]
    assert load["peak"] == pytest.approx(max(used_s), abs=0.02)
    assert load["excess"] == pytest.approx(sum(max(0, used - 1) for used in used_s) / sum(used_s), abs=0.01)
    [note] = [note for note in result.summary["notes"] if "wifi" in note]
    assert f"{max(used_s):.1f} times" in note


def test_on_wifi_waiting_for_a_turn_costs_only_idling_and_there_is_no_note():
    summary = run(room(4, channel="wifi", discovery="link")).summary
    lone_s = 8 * summary["file_bytes"]["d2d"]["request"] / 17.6e6
    assert summary["served"]["peer"] == 4
    assert summary["delay_s"]["mean"] > 0.9 * lone_s
    expected = {"transmit_j": 0.2 * lone_s, "receive_j": 0.12 * lone_s, "idle_j": 0.819 * 8 * 9}
    assert {key: summary["energy"][key] for key in expected} == pytest.approx(expected, rel=0.02)
    assert not [note for note in summary["notes"] if "wifi" in note]


class Talking(Protocol):
    def start(self):
        self.after(0.5, self.talk)

    def talk(self):
        self.broadcast(Bulk(bytes(900)))
        self.after(0.1, self.send, 1, Bulk(bytes(900)))


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_on_wifi_a_message_costs_its_airtime_whatever_the_radio_s_rate(workers):
    radio = {"channel": {"model": "wifi", "phy_rate": "12Mbit/s"}, "rate": "1Mbit/s", "discovery": "link"}
    groups = {"talker": at(0, protocols=[Talking]), "listener": at(5)}
    scenario = {"duration": 1, "radio": radio | LISTENING, "groups": groups, "results": {"warm_up": 0.4}}
    result = run(scenario, workers=workers)
    bits = 8 * (result.summary["control_bytes"]["d2d"] / 2 + 36) + 22
    # A preamble of 20 µs, symbols of 4 µs and a gap of 34 µs. An acknowledgement takes 16 + 32 µs.
    airtime_s = (20 + 4 * np.ceil(bits / 24) + 34 + 20 + 4 * np.ceil(bits / 48) + 34 + 48) / 1e6
    assert result.agents().energy_j.tolist() == pytest.approx([airtime_s, 0])
    assert result.agents().receive_j.tolist() == pytest.approx([0, 0.5 * airtime_s])
    assert any("radio.rate sets only the cellular rate" in note for note in result.summary["notes"])


def test_on_wifi_a_range_that_every_group_has_acts_as_the_radio_s_own():
    common, own = room(4, apart_m=70, channel="wifi", range=50), room(4, apart_m=70, channel="wifi")
    own["groups"] = {name: group | {"range": 50} for name, group in own["groups"].items()}
    assert run(own).summary["digest"] == run(common).summary["digest"]


def test_pairs_that_are_far_apart_get_no_note():
    summary = run(room(8, apart_m=100)).summary
    assert summary["served"]["peer"] == 8
    assert not [note for note in summary["notes"] if "wifi" in note]


class Bulk(Message):
    load: bytes


class Shouting(Protocol):
    size, count = 250_000, 1

    def start(self):
        for _ in range(self.count):
            self.broadcast(Bulk(bytes(self.size)))


class Chattering(Shouting):
    size, count = 1000, 1250


def test_a_message_that_outlasts_a_latency_gets_a_note():
    [note] = run({"duration": 1, "groups": {"phones": at(0, 1, protocols=[Shouting])}}).summary["notes"]
    assert all(part in note for part in ("Bulk", "10.0 times", '"wifi"'))


def test_on_wifi_only_a_long_cellular_message_gets_a_note():
    groups = {"phones": at(0, 1, protocols=[Shouting]), "cell": {"role": "base_station", "protocols": [Shouting]}}
    [note] = run({"duration": 1, "radio": {"channel": "wifi"}, "groups": groups}).summary["notes"]
    assert "on the cellular channel would take 10.0 times" in note


def test_small_messages_alone_can_overload_the_air():
    summary = run({"duration": 1, "groups": {"phones": at(0, 1, 2, 3, protocols=[Chattering])}}).summary
    assert summary["air_load"]["peak"] == pytest.approx(8 * summary["control_bytes"]["d2d"] / 20e6, abs=0.003)
    assert "No shared medium" in summary["notes"][0]


def test_workers_that_cut_their_tables_down_still_give_the_sample_of_the_whole(monkeypatch):
    monkeypatch.setattr(air_load, "SAMPLE", 50)
    random = np.random.default_rng(1)
    tables = [{int(key): int(random.integers(2e6)) for key in random.choice(400, 200)} for _ in range(3)]
    assert air_load.load_of(map(air_load.sampled, tables)) == air_load.load_of(tables)


CUT_OFF = {"interference": "shared", "interference_range": 30}
UMI = {"model": "shannon", "path_loss": "umi", "shadowing": True, "least_rate": "80Mbit/s"}


@pytest.mark.parametrize(
    "channel", ["disc", *(pytest.param(slow, marks=pytest.mark.slow) for slow in ("wifi", UMI | CUT_OFF))]
)
def test_all_of_it_gives_one_answer_on_any_workers_and_through_a_resume(tmp_path, channel):
    phones = {"range": 40, "power": 0.3, "battery": "2J", "presence": {"model": "churn", "on": 3, "off": 1}}
    radio = LISTENING | {"channel": channel}
    scenario = town(phones, radio=radio, faults=FAULTS, results={"warm_up": 2})
    unbroken = run(scenario, record="all")
    assert unbroken.summary["file_bytes"]["d2d"]["request"] > 0
    start(scenario, tmp_path, 1.1, workers=3, stop_s=5)
    assert_unbroken(carry_on(tmp_path, workers=2), unbroken)


def test_compare_reports_each_energy_and_an_overload(tmp_path):
    phones = {"count": 12, "cache": 2, "request_every": 0.5}
    scenario = {"duration": 6, "world": {"area": [9, 9]}, "radio": LISTENING, "library": {"files": 5}}
    scenario["groups"] = {"phones": phones, "cell": {"role": "base_station"}}
    done = compare(scenario, ["lru"], replications=1, references=False, workers=0, out=tmp_path)
    [row] = done.ranking.to_dict("records")
    assert min(row["energy_j"], row["receive_j"], row["idle_j"]) > 0
    assert row["total_j"] == pytest.approx(row["energy_j"] + row["receive_j"] + row["idle_j"])
    assert any("wifi" in note for note in done.notes)
