"""Tidying up after a dead parent. The broker does it on its own host, and a process of its own on a worker's."""

import os
import shutil
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

from d2demu.broker.control import BEAT, BEAT_S, KILL_AFTER_S, ControlSocket


def tidy_up(line: ControlSocket, folder: str, worker_pids: Iterable[str]) -> None:
    """If the parent is dead, end its workers and remove its private folder.

    A worker that is stuck in native code may hold the GIL, and cannot end itself.
    """
    if not line.orphaned():
        return
    groups, deadline = list(map(int, worker_pids)), time.monotonic() + KILL_AFTER_S
    while groups and time.monotonic() < deadline:
        time.sleep(BEAT_S)
        groups = [group for group in groups if signal_group(group, 0)]
    for group in groups:
        signal_group(group, signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)


def signal_group(group: int, number: int) -> bool:
    """Signal a child and whatever it started, and return whether any of them was there."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
        return True
    return False


def main(descriptor: str, parent_pid: str, folder: str, *worker_pids: str) -> None:
    line = ControlSocket(int(descriptor), int(parent_pid))
    line.watch(beat=lambda: line.tell(BEAT), overdue=lambda _: None)
    while not line.stopping():
        time.sleep(BEAT_S)
    tidy_up(line, folder, worker_pids)
    line.pass_on_sigterm()


if __name__ == "__main__":
    main(*sys.argv[1:])
