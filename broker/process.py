"""The broker as a child process. It never runs a user's code, so it is also the one to tidy up after a dead parent."""

import os
import shutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

from d2demu.broker.errors import Stopped, WireError
from d2demu.broker.lifeline import BEAT, BEAT_S, FAILED, FINISHED, KILL_AFTER_S, Lifeline
from d2demu.broker.router import Broker


def socket_address(folder: Path) -> str:
    """Return where the broker of the run that owns this private folder listens."""
    return f"ipc://{folder / 'broker'}"


def main(descriptor: str, parent_pid: str, folder: str, latency_us: str, *worker_pids: str) -> None:
    """Serve one run, whose name is that of its private folder."""
    line = Lifeline(int(descriptor), int(parent_pid))
    try:
        _serve(line, Path(folder), int(latency_us), len(worker_pids))
    except Stopped:
        pass
    except WireError as error:
        line.tell(FAILED, ("RunError", str(error)))
    except Exception:
        line.tell(FAILED, ("RunError", f"The broker failed:\n{traceback.format_exc()}"))
    if line.orphaned():
        _see_off([int(pid) for pid in worker_pids])
        shutil.rmtree(folder, ignore_errors=True)
    line.pass_on_sigterm()


def _serve(line: Lifeline, folder: Path, latency_us: int, workers: int) -> None:
    with Broker(socket_address(folder), folder.name, workers, line.stopping) as broker:
        line.watch(beat=lambda: line.tell(BEAT, broker.now_us), overdue=lambda _: None)
        line.tell(FINISHED, broker.serve(latency_us))


def _see_off(groups: list[int]) -> None:
    """Kill workers that outstay their time: one stuck in native code may hold the GIL, and cannot end itself."""
    deadline = time.monotonic() + KILL_AFTER_S
    while groups and time.monotonic() < deadline:
        time.sleep(BEAT_S)
        groups = [group for group in groups if signal_group(group, 0)]
    for group in groups:
        signal_group(group, signal.SIGKILL)


def signal_group(group: int, number: int) -> bool:
    """Signal a child and whatever it started, and return whether any of them was there."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
        return True
    return False


if __name__ == "__main__":
    main(*sys.argv[1:])
