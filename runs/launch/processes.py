"""A broker and its workers, from their start to the end of one run."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from d2demu.broker import notices
from d2demu.broker.control import BEAT_S
from d2demu.runs.errors import RunError
from d2demu.runs.launch.children import ChildProcesses, held_signals, private_folder

ENGINE = "d2demu.runs.launch.shard:WorkerShard"


@dataclass(frozen=True)
class Task:
    """What a pool is to do."""

    job: bytes
    """What each worker builds its shard from."""
    latency_us: int
    inputs: Sequence[Path] = ()
    """The files that the job names, for workers that cannot see them."""
    folder: Path = Path()
    """Where such workers' own files belong."""


class Workers:
    """A broker and workers on this host. A `with` block starts them, and they import while the job is made ready.

    Each worker serves the `Shard` that `builder` ("module:function") makes from `(job, index, workers)`.
    """

    remote = False
    _grace_s = 0.3
    """The broker can miss a dead worker this much before we do, and we can say more about it."""

    def __init__(self, workers: int, builder: str = ENGINE) -> None:
        if workers < 1:
            raise ValueError("A run in processes needs at least one worker.")
        self.workers = workers
        self.waited_s = 0.0
        """How long `play` waited for workers to join, which is no part of the run's own time."""
        self._builder = builder
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            with held_signals():
                self._folder = cleanup.enter_context(private_folder())
                self._children = cleanup.enter_context(ChildProcesses())
                pids = self._start_workers()
                self._broker = self._children.start(
                    "The broker", "d2demu.broker.process", self._folder, self.workers, *pids
                )
            self._open(cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def play(self, task: Task, progress: Callable[[int], None]) -> list[bytes]:
        """Return the workers' reports, in order, from a whole run.

        `progress` gets the virtual time in microseconds, a few times a second, on the calling thread. Whatever is
        raised, every child has ended by then. Ctrl-C raises KeyboardInterrupt, and SIGTERM raises SystemExit(143).
        """
        with held_signals() as raise_signal, self._cleanup:
            self._children.at_work = True
            self._begin(task)
            next_progress = 0.0
            while not self._done():
                self._listen()
                raise_signal()
                self._raise_failure()
                if self._done() or time.monotonic() >= next_progress:
                    next_progress = time.monotonic() + BEAT_S
                    progress(self._broker.now_us)
            return self._broker.reports

    def _start_workers(self) -> list[int]:
        """Return the ids of the processes that the broker must end if we die."""
        start = self._children.start_worker
        return [start(self._folder, self._builder, index, self.workers).pid for index in range(self.workers)]

    def _open(self, cleanup: ExitStack) -> None:
        """Do what else the start takes, once the broker's process exists."""

    def _begin(self, task: Task) -> None:
        self._post(notices.LATENCY, task.latency_us)
        self._post(notices.JOB, task.job)

    def _listen(self) -> None:
        self._children.listen()

    def _done(self) -> bool:
        return self._broker.finished

    def _failure(self) -> Exception | None:
        return self._children.failure()

    def _raise_failure(self) -> None:
        if self._broker.failure(self._children.patience_s):
            deadline = time.monotonic() + self._grace_s
            while time.monotonic() < deadline:
                self._listen()
        if error := self._failure():
            raise error

    def _post(self, name: str, content: object) -> None:
        try:
            notices.post(self._folder, name, content)
        except OSError as error:
            raise RunError(f"The run needs a temporary folder: {error}. Set TMPDIR to one with room.") from None
