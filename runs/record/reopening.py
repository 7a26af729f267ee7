"""Resolving a run folder's scenario again, to repeat the run or to resume it. This imports the code that it names."""

from collections.abc import Mapping
from pathlib import Path

from d2demu.runs.record.names import SCENARIO
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import checksum, input_files
from d2demu.world.errors import InputError


def resolve_recorded(folder: Path, table: Mapping[str, object], inputs: Mapping[str, str]) -> ResolvedScenario:
    """Return a folder's scenario. Raise `InputError` unless it reads only `inputs`, and their checksums still hold."""
    for name, recorded in inputs.items():
        require_unchanged(Path(name), recorded)
    origin = folder / SCENARIO
    resolved = ResolvedScenario(validate(table, str(origin), folder.resolve()))
    for file in input_files(resolved):
        if str(file) not in inputs:
            raise InputError(f"{origin} names {file}, which the run did not read. Restore the folder's own scenario.")
    return resolved


def require_unchanged(file: Path, recorded: str) -> None:
    """Raise `InputError` if a file no longer has the checksum that the run recorded."""
    try:
        found = checksum(file) if file.is_file() else None
    except OSError as error:
        raise InputError(f"cannot read {file}, which the run read: {error.strerror}.") from None
    if found != recorded:
        fate = "has changed since the run began" if found else "is missing, and the run reads it"
        raise InputError(f"{file} {fate}. Restore it, or start a new run.")
