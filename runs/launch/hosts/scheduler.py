"""A Dask cluster, as runs, studies and checks use it."""

import asyncio
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from d2demu.runs.errors import LostProcess
from d2demu.runs.launch.hosts import dask_logs
from d2demu.world.errors import InputError

LOOK_S = 0.5
_GONE = "the Dask scheduler at {} is gone. Start it, and run again. A study keeps its finished runs."


class Scheduler:
    """A connection to a scheduler. Each method raises `LostProcess` once that is gone."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._demand: Any = None

    def threads(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        with self._reaching():
            return dict(self._client.nthreads())

    def await_workers(self) -> dict[str, int]:
        """Return `threads`, once there is a worker."""
        if not (threads := self.threads()):
            print(f"Waiting for a worker to join {self._address}.", file=sys.stderr)
        while not threads:
            # An adaptive cluster grows only while a task is waiting.
            if self._demand is None or self._demand.done():
                self._demand = self.submit(int, "wake")
            time.sleep(LOOK_S)
            threads = self.threads()
        return threads

    def submit(self, work: Callable[[], object], name: str, worker: str | None = None, *, movable: bool = True) -> Any:
        """Return the future of a call, on this worker if one is given. Unless `movable`, it waits for that one."""
        place = {"workers": [worker], "allow_other_workers": movable} if worker else {}
        with self._reaching():
            return self._client.submit(work, key=f"{name}-{os.urandom(8).hex()}", **place)

    def result(self, future: Any) -> Any:
        """Return what a call returned, or raise what it raised."""
        try:
            return future.result()
        except (Exception, asyncio.CancelledError):
            self.threads()
            raise

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        # A client that has lost its scheduler raises errors of many kinds, by how far it has got with closing.
        try:
            if self._client.status == "running":
                yield
                return
        except (Exception, asyncio.CancelledError) as error:
            raise LostProcess(_GONE.format(self._address)) from error
        raise LostProcess(_GONE.format(self._address))


@contextmanager
def connect(address: str) -> Iterator[Scheduler]:
    """Give a connection to the scheduler at this address. Raise `InputError` if there is none."""
    if not address.strip():
        raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]".') from None
    with ExitStack() as stack:
        dask_logs.drop()
        stack.callback(dask_logs.restore)
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {error}. Check that it runs there."
            ) from None
        stack.callback(_close, client)
        yield Scheduler(client, address)


def _close(client: Any) -> None:
    with suppress(Exception, asyncio.CancelledError):  # It must not hide why the scheduler was given up.
        client.close()
