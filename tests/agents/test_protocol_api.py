import os
import subprocess
import sys

import numpy as np
import pytest

from d2demu.agents import Event, Left, Message, PeerFound, Protocol, Returned, on
from d2demu.runs import ProtocolError, run
from probes import at, contact_file, probe
from support import ROOT


class Reading(Message):
    level: float
    tags: tuple[str, ...] = ()


def pair(protocol, duration=5, wire="remote", **keys):
    group = at(0, 10, cache=1, protocols=[protocol], **keys)
    return run({"duration": duration, "groups": {"pair": group}}, wire=wire, record="all")


def doing(action):
    """Run `action(protocol)` on agent 0 at 1 s, and record what agent 1 hears."""
    Doer.action = staticmethod(action)
    return Doer


class Doer(Protocol):
    def start(self):
        if self.id == 0:
            self.after(1, self.act)

    def act(self):
        self.action(self)

    @on(Reading)
    def hear(self, reading, sender):
        self.record("heard", text=repr(reading))


@pytest.mark.parametrize("hint", [list[int], set[int], dict[str, int], tuple[list[int], ...], tuple, object])
def test_a_message_with_a_mutable_field_is_refused_when_it_is_defined(hint):
    with pytest.raises(TypeError, match=r"Bad\.field is declared as"):

        class Bad(Message):
            field: hint


@pytest.mark.parametrize("wire", ["remote", "all"])
@pytest.mark.parametrize(
    "loose", [Reading(1, ["a", "b"]), Reading(np.float32(1), {"b", "a"}), Reading(np.int64(1), np.array(["a", "b"]))]
)
def test_loosely_typed_values_arrive_as_declared_on_and_off_the_wire(wire, loose):
    result = pair(doing(lambda self: self.send(np.int64(1), loose)), wire=wire)
    assert result.records("heard").values.tolist() == [[1.01, 1, "Reading(level=1.0, tags=('a', 'b'))"]]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda self: self.send(1, Reading("high")), r"\$\[0\] is level"),
        (lambda self: self.send(1, Reading(2**70)), "cannot send"),
        (lambda self: self.send(1, "hello"), "only a Message"),
        (lambda self: self.send(0, Reading(1)), "itself"),
        (lambda self: self.send(-1, Reading(1)), "no agent -1"),
        (lambda self: self.after(1, lambda: None), "own methods"),
        (lambda self: self.after(-1, self.act), "0 seconds or more"),
        (lambda self: self.every(0, self.act), "at least a microsecond"),
        (lambda self: self.after(0, self.act), "Time stands still at 1.000000 s: agent 0"),
        (lambda self: self.cache.put(1000), "no file 1000"),
        (lambda self: [self.cache.put(file) for file in (1, 2)], "full"),
        (lambda self: self.cache.evict(1), "not in the cache"),
        (lambda self: self.push(1, 3), "not in this device's cache"),
        (lambda self: self.record("r", time=1), "already"),
        (lambda self: self.record("r", thing=object()), "cannot record"),
        (lambda self: self.become("helper"), "cannot become"),
        (lambda self: self.move_to(0, float("nan")), "finite"),
        (lambda self: sys.exit(0), "SystemExit"),
    ],
)
def test_a_misuse_names_the_agent_the_time_and_the_mistake(action, words):
    with pytest.raises(ProtocolError, match=words) as caught:
        pair(doing(action))
    assert "agent 0" in str(caught.value)
    assert "1.000000 s" in str(caught.value)


def test_a_handler_with_the_wrong_arguments_is_refused_when_it_is_defined():
    with pytest.raises(TypeError, match=r"must take \(self, peerfound, sender\)"):
        on(PeerFound)(lambda self, event: None)


def test_a_second_writer_of_the_cache_is_refused():
    group = at(0, cache=2, protocols=["preload", doing(lambda self: self.cache.put(999))])
    with pytest.raises(ProtocolError, match="Doer wrote to a cache that Preload already writes"):
        run({"duration": 2, "groups": {"one": group}})


