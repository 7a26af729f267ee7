"""Where a run's workers are: in this process, on this host, on others, or on Dask. Importing it is quick."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.runs.launch.processes import Workers

MAX_WORKERS = 256


def check_workers(workers: int | None) -> None:
    """Raise `InputError` for a number of workers that is negative or too large."""
    if workers is not None and not 0 <= workers <= MAX_WORKERS:
        raise InputError(f"workers: expected a number from 0 to {MAX_WORKERS}, but got {workers}.")


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Placement:
    workers: int | None
    """0 stays in this process, and `None` leaves the number open."""
    listen: str | None = None
    key: str | PathLike[str] | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_workers(self.workers)
        if self.scheduler is not None and self.key is not None:
            raise InputError("a run on Dask makes keys of its own. Leave out --key.")
        if self.listen is not None and self.scheduler is None and not self.workers:
            raise InputError("say how many workers the broker should wait for, as in --workers 3.")

    @property
    def remote(self) -> bool:
        return self.listen is not None or self.scheduler is not None

    @property
    def is_open(self) -> bool:
        """Whether the number of workers is left for the scenario to decide."""
        return self.workers is None and not self.remote

    @contextmanager
    def start(self) -> Iterator["Workers | None"]:
        """Start the broker and the workers, unless there are none or their number is open."""
        with ExitStack() as cleanup:
            yield cleanup.enter_context(self._make_pool(cleanup)) if self.remote or self.workers else None

    def _make_pool(self, cleanup: ExitStack) -> "Workers":
        from d2demu.runs.launch.hosts.address import parse_address
        from d2demu.runs.launch.processes import Workers

        if self.scheduler is not None:
            from d2demu.runs.launch.hosts.on_dask import DaskWorkers
            from d2demu.runs.launch.hosts.scheduler import connect

            listen = None if self.listen is None else parse_address(self.listen, "--listen", default_port=0)
            return DaskWorkers(cleanup.enter_context(connect(self.scheduler)), self.workers, listen, MAX_WORKERS)
        assert self.workers
        if self.listen is None:
            return Workers(self.workers)
        from d2demu.runs.launch.hosts.keys import BrokerKey, listener_at, read_key
        from d2demu.runs.launch.hosts.remote import RemoteWorkers

        key = None if self.key is None else read_key(Path(self.key), BrokerKey)
        return RemoteWorkers(self.workers, listener_at(parse_address(self.listen, "--listen"), key))
