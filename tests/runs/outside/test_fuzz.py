"""Seeded fuzzing of both wire formats. Whatever comes is taken, or refused with the error that is meant for it."""

import math
import tracemalloc
from collections import Counter
from contextlib import suppress
from random import Random
from types import SimpleNamespace

import msgpack
import pytest

from d2demu.broker import NEVER, turn_wire, wire
from d2demu.broker.errors import Stopped, WireError
from d2demu.broker.router import Broker
from d2demu.broker.turns import Seat, Turns
from d2demu.runs import Emulation, ProtocolError
from d2demu.runs.launch.outside import proxy

SCALES = pytest.mark.parametrize("scale", [1, pytest.param(4, marks=pytest.mark.slow)])
ODD = [None, True, 0, 1, -1, 2**31, 2**63, 2**64 - 1, -(2**63), 0.5, 1e300, math.inf, math.nan, "", "\x1b\0é", b"\xff"]
ODD += [[], {}, [[]], {"x": 1}, {b"x": 1}, msgpack.ExtType(1, b""), msgpack.Timestamp(1), "x" * 5000]
ACTIONS = [
    {"do": "send", "to": 0, "name": "Ping", "fields": {"path": [1], "weight": 0.5}},
    {"do": "broadcast", "name": "Ping", "fields": {"path": [], "weight": 1}},
    {"do": "record", "name": "seen", "fields": {"count": 1}},
    {"do": "after", "seconds": 0.1, "name": "ring", "timer": 1},
    {"do": "every", "seconds": 0.3, "name": "tick", "timer": 2},
    {"do": "cancel", "timer": 1},
    {"do": "put", "file": 1, "reason": "why"},
    {"do": "evict", "file": 1},
    {"do": "fetch", "file": 2, "via": "any"},
    {"do": "push", "to": 0, "file": 1},
    {"do": "move_to", "x": 1, "y": 1, "speed": 1},
    {"do": "move_to", "x": 1, "y": 1},
    {"do": "become", "role": "important_user"},
]
HELLO = {"type": "hello", "version": 1, "program": "a", "handles": ["Ping"], "senses": []}
FRAMES = [HELLO, {"type": "answer", "turn": 1, "actions": ACTIONS[:3]}, {"type": "error", "text": "no"}]


def twisted(value, random):
    """Return the value with one part replaced, dropped or added."""
    if not (isinstance(value, dict | list) and value) or random.random() < 0.05:
        return random.choice(ODD)
    copy = value.copy()
    key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if (chance := random.random()) < 0.8:
        copy[key] = twisted(value[key], random)
    elif chance < 0.9:
        del copy[key]
    else:
        copy.update(extra=1) if isinstance(copy, dict) else copy.append(random.choice(ODD))
    return copy


def mangled(value, random):
    """Return a frame with a fault in its structure or in its bytes."""
    if random.random() < 0.5:
        return msgpack.packb(twisted(value, random))
    frame = bytearray(msgpack.packb(value))
    for _ in range(random.randint(1, 3)):
        start = random.randint(0, len(frame))
        frame[start : start + random.choice([0, 1, 1, 999])] = random.randbytes(random.choice([0, 1, 1, 4]))
    return bytes(frame)


@SCALES
def test_a_programs_frame_is_decoded_or_refused_in_one_short_line(scale):
    random, fates = Random(1), Counter()
    for _ in range(5000 * scale):
        try:
            fates[type(turn_wire.decode(mangled(random.choice(FRAMES), random))).__name__] += 1
        except WireError as error:
            fates["refused", str(error).isprintable() and len(str(error)) < 2000] += 1
    assert set(fates) == {"Hello", "Answer", "Error", ("refused", True)}


