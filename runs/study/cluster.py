"""Where tasks run: in this process, on a Dask cluster started for them, or on one that exists.

Local workers are plain subprocesses, not Dask's nannies. So a script that calls `sweep` needs no `__main__` guard,
and a worker ends as soon as the pipe from its parent closes, however the parent died.
"""

import asyncio
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from d2demu.runs.errors import LostProcess
from d2demu.runs.launch.hosts.placement import MAX_WORKERS
from d2demu.runs.launch.hosts.scheduler import connect
from d2demu.runs.scenario.sources import code_checksum
from d2demu.runs.study.computing import Outcome, compute, compute_some
from d2demu.runs.study.planning import Task
from d2demu.world.errors import InputError

_MOST_IN_BATCH = 64
_LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
}
_DIED = "the process that ran it died. It may have run out of memory, or been killed."


@dataclass(frozen=True)
class Cluster:
    """Where a study's runs go. Making one raises `InputError` if its options conflict, or need Dask without it."""

    workers: int | None = None
    """Local processes: 0 stays in this one, and `None` takes one for each core."""
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.workers is not None:
            raise InputError("a scheduler brings its own workers. Give --workers or --scheduler, not both.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
        if not 0 <= (self.workers or 0) <= MAX_WORKERS:
            raise InputError(f"workers: expected a number from 0 to {MAX_WORKERS}, but got {self.workers}.")
        if self.workers != 0 and find_spec("distributed") is None:
            if self.workers is not None or self.scheduler is not None:
                raise InputError(
                    'running in parallel needs Dask. Install it with: pip install "dask[distributed]". '
                    "Or stay in this process with --workers 0."
                )
            note = 'note: without Dask this runs in one process. For all cores: pip install "dask[distributed]".'
            print(note, file=sys.stderr)
            object.__setattr__(self, "workers", 0)

    def compute(self, tasks: Sequence[Task]) -> Generator[list[Outcome], None, None]:
        """Yield the tasks' outcomes as they finish. Raises `LostProcess` if the cluster cannot run them."""
        if self.workers == 0 or not tasks:
            yield from ([compute(task)] for task in tasks)
            return
        from dask.system import CPU_COUNT

        count = min(self.workers or CPU_COUNT, len(tasks))
        with _existing(self.scheduler) if self.scheduler else _local(count) as (client, tend):
            yield from _distribute(tasks, client, tend, check_code=self.scheduler is not None)


def _distribute(
    tasks: Sequence[Task], client: Any, tend: Callable[[], None], *, check_code: bool
) -> Iterator[list[Outcome]]:
    """Keep one batch on each worker. A batch whose worker dies is tried again task by task, to find the cause."""
    from distributed import KilledWorker

    waiting, suspects = deque(tasks), deque[Task]()
    running: dict[Any, tuple[str, list[Task], bool]] = {}
    woken = threading.Event()
    code = code_checksum() if check_code else None
    while waiting or suspects or running:
        tend()
        if client.status != "running":
            raise LostProcess("the Dask scheduler is gone. Finished runs are kept: run the study again to resume.")
        workers = client.nthreads()
        for worker in workers.keys() - {worker for worker, _, _ in running.values()}:
            size = min(_MOST_IN_BATCH, -(-len(waiting) // (2 * len(workers))))
            alone = bool(suspects)
            if batch := [suspects.popleft()] if alone else [waiting.popleft() for _ in range(size)]:
                work = _Batch(batch, code)
                future = client.submit(
                    work, key=f"runs-{os.urandom(8).hex()}", workers=[worker], allow_other_workers=True
                )
                future.add_done_callback(lambda _: woken.set())
                running[future] = worker, batch, alone
        woken.wait(0.5)
        woken.clear()
        for future in [future for future in running if future.done()]:
            _, batch, alone = running.pop(future)
            try:
                outcomes = future.result()
            except KilledWorker:
                suspects += [] if alone else batch
                outcomes = [Outcome(batch[0].key, error=_DIED)] if alone else []
            except InputError:
                raise
            except Exception as error:
                raise LostProcess(
                    f"the cluster could not run a batch: {error!r}. Every worker needs this d2demu installed. "
                    "Finished runs are kept."
                ) from error
            else:
                waiting.extendleft(reversed(batch[len(outcomes) :]))
            yield outcomes


class _Batch:
    """Opaque to Dask, which would otherwise search the tasks for keys of its own."""

    def __init__(self, tasks: Sequence[Task], code: str | None) -> None:
        self._tasks, self._code = tasks, code

    def __call__(self) -> list[Outcome]:
        if self._code and self._code != code_checksum():
            raise InputError(
                "a worker has other versions of d2demu or its libraries. Install the same, and restart it."
            )
        return compute_some(self._tasks)


@contextmanager
def _existing(address: str) -> Iterator[tuple[Any, Callable[[], None]]]:
    with connect(address) as client:
        yield client, lambda: None


@contextmanager
def _local(count: int) -> Iterator[tuple[Any, Callable[[], None]]]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        # Runs' temporary folders go here too, so that a killed worker leaves none behind.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="d2demu-study-", ignore_cleanup_errors=True))
        quiet = {"silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}
        cluster = stack.enter_context(LocalCluster(n_workers=0, scheduler_port=0, **_LOOPBACK, **quiet))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        children: list[subprocess.Popen[bytes]] = []
        stack.callback(_end, children)
        deaths = 0

        def tend() -> None:
            nonlocal deaths
            ended = [child for child in children if child.poll() is not None]
            deaths = 0 if client.nthreads() else deaths + len(ended)
            if deaths > 3 * count and any(child.returncode == _NEVER_STARTED for child in ended):
                raise LostProcess("the local workers cannot start; their errors are above. Try --workers 0.")
            _end(ended)
            children[:] = [child for child in children if child not in ended]
            children.extend(_start(cluster.scheduler_address, scratch) for _ in range(count - len(children)))

        yield client, tend


_NEVER_STARTED = 1
"""Python's exit status after an exception."""


def _start(address: str, scratch: str) -> "subprocess.Popen[bytes]":
    extra = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "TMPDIR": scratch}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, address, scratch],
        stdin=subprocess.PIPE,
        stdout=2,
        start_new_session=True,  # Ctrl-C reaches the parent only
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ, **extra},
    )


def _end(children: Sequence["subprocess.Popen[bytes]"]) -> None:
    for child in children:
        child.kill()
        with suppress(OSError):
            child.communicate()


def _die_with_parent(scratch: str) -> None:
    os.read(0, 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(address: str) -> None:
    import dask
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with dask.config.set(_CONFIG):
        async with Worker(address, nthreads=1, memory_limit=0, dashboard=False, **_LOOPBACK) as worker:
            await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_die_with_parent, args=[sys.argv[2]], daemon=True).start()
    asyncio.run(_serve(sys.argv[1]))
