"""Following a run folder: before it exists, while it is written, and once it is whole.

A whole run that recorded too little is repeated in the background, as `explain` would repeat it. The page shows the
folder's own tables until the repeat's digest has matched.
"""

import threading
from contextlib import suppress
from pathlib import Path
from time import monotonic, time_ns
from typing import NamedTuple

from d2demu.runs.errors import RunError
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.rerun import rerun
from d2demu.runs.record.limits import KINDS, Limits
from d2demu.runs.record.names import MANIFEST, SCENARIO, SUMMARY
from d2demu.runs.record.progress import Progress
from d2demu.runs.record.result import Result
from d2demu.runs.record.tables import TABLES
from d2demu.runs.record.trust import require_trust
from d2demu.runs.view.scene import Scene
from d2demu.world.errors import InputError

_LOOK_EVERY_S = 0.5
_KILLED_AFTER_S = 90.0
"""A run that is going writes at least every 30 s."""
_MOST_DELIVERIES = 50_000_000
"""A repeat of a run with more deliveries than this leaves them out, or it could fill the temporary folder."""
_WITHOUT_DELIVERIES = Limits(kinds=tuple(kind for kind in KINDS if kind not in ("messages", "inputs")))


class FolderState(NamedTuple):
    """The folder at one look. `version` changes whenever an answer might."""

    version: int
    scene: Scene | None
    problem: str = ""
    """Why there is no scene, or why it lacks part of the run."""
    broken: bool = False


class _Closed(BaseException):
    """Ends a repeat that nobody waits for."""


class Source:
    def __init__(self, run: Path | Result, *, trust: bool = False, repeat: bool = True, watched: bool = False) -> None:
        """`watched` says that this process ends with the run's, so that the run cannot have been killed."""
        self.folder = run if isinstance(run, Path) else run.folder
        self.progress: float | None = None
        """The share of a repeat that is done, while one runs."""
        self._run = run  # A temporary folder lasts as long as its result.
        self._trust, self._repeats, self._watched = trust, repeat, watched
        self._lock = threading.Lock()
        self._state = FolderState(time_ns() // 1000, None)  # A page may outlive its server, and must notice the next.
        self._listing: dict[str, tuple[int, int, int]] | None = None
        self._due = 0.0
        self._thread: threading.Thread | None = None
        self._closed = False

    def look(self) -> FolderState:
        """Return the run as it is now."""
        with self._lock:
            if monotonic() >= self._due:
                if (listing := self._list()) != self._listing:
                    self._listing, self.progress = listing, None
                    self._state = self._open()
                    self._begin_repeat()
                self._due = monotonic() + _LOOK_EVERY_S
            return self._state

    def settle(self, progress: Progress | None = None) -> FolderState:
        """Return the run once any repeat of it is over."""
        self.look()
        while self._thread and self._thread.is_alive():
            self._thread.join(0.1)
            if progress and (scene := self._state.scene) and (share := self.progress):
                progress(share * scene.outline.duration_s, scene.outline.duration_s)
        return self._state

    @property
    def silent_s(self) -> float:
        """How long ago the run last wrote."""
        return (time_ns() - max((stamp[1] for stamp in (self._listing or {}).values()), default=0)) / 1e9

    @property
    def seems_killed(self) -> bool:
        """Whether an unfinished run has long been silent. Nothing else tells a killed run from one that is going."""
        return not self._watched and self.silent_s > _KILLED_AFTER_S

    def close(self) -> None:
        self._closed = True
        if self._thread:
            self._thread.join()

    def _list(self) -> dict[str, tuple[int, int, int]]:
        """Return what changes when a run writes a file, since each one comes by a rename."""
        stamps = {}
        for name in (MANIFEST, SUMMARY, SCENARIO, *TABLES):
            with suppress(OSError):
                status = (self.folder / name).stat()
                stamps[name] = (status.st_ino, status.st_mtime_ns, status.st_size)
        return stamps

    def _open(self) -> FolderState:
        version = self._state.version + 1
        try:
            return FolderState(version, Scene(Log(Result(self.folder)), self._state.scene))
        except InputError as error:
            # A run claims its folder with an empty manifest, and fills that once the rest is there.
            if (self._listing or {}).get(MANIFEST, (0, 0, 0))[2]:
                return FolderState(version, None, str(error), broken=True)
            return FolderState(version, None, f"Waiting for a run in {self.folder}.")

    def _begin_repeat(self) -> None:
        scene = self._state.scene
        if not (self._repeats and scene and scene.log.result.complete) or scene.has(Limits()):
            return
        need = Limits() if scene.deliveries <= _MOST_DELIVERIES else _WITHOUT_DELIVERIES
        if scene.has(need):
            return
        try:
            if not self._trust:
                purpose = "The map and the messages need the run to be repeated"
                require_trust(scene.log.result.scenario, self.folder / SCENARIO, purpose)
        except InputError as error:
            self._state = self._state._replace(problem=str(error))
            return
        self.progress = 0.0
        self._thread = threading.Thread(target=self._repeat, args=(scene, need), name="repeat", daemon=True)
        self._thread.start()

    def _repeat(self, scene: Scene, need: Limits) -> None:
        def report(done: float, total: float) -> None:
            if self._closed or self._state.scene is not scene:
                raise _Closed
            self.progress = done / total

        shown, problem = scene, ""
        try:
            again = rerun(scene.log.result, scene.outline, need, trust=self._trust, progress=report)
            shown = Scene(Log(again), name=scene.name)
            if shown.totals and scene.totals:
                shown.totals.notes = scene.totals.notes  # A repeat has nothing left to assume about its inputs.
        except _Closed:
            return
        except (InputError, RunError) as error:
            problem = f"The map and the messages are missing: {error}"
        with self._lock:
            if self._state.scene is scene:
                self._state, self.progress = FolderState(self._state.version + 1, shown, problem), None
