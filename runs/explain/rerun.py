"""Running a recorded scenario again, to record more of it. The folder is untrusted, and is only read."""

from d2demu.runs.errors import RunError
from d2demu.runs.explain.outline import Outline
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import SCENARIO
from d2demu.runs.record.progress import Progress
from d2demu.runs.record.result import Result
from d2demu.runs.record.trust import require_trust
from d2demu.world import corrections
from d2demu.world.errors import InputError


def rerun(result: Result, outline: Outline, need: Limits, *, trust: bool, progress: Progress | None = None) -> Result:
    """Return the same run, recorded within `need` in a temporary folder."""
    # These are imported only when a run is repeated, as Mesa alone takes most of a second.
    from d2demu.runs.launch.running import run
    from d2demu.runs.record.folder import package_versions
    from d2demu.runs.record.reopening import resolve_recorded

    if result.scenario.get("outside"):
        raise InputError(
            f"this needs the run to be repeated, but outside programs played some agents of {result.folder}. "
            "Make a new run with --record all."
        )
    table, purpose = result.scenario, "this needs the run to be repeated"
    if not trust:
        require_trust(table, result.folder / SCENARIO, purpose)
    with corrections.collected() as applied:
        try:
            resolved = resolve_recorded(result.folder, table, outline.inputs)
        except InputError as error:
            raise InputError(f"{purpose}, but {error} A run made with --record all needs no repeat.") from None
        again = run(resolved, workers=0, record=need, progress=progress)
    if again.summary["digest"] != (digest := result.summary.get("digest")):
        now = package_versions()
        changed = [
            f"{name} {was} is now {now[name]}" for name, was in outline.versions.items() if now.get(name, was) != was
        ]
        cause = "; ".join(changed) or "code or scenario.toml has changed since, or a protocol does not repeat itself"
        if applied:
            cause = f"release 1 {' and '.join(sorted(applied))}, which is corrected now; or else {cause}"
        raise RunError(
            f"repeating {result.folder} gave the digest {again.summary['digest']}, not {digest}, so it would explain "
            f"another run. Likely cause: {cause}. Make a new run with --record all."
        )
    return again
