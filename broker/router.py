"""The broker: a ZeroMQ ROUTER that relays frames unopened and names each round's horizons.

Invariants:

1. Nothing is sent until every worker has said HELLO, with this wire version and one fingerprint.
2. After that a worker speaks only to answer, once, and names the round that it answers.
3. No message from or to a worker is dropped in silence: a fault in one ends the run with a `WireError`.
4. Only with a listener, hosts and the parent can talk to each other, and their messages too are relayed unopened.
5. Any other peer gets nothing and changes nothing.
"""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack

import zmq

from d2demu.broker import wire
from d2demu.broker.access import Listener, bind, opened
from d2demu.broker.errors import Stopped, WireError
from d2demu.broker.rounds import Rounds

# Loading a large trace on a busy machine takes minutes. A dead worker is noticed by its parent, not by this limit.
HELLO_TIMEOUT_S = 3600.0

_IDLE_MS = 50
_MORE = int(zmq.SNDMORE)


class Broker:
    """The broker of one run. Use it in a `with` block, on one thread."""

    def __init__(self, address: str, run: str, workers: int, stopping: Callable[[], bool]) -> None:
        self._ids = [wire.routing_id(run, worker) for worker in range(workers)]
        self._workers = {routing_id: worker for worker, routing_id in enumerate(self._ids)}
        self._stopping = stopping
        self._encode = wire.encoder()
        self._rounds: Rounds | None = None
        self._parent = wire.routing_id(run, wire.PARENT)
        self._listeners = ExitStack()
        self._relaying = False
        self._socket = wire.open_socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        try:
            self.address = bind(self._socket, address)
        except WireError:
            wire.close_socket(self._socket)
            raise

    def __enter__(self) -> "Broker":
        return self

    def __exit__(self, *_: object) -> None:
        self._listeners.close()
        wire.close_socket(self._socket)

    def open(self, listener: Listener) -> str:
        """Listen at a TCP address as well, and return its endpoint."""
        self._relaying = True
        return self._listeners.enter_context(opened(self._socket, listener))

    def idle(self, until: Callable[[], bool]) -> None:
        """Only relay, before or after the rounds. What is sent once `until()` holds is left unread."""
        while not self._stopping():
            waiting = self._socket.poll(_IDLE_MS)
            if until():
                return
            if waiting:
                self._relay(self._socket.recv())
        raise Stopped

    @property
    def now_us(self) -> int:
        """The virtual time before which every event has run. Any thread may read it."""
        return self._rounds.now_us if self._rounds else 0

    def serve(self, latency_us: int, hello_timeout_s: float = HELLO_TIMEOUT_S) -> list[bytes]:
        """Return the workers' reports, in order, after taking them through a whole run."""
        self._rounds = rounds = Rounds(self._greet(hello_timeout_s), latency_us)
        while turns := rounds.begin():
            for worker, horizon_us, bodies in turns:
                self._send(worker, (wire.TURN, rounds.number, horizon_us, bodies))
            for _ in turns:
                self._take_answer(rounds)
        return self._collect_reports()

    def _greet(self, timeout_s: float) -> list[int]:
        """Return the time of each worker's first event."""
        deadline = time.monotonic() + timeout_s
        first_us: dict[int, int] = {}
        fingerprints: dict[int, str] = {}
        while missing := [worker for worker in self._workers.values() if worker not in first_us]:
            try:
                worker, message = self._receive(deadline)
            except TimeoutError:
                raise WireError(f"Worker {missing[0]} did not reach the broker within {timeout_s:g} s.") from None
            match message:
                case (wire.HELLO, wire.VERSION, str(fingerprint), int(next_us)) if worker in missing:
                    fingerprints[worker], first_us[worker] = fingerprint, next_us
                case (wire.HELLO, int(version), *_) if version != wire.VERSION:
                    raise WireError(
                        f"Worker {worker} speaks wire version {version}, and the broker version {wire.VERSION}. "
                        "Install the same d2demu for both."
                    )
                case _:
                    raise wire.unexpected(f"Worker {worker}", "one hello", message)
        for worker, fingerprint in sorted(fingerprints.items()):
            if fingerprint != fingerprints[0]:
                raise WireError(
                    f"Workers 0 and {worker} are not running the same thing: their fingerprints are "
                    f"{fingerprints[0]!r} and {fingerprint!r}. Did a protocol or an input change as the run started?"
                )
        return [first_us[worker] for worker in sorted(first_us)]

    def _take_answer(self, rounds: Rounds) -> None:
        worker, message = self._receive()
        match message:
            case (wire.DONE, rounds.number, int(next_us), tuple(frames)) if all(map(_is_frame, frames)):
                rounds.report(worker, next_us, frames)
            case _:
                raise wire.unexpected(f"Worker {worker}", f"its answer to round {rounds.number}", message)

    def _collect_reports(self) -> list[bytes]:
        for worker in self._workers.values():
            self._send(worker, (wire.END,))
        reports: dict[int, bytes] = {}
        while len(reports) < len(self._ids):
            worker, message = self._receive()
            match message:
                case (wire.REPORT, bytes(report)) if worker not in reports:
                    reports[worker] = report
                    self._send(worker, (wire.BYE,))
                case _:
                    raise wire.unexpected(f"Worker {worker}", "one report", message)
        return [reports[worker] for worker in sorted(reports)]

    def _send(self, worker: int, message: tuple[object, ...]) -> None:
        data = self._encode(message)
        try:
            self._socket.send(self._ids[worker], _MORE)
            self._socket.send(data)
        except zmq.ZMQError as error:
            raise WireError(f"The broker can no longer reach worker {worker}: {error}.") from None

    def _receive(self, deadline: float = math.inf) -> tuple[int, object]:
        """Return the next message of any worker, after that worker's index."""
        while not self._stopping():
            if time.monotonic() > deadline:
                raise TimeoutError
            try:
                sender = self._socket.recv()
            except zmq.Again:
                continue
            if sender in self._workers:
                return self._workers[sender], wire.receive(self._socket)
            self._relay(sender)
        raise Stopped

    def _relay(self, sender: bytes) -> None:
        """Pass on the rest of a message. To the parent, an empty one says that a host's connection has closed."""
        parts = self._socket.recv_multipart()
        if not self._relaying:
            return
        if sender == self._parent and len(parts) == 2:
            if not self._offer(*parts):
                self._offer(self._parent, parts[0], b"")
        elif sender.startswith(wire.HOST_PREFIX) and len(parts) == 1 and parts[0]:
            self._offer(self._parent, sender, parts[0])

    def _offer(self, *parts: bytes) -> bool:
        try:
            self._socket.send_multipart(parts)
        except zmq.ZMQError:
            return False
        return True


def _is_frame(item: object) -> bool:
    match item:
        case (int(), int(), bytes()):
            return True
    return False
