"""Ending an instant that never would: a handler that does not return, or a storm that would use up the memory.

One thread looks at the running engines four times a second, so the loop over events pays nothing. It interrupts the
main thread with a signal, which also ends a sleep or a wait, and any other with an asynchronous exception.
"""

import ctypes
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import process_time, sleep  # Bound here, since a check replaces the clocks in `time`.
from types import CodeType, FrameType
from typing import Any

from d2demu.agents.host import Host
from d2demu.runs.engine.backlog import Backlog
from d2demu.runs.engine.blame import MACHINERY, host_at_work, who_and_when
from d2demu.runs.errors import ProtocolError, limit_in
from d2demu.runs.scenario.user_code import is_built_in

PATIENCE_VARIABLE, QUEUE_VARIABLE = "D2DEMU_PATIENCE_S", "D2DEMU_QUEUE_MB"
_PATIENCE_S, _SECOND_PATIENCE_S = 30.0, 1.0
_QUEUE_MB, _QUEUE_MB_PER_AGENT = 500.0, 0.01
_TICK_S = 0.25
_DEBUGGERS = ("bdb", "pdb", "ipdb", "pudb", "pydevd", "_pydev", "debugpy", "IPython")
_SIGNAL = getattr(signal, "SIGURG", None)
"""It is ignored by default, and has no other use here."""

_running: dict["Watchdog", int] = {}
_threads: list[threading.Thread] = []
_stuck_before: ContextVar[set[CodeType]] = ContextVar("stuck_before")


@contextmanager
def remembering_stuck_handlers() -> Iterator[None]:
    """Give a handler its full patience only once in this block. A check repeats a failure dozens of times."""
    token = _stuck_before.set(set())
    try:
        yield
    finally:
        _stuck_before.reset(token)


class _Interrupted(BaseException):
    """Unwinds a handler, which `except Exception` must not stop."""


