"""Start a broker and its workers, watch them, and leave nothing behind however the run ends."""

import math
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

from d2demu.broker import lifeline
from d2demu.broker.process import signal_group
from d2demu.runs.engine.worker import JOB_FILE, PATIENCE_VARIABLE
from d2demu.runs.errors import LostProcess, ProtocolError, RunError
from d2demu.world.errors import InputError

_PATIENCE_S = 300.0
_SUSPENDED_S = 2.0
_TICK_S = 0.1
# A socket's path holds 103 bytes on macOS and 107 on Linux, and our own folder and file take 23 of them.
_LONGEST_TEMP_PATH = 75
_ERRORS: dict[str, type[Exception]] = {kind.__name__: kind for kind in (InputError, ProtocolError, RunError)}
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"), "1"
)


def run_processes(
    builder: str, job: bytes, workers: int, latency_us: int, progress: Callable[[int], None]
) -> list[bytes]:
    """Return the workers' reports, in order, from a run in fresh processes.

    Each worker serves the `Shard` that `builder` ("module:function") makes from `(job, index, workers)`. `progress`
    gets the virtual time in microseconds, a few times a second, on the calling thread. Whatever is raised, every
    child has ended by then. Ctrl-C raises KeyboardInterrupt, and SIGTERM raises SystemExit(143).
    """
    if workers < 1 or latency_us < 1:
        raise ValueError("A run in processes needs at least one worker, and a latency of at least one microsecond.")
    if os.name != "posix":
        raise InputError("Worker processes need Linux, macOS or WSL. Use --workers 0, which gives the same results.")
    patience_s = _patience_s()
    with _held_signals() as raise_signal, _private_folder(job) as folder, _Family(patience_s) as family:
        pids = [
            family.start(
                f"Worker {index}", "d2demu.runs.engine.worker", folder, builder, index, workers, patience_s
            ).pid
            for index in range(workers)
        ]
        broker = family.start("The broker", "d2demu.broker.process", folder, latency_us, *pids)
        shown = -math.inf
        while not broker.finished:
            family.listen()
            raise_signal()
            family.raise_failure()
            if broker.finished or time.monotonic() - shown >= lifeline.BEAT_S:
                shown = time.monotonic()
                progress(broker.now_us)
        return broker.reports


class _Child:
    """A child process, and what it has told us."""

    def __init__(self, name: str, module: str, arguments: tuple[object, ...]) -> None:
        self.name = name
        self.now_us = 0
        self.finished = False
        self.reports: list[bytes] = []
        self.notes: list[str] = []
        self._error: Exception | None = None
        self._silent_s = self._suspended_s = 0.0
        self._inbox = msgpack.Unpacker(max_buffer_size=0, unicode_errors=lifeline.UNICODE_ERRORS)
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
        self._process.poll()  # before reading, so that an exit is never seen ahead of the last words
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
        if (status := self._process.returncode) is not None:
            fate = _describe_exit(status)
        elif self._suspended_s > _SUSPENDED_S:
            fate = "was suspended by a signal, and the run cannot go on without it."
        elif self._silent_s > patience_s:
            fate = f"has given no sign of life for {patience_s:g} s. To wait longer, set {PATIENCE_VARIABLE}."
        else:
            return None
        return LostProcess(f"{self.name} (process {self.pid}) {fate}")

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
            case lifeline.BEAT, int(now_us):
                self.now_us = now_us
            case lifeline.FINISHED, reports:
                self.finished = True
                self.reports = reports if isinstance(reports, list) else []
            case lifeline.FAILED, [str(name), str(text)]:
                self._error = self._error or _ERRORS[name](text)
            case lifeline.NOTE, str(text):
                self.notes.append(text)

    def _is_suspended(self) -> bool:
        # Without waitid (macOS before Python 3.13), a suspended child is found by its silence.
        if self.ended or not hasattr(os, "waitid"):
            return False
        with suppress(ChildProcessError):
            return os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        return False


class _Family:
    """The children of one run, the broker last. Leaving the `with` block ends them all."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._children: list[_Child] = []
        self._selector = selectors.DefaultSelector()

    def __enter__(self) -> "_Family":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            self._wind_down()
        finally:
            for child in self._children:
                child.kill()
            self._selector.close()
        if error is not None:
            for child in self._children:
                for note in child.notes:
                    error.add_note(note)

    def start(self, name: str, module: str, *arguments: object) -> _Child:
        try:
            child = _Child(name, module, arguments)
        except OSError as error:
            raise RunError(f"{name} could not be started: {error}. Try fewer workers, or --workers 0.") from None
        self._children.append(child)
        self._selector.register(child.line, selectors.EVENT_READ)
        return child

    def listen(self, timeout_s: float = _TICK_S) -> None:
        """Wait briefly for news from any child."""
        before = time.monotonic()
        self._selector.select(timeout_s)
        # Time in which we were suspended ourselves counts against nobody.
        elapsed_s = min(time.monotonic() - before, timeout_s)
        for child in self._children:
            if not child.update(elapsed_s) and child.line in self._selector.get_map():
                self._selector.unregister(child.line)

    def raise_failure(self) -> None:
        """Raise the error of the first child that has one."""
        if self._children[-1].failure(self._patience_s):
            # The broker can miss a dead worker just before we do, and we can say more about it.
            time.sleep(3 * _TICK_S)
            self.listen(0)
        for child in self._children:
            if error := child.failure(self._patience_s):
                raise error

    def _wind_down(self) -> None:
        for child in self._children:
            child.ask_to_stop()
        deadline = time.monotonic() + lifeline.KILL_AFTER_S
        while not all(child.ended for child in self._children) and time.monotonic() < deadline:
            self.listen(_TICK_S / 10)
        for child in self._children:
            if not child.ended and not child.finished:
                child.notes.append(f"{child.name} did not stop when asked, and was killed. Records may be missing.")


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status} before the run was over."
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    hint = " If nobody killed it, the machine may have run out of memory." if name == "SIGKILL" else ""
    return f"was killed by {name}.{hint}"


def _patience_s() -> float:
    text = os.environ.get(PATIENCE_VARIABLE, "").strip()
    with suppress(ValueError):
        if (seconds := float(text or _PATIENCE_S)) >= 1:
            return seconds
    raise InputError(f'{PATIENCE_VARIABLE} is "{text}". Set it to a number of seconds, at least 1, such as 600.')


@contextmanager
def _private_folder(job: bytes) -> Iterator[Path]:
    """Give a folder that only this user can enter, for the job and the broker's socket."""
    with ExitStack() as stack:
        try:
            usual = tempfile.gettempdir()
            root = usual if len(os.fsencode(usual)) <= _LONGEST_TEMP_PATH and usual.isascii() else "/tmp"
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="d2demu-", dir=root)))
            (folder / JOB_FILE).write_bytes(job)
        except OSError as error:
            raise RunError(f"The run needs a temporary folder: {error}. Set TMPDIR to one with room.") from None
        yield folder


@contextmanager
def _held_signals() -> Iterator[Callable[[], None]]:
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
