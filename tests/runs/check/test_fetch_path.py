"""The fetch path keeps its invariants under faults, and the checker notices when it is made to break them."""

from collections import Counter

import pytest

from d2demu.agents import Fetched, Protocol, on
from d2demu.agents.stack.attachment import Registering
from d2demu.agents.stack.fetching import Fetching
from d2demu.agents.stack.needs import Needs
from d2demu.agents.stack.serving import Serving
from d2demu.agents.store import PieceStore
from d2demu.runs import Emulation, check


class Gossip(Protocol):
    """Pushes what it gets to a peer, and refills the next file."""

    @on(Fetched)
    def spread(self, event, source):
        if event.request is not None:
            self.fetch((event.file + 1) % self.library.files)
            if self.peers and event.file in self.cache:
                self.push(self.peers[0], event.file)


def small(discovery, *, stations=1, phones=None, **tables):
    walking = {"model": "waypoint", "speed": [8, 16]}
    return {
        "duration": 4,
        "world": {"area": [60, 40], "tick": 0.5},
        "radio": {"discovery": discovery, "beacon_every": 0.5, "beacon_misses": 2},
        "library": {"files": 4, "file_size": "400kB"},
        "groups": {
            "phones": {"count": 5, "cache": 1, "request_every": 1, "mobility": walking, **(phones or {})},
            "cells": {"role": "base_station", "count": stations, "cache": 1, "range": 60 if stations == 1 else 28},
        },
        "check": {"hash_seeds": 0},
        **tables,
    }


SCENARIOS = {
    "beacons_and_pushes": small("beacons", phones={"protocols": ["lru", Gossip]}),
    "deadlines": small("link", fetching={"deadline": 0.8, "queue": 1}, backhaul={"delay": 0.05}),
    "relays": small("link", phones={"protocols": ["preload"]}, fetching={"max_hops": 3, "deadline": 0.3}),
    "pruned": small("beacons", phones={"protocols": ["preload"]}, fetching={"max_hops": 4, "search": "pruned"}),
    "handover": small("beacons", stations=3, phones={"presence": {"model": "churn", "on": 3, "off": 0.5}}),
}
ROUGH = small(
    "beacons",
    stations=2,
    phones={"protocols": ["lru", Gossip], "selfish": 0.2, "battery": "0.15J"},
    fetching={"max_hops": 2, "deadline": 0.4, "queue": 1},
    backhaul={"delay": 0.1},
    check={"hash_seeds": 0, "most_faults": 15},
)
ROUGH["radio"] |= {"loss": 0.15, "channel": {"model": "shannon", "fading": "rayleigh", "interference": "shared"}}
ROUGH["groups"]["helpers"] = {"role": "helper", "count": 2, "cache": 2, "protocols": ["preload"]}
SCENARIOS["everything_at_once"] = ROUGH
for name, coded in (("video_in_pieces", False), ("coded_video", True)):
    SCENARIOS[name] = ROUGH | {
        "library": {"files": 4, "file_size": [400_001, 250_000], "pieces": 3, "coded": coded},
        "groups": ROUGH["groups"] | {"helpers": ROUGH["groups"]["helpers"] | {"count": 4, "cache": "700kB"}},
        "protocols": {"preload": {"pieces": 2}},
    }
    SCENARIOS[name]["library"] |= {"bitrate": "4Mbit/s", "watched": [0.3, 1.0]}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_fetch_path_passes_a_seeded_few_trials(name):
    finding = check(SCENARIOS[name], 10)
    assert finding.passed, finding
    assert {"every_fetch_has_a_way_out", "rosters_match_cells"} <= set(finding.properties)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_fetch_path_passes_more_trials(name, d2demu_check):
    """`--d2demu-trials 1000` makes it the full check."""
    assert d2demu_check(SCENARIOS[name], 50, seed=2).trials >= 50


def forget_timeouts(self, fetch, timer):
    fetch.timer = timer
    if timer:
        timer.cancel()