class Watchdog:
    """Watches one engine while it is within a `with` block, which then ends in a `ProtocolError`."""

    def __init__(self, backlog: Backlog, agents: int, standstill: Callable[[], str | None]) -> None:
        """`standstill` gives a complaint while one instant keeps coming round again."""
        self._backlog = backlog
        self._standstill = standstill
        self._patience_s = limit_in(PATIENCE_VARIABLE, _PATIENCE_S)
        self._queue_mb = limit_in(QUEUE_VARIABLE, _QUEUE_MB + _QUEUE_MB_PER_AGENT * agents, "megabytes")
        self._stuck_before = _stuck_before.get(set())
        self._verdict: str | None = None
        self._interruptions = 0
        self._tracer: Any = None
        self._now_us = -1
        self._input: object = None
        self._first_handler: FrameType | None = None
        self._cpu_s = self._spent_s = 0.0
        with suppress(ValueError):  # Only the main thread may set a handler.
            if _SIGNAL and signal.getsignal(_SIGNAL) == signal.SIG_DFL:
                signal.signal(_SIGNAL, _on_signal)

    def __enter__(self) -> None:
        if not (_threads and _threads[-1].is_alive()):
            _threads.append(threading.Thread(target=_watch, name="d2demu watchdog", daemon=True))
            _threads[-1].start()
        _running[self] = threading.get_ident()

    def __exit__(self, *_: object) -> None:
        del _running[self]
        if self._verdict is not None:
            if self._tracer is not None:
                sys.settrace(*self._tracer)
            raise ProtocolError(self._verdict) from None

    def inspect(self, thread: int) -> None:
        """Judge the engine from the watchdog's thread."""
        frame = sys._current_frames().get(thread)
        if frame is None or (verdict := self._verdict or self._judge(thread, frame)) is None or self not in _running:
            return
        self._verdict = verdict
        self._interruptions += 1
        if self._interruptions == 20:
            print(f"error: {verdict}\nIt ignores interruptions, so kill the process.", file=sys.stderr, flush=True)
        if _SIGNAL and thread == threading.main_thread().ident and signal.getsignal(_SIGNAL) is _on_signal:
            signal.pthread_kill(thread, _SIGNAL)
        elif self in _running:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Interrupted))

    def unwind(self, frame: FrameType | None) -> None:
        """Raise from within the engine's thread, if the engine is to be stopped."""
        if self._verdict is None or frame is None or frame.f_code is Watchdog.__exit__.__code__:
            return
        if self._interruptions > 1:
            # The handler catches everything. A trace function raises again within its `except` clause.
            self._tracer = self._tracer or (sys.gettrace(),)
            sys.settrace(lambda *_: None)
            for caller in _handler_frames(frame):
                caller.f_trace = _raise_on_next_line
        raise _Interrupted

    def _judge(self, thread: int, innermost: FrameType) -> str | None:
        now_us, frames = self._backlog.agenda.now_us, _handler_frames(innermost)
        before_s, self._cpu_s = self._cpu_s, _cpu_s(thread)
        same_instant, self._now_us = now_us == self._now_us, now_us
        if any(str(frame.f_globals.get("__name__")).partition(".")[0].startswith(_DEBUGGERS) for frame in frames):
            self._input = None
            return None
        if complaint := self._backlog.complaint(self._queue_mb, innermost):
            return f"{complaint} If that is meant, set {QUEUE_VARIABLE} to more megabytes."
        host = host_at_work(innermost) if same_instant else None
        standstill = self._standstill() if same_instant else None
        input_ = now_us if standstill else (host.id, host.count) if host and _runs_user_code(host) else None
        if input_ is None or input_ != self._input:
            self._input, self._spent_s, self._first_handler = input_, 0.0, frames[0] if input_ and frames else None
            return None
        # Processor time, so that a busy machine is no stall. A handler that uses none is waiting, and that counts too.
        used_s = self._cpu_s - before_s
        self._spent_s += min(used_s, _TICK_S) if used_s > _TICK_S / 50 else _TICK_S
        handlers = {frame.f_code for frame in frames[:1]}
        if self._spent_s <= (_SECOND_PATIENCE_S if handlers & self._stuck_before else self._patience_s):
            return None
        self._stuck_before |= handlers
        return self._describe(host, now_us, frames) if host and not standstill else standstill

    def _describe(self, host: Host, now_us: int, frames: list[FrameType]) -> str:
        returned = not frames or frames[0] is not self._first_handler
        fault = "Its handlers keep raising local events" if returned else "A handler has not returned"
        stack = traceback.StackSummary.extract((frame, frame.f_lineno) for frame in frames[:3] + frames[3:][-5:])
        return (
            f"A protocol is stuck on {who_and_when(host, now_us)}. {fault} after {self._patience_s:g} s. Look for an "
            f"endless loop, or set {PATIENCE_VARIABLE} to more seconds if the work is meant to take so long.\n\n"
            + "".join(stack.format())
        ).rstrip()


def _watch() -> None:
    while True:
        sleep(_TICK_S)
        for watchdog, thread in list(_running.items()):
            # The engine goes on while it is looked at, so a look may find things half changed.
            with suppress(RuntimeError, LookupError, OSError):
                watchdog.inspect(thread)
        watchdog = None  # type: ignore[assignment]  # Do not keep a finished engine alive.


def _on_signal(_number: int, frame: FrameType | None) -> None:
    for watchdog, thread in list(_running.items()):
        if thread == threading.get_ident():
            watchdog.unwind(frame)


def _raise_on_next_line(_frame: FrameType, event: str, _argument: object) -> Any:
    if event == "line":
        raise _Interrupted
    return _raise_on_next_line


def _handler_frames(innermost: FrameType) -> list[FrameType]:
    """Return the frames from the handler that the engine called down."""
    frames = []
    for frame, _ in traceback.walk_stack(innermost):
        if frame.f_globals.get("__name__") == "d2demu.runs.engine.engine":
            break
        frames.append(frame)
    while frames and str(frames[-1].f_globals.get("__name__")).startswith(MACHINERY):
        frames.pop()
    return frames[::-1]


def _runs_user_code(host: Host) -> bool:
    """Built-in handlers end, however long a large network makes them take."""
    return not all(is_built_in(cls) for cls, _ in host.profile.installed)


def _cpu_s(thread: int) -> float:
    if hasattr(time, "pthread_getcpuclockid"):
        return time.clock_gettime(time.pthread_getcpuclockid(thread))
    return process_time()
