"""A child process's line to the parent that started it, apart from ZeroMQ and from the standard streams.

The child sends MessagePack pairs of a kind and a value. The parent sends a single byte, which asks the child to stop.
The parent's death, however it dies, asks the same, and so does SIGTERM.
"""

import os
import select
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

import msgpack

BEAT: Final = "beat"
"""A sign of life; from the broker, with the virtual time."""
LISTENING: Final = "listening"
"""From a broker with a listener: its endpoint."""
FINISHED: Final = "finished"
"""The child's work is done; from the broker, with the workers' reports."""
FAILED: Final = "failed"
"""The name of an error's class, and its text."""
NOTE: Final = "note"
"""Something else that went wrong while the child was ending."""

BEAT_S: Final = 0.2
KILL_AFTER_S: Final = 7.0
"""How long a child may take to stop. It leaves room within the 10 s in which a failed run must end."""

# An error may quote a file name that is not valid UTF-8.
UNICODE_ERRORS: Final = "surrogatepass"


class ControlSocket:
    """The child's end of the line. Make it on the main thread."""

    def __init__(self, descriptor: int, parent_pid: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.set_inheritable(False)
        self._line = select.poll()
        self._line.register(descriptor, select.POLLIN)
        self._parent_pid = parent_pid
        self._sending = threading.RLock()
        self._stopping = False
        self._terminated = False
        signal.signal(signal.SIGTERM, self._on_sigterm)
        # A child inherits the signal mask of the thread that started it.
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def stopping(self) -> bool:
        """Return whether this process has been asked to stop."""
        return self._stopping

    def orphaned(self) -> bool:
        """Return whether the parent has died, or is dying and has closed the line."""
        hung_up = select.poll()
        hung_up.register(self._socket, select.POLLHUP)
        return bool(hung_up.poll(0)) or os.getppid() != self._parent_pid

    def tell(self, kind: str, value: object = None) -> None:
        """Send something to the parent, if it is still there."""
        data = msgpack.packb((kind, value), unicode_errors=UNICODE_ERRORS)
        with self._sending, suppress(OSError):
            self._socket.sendall(data)

    def watch(self, beat: Callable[[], None], overdue: Callable[[float], None]) -> None:
        """Start a thread that calls `beat` until asked to stop, and from then on `overdue(seconds since)`."""
        threading.Thread(target=self._watch, args=(beat, overdue), name="control", daemon=True).start()

    def pass_on_sigterm(self) -> None:
        """Die of the SIGTERM that was put off, if there was one, so that the parent can name the cause."""
        if self._terminated:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)

    def _watch(self, beat: Callable[[], None], overdue: Callable[[float], None]) -> None:
        while not self._stopping:
            beat()
            # A fork of the parent can hold the line open, so its end of file alone is not enough.
            if self._line.poll(BEAT_S * 1000) or self.orphaned():
                self._stopping = True
        asked = time.monotonic()
        while True:
            time.sleep(BEAT_S)
            overdue(time.monotonic() - asked)

    def _on_sigterm(self, *_: object) -> None:
        self._stopping = self._terminated = True
