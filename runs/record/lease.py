"""Keeping two attempts at one run out of each other's folder.

Whoever writes holds a shared lock, which the system frees when the process dies. A new attempt first waits for the
exclusive lock, and then puts its name in the file, so a worker of an older attempt that starts late finds it wrong.
"""

import os
import secrets
import sys
import time
import weakref
from pathlib import Path

from d2demu.runs.errors import RunError
from d2demu.runs.record.names import CHECKPOINTS
from d2demu.world.errors import InputError

WAIT_S = 10.0
"""The workers of a killed parent end within this time."""
_LOCK = ".lock"


class Lease:
    """The right to write in a run folder, until `release` or the end of this object."""

    def __init__(self, folder: Path, flags: int) -> None:
        self._file = os.open(folder / CHECKPOINTS / _LOCK, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)
        self.release = weakref.finalize(self, os.close, self._file)
        self.attempt = ""

    @classmethod
    def begin(cls, folder: Path) -> "Lease":
        """Start a new attempt, once the last has ended."""
        (folder / CHECKPOINTS).mkdir(exist_ok=True)
        lease, deadline = cls(folder, os.O_RDWR | os.O_CREAT), time.monotonic() + WAIT_S
        while not lease._lock(exclusive=True):
            if time.monotonic() > deadline:
                lease.release()
                raise InputError(f"the run in {folder} is still going. Wait for its end, or stop it first.")
            time.sleep(0.05)
        lease.attempt = secrets.token_hex(8)
        os.write(lease._file, lease.attempt.encode())
        lease._lock(exclusive=False)
        return lease

    @classmethod
    def join(cls, folder: Path, attempt: str) -> "Lease | None":
        """Take part in an attempt. A worker on another host has a folder of its own, and needs no lease."""
        try:
            lease = cls(folder, os.O_RDONLY)
        except FileNotFoundError:
            return None
        if not lease._lock(exclusive=False) or os.read(lease._file, len(attempt)) != attempt.encode():
            lease.release()
            raise RunError(f"another process has taken over the run in {folder}.")
        return lease

    def _lock(self, *, exclusive: bool) -> bool:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            except OSError:
                pass  # Some clusters' disks have no locks.
        return True
