"""A worker's link to the broker."""

from collections.abc import Callable

import zmq

from d2demu.broker import wire
from d2demu.broker.access import Connection, Route
from d2demu.broker.errors import ConnectionLost, Stopped
from d2demu.broker.shard import Shard


class Link:
    """One worker's side of a run: `play`, then `send_report`. Use it in a `with` block, on one thread.

    Once `stopping()` is true, either raises `Stopped`, between two calls to the shard and never within one.
    """

    def __init__(self, route: Route, run: str, worker: int, stopping: Callable[[], bool]) -> None:
        self.busy_with: int | None = None
        """The round that the shard is running, or None while it waits. Any thread may read it."""
        self._stopping = stopping
        self._encode = wire.encoder()
        self._remote = route.timeout_s is not None
        self._connection = Connection(route, wire.routing_id(run, worker))
        self._socket = self._connection.socket

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def play(self, shard: Shard) -> None:
        """Take the shard through its turns, and return when the run is over."""
        send, encode = self._socket.send, self._encode
        send(encode((wire.HELLO, wire.VERSION, shard.fingerprint, shard.next_time())))
        while True:
            match self._receive():
                case (wire.TURN, int(number), int(horizon_us), tuple(bodies)) if _are_bytes(bodies):
                    self.busy_with = number
                    for body in bodies:
                        shard.accept(body)
                    frames = shard.advance(horizon_us)
                    send(encode((wire.DONE, number, shard.next_time(), frames)))
                    self.busy_with = None
                case (wire.END,):
                    return
                case message:
                    raise wire.unexpected("The broker", "a turn or the end", message)

    def send_report(self, report: bytes) -> None:
        """Send the shard's report, and return once the broker has it, so that closing cannot lose it."""
        self._socket.send(self._encode((wire.REPORT, report)))
        message = self._receive()
        if message != (wire.BYE,):
            raise wire.unexpected("The broker", "its goodbye", message)

    def _receive(self) -> object:
        while not self._stopping():
            try:
                return wire.receive(self._socket)
            except zmq.Again:
                self._connection.update()
            # A local broker's end is for the parent to name. The goodbye may have come in just ahead of the close.
            if self._remote and self._connection.lost and not self._socket.poll(0):
                raise ConnectionLost("its connection to the broker was closed")
        raise Stopped


def _are_bytes(items: tuple[object, ...]) -> bool:
    return not items or all(isinstance(item, bytes) for item in items)
