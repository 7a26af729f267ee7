"""Child processes: start them, watch them, and leave nothing behind however they end."""

import os
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgpack

from d2demu.broker import control
from d2demu.broker.cleanup import signal_group
from d2demu.runs.errors import ERRORS, LostProcess, RunError, limit_in
from d2demu.runs.launch.worker import PATIENCE_VARIABLE
from d2demu.world.errors import InputError

_PATIENCE_S = 300.0
_SUSPENDED_S = 2.0
TICK_S = 0.1
# A socket's path holds 103 bytes on macOS and 107 on Linux, and our own folder and file take 23 of them.
_LONGEST_TEMP_PATH = 75
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"), "1"
)


class Stopwatch:
    """Measures a peer's silence. Time in which we were suspended or busy ourselves counts against nobody."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def lap(self) -> float:
        """Return the seconds since the last lap, or about one tick if that is less."""
        before, self._last = self._last, time.monotonic()
        return min(self._last - before, 2 * TICK_S)


class Child:
    """A child process, and what it has told us."""

    def __init__(self, name: str, module: str, arguments: tuple[object, ...]) -> None:
        self.name = name
        self.now_us = 0
        self.endpoint: str | None = None
        self.finished = False
        self.reports: list[bytes] = []
        self.notes: list[str] = []
        self._error: Exception | None = None
        self._silent_s = self._suspended_s = 0.0
        self._inbox = msgpack.Unpacker(max_buffer_size=0, unicode_errors=control.UNICODE_ERRORS)
        self.line, theirs = socket.socketpair()
        with theirs:
            theirs.setblocking(True)
            self.line.setblocking(False)
            try:
                self._process = subprocess.Popen(
                    # -P keeps the user's folder off sys.path, where their random.py would shadow Python's.
                    [sys.executable, "-P", "-m", module, *map(str, (theirs.fileno(), os.getpid(), *arguments))],
                    stdin=subprocess.DEVNULL,
                    stdout=2,  # standard output is reserved for the parent's JSON
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C reaches the parent only, which ends the run in good order
                    env=os.environ | _ONE_THREAD,
                )
            except OSError:
                self.line.close()
                raise
        self.pid = self._process.pid

    @property
    def ended(self) -> bool:
        return self._process.returncode is not None

    def update(self, elapsed_s: float) -> bool:
        """Take in the child's news, and return whether its line is still open."""
        self._process.poll()  # before reading, so that an exit is never seen ahead of the last message
        self._silent_s += elapsed_s
        self._suspended_s = self._suspended_s + elapsed_s if self._is_suspended() else 0.0
        try:
            while data := self.line.recv(1 << 16):
                self._silent_s = 0.0
                self._inbox.feed(data)
                for kind, value in self._inbox:
                    self._hear(kind, value)
        except BlockingIOError:
            return True
        except ConnectionError:
            pass
        return False

    def failure(self, patience_s: float) -> Exception | None:
        """Return the error that this child gives the run, if any."""
        if self._error or self.finished:
            return self._error
        if self.ended:
            return self.loss()
        if self._suspended_s > _SUSPENDED_S:
            fate = "was suspended by a signal, and the run cannot go on without it."
        elif self._silent_s > patience_s:
            fate = f"has given no sign of life for {patience_s:g} s. To wait longer, set {PATIENCE_VARIABLE}."
        else:
            return None
        return LostProcess(f"{self.name} (process {self.pid}) {fate}")

    def loss(self) -> Exception:
        """Return the error for a child that has ended too soon."""
        fate = _describe_exit(self._process.returncode)
        return self._error or LostProcess(f"{self.name} (process {self.pid}) {fate}")

    def ask_to_stop(self) -> None:
        with suppress(OSError):
            self.line.send(b"\0")
        self._process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        """End the child and whatever it started."""
        signal_group(self.pid, signal.SIGKILL)
        self._process.wait()
        self.line.close()

    def _hear(self, kind: str, value: object) -> None:
        match kind, value:
            case control.BEAT, int(now_us):
                self.now_us = now_us
            case control.LISTENING, str(endpoint):
                self.endpoint = endpoint
            case control.FINISHED, reports:
                self.finished = True
                self.reports = reports if isinstance(reports, list) else []
            case control.FAILED, [str(name), str(text)]:
                self._error = self._error or ERRORS[name](text)
            case control.NOTE, str(text):
                self.notes.append(text)

    def _is_suspended(self) -> bool:
        # Without waitid (macOS before Python 3.13), a suspended child is found by its silence.
        if self.ended or not hasattr(os, "waitid"):
            return False
        with suppress(ChildProcessError):
            return os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        return False