def test_records_keep_plain_and_numpy_values():
    values = {"p": np.array([0.25, 0.75]), "votes": {3: 0.5}, "seen": {"b", "a"}, "n": np.int8(2), "far": float("inf")}
    frame = pair(doing(lambda self: self.record("state", **values))).records("state")
    expected = {
        "time": 1.0,
        "agent": 0,
        "p": [0.25, 0.75],
        "votes": {3: 0.5},
        "seen": ["a", "b"],
        "n": 2,
        "far": np.inf,
    }
    assert frame.to_dict("records") == [expected]


class Nudge(Event):
    pass


class Orderly(Protocol):
    def start(self):
        self.after(1, self.speak)
        self.after(1.01, self.note, "first timer")
        self.after(1.01, self.note, "second timer")
        self.after(1.01, self.note, "cancelled").cancel()

    def speak(self):
        if self.id:
            self.send(0, Reading(1))
            self.send(0, Reading(2))

    def note(self, what):
        self.record("input", what=what)

    @on(PeerFound)
    def found(self, event, peer):
        self.note(f"link {peer}")

    @on(Reading)
    def hear(self, reading, sender):
        if (sender, reading.level) == (1, 1):
            self.emit(Nudge())
        self.note(f"message {sender}.{reading.level:.0f}")

    @on(Nudge)
    def nudged(self, event, _):
        self.note("local event")


def test_inputs_of_one_instant_run_links_then_messages_by_sender_then_timers(tmp_path):
    path = contact_file(tmp_path, (0, 2, 0, 2), (0, 1, 0, 2), (0, 3, 1.01, 2))
    scenario = {
        "world": {"contacts": path},
        "radio": {"discovery": "link"},
        "groups": {"all": {"protocols": [Orderly]}},
    }
    result = run(scenario)
    assert result.records("input").query("agent == 0 and time == 1.01").what.tolist() == [
        "link 3",
        "message 1.1",
        "local event",
        "message 1.2",
        "message 2.1",
        "message 2.2",
        "first timer",
        "second timer",
    ]
    assert result.summary["dropped"] == {"no_link": 2}


class Commuter(Protocol):
    def start(self):
        self.ticks = 0
        self.every(1, self.tick)
        self.after(2.7, self.note, "alarm")

    def tick(self):
        self.ticks += 1
        self.note(f"tick {self.ticks}")

    def note(self, what):
        self.record("day", what=what)

    @on(Left)
    def left(self, event, _):
        self.note("left")

    @on(Returned)
    def back(self, event, _):
        self.note("back")


def test_an_absent_agent_keeps_its_state_and_its_timers_wait():
    spells = [{"member": 0, "leave": 1.5}, {"member": 0, "join": 4.5}]
    frame = pair(Commuter, 5.5, presence={"model": "schedule", "spells": spells}).records("day").query("agent == 0")
    expected = [(1, "tick 1"), (1.5, "left"), (4.5, "back"), (4.5, "alarm"), (5, "tick 2")]
    assert list(zip(frame.time, frame.what, strict=True)) == expected


@pytest.mark.parametrize(("discovery", "found_s", "lost_s"), [("link", 2.5, 6.5), ("beacons", 3.01, 10)])
def test_a_peer_is_found_and_lost_when_its_mode_says(tmp_path, discovery, found_s, lost_s):
    scenario = {
        "duration": 20,
        "world": {"contacts": contact_file(tmp_path, (2, 3, 0, 1), (0, 1, 2.5, 6.5))},
        "radio": {"discovery": discovery},
        "groups": {"all": {"protocols": [probe("Witness")]}},
    }
    result = run(scenario)
    assert result.records("found").query("agent == 0").values.tolist() == [[found_s, 0, 1]]
    assert result.records("lost").query("agent == 0").values.tolist() == [[lost_s, 0, 1]]


@pytest.mark.slow
def test_the_first_protocol_passes_mypy_strict(tmp_path):
    (tmp_path / "flood.py").write_text((ROOT / "examples/flood.py").read_text())
    command = [sys.executable, "-m", "mypy", "--strict", "flood.py"]
    (tmp_path / "types").mkdir()
    (tmp_path / "types/d2demu").symlink_to(ROOT)  # mypy cannot follow an editable install that renames folders
    environment = os.environ | {"MYPYPATH": "", "PYTHONPATH": str(tmp_path / "types")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
