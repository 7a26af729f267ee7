"""A program that breaks the protocol gets a clear error, and the run ends. These speak the documented frames."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import pytest
import zmq

from d2demu.runs import ProtocolError, load, run
from d2demu.runs.outside import RunEnded, connect, listen

HELLO = {"type": "hello", "version": 1, "program": "mine"}


def room(patience=120, **others):
    mine = {"agents": [1], "messages": {"Ping": {"number": "int"}}, "patience": patience}
    groups = {"phones": {"count": 3, "cache": 1, "protocols": []}}
    return {"duration": 1, "world": {"area": [5, 5]}, "groups": groups, "outside": {"mine": mine, **others}}


class Peer:
    def __init__(self, socket):
        self.socket = socket

    def say(self, *parts):
        self.socket.send_multipart([part if isinstance(part, bytes) else msgpack.packb(part) for part in parts])

    def hear(self):
        while (frame := msgpack.unpackb(self.socket.recv()))["type"] == "beat":
            pass
        return frame

    def greet(self, **changes):
        self.say(HELLO | changes)
        return self.hear()


@contextmanager
def a_run(scenario, **options):
    """Give the future of a run's result, and a function that connects a peer to it."""
    with listen() as relay, ThreadPoolExecutor(1) as threads:
        context, peers = zmq.Context(), []

        def dial():
            peers.append(Peer(socket := context.socket(zmq.DEALER)))
            socket.rcvtimeo = 120_000
            socket.connect(relay.address)
            return peers[-1]

        try:
            yield threads.submit(run, scenario, outside=relay, **options), dial
        finally:
            context.destroy(linger=0)


def answer(*actions, **changes):
    return {"type": "answer", "turn": 1, "actions": actions} | changes


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        ([b"\xc1"], "not one MessagePack value"),
        ([b"\xdd\xff\xff\xff\xff"], "not one MessagePack value"),
        ([b"", answer()], "2 parts"),
        ([b"x" * 2**21], "The most is 1,048,576"),
        ([[1, 2]], "no hello, answer or error"),
        ([HELLO], "said hello twice"),
        ([answer(turn=2)], "answered input 2, when input 1 was open"),
        ([answer(agent=2)], "unknown field `agent`"),
        ([answer({"do": "broadcast", "name": "Ping", "fields": {"number": 1}, "agent": 2})], "unknown field `agent`"),
        ([answer({"do": "send", "to": 0, "name": "Get"})], 'no message "Get"'),
        ([answer({"do": "send", "to": 0, "name": "Ping", "fields": {"number": "1"}})], "Ping has the fields"),
        ([answer({"do": "send", "to": 3, "name": "Ping", "fields": {"number": 1}})], "no agent 3"),
        ([answer({"do": "put", "file": 0}, {"do": "put", "file": 1})], r"actions\[1\]: .*the cache is full"),
        ([answer({"do": "after", "seconds": -1, "name": "x", "timer": 1})], "finite delay"),
        ([answer(*[{"do": "after", "seconds": 1, "name": "x", "timer": 1}] * 2)], "timer 1 is armed already"),
        ([answer({"do": "record", "name": "x", "fields": {"x": nested(20)}})], "nested more than 16 deep"),
        ([{"type": "error", "text": "\x1b[2Jbye"}], r"gave up: \\x1b\[2Jbye"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_answer_ends_the_run_and_both_sides_learn_why(parts, complaint, tmp_path):
    with a_run(room(), out=tmp_path) as (result, dial):
        peer = dial()
        assert peer.greet()["agents"] == [1]
        assert peer.hear()["name"] == "start"
        peer.say(*parts)
        with pytest.raises(ProtocolError, match=f'(?s)agent 1 .*The outside program "mine" .*{complaint}') as caught:
            result.result()
        assert peer.hear()["text"] in str(caught.value)
    assert "Traceback" not in str(caught.value)
    assert not load(tmp_path).complete


def test_strangers_are_turned_away_and_change_nothing():
    digests = []
    for disturbed in (False, True):
        with a_run(room()) as (result, dial):
            stranger, peer = dial(), dial()
            for changes, complaint in [
                ({"version": 2, "new": 1}, "speaks version 2"),
                ({"program": "yours"}, "The run has: mine"),
                ({"handles": ["Get"]}, 'cannot handle "Get"'),
                ({"senses": ["world"]}, 'cannot sense "world"'),
            ] * disturbed:
                assert complaint in stranger.greet(**changes)["text"]
            peer.greet()
            while (frame := peer.hear())["type"] == "input":
                if disturbed:
                    assert "too late" in stranger.greet()["text"]
                    stranger.say(answer({"do": "leave"}, turn=frame["turn"]))
                    assert "holds no seat" in stranger.hear()["text"]
                peer.say(answer(turn=frame["turn"]))
            assert frame == {"type": "end"}
            digests.append(result.result().summary["digest"])
    assert digests[0] == digests[1]


def test_a_program_that_never_comes_is_named():
    with a_run(room(patience=0.1)) as (result, _), pytest.raises(ProtocolError, match=r"did not connect within 0.1 s"):
        result.result()


def test_a_program_that_stalls_is_named_and_another_learns_nothing_of_it():
    with a_run(room(patience=3, other={"agents": [2]})) as (result, dial):
        peer, other = dial(), dial()
        peer.greet()
        other.greet(program="other")
        with pytest.raises(ProtocolError, match=r"did not answer input 1 within 3 s.*outside.mine.patience"):
            result.result()
        assert other.hear() == {"type": "error", "text": "The run failed or was stopped. Its own output says why."}


@pytest.mark.parametrize("answers", [False, True], ids=["in its turn", "between turns"])
def test_a_program_that_leaves_is_named_long_before_its_patience_or_the_run_is_over(answers):
    with a_run(room(patience=3600) | {"duration": 3600}, pace=1) as (result, dial):
        peer = dial()
        peer.greet()
        peer.hear()
        if answers:
            peer.say(answer())
        peer.socket.close(linger=1000)
        with pytest.raises(ProtocolError, match='"mine" left'):
            result.result()


@pytest.mark.asyncio
@pytest.mark.parametrize("way", ["raises", "breaks", "errs"])
async def test_the_client_passes_on_why_it_stopped_and_raises_why_it_was_stopped(way):
    async def play(address):
        async with connect(address, "mine") as program:
            async for turn in program:
                if way == "breaks":
                    break
                turn.do("evict", file=1 // (way == "errs"))

    with listen() as relay:
        running = asyncio.to_thread(run, room(), outside=relay)
        theirs, ours = await asyncio.gather(running, play(relay.address), return_exceptions=True)
    text, kind = {
        "raises": ("gave up: ZeroDivisionError", ZeroDivisionError),
        "breaks": ("stopped reading", type(None)),
        "errs": ("cannot evict file 1", RunEnded),
    }[way]
    assert (text in str(theirs), type(ours)) == (True, kind)
