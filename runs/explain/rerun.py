"""Running a recorded scenario again, to record more of it. The folder is untrusted, and is only read."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from d2demu.runs.errors import RunError
from d2demu.runs.explain.outline import Outline
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import SCENARIO
from d2demu.runs.record.result import Result
from d2demu.runs.record.trust import require_trust
from d2demu.world.errors import InputError

# What runs a scenario is imported only when one is repeated, as Mesa alone takes most of a second.
if TYPE_CHECKING:
    from d2demu.runs.scenario.resolved import ResolvedScenario

Progress = Callable[[float, float], None]


def _resolve_recorded(result: Result, outline: Outline, *, trust: bool) -> "ResolvedScenario":
    """Return the scenario of a recorded run, once its code is allowed and its input files are unchanged."""
    from d2demu.runs.scenario.loading import validate
    from d2demu.runs.scenario.resolved import ResolvedScenario
    from d2demu.runs.scenario.sources import input_files

    table, origin = result.scenario, result.folder / SCENARIO
    if not trust:
        require_trust(table, origin, "this needs the run to be repeated")
    for name, recorded in outline.inputs.items():
        _check_input(Path(name), recorded)
    resolved = ResolvedScenario(validate(table, str(origin), result.folder.resolve()))
    for file in input_files(resolved):
        if str(file) not in outline.inputs:
            raise InputError(f"{origin} names {file}, which the run did not read. Restore the folder's own scenario.")
    return resolved


def rerun(result: Result, outline: Outline, need: Limits, *, trust: bool, progress: Progress | None = None) -> Result:
    """Return the same run, recorded within `need` in a temporary folder."""
    from d2demu.runs.launch.running import run
    from d2demu.runs.record.folder import package_versions

    if result.scenario.get("outside"):
        raise InputError(
            f"this needs the run to be repeated, but outside programs played some agents of {result.folder}. "
            "Make a new run with --record all."
        )
    again = run(_resolve_recorded(result, outline, trust=trust), workers=0, record=need, progress=progress)
    if again.summary["digest"] != (digest := result.summary.get("digest")):
        now = package_versions()
        changed = [
            f"{name} {was} is now {now[name]}" for name, was in outline.versions.items() if now.get(name, was) != was
        ]
        cause = "; ".join(changed) or "code or scenario.toml has changed since, or a protocol does not repeat itself"
        raise RunError(
            f"repeating {result.folder} gave the digest {again.summary['digest']}, not {digest}, so it would explain "
            f"another run. Likely cause: {cause}. Make a new run with --record all."
        )
    return again


def _check_input(file: Path, recorded: str) -> None:
    from d2demu.runs.scenario.sources import checksum

    try:
        found = checksum(file) if file.is_file() else None
    except OSError as error:
        raise InputError(f"cannot read {file}, which the run read: {error.strerror}.") from None
    if found != recorded:
        raise InputError(
            f"this needs the run to be repeated, but its input {file} "
            f"{'has changed' if found else 'is missing'}. Restore it, or make a new run with --record all."
        )
