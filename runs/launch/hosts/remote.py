"""A broker on this host, with workers that come to it from others."""

import sys
import time
from contextlib import ExitStack

import zmq

from d2demu.broker import notices, wire
from d2demu.broker.access import Listener
from d2demu.broker.control import KILL_AFTER_S
from d2demu.runs.errors import limit_in
from d2demu.runs.launch.children import TICK_S, Stopwatch
from d2demu.runs.launch.hosts import messages
from d2demu.runs.launch.hosts.address import parse_address
from d2demu.runs.launch.hosts.admission import TIMEOUT_S, TIMEOUT_VARIABLE, Admission
from d2demu.runs.launch.processes import Task, Workers
from d2demu.world.errors import InputError

_LAST_RECORDS_S = KILL_AFTER_S + 1


class RemoteWorkers(Workers):
    """A pool whose workers are `d2demu worker` commands. The run starts once that many have passed the handshake."""

    remote = True
    _grace_s = 3 * messages.BEAT_S

    def __init__(self, workers: int, listener: Listener) -> None:
        super().__init__(workers)
        self._listener = listener
        self._timeout_s = limit_in(TIMEOUT_VARIABLE, TIMEOUT_S)

    def _start_workers(self) -> list[int]:
        self._post(notices.LISTENER, self._listener)
        return []

    def _open(self, cleanup: ExitStack) -> None:
        while not self._broker.endpoint:
            self._children.listen()
            if error := self._children.failure():
                raise InputError(f"{error} Choose another address with --listen.")
        self.address = parse_address(self._broker.endpoint, "--listen")
        self._socket = wire.open_socket(zmq.DEALER)
        cleanup.callback(wire.close_socket, self._socket)
        self._socket.linger = 0
        self._socket.routing_id = wire.routing_id(self._folder.name, wire.PARENT)
        self._socket.connect(notices.socket_address(self._folder))

    def _begin(self, task: Task) -> None:
        self._latency_us = task.latency_us
        self._admission = Admission(task, self._folder.name, self.workers, self._timeout_s, self._send, self._say)
        self._cleanup.push(self._stop_hosts)
        self._watch, self._began = Stopwatch(), time.monotonic()
        self._invite()

    def _invite(self) -> None:
        key = " --key worker.key" if self._listener.secret else ""
        where = f"THIS-HOST:{self.address.port}" if self.address.host in ("0.0.0.0", "::") else self.address
        self._say(
            f"Listening at {self.address} for {self.workers} worker{'s' * (self.workers > 1)}. "
            f"Start each with: d2demu worker --connect {where}{key}"
        )

    def _refused(self, text: str) -> None:
        self._say(text)

    def _say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def _send(self, host: bytes, message: messages.FromParent) -> None:
        self._socket.send_multipart([host, messages.encode(message)])

    def _listen(self) -> None:
        self._exchange()
        while self._admission.refusals:
            self._refused(self._admission.refusals.pop(0))
        if self._admission.full:
            self._post(notices.LATENCY, self._latency_us)
            self._admission.assign()
            self.waited_s = time.monotonic() - self._began

    def _exchange(self) -> None:
        deadline = time.monotonic() + TICK_S
        while (left_s := deadline - time.monotonic()) > 0 and self._socket.poll(round(left_s * 1000)):
            self._admission.hear(*self._socket.recv_multipart())
        self._admission.tick(self._watch.lap())
        self._children.listen(0)

    def _done(self) -> bool:
        return self._broker.finished and self._admission.completed == self.workers

    def _failure(self) -> Exception | None:
        if self._broker.ended:
            return self._broker.loss()
        return self._admission.error or self._children.failure()

    def _stop_hosts(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        """If the run failed, tell the hosts why, and wait briefly for their last records."""
        if error is None:
            return
        admission, deadline = self._admission, time.monotonic() + _LAST_RECORDS_S
        admission.stop(str(error) if isinstance(error, Exception) else "it was interrupted at the broker.")
        while not admission.empty and not self._broker.ended and time.monotonic() < deadline:
            self._exchange()
        admission.close()
        for note in admission.notes:
            error.add_note(note)
