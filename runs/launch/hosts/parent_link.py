"""A host's connection to the parent of a run, through its broker."""

import os
import socket
import time
from collections.abc import Callable, Iterator

from d2demu.broker import wire
from d2demu.broker.access import Connection, Route
from d2demu.broker.printable import printable
from d2demu.runs.errors import LostProcess, RunError
from d2demu.runs.launch.children import TICK_S, Stopwatch
from d2demu.runs.launch.hosts import messages as m
from d2demu.world.errors import InputError

# A tunnel or a proxy also hangs up while no broker is behind it, so one hang-up proves nothing.
_HANG_UPS = 8
_LAST_MESSAGE_S = 2.0


class ParentLink:
    """Keeps the beat as long as it is listened to, and raises `LostProcess` once the broker is gone."""

    def __init__(self, route: Route) -> None:
        self.timeout_s: float | None = None
        self._where = route.endpoint.removeprefix("tcp://")
        self._keyed = route.secret is not None
        self._connection = Connection(route, wire.HOST_PREFIX + os.urandom(16).hex().encode())
        self._watch = Stopwatch()
        self._silent_s = self._until_beat_s = 0.0
        self._beat: m.FromHost = m.Join(printable(socket.gethostname()), os.getpid())

    def __enter__(self) -> "ParentLink":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    @property
    def lost(self) -> bool:
        return self._connection.lost

    def join(self, wait_s: float, pause: Callable[[], None]) -> m.Terms | m.Stop:
        """Return the parent's answer. A broker that is there may take any time to load its scenario."""
        connection, deadline = self._connection, time.monotonic() + wait_s
        while True:
            pause()
            for message in self.listen():
                if isinstance(message, m.Terms | m.Stop):
                    self.timeout_s = message.timeout_s if isinstance(message, m.Terms) else None
                    self._beat = m.Beat()
                    return message
            if not connection.made and (connection.refused or connection.hang_ups >= _HANG_UPS):
                remedy = (
                    "Use a worker's key that was made with the broker's, and give the broker its --key."
                    if self._keyed
                    else "If the broker has a key, give this worker its own with --key."
                )
                raise InputError(f"the broker at {self._where} does not let this worker in. {remedy}")
            if not connection.made and time.monotonic() > deadline:
                raise RunError(
                    f"no broker answered at {self._where} within {wait_s:g} s. "
                    "Check its --listen address and the firewall, or raise --wait."
                )

    def send(self, message: m.FromHost) -> None:
        self._connection.socket.send(m.encode(message))

    def listen(self) -> Iterator[m.FromParent]:
        """Yield what has come, after a short wait if nothing has."""
        connection, elapsed_s = self._connection, self._watch.lap()
        connection.update()  # before reading, so that a close is never seen ahead of the last message
        self._until_beat_s -= elapsed_s
        if connection.made and self._until_beat_s <= 0:
            self._until_beat_s = m.BEAT_S
            self.send(self._beat)
        self._silent_s += elapsed_s
        wait_ms = round(TICK_S * 1000)
        while connection.socket.poll(wait_ms):
            self._silent_s = wait_ms = 0
            if (message := m.decode(connection.socket.recv(), m.FROM_PARENT)) is None:
                raise RunError(f"the broker at {self._where} sent a garbled message. Install the same d2demu for both.")
            yield message
        if connection.lost:
            raise LostProcess(f"the broker at {self._where} closed the connection. It has ended, or was killed.")
        if self.timeout_s and self._silent_s > self.timeout_s:
            connection.lost = True
            raise LostProcess(
                f"the broker at {self._where} has been silent for {self.timeout_s:g} s: "
                "the link to it is cut, or its host is down."
            )

    def send_last(self, message: m.Leave | m.Decline) -> None:
        """Send the last message, and wait for it to arrive, as far as that can be known."""
        self.send(message)
        deadline = time.monotonic() + _LAST_MESSAGE_S
        try:
            while time.monotonic() < deadline or (isinstance(message, m.Leave) and message.complete):
                if any(isinstance(answer, m.Bye) for answer in self.listen()):
                    return
        except LostProcess:
            return  # The broker ends once it has heard the last host, and its goodbye may not get out.