def credit_without_advancing(self, fetch, claim, size, origin, source, hops):
    fetch.outcome.received[origin] = size


@pytest.mark.parametrize(
    ("cls", "method", "broken", "scenario", "violation"),
    [
        (Fetching, "set_timer", forget_timeouts, "deadlines", "every_fetch_has_a_way_out"),
        (Fetching, "credit", credit_without_advancing, "handover", "no_byte_is_fetched_twice"),
        (Fetching, "finish", lambda self, f: self.fetches.pop(f.number), "handover", "every_open_request_is_pursued"),
        (Needs, "_take", lambda self, piece: self.unasked[piece], "video_in_pieces", "no_byte_is_fetched_twice"),
        (PieceStore, "fits", lambda *_: True, "coded_video", "no_cache_passes_its_budget"),
        (Fetching, "received", lambda *_: None, "deadlines", "receivers_have_a_transfer"),
        (Serving, "settle", lambda *_: None, "relays", "every_promise_is_being_kept"),
        (Serving, "send_next", lambda *_: None, "relays", "devices_send_the_head_of_their_queue"),
        (Registering, "drop", lambda *_: None, "handover", "rosters_match_cells"),
    ],
)
def test_each_invariant_catches_a_broken_stack(monkeypatch, cls, method, broken, scenario, violation):
    monkeypatch.setattr(broken, "handles", getattr(getattr(cls, method), "handles", []), raising=False)
    monkeypatch.setattr(cls, method, broken)
    if method == "finish":
        monkeypatch.setattr(cls, "send_get", lambda self, number: self.finish(self.fetches[self.parts[number].fetch]))
    # Some breakages show only once a transfer is cut short, for which drawn faults may be needed.
    finding = check(SCENARIOS[scenario], 30, overrides={"check.properties": [violation], "radio.loss": 0.1})
    assert finding.violation == violation


def test_a_copy_that_is_dropped_and_not_counted_is_caught(monkeypatch):
    class Forgetful(Counter):
        def __setitem__(self, reason, count):
            pass

    monkeypatch.setattr("d2demu.runs.engine.medium.Counter", Forgetful)
    overrides = {"check.properties": ["every_copy_is_counted"], "radio.loss": 0.1}
    assert check(SCENARIOS["beacons_and_pushes"], 30, overrides=overrides).violation == "every_copy_is_counted"


def test_a_station_that_was_away_forgets_the_devices_that_left_meanwhile():
    away = {"model": "schedule", "spells": [{"member": 0, "leave": 1}, {"member": 0, "join": 3}]}
    phones = {"count": 1, "presence": {"model": "schedule", "leave": 2}}
    groups = {"phones": phones, "cells": {"role": "base_station", "presence": away}}
    assert check({"duration": 4, "groups": groups, "check": {"hash_seeds": 0}}, 1).passed


class Walker(Protocol):
    def start(self):
        self.after(0.5, self.move_to, 95, 0)


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "drop", "message": "Release"},
        {"kind": "delay", "message": "Attach", "end": 0.5, "by": 3},
        {"kind": "crash", "agents": [0], "start": 1.005, "end": 2},
    ],
    ids=["lost_release", "late_attach", "crash_in_handover"],
)
def test_a_station_forgets_a_device_that_has_moved_on(fault):
    if fault["kind"] == "crash":
        fault = [fault, {"kind": "drop", "message": "Attach", "start": 1, "end": 1.5}]
    model = Emulation(
        {
            "duration": 6,
            "groups": {
                "phone": {"count": 1, "placement": {"model": "points", "at": [[5, 0]]}, "protocols": [Walker]},
                "cells": {
                    "role": "base_station",
                    "count": 2,
                    "placement": {"model": "points", "at": [[0, 0], [99, 0]]},
                },
            },
            "faults": fault if isinstance(fault, list) else [fault],
        }
    )
    model.run_until(6)
    assert [model.agent(station).protocol(Registering).attached for station in (1, 2)] == [(), (0,)]