@pytest.mark.parametrize("decode", [turn_wire.decode, wire.decode], ids=["programs", "workers"])
@pytest.mark.parametrize("unit", [b"\xdc\xff\xff", b"\xde\x7f\xff\xa0", b"\x91", b"\xdd\xff\xff\xff\xff", b"\xc6\xff"])
def test_a_frame_that_claims_more_than_it_holds_takes_no_more_memory(decode, unit):
    frame = (unit * 1000).ljust(70_000, b"\x91")
    tracemalloc.start()
    try:
        with suppress(WireError):
            assert decode(frame) == frame
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@SCALES
def test_the_relay_answers_every_worker_once_and_shows_each_program_only_its_own(scale):
    endings = Counter()
    for seed in range(300 * scale):
        random, sent, replies, asked = Random(seed), [], [], []
        seats = {name: Seat({}, {"Ping"}, (), patience_s=10) for name in "ab"}
        turns = Turns(seats, lambda *pair: not sent.append(pair), lambda *pair: replies.append(pair))  # noqa: B023
        for name in "ab":
            turns.hear(name.encode(), [msgpack.packb(HELLO | {"program": name})])
        for step in range(30):
            name, chance = random.choice("ab"), random.random()
            if chance < 0.4:
                asked.append(f"{name}{step}".encode())
                turns.ask(asked[-1], name, {"for": name.encode()})
            elif chance < 0.8 and seats[name].waiting:
                answer = {"type": "answer", "turn": seats[name].turn, "actions": [name]}
                turns.hear(name.encode(), [msgpack.packb(answer) if chance < 0.78 else mangled(answer, random)])
            else:
                turns.hear(b"stranger", [mangled(random.choice(FRAMES), random)])
        endings[turns.failure is None] += 1
        turns.tick(11)
        assert sorted(worker for worker, _ in replies) == sorted(asked)
        assert all(frame["for"] == peer for peer, frame in sent if frame["type"] == "input")
        assert {frame["type"] for peer, frame in sent if peer == b"stranger"} <= {"error"}
    assert min(endings[True], endings[False]) > 10


@SCALES
def test_any_action_is_done_or_refused_and_leaves_a_run_that_can_end(scale, monkeypatch):
    scenario = {
        "duration": 0.5,
        "world": {"area": [5, 5], "tick": 0.1},
        "groups": {"phones": {"count": 2, "cache": 2, "protocols": []}, "cell": {"role": "base_station", "count": 1}},
        "outside": {"a": {"agents": [1], "messages": {"Ping": {"path": "int[]", "weight": "float"}}}},
    }
    random, fates, script = Random(1), Counter(), []

    def ask(program, question):
        return turn_wire.decode(msgpack.packb({"type": "answer", "turn": 1, "actions": script and script.pop()}))

    relay = SimpleNamespace(ask=ask, blame=lambda program, deed: f"It {deed}")
    monkeypatch.setattr(proxy, "ProgramSocket", lambda *_: relay)
    for _ in range(150 * scale):
        script[:] = [[ACTIONS[6], twisted(random.choice(ACTIONS), random)]]
        engine = Emulation(scenario, record="all").engine
        proxy.install_proxies(engine, ("", ""), {"a": ((), ())})
        try:
            list(engine.instants(engine.agenda.end_us))
            engine.conclude()
            fates["done"] += 1
        except ProtocolError as error:
            fates["refused", "Traceback" in str(error)] += 1
    assert set(fates) == {"done", ("refused", False)}


@SCALES
def test_the_broker_takes_a_workers_frame_or_names_the_worker(scale, monkeypatch):
    script = [["hello", wire.VERSION, "same", 0], ["done", 1, NEVER, [[0, 10, b"body"]]], ["done", 2, NEVER, []]]
    script.append(["report", b"mine"])
    random, fates, frames = Random(1), Counter(), []

    def receive(self, deadline=None):
        if not frames:
            raise Stopped
        return 0, wire.decode(frames.pop(0))

    monkeypatch.setattr(Broker, "_receive", receive)
    monkeypatch.setattr(Broker, "_send", lambda self, worker, message: wire.encoder()(message))
    with Broker("inproc://fuzz", "run", 1, lambda: False) as broker:
        for _ in range(3000 * scale):
            frames[:], place = map(msgpack.packb, script), random.randrange(len(script))
            frames[place] = mangled(script[place], random)
            try:
                fates["served", len(broker.serve(10))] += 1
            except WireError as error:
                fates["refused", str(error).startswith("Worker 0") and str(error).isprintable()] += 1
    assert set(fates) == {("served", 1), ("refused", True)}