class ChildProcesses:
    """The children of one run on this host. Leaving the `with` block ends them all."""

    def __init__(self) -> None:
        if os.name != "posix":
            raise InputError(
                "Worker processes need Linux, macOS or WSL. Use --workers 0, which gives the same results."
            )
        self.patience_s = limit_in(PATIENCE_VARIABLE, _PATIENCE_S)
        self.at_work = False
        """Whether a child may hold records, and so is given time to flush them."""
        self._children: list[Child] = []
        self._selector = selectors.DefaultSelector()
        self._watch = Stopwatch()

    def __enter__(self) -> "ChildProcesses":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if self.at_work:
                self._wind_down()
        finally:
            for child in self._children:
                child.kill()
            self._selector.close()
        if error is not None:
            for child in self._children:
                for note in child.notes:
                    error.add_note(note)

    def start(self, name: str, module: str, *arguments: object) -> Child:
        try:
            child = Child(name, module, arguments)
        except OSError as error:
            raise RunError(f"{name} could not be started: {error}. Try fewer workers, or --workers 0.") from None
        self._children.append(child)
        self._selector.register(child.line, selectors.EVENT_READ)
        return child

    def start_worker(self, folder: Path, builder: str, index: int, workers: int) -> Child:
        """Start a process that serves the `Shard` which `builder` ("module:function") makes from the folder's job."""
        arguments = (folder, builder, index, workers, self.patience_s)
        return self.start(f"Worker {index}", "d2demu.runs.launch.worker", *arguments)

    def listen(self, timeout_s: float = TICK_S) -> None:
        """Wait briefly for news from any child."""
        self._selector.select(timeout_s)
        elapsed_s = self._watch.lap()
        for child in self._children:
            if not child.update(elapsed_s) and child.line in self._selector.get_map():
                self._selector.unregister(child.line)

    def failure(self) -> Exception | None:
        """Return the error of the first child that has one."""
        return next(filter(None, (child.failure(self.patience_s) for child in self._children)), None)

    def _wind_down(self) -> None:
        for child in self._children:
            child.ask_to_stop()
        deadline = time.monotonic() + control.KILL_AFTER_S
        while not all(child.ended for child in self._children) and time.monotonic() < deadline:
            self.listen(TICK_S / 10)
        for child in self._children:
            if not child.ended and not child.finished:
                child.notes.append(f"{child.name} did not stop when asked, and was killed. Records may be missing.")


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status} before the run was over."
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    hint = " If nobody killed it, the machine may have run out of memory." if name == "SIGKILL" else ""
    return f"was killed by {name}.{hint}"


@contextmanager
def private_folder() -> Iterator[Path]:
    """Give a folder that only this user can enter, for the job and the broker's socket."""
    with ExitStack() as stack:
        try:
            usual = tempfile.gettempdir()
            root = usual if len(os.fsencode(usual)) <= _LONGEST_TEMP_PATH and usual.isascii() else "/tmp"
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="d2demu-", dir=root)))
        except OSError as error:
            raise RunError(f"The run needs a temporary folder: {error}. Set TMPDIR to one with room.") from None
        yield folder


@contextmanager
def held_signals() -> Iterator[Callable[[], None]]:
    """Put off Ctrl-C and SIGTERM until the given function is called, so that neither cuts a start or a flush short.

    A handler that the application installed stays as it is. Only the main thread gets signals.
    """
    held: list[BaseException] = []

    def hold(number: int, _frame: object) -> None:
        held.append(KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number))

    def raise_signal() -> None:
        if held:
            raise held[0]

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    on_main = threading.current_thread() is threading.main_thread()
    replaced = {
        number: signal.signal(number, hold)
        for number, default in defaults.items()
        if on_main and signal.getsignal(number) == default
    }
    try:
        yield raise_signal
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
    raise_signal()
