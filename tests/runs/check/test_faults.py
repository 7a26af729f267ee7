"""Faults written in a scenario."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interrupting import assert_unbroken, carry_on, start

from d2demu.agents import Message, PeerFound, PeerLost, Protocol, on
from d2demu.runs import Emulation, InputError, run
from d2demu.runs.explain import explain
from d2demu.runs.explain.wording import effects_text
from support import ROOT

RAFT = ROOT / "examples" / "raft.py"
SHARING = {"cache": 2, "request_every": 0.5, "protocols": ["lru"]}


class Tick(Message):
    number: int


class Ticker(Protocol):
    """Sends to every other agent at 1 s, 2 s and so on."""

    def start(self):
        self.durable["boots"] = self.durable.get("boots", 0) + 1
        self.got, self.seen, self.number, self.draw = [], [], 0, self.random.random()
        self.every(1, self.tick)

    def tick(self):
        self.number += 1
        for other in range(self.network.devices + len(self.network.stations)):
            if other != self.id:
                self.send(other, Tick(self.number))

    @on(Tick)
    def hear(self, tick, sender):
        self.got.append((round(self.now, 6), sender, tick.number))

    @on(PeerFound)
    @on(PeerLost)
    def see(self, event, peer):
        self.seen.append((self.now, type(event).__name__, peer))


def room(*faults, duration=5.5, **phones):
    """Three phones in range of each other, under station 3. Station 4 covers nobody."""
    return {
        "duration": duration,
        "world": {"area": [10, 10]},
        "radio": {"discovery": "link"},
        "groups": {
            "phones": {"count": 3, "protocols": [Ticker], **phones},
            "cell": {"role": "base_station", "protocols": [Ticker]},
            "far": {"role": "base_station", "range": 0, "protocols": [Ticker]},
        },
        "faults": list(faults),
    }


def played(scenario):
    model = Emulation(scenario)
    model.run_until(model.duration)
    return model


def heard(model, receiver, sender):
    return [(time, number) for time, who, number in model.agent(receiver).protocol(Ticker).got if who == sender]


@pytest.mark.parametrize("link", [(0, 1), (0, 3), (3, 0), (3, 4)], ids=["d2d", "uplink", "downlink", "backhaul"])
def test_message_faults_hit_their_window_and_direction_on_every_channel(link):
    aim = {"link": link, "one_way": True, "message": "Tick"}
    model = played(
        room(
            {"kind": "drop", "start": 1, "end": 2, **aim},
            {"kind": "delay", "start": 2, "end": 3, "by": "1.5s", **aim},
            {"kind": "duplicate", "start": 4, "end": 5, **aim},
        )
    )
    assert heard(model, link[1], link[0]) == [(3.01, 3), (3.51, 2), (4.01, 4), (4.02, 4), (5.01, 5)]
    assert heard(model, link[0], link[1]) == [(n + 0.01, n) for n in range(1, 6)]


def test_a_probability_holds_and_other_faults_do_not_move_its_draws():
    lossy = {"kind": "drop", "link": [0, 1], "probability": 0.3}
    alone = heard(played(room(lossy, duration=600.5)), 1, 0)
    other = {"kind": "drop", "message": "Accept", "end": 3}  # Makes agent 0 send more, which moves its counter.
    assert heard(played(room(other, lossy, duration=600.5)), 1, 0) == alone
    assert len(alone) == pytest.approx(420, abs=4 * (600 * 0.21) ** 0.5)


def test_a_partition_cuts_every_channel_until_it_heals():
    model = played(room({"kind": "partition", "agents": [0, 4], "start": 1.5, "end": 3.5}))
    for receiver, sender in ((0, 1), (1, 0), (0, 3), (3, 0), (3, 4)):
        assert [number for _, number in heard(model, receiver, sender)] == [1, 4, 5]
    assert len(heard(model, 1, 2)) == 5
    assert model.agent(1).protocol(Ticker).seen[2:] == [(1.5, "PeerLost", 0), (3.5, "PeerFound", 0)]
    assert model.result().summary["dropped"]["partition"] == 4


def test_a_restart_keeps_only_what_is_durable():
    model = Emulation(room({"kind": "crash", "agents": 0, "start": 2.2, "end": 3.3}, cache=2))
    model.run_until(2)
    before = model.agent(0).protocol(Ticker)
    before.cache.put(7)
    before.become("important_user")
    model.run_until(5.5)
    after = model.agent(0).protocol(Ticker)
    assert (after.durable, list(after.cache), after.role, after.peers) == ({"boots": 2}, [], "ue", (1, 2))
    assert after.draw != before.draw
    assert heard(model, 1, 0) == [(1.01, 1), (2.01, 2), (4.31, 1), (5.31, 2)]


def test_devices_attach_again_to_a_station_that_restarts():
    model = Emulation(room({"kind": "crash", "agents": [3], "start": 1, "end": 2}))
    model.run_until(2.005)
    assert model.agent(3).protocol(Ticker).attached == ()
    model.run_until(2.1)
    assert model.agent(3).protocol(Ticker).attached == (0, 1, 2)


def test_a_crash_fails_open_requests_and_breaks_transfers():
    scenario = room({"kind": "crash", "agents": [0], "start": 3, "end": 4}, request_every=0.5)
    result = run(scenario | {"library": {"file_size": "100MB"}})
    requests, transfers = result.requests().query("agent == 0"), result.transfers().query("receiver == 0")
    assert set(requests.query("time < 3").served) == {"failed"}
    assert set(requests.query("time >= 3").served) == {"open"}
    assert set(transfers.query("time < 3").end) == {3}
    assert transfers.fetch.is_unique


def town(faults, discovery):
    return {
        "duration": 8,
        "world": {"area": [60, 60]},
        "radio": {"discovery": discovery, "loss": 0.05},
        "library": {"files": 6, "file_size": "500kB"},
        "groups": {
            "phones": {"count": 6, "cache": 2, "request_every": 1, "mobility": {"model": "waypoint", "speed": [5, 9]}},
            "cells": {"role": "base_station", "count": 2},
        },
        "faults": faults,
    }


@st.composite
def any_fault(draw):
    kind, start = draw(st.sampled_from(["drop", "duplicate", "delay", "partition", "crash"])), draw(st.integers(0, 14))
    fault = {"kind": kind, "start": start / 2, "end": (start + draw(st.integers(1, 6))) / 2}
    fault["agents"] = draw(st.lists(st.integers(0, 7), min_size=1, max_size=4))
    return fault | ({"by": draw(st.sampled_from([0.001, 0.5, 9]))} if kind in ("delay", "duplicate") else {})


@settings(max_examples=12)
@given(st.lists(any_fault(), min_size=1, max_size=5), st.sampled_from(["link", "beacons"]))
def test_every_copy_is_counted_and_neither_the_wire_nor_the_order_of_faults_matters(faults, discovery):
    result = run(town(faults, discovery), record="all")
    counts = result.summary["messages"]
    assert counts["sent"] == counts["delivered"] + counts["dropped"] + counts["in_flight"] == len(result.messages())
    assert run(town(faults[::-1], discovery), wire="all").summary["digest"] == result.summary["digest"]


@pytest.mark.slow
def test_faults_give_one_digest_for_any_number_of_workers():
    faults = [
        {"kind": "crash", "agents": [1, 6], "start": 1, "end": 2.5},
        {"kind": "partition", "agents": [0, 2, 7], "start": 2, "end": 5},
        {"kind": "drop", "probability": 0.1},
        {"kind": "delay", "probability": 0.2, "by": 0.7},
        {"kind": "duplicate", "probability": 0.2},
    ]
    here, there = (run(town(faults, "link"), workers=workers).summary for workers in (0, 2))
    assert [here[key] for key in ("digest", "dropped", "links")] == [
        there[key] for key in ("digest", "dropped", "links")
    ]
    assert here["digest"] != run(town([], "link")).summary["digest"]


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"kind": "dorp"}, r'faults\[0\].kind: .*Did you mean "drop"'),
        ({"link": [0, 1]}, r"faults\[0\].kind: this key is required"),
        ({"kind": "drop", "link": [0, 9]}, r"faults\[0\].link: there is no agent 9"),
        ({"kind": "drop", "link": [1, 1]}, r"faults\[0\].link: a link joins two"),
        ({"kind": "drop", "link": [0, 1], "agents": [2]}, r"faults\[0\].agents: .*not both"),
        ({"kind": "drop", "link": [0, 1], "channel": "backhaul"}, r'faults\[0\].channel: .* is "d2d"'),
        ({"kind": "drop", "message": "Tik"}, r'faults\[0\].message: .*Did you mean "Tick"'),
        ({"kind": "drop", "probability": 2}, r"faults\[0\].probability"),
        ({"kind": "drop", "start": 3, "end": 2}, r"faults\[0\].end: .*before it began"),
        ({"kind": "drop", "one_way": True}, r"faults\[0\].one_way: only a link"),
        ({"kind": "delay"}, r"faults\[0\].by: say how much"),
        ({"kind": "crash"}, r"faults\[0\].agents: say whom"),
        ({"kind": "crash", "agents": [0], "by": 1}, r"faults\[0\].by: a crash has no such key"),
        ({"kind": "crash", "agents": [0], "end": "1ms"}, r"faults\[0\].end: a restart takes"),
        ({"kind": "partition", "agents": [0, 1, 2, 3, 4]}, r"faults\[0\].agents: that is everyone"),
    ],
)
def test_a_bad_fault_is_refused_with_its_key(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        Emulation(room(fault))


def times(model, receiver, sender):
    return [time for time, source, _ in model.agent(receiver).protocol(Ticker).got if source == sender]


def test_a_paused_agent_gets_its_messages_and_timers_when_it_goes_on():
    model = played(room({"kind": "pause", "agents": [1], "start": 1.5, "end": 3.5}))
    assert times(model, 1, 0) == [1.01, 3.5, 3.5, 4.01, 5.01]
    assert times(model, 0, 1) == [1.01, 3.51, 4.51]


def test_what_waits_for_a_paused_agent_at_the_end_is_in_flight():
    messages = run(room({"kind": "pause", "agents": [1], "start": 4.5})).summary["messages"]
    assert messages["in_flight"] == 3  # The last tick of two phones and of the station.


def test_a_fast_clock_shortens_timers_and_keeps_its_lead():
    model = played(room({"kind": "drift", "agents": [0], "rate": 2, "start": 1, "end": 2.25}))
    assert times(model, 1, 0) == [1.01, 1.51, 2.01, 2.76, 3.76, 4.76]
    assert times(model, 0, 1) == [1.02, 3.02, 4.26, 5.26, 6.26]


def test_a_one_way_partition_drops_only_what_leaves_its_side():
    model = played(room({"kind": "partition", "agents": [0, 1], "one_way": True, "start": 1.5, "end": 4.5}))
    assert times(model, 2, 0) == [1.01, 5.01]
    assert len(times(model, 0, 2)) == len(times(model, 1, 0)) == 5
    assert {event for _, event, _ in model.agent(2).protocol(Ticker).seen} == {"PeerFound"}


def test_a_cut_breaks_transfers_and_lets_none_start():
    scenario = room(**SHARING) | {"library": {"files": 50, "file_size": "2MB"}}

    def during(result):
        return result.table("transfers").query("time < 3 and end > 2 and end > time")

    assert len(during(run(scenario))) > 0
    assert len(during(run(scenario | {"faults": [{"kind": "cut", "start": 2, "end": 3}]}))) == 0


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"kind": "drift", "agents": [0]}, "say how fast"),
        ({"kind": "drift", "agents": [0], "rate": 0}, "rate"),
        ({"kind": "crash", "agents": [0], "rate": 2}, "no such key"),
        ({"kind": "pause"}, "say whom"),
    ],
)
def test_a_fault_that_lacks_a_key_or_has_a_wrong_one_is_refused(fault, error):
    with pytest.raises(InputError, match=error):
        run(room(fault))


def test_a_timeline_shows_changed_state_and_the_dropped_copies_of_a_broadcast():
    scenario = room({"kind": "drop", "agents": [2], "message": "RequestVote"}, duration=2)
    scenario["groups"] = {"phones": {"count": 3, "protocols": [f"{RAFT}:Raft"]}}
    inquiry = explain(run(scenario, record="all"))
    entries = [*inquiry.timeline(0), *inquiry.timeline(1)]
    lines = [line for entry in entries for line in effects_text(entry, inquiry.recorded.outline)]
    assert any("state = 'leader' (was 'candidate')" in line for line in lines)
    assert any(line.startswith("broadcasts") and line.endswith("[dropped by a fault for agent 2]") for line in lines)


def test_these_faults_and_open_exchanges_survive_checkpoints_on_other_workers(tmp_path):
    scenario = room(
        {"kind": "pause", "agents": [1], "start": 0.7, "end": 2.6},
        {"kind": "drift", "agents": [0, 2], "rate": 1.3, "start": 0.5, "end": 3},
        {"kind": "cut", "agents": [0], "start": 1.5, "end": 2.5},
        {"kind": "partition", "agents": [2], "one_way": True, "start": 1, "end": 2.2},
        duration=4,
    )
    protocols = ["lru", f"{RAFT.with_name('membership.py')}:Membership"]
    scenario["groups"] = {"phones": {"count": 3, **SHARING, "protocols": protocols}, "cell": {"role": "base_station"}}
    assert not start(scenario, tmp_path, 0.65, record="all", stop_s=2.1, workers=2).complete
    assert_unbroken(carry_on(tmp_path, workers=3), run(scenario, record="all"))
