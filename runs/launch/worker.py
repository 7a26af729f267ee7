"""A worker process: builds its shard, serves it to the broker, and flushes it however the run ends."""

import io
import os
import pkgutil
import shutil
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

from d2demu.broker import Shard, notices
from d2demu.broker.access import Route
from d2demu.broker.control import BEAT, BEAT_S, FAILED, FINISHED, KILL_AFTER_S, NOTE, ControlSocket
from d2demu.broker.errors import ConnectionLost, Stopped
from d2demu.broker.link import Link
from d2demu.runs.errors import describe_shortage, error_name
from d2demu.runs.launch.own_process import expect_one_run, tune_process

PATIENCE_VARIABLE = "D2DEMU_PATIENCE_S"

# A healthy shard returns within a fraction of this, and is then aborted between two events instead of within one.
_INTERRUPT_AFTER_S = 3.0
_LOOK_FOR_JOB_S = 0.02


class Worker:
    """One worker's life. The main thread runs the shard, while the control socket's thread watches it."""

    def __init__(self, line: ControlSocket, folder: Path, index: int, patience_s: float) -> None:
        self._line = line
        self._folder = folder
        self._index = index
        self._patience_s = patience_s
        run, route = folder.name, Route(notices.socket_address(folder))
        if notices.posted(folder, notices.ROUTE):
            run, fields = notices.read(folder, notices.ROUTE)
            route = Route(*fields)
        self._link = Link(route, run, index, line.stopping)
        self._unflushed: Shard | None = None
        self._flushing = False
        self._last_round: int | None = None
        self._stalled_s = 0.0

    def run(self, builder: str, workers: int) -> None:
        """Serve a shard from start to end, and tell the parent how that went."""
        signal.signal(signal.SIGUSR1, self._break_off)
        self._line.watch(self._beat, self._overdue)
        with self._link:
            try:
                self._serve(builder, workers)
            except Stopped:
                pass
            except BaseException as error:
                self._line.tell(FAILED, self._describe(error))
            self._abort()
        self._tidy()

    def _serve(self, builder: str, workers: int) -> None:
        build = pkgutil.resolve_name(builder)
        while not notices.posted(self._folder, notices.JOB):
            if self._line.stopping():
                raise Stopped
            time.sleep(_LOOK_FOR_JOB_S)
        shard: Shard = build(notices.read(self._folder, notices.JOB), self._index, workers)
        self._unflushed = shard
        self._link.play(shard)
        self._flushing = True
        report = shard.finish()
        self._unflushed = None
        self._link.send_report(report)
        self._line.tell(FINISHED)

    def _describe(self, error: BaseException) -> tuple[str, str]:
        if isinstance(error, ConnectionLost):
            return "LostProcess", f"Worker {self._index} cannot go on: {error}."
        if isinstance(error, MemoryError):
            return "RunError", f"Worker {self._index} {describe_shortage(error)}"
        if name := error_name(error):
            return name, str(error)
        return "RunError", f"Worker {self._index} failed:\n{''.join(traceback.format_exception(error))}"

    def _abort(self) -> None:
        self._flushing = True
        if self._unflushed is not None:
            try:
                self._unflushed.abort()
            except BaseException:
                self._line.tell(NOTE, f"Worker {self._index} could not save its records:\n{traceback.format_exc()}")

    def _tidy(self) -> None:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        if self._line.orphaned():
            shutil.rmtree(self._folder, ignore_errors=True)
        self._line.pass_on_sigterm()

    def _break_off(self, *_: object) -> None:
        """Flush and leave from within a stuck handler, which could catch any exception that we raised in it."""
        if self._line.stopping() and not self._flushing:
            self._abort()
            self._tidy()
            os._exit(1)

    def _beat(self) -> None:
        """Show that the process lives, and report a turn that does not end."""
        self._line.tell(BEAT)
        busy_with = self._link.busy_with
        stalled = busy_with is not None and busy_with == self._last_round and not self._flushing
        # Beats are counted, not timed, so that a laptop's sleep is no stall.
        self._stalled_s = self._stalled_s + BEAT_S if stalled else 0.0
        self._last_round = busy_with
        if self._stalled_s > self._patience_s:
            # An import would silence this thread for seconds, and a shard with agents has loaded the module.
            blame = sys.modules.get("d2demu.runs.engine.blame")
            frame = sys._current_frames()[_main_thread()]
            stack, agent = "".join(traceback.format_stack(frame, limit=8)), blame and blame.whereabouts(frame)
            where = f", in {agent}" if agent else ""
            text = (
                f"Worker {self._index} has spent over {self._patience_s:g} s on one turn{where}. "
                f"Look for an endless loop below, or set {PATIENCE_VARIABLE} to more seconds if the work is meant "
                f"to take so long.\n{stack}"
            )
            self._line.tell(FAILED, ("RunError", text))

    def _overdue(self, seconds: float) -> None:
        if seconds > KILL_AFTER_S:
            os.killpg(os.getpid(), signal.SIGKILL)
        elif seconds > _INTERRUPT_AFTER_S and not self._flushing:
            signal.pthread_kill(_main_thread(), signal.SIGUSR1)


def _main_thread() -> int:
    return threading.main_thread().ident or 0


def main(descriptor: str, parent_pid: str, folder: str, builder: str, index: str, workers: str, patience: str) -> None:
    """Be one worker of the run that owns this private folder."""
    tune_process()
    expect_one_run()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    line = ControlSocket(int(descriptor), int(parent_pid))
    Worker(line, Path(folder), int(index), float(patience)).run(builder, int(workers))


if __name__ == "__main__":
    main(*sys.argv[1:])
