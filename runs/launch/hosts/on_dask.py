"""Workers placed on a Dask cluster. Dask only starts them: their messages and files go through the broker."""

import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from d2demu.broker.access import Route
from d2demu.runs.errors import LostProcess, RunError
from d2demu.runs.launch.hosts.address import Address
from d2demu.runs.launch.hosts.keys import listener_at, new_pair, route_to
from d2demu.runs.launch.hosts.member import serve
from d2demu.runs.launch.hosts.remote import RemoteWorkers
from d2demu.runs.launch.hosts.scheduler import LOOK_S, Scheduler
from d2demu.world.errors import InputError

_REACH_BROKER_S = 60.0


class DaskWorkers(RemoteWorkers):
    """A pool with one worker on each of some Dask threads, and keys that last for this run."""

    def __init__(self, scheduler: Scheduler, workers: int | None, listen: Address | None, most: int) -> None:
        """Wait until the cluster has `workers` threads. Without a number, take all that it has, up to `most`."""
        self._places = _await_threads(scheduler, workers or 1)[: workers or most]
        self._scheduler = scheduler
        self._tasks: dict[str, Any] = {}
        broker_key, self._worker_key = new_pair()
        self._facing = _facing(self._places)
        super().__init__(len(self._places), listener_at(listen or Address(self._facing, 0), broker_key))

    def _open(self, cleanup: ExitStack) -> None:
        super()._open(cleanup)
        host = self._facing if self.address.host in ("0.0.0.0", "::") else self.address.host
        task = _Task(route_to(Address(host, self.address.port), self._worker_key))
        # A task is tied to its place, since one that Dask moved or tried again would find the run under way.
        for number, place in enumerate(self._places):
            self._tasks[f"{place} (thread {number})"] = self._scheduler.submit(
                task, "d2demu-worker", place, movable=False
            )
        self._next_look = 0.0

    def _invite(self) -> None:
        self._say(f"Placing {self.workers} worker{'s' * (self.workers > 1)} on Dask. The broker is at {self.address}.")

    def _refused(self, text: str) -> None:
        raise InputError(text)

    def _failure(self) -> Exception | None:
        return super()._failure() or (None if self._admission.started else self._failed_start())

    def _failed_start(self) -> Exception | None:
        """Return why a worker will never join, if so. Later on, the broker knows more than Dask."""
        if time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + LOOK_S
        if gone := set(self._places) - set(self._scheduler.threads()):
            return LostProcess(f"the Dask worker {min(gone)} has left the cluster. Run again.")
        for place, task in self._tasks.items():
            if task.done():
                try:
                    kind, text = self._scheduler.result(task)
                except LostProcess:
                    raise
                except Exception as error:
                    kind, text = LostProcess, f"{error!r}. Every Dask worker needs this d2demu installed."
                return kind(f"Dask could not start a worker on {place}: {text}")  # type: ignore[no-any-return]
        return None


class _Task:
    """Opaque to Dask, which would otherwise log the key in it. For the same reason it returns its error."""

    def __init__(self, route: Route) -> None:
        self._route = route

    def __call__(self) -> tuple[type[Exception], str]:
        from distributed import get_worker, secede

        # Two runs that each held some of the threads would wait for the rest for ever.
        secede()
        # Where a job script starts, where `Client.upload_file` writes, and the same path on a shared disk.
        code = [Path.cwd(), Path(get_worker().local_directory), Path("/")]
        try:
            serve(self._route, code, _REACH_BROKER_S, say=lambda _: None)
        except (InputError, RunError) as error:
            return InputError if isinstance(error, InputError) else RunError, str(error)
        return RunError, "it ended before the run began."


def _await_threads(scheduler: Scheduler, count: int) -> list[str]:
    """Return a Dask worker's address for each thread, once there are enough. The first ones are spread widest."""
    told = False
    while sum((threads := scheduler.await_workers()).values()) < count:
        if not told:
            print(f"Waiting for {count} Dask threads: there are {sum(threads.values())}.", file=sys.stderr)
            told = True
        time.sleep(LOOK_S)
    return [place for _, place in sorted((turn, place) for place, many in threads.items() for turn in range(many))]


def _facing(places: list[str]) -> str:
    """Return this host's address as these Dask workers see it: loopback, if they are all on it."""
    hosts = (Address(urlsplit(place).hostname or "", 9) for place in places if not place.startswith("inproc"))
    if (far := next((host for host in hosts if not host.is_loopback), None)) is None:
        return "127.0.0.1"
    try:
        with socket.socket(socket.AF_INET6 if ":" in far.host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(far)  # This only chooses a route. Nothing is sent.
            return str(probe.getsockname()[0])
    except OSError as error:
        raise InputError(
            f"there is no route from here to the Dask worker on {far.host}: {error}. Start the run inside the cluster."
        ) from None
