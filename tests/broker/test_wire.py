"""The broker and the link on real sockets, each against a scripted peer."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from toy_shards import Gossip

from d2demu.broker import NEVER, Frame, wire
from d2demu.broker.access import Route
from d2demu.broker.errors import Stopped, WireError
from d2demu.broker.link import Link
from d2demu.broker.router import Broker

HELLO = ["hello", wire.VERSION, "same", 0]
WHOLE_RUN = [HELLO, ["done", 1, NEVER, []], ["report", b"mine"]]


def send(socket, message):
    socket.send_multipart(message if isinstance(message, tuple) else [msgpack.packb(message)])


@contextmanager
def scripted(scripts, workers=1, stopping=lambda: False):
    """Give a broker and peers who have sent it their scripts. A tuple in a script is sent as raw parts."""
    with Broker("tcp://127.0.0.1:*", "run", workers, stopping) as broker, ExitStack() as stack:
        peers = {}
        for name, script in scripts.items():
            peers[name] = peer = wire.open_socket(zmq.DEALER)
            stack.callback(wire.close_socket, peer)
            peer.routing_id = name.encode()
            peer.connect(broker.address)
            for message in script:
                send(peer, message)
        yield broker, peers


def test_a_run_follows_the_documented_format():
    script = [HELLO, ["done", 1, NEVER, [[0, 10, b"body"]]], ["done", 2, NEVER, []], ["report", b"mine"]]
    with scripted({"run/0": script}) as (broker, peers):
        assert broker.serve(10) == [b"mine"]
        peers["run/0"].rcvtimeo = 10_000
        heard = [msgpack.unpackb(peers["run/0"].recv()) for _ in range(4)]
    assert heard == [["turn", 1, NEVER, []], ["turn", 2, NEVER, [b"body"]], ["end"], ["bye"]]


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ([(b"\xc1",)], "one hello"),
        ([(b"",)], "one hello"),
        ([(msgpack.packb(HELLO), b"more")], "one hello"),
        ([(msgpack.packb(HELLO)[:-1],)], "one hello"),
        ([(b"\x91" * 5000 + b"\x00",)], "one hello"),
        ([["hello", 99]], "wire version 99"),
        ([[*HELLO, "extra"]], "one hello"),
        ([HELLO, HELLO], "answer to round 1"),
        ([HELLO, ["done", 2, NEVER, []]], "answer to round 1"),
        ([HELLO, ["done", 1, 1.5, []]], "answer to round 1"),
        ([HELLO, ["done", 1, NEVER, [[0, 10, "text"]]]], "answer to round 1"),
        ([HELLO, ["done", 1, NEVER, [[0, 10]]]], "answer to round 1"),
        ([HELLO, ["done", 1, NEVER, [[0, 9, b""]]]], "sooner than the latency"),
        ([*WHOLE_RUN[:2], ["report", None]], "one report"),
    ],
)
def test_a_malformed_message_ends_the_run_and_names_its_sender(script, complaint):
    with scripted({"run/0": script}) as (broker, _), pytest.raises(WireError, match=f"Worker 0 .*{complaint}"):
        broker.serve(10)


def test_a_worker_of_another_run_is_not_taken_for_a_missing_one():
    with scripted({"other/0": WHOLE_RUN}) as (broker, peers):
        with pytest.raises(WireError, match="Worker 0 did not reach the broker"):
            broker.serve(10, hello_timeout_s=0.3)
        assert not peers["other/0"].poll(0)


def test_a_stranger_does_not_disturb_a_run():
    with scripted({"other/0": [(b"a", b"b", b"c")], "run/0": WHOLE_RUN}) as (broker, _):
        assert broker.serve(10) == [b"mine"]


def test_a_waiting_broker_can_be_stopped():
    with scripted({}, stopping=iter([False, True]).__next__) as (broker, _), pytest.raises(Stopped):
        broker.serve(10)


@pytest.mark.parametrize("message", [(b"\xc1",), ["turn", 1, 5, ["text"]], ["turn", 1], ["bye"]])
def test_a_worker_refuses_a_malformed_message(message):
    broker = wire.open_socket(zmq.DEALER)
    broker.bind("tcp://127.0.0.1:*")
    try:
        with Link(Route(broker.last_endpoint.decode()), "run", 0, lambda: False) as link:
            send(broker, message)
            with pytest.raises(WireError, match="The broker should have sent a turn"):
                link.play(Gossip('{"owners": [], "sparks": []}', 0, 1))
    finally:
        wire.close_socket(broker)


@given(st.binary(max_size=40))
def test_any_bytes_can_be_decoded_and_described_briefly(data):
    assert len(str(wire.unexpected("Worker 0", "a hello", wire.decode(data)))) < 400


def test_numpy_integers_travel_as_integers():
    data = wire.encoder()((np.int64(7), [Frame(np.int32(1), np.int64(NEVER), b"x")]))
    assert wire.decode(data) == (7, ((1, NEVER, b"x"),))


def test_the_broker_imports_nothing_heavy_and_no_other_part_of_d2demu():
    code = "import sys, d2demu.broker.process, d2demu.broker.link; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "mesa", "d2demu.world", "d2demu.agents", "d2demu.runs"} & set(loaded.split())
