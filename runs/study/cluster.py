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
from functools import partial
from importlib.util import find_spec
from typing import Any

from d2demu.runs.errors import LostProcess
from d2demu.runs.launch.hosts import dask_logs
from d2demu.runs.launch.hosts.isolated import Died, Isolated
from d2demu.runs.launch.hosts.placement import MAX_WORKERS
from d2demu.runs.launch.hosts.scheduler import LOOK_S, Scheduler, connect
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
        for code in {task.recipe.code for task in tasks}:
            code.require_portable()
        from dask.system import CPU_COUNT

        count = min(self.workers or CPU_COUNT, len(tasks))
        if self.scheduler:
            with connect(self.scheduler) as scheduler:
                yield from _distribute(tasks, scheduler, scheduler.await_workers, Isolated)
        else:
            with _local(count) as (scheduler, tend):
                yield from _distribute(tasks, scheduler, tend, _Opaque)


def _distribute(
    tasks: Sequence[Task],
    scheduler: Scheduler,
    workers_now: Callable[[], dict[str, int]],
    wrap: Callable[[Callable[[], object]], Callable[[], object]],
) -> Iterator[list[Outcome]]:
    """Keep one batch on each worker. A batch whose process dies is tried again task by task, to find the cause."""
    from distributed import KilledWorker

    waiting, suspects = deque(tasks), deque[Task]()
    running: dict[Any, tuple[str, list[Task], bool]] = {}
    woken = threading.Event()
    while waiting or suspects or running:
        workers = workers_now()
        for worker in workers.keys() - {worker for worker, _, _ in running.values()}:
            size = min(_MOST_IN_BATCH, -(-len(waiting) // (2 * len(workers))))
            alone = bool(suspects)
            if batch := [suspects.popleft()] if alone else [waiting.popleft() for _ in range(size)]:
                future = scheduler.submit(wrap(partial(compute_some, batch)), "runs", worker)
                future.add_done_callback(lambda _: woken.set())
                running[future] = worker, batch, alone
        woken.wait(LOOK_S)
        woken.clear()
        for future in [future for future in running if future.done()]:
            _, batch, alone = running.pop(future)
            try:
                outcomes = scheduler.result(future)
            except KilledWorker:
                outcomes = Died()
            except (InputError, LostProcess):
                raise
            except Exception as error:
                raise LostProcess(
                    f"the cluster could not run a batch: {error!r}. Every worker needs this d2demu installed. "
                    "Finished runs are kept."
                ) from error
            if not isinstance(outcomes, Died):
                waiting.extendleft(reversed(batch[len(outcomes) :]))
                yield outcomes
            elif alone:
                yield [Outcome(batch[0].key, error=_DIED)]
            else:
                suspects += batch


class _Opaque:
    """A call that Dask cannot search for keys of its own."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._work = work

    def __call__(self) -> object:
        return self._work()


@contextmanager
def _local(count: int) -> Iterator[tuple[Scheduler, Callable[[], dict[str, int]]]]:
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        dask_logs.drop()
        stack.callback(dask_logs.restore)
        stack.enter_context(dask.config.set(_CONFIG))
        # Runs' temporary folders go here too, so that a killed worker leaves none behind.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="d2demu-study-", ignore_cleanup_errors=True))
        quiet = {"silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}
        cluster = stack.enter_context(LocalCluster(n_workers=0, scheduler_port=0, **_LOOPBACK, **quiet))
        scheduler = stack.enter_context(connect(cluster.scheduler_address))
        children: list[subprocess.Popen[bytes]] = []
        stack.callback(_end, children)
        deaths = 0

        def tend() -> dict[str, int]:
            nonlocal deaths
            ended = [child for child in children if child.poll() is not None]
            threads = scheduler.threads()
            deaths = 0 if threads else deaths + len(ended)
            if deaths > 3 * count and any(child.returncode == _NEVER_STARTED for child in ended):
                raise LostProcess("the local workers cannot start; their errors are above. Try --workers 0.")
            _end(ended)
            children[:] = [child for child in children if child not in ended]
            children.extend(_start(cluster.scheduler_address, scratch) for _ in range(count - len(children)))
            return threads

        yield scheduler, tend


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
