"""Opening a stopped run to carry it on. The folder is untrusted, and nothing in it changes until all checks pass."""

from pathlib import Path
from typing import Any

import msgspec
from xxhash import xxh3_128_hexdigest

from d2demu.runs.record import checkpoints as store
from d2demu.runs.record.checkpoint_plan import CheckpointPlan, interval_us
from d2demu.runs.record.folder import (
    OWN_NAMES,
    RunFolder,
    checked_recording,
    identity_of,
    package_versions,
    refuse_outsiders,
)
from d2demu.runs.record.lease import Lease
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import FORMAT, MANIFEST, SCENARIO
from d2demu.runs.record.reopening import require_unchanged, resolve_recorded
from d2demu.runs.record.result import Result
from d2demu.runs.record.tables import TABLES, Level
from d2demu.runs.record.trust import require_trust
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import engine_checksum
from d2demu.runs.scenario.user_code import checksums_by_module
from d2demu.world.errors import InputError

_STARTED_AGAIN = "The checkpoints came from another version of d2demu, so the run was made again from time 0."


class _Terms(msgspec.Struct):
    every_us: int
    scenario: str
    code: dict[str, str]
    notes: list[str]
    engine: str = ""
    """The checksum of the d2demu that wrote the checkpoints. The first release recorded none."""


class _Manifest(msgspec.Struct):
    record: Level
    inputs: dict[str, str]
    versions: dict[str, str]
    limits: Limits | None = None
    checkpoints: _Terms | None = None


def finished(folder: Path) -> Result | None:
    """Return the run in a folder if it is complete."""
    result = Result(folder)
    return result if result.complete else None


def reopen(
    folder: Path, *, trust: bool = False, checkpoint_every: float | str | None = None
) -> tuple[ResolvedScenario, RunFolder]:
    """Return a stopped run's scenario, and its folder as it was at the last whole checkpoint.

    Checkpoints that another d2demu wrote are deleted, and the run starts again. Raise `InputError` if it cannot go on.
    """
    result = Result(folder)
    try:
        manifest = msgspec.convert(result.manifest, _Manifest)
    except msgspec.ValidationError as error:
        raise InputError(f"{folder / MANIFEST} is damaged: {error}. Restore it.") from None
    if (terms := manifest.checkpoints) is None:
        raise InputError(
            f"the run in {folder} was started without --checkpoint-every, so it cannot be resumed. "
            f"Start it again with: d2demu run {folder / SCENARIO} --checkpoint-every 30s"
        )
    if linked := [name for name in OWN_NAMES if (folder / name).is_symlink()]:
        raise InputError(f"{folder / linked[0]} is a link, and resuming writes only within the folder. Copy it there.")
    resolved = _resolved(folder, result.scenario, manifest, terms, trust=trust)
    record = checked_recording(manifest.limits or manifest.record, resolved)
    every_us = interval_us(terms.every_us / 1e6 if checkpoint_every is None else checkpoint_every, resolved.end_us)
    try:
        lease = Lease.begin(folder)
        try:
            facts = result.manifest
            if terms.engine != engine_checksum():
                store.drop_after(folder, 0)
                resolved.notes.append(_STARTED_AGAIN)
                renewed = {"engine": engine_checksum(), "notes": list(dict.fromkeys([*terms.notes, _STARTED_AGAIN]))}
                facts = facts | {"format": FORMAT, "versions": package_versions()}
                facts["checkpoints"] = facts["checkpoints"] | renewed
            plan = _rewind(folder, CheckpointPlan(every_us, identity_of(facts), lease.attempt), resolved.end_us)
            reopened = RunFolder(resolved, record, None)
            reopened.take_over(folder, facts, plan, lease)
        except BaseException:
            lease.release()
            raise
    except OSError as error:
        raise InputError(
            f"cannot resume in {folder}: {error.strerror}. Its checkpoints are intact: mend that, or copy the folder."
        ) from None
    return resolved, reopened


def _resolved(
    folder: Path, table: dict[str, Any], manifest: _Manifest, terms: _Terms, *, trust: bool
) -> ResolvedScenario:
    origin = folder / SCENARIO
    if not trust:
        require_trust(table, origin, "resuming runs the folder's scenario")
    require_unchanged(origin, terms.scenario)
    # A run that starts again needs none of the old versions.
    for package, now in package_versions().items() if terms.engine == engine_checksum() else ():
        was = manifest.versions.get(package, now)
        compared = {"python": 2, "d2demu": 0}.get(package)  # Of d2demu, the source counts and not the number.
        if was.split(".")[:compared] != now.split(".")[:compared]:
            raise InputError(
                f"the run in {folder} began with {package} {was}, and this is {now}, which may give other results. "
                "Install that version, or start a new run."
            )
    resolved = resolve_recorded(folder, table, manifest.inputs)
    refuse_outsiders(resolved.scenario)
    for module, found in checksums_by_module(resolved).items():
        if terms.code.get(module, found) != found:
            what = "what the run uses from this script or notebook" if module == "__main__" else f"the module {module}"
            raise InputError(f"{what} has changed since the run began. Restore it, or start a new run.")
    return resolved


def _rewind(folder: Path, plan: CheckpointPlan, end_us: int) -> CheckpointPlan:
    """Delete what was written after the last whole checkpoint, and return the plan that starts from it."""
    start_us, parts = [(0, []), *store.whole_checkpoints(folder)][-1]
    kept = store.read_whole(parts, plan.run)
    if start_us >= end_us:
        raise store.damaged(parts[0], "it lies after the end of the run")
    files = {
        f"{name}/{path.name}": path
        for name in TABLES
        for pattern in ("[!.]*.parquet", ".*.draft")
        for path in (folder / name).glob(pattern)
    }
    for name, recorded in kept.items():
        if name not in files or not files[name].is_file() or xxh3_128_hexdigest(files[name].read_bytes()) != recorded:
            raise InputError(
                f"{folder / name} is missing or damaged, and the checkpoint counts on it. Restore it, or delete the "
                f"files in {parts[0].parent} to start from 0."
            )
    store.drop_after(folder, start_us)
    for name in files.keys() - kept.keys():
        files[name].unlink()
    return msgspec.structs.replace(plan, start_us=start_us, parts=[str(path.resolve()) for path in parts])
