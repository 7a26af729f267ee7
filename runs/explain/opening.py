"""Finding the run that a path means: a run folder, the folder that `check` wrote, or the replay scenario in it."""

import shutil
import tempfile
import tomllib
import weakref
from contextlib import suppress
from itertools import repeat
from pathlib import Path

from d2demu.runs.errors import ProtocolError
from d2demu.runs.record.names import MANIFEST, REPLAY, RUN
from d2demu.runs.record.progress import Progress
from d2demu.runs.record.result import Result
from d2demu.runs.record.trust import require_trust
from d2demu.world.errors import InputError
from d2demu.world.units import parse_seconds


def open_run(path: Path, *, trust: bool, progress: Progress | None = None) -> Result:
    """Return the run at a path. A scenario that has no recording beside it is run, into a temporary folder."""
    scenario = path / REPLAY if (path / REPLAY).is_file() and not (path / MANIFEST).exists() else path
    if not (scenario.is_file() and scenario.suffix == ".toml"):
        return Result(path)
    with suppress(InputError, OSError, ValueError):
        recorded = Result(scenario.with_name(RUN))
        if scenario.name == REPLAY and is_replay_of(scenario, recorded):
            return recorded
    return _record(scenario, trust=trust, progress=progress)


def is_replay_of(path: Path, recorded: Result) -> bool:
    """Return whether a file is there, and is still the scenario of a recording. Its user may have edited it."""
    try:
        replay = tomllib.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return False
    return _same({"faults": []} | replay, {"faults": []} | recorded.scenario, ())


def _same(given: object, resolved: object, path: tuple[str, ...]) -> bool:
    if isinstance(given, dict) and isinstance(resolved, dict):
        return all(_filled_in((*path, key)) for key in resolved.keys() - given.keys()) and all(
            _same(value, resolved.get(key), (*path, key)) for key, value in given.items()
        )
    if isinstance(given, list) and isinstance(resolved, list):
        return len(given) == len(resolved) and all(map(_same, given, resolved, repeat(path)))
    if isinstance(given, str) and isinstance(resolved, str) and ".py:" in given and ".py:" not in resolved:
        # A class that was passed from Python is named by its module in one, and by its file in the other.
        (file, _, name), (module, _, recorded) = given.rpartition(":"), resolved.rpartition(":")
        return name == recorded and module.endswith((Path(file).stem, "__main__"))
    if isinstance(given, str) and isinstance(resolved, float):
        with suppress(ValueError):  # A protocol's parameters keep their units in a replay.
            return parse_seconds(given) == resolved
    return given == resolved


def _filled_in(path: tuple[str, ...]) -> bool:
    """Return whether a run adds this key to its scenario. Any other that a replay lacks was deleted from it."""
    return path[0] in ("protocols", "duration") or (path[0], *path[2:]) == ("groups", "count")


def _record(scenario: Path, *, trust: bool, progress: Progress | None) -> Result:
    from d2demu.runs.launch.running import run
    from d2demu.runs.scenario.loading import read_toml

    if not trust:
        require_trust(read_toml(scenario), scenario, "this is a scenario, so it has to be run")
    folder = Path(tempfile.mkdtemp(prefix="d2demu-run-"))
    try:
        # What a protocol did before it raised is what its author wants to see.
        with suppress(ProtocolError):
            run(scenario, workers=0, record="all", out=folder, progress=progress)
        result = Result(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
