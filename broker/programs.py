"""The relay: where outside programs connect. It passes messages between them and the workers, by the rules in `turns`.

It is a thread of the process that starts the run, so a run with no worker process has it too. Programs and workers
have a ROUTER each. The workers' is on loopback, and hears only routing ids that start with a secret.
"""

import secrets
import threading
import time
import traceback
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import msgpack
import zmq

from d2demu.broker import turn_wire, wire
from d2demu.broker.access import Listener, bind, opened
from d2demu.broker.errors import WireError
from d2demu.broker.turns import Seat, Turns

_TICK_MS = 50
_QUEUED_FRAMES = 16
_ASK, _BLAME = b"ask", b"blame"


@contextmanager
def open_relay(listener: Listener) -> Iterator["ProgramRelay"]:
    """Listen for programs. What programs send waits there until a run is served."""
    socket = wire.open_socket(zmq.ROUTER)
    socket.router_mandatory = True
    socket.sndhwm, socket.rcvhwm = 1000, _QUEUED_FRAMES
    # ZeroMQ cuts the sender of a larger frame off without a word. Below that, the sender is told the limit.
    socket.maxmsgsize = 4 * turn_wire.MAX_FRAME_BYTES
    try:
        with opened(socket, listener) as address:
            yield ProgramRelay(socket, address)
    finally:
        wire.close_socket(socket)


class ProgramRelay:
    """What `listen` gives. Pass it to `run` as `outside`."""

    def __init__(self, programs: zmq.Socket[bytes], address: str) -> None:
        self.address = address
        """Where programs connect."""
        self._programs = programs

    @contextmanager
    def serving(self, seats: Mapping[str, Seat]) -> Iterator[tuple[Turns, tuple[str, str]]]:
        """Serve one run. Yields its turns, to be read only, and the arguments of a worker's `ProgramSocket`."""
        workers, secret, over = wire.open_socket(zmq.ROUTER), secrets.token_hex(16), threading.Event()
        endpoint = bind(workers, "tcp://127.0.0.1:0"), secret
        turns = Turns(seats, self._send, lambda worker, reply: workers.send_multipart([worker, msgpack.packb(reply)]))
        thread = threading.Thread(target=self._serve, args=(turns, workers, secret.encode(), over), daemon=True)
        thread.start()
        complete = False
        try:
            yield turns, endpoint
            complete = True
        finally:
            over.set()
            thread.join()
            if complete:
                turns.end()
            else:
                turns.fail("The run was stopped.")
            wire.close_socket(workers)

    def _serve(self, turns: Turns, workers: zmq.Socket[bytes], secret: bytes, over: threading.Event) -> None:
        poller, began_s = zmq.Poller(), time.monotonic()
        for socket in (self._programs, workers):
            poller.register(socket, zmq.POLLIN)
        while not over.is_set():
            try:
                ready = dict(poller.poll(_TICK_MS))
                if self._programs in ready:
                    peer, *parts = self._programs.recv_multipart()
                    turns.hear(peer, parts)
                turns.tick(time.monotonic() - began_s)
                if workers in ready and (parts := workers.recv_multipart())[0].startswith(secret):
                    worker, verb, program, body = parts
                    if verb == _BLAME:
                        turns.blame(program.decode(), body.decode())
                    turns.ask(worker, program.decode(), msgpack.unpackb(body) if verb == _ASK else {})
            except Exception:
                # Workers wait for this thread, so it stays to tell them.
                turns.fail(f"The relay for outside programs failed:\n{traceback.format_exc()}")

    def _send(self, peer: bytes, message: Mapping[str, object]) -> bool:
        with suppress(zmq.ZMQError):
            self._programs.send_multipart([peer, msgpack.packb(message)], zmq.DONTWAIT)
            return True
        return False


class ProgramSocket:
    """A worker's line to the relay. Its socket closes with it."""

    def __init__(self, address: str, secret: str) -> None:
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.routing_id = f"{secret}/{secrets.token_hex(8)}".encode()
        self._socket.connect(address)
        weakref.finalize(self, self._socket.close)

    def ask(self, program: str, question: bytes) -> turn_wire.Answer:
        """Return a program's answer to an input, which is a MessagePack map, or raise the run's failure."""
        reply = self._exchange(_ASK, program, question)
        if isinstance(reply, str):
            raise WireError(reply)
        answer = turn_wire.decode(reply)
        assert isinstance(answer, turn_wire.Answer)
        return answer

    def blame(self, program: str, deed: str) -> str:
        """Fail the run for what an answer held, and return the failure."""
        return str(self._exchange(_BLAME, program, deed.encode()))

    def _exchange(self, verb: bytes, program: str, body: bytes) -> bytes | str:
        # The relay always replies. If its process dies, this worker's control socket ends the wait.
        self._socket.send_multipart([verb, program.encode(), body])
        reply: bytes | str = msgpack.unpackb(self._socket.recv())
        return reply
