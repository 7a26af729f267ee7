"""The run folder: claiming it, and the files that describe the run."""

import hashlib
import json
import platform
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

import msgspec
import tomli_w

from d2demu.agents.messages import message_classes
from d2demu.runs.errors import RunError
from d2demu.runs.record import checkpoints as store
from d2demu.runs.record.air_load import notes_on
from d2demu.runs.record.atomic import write_whole
from d2demu.runs.record.checkpoint_plan import CheckpointPlan, interval_us
from d2demu.runs.record.flooding import flood_notes
from d2demu.runs.record.lease import Lease
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import CHECKPOINTS, FILE_LABELS, FORMAT, MANIFEST, SCENARIO, STREETS, SUMMARY
from d2demu.runs.record.shapes import shape_of
from d2demu.runs.record.summary import Report, summarise
from d2demu.runs.record.tables import TABLES, Recording, level_of
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.protocols import OF_GROUP
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import current_checksum, engine_checksum, input_files
from d2demu.runs.scenario.user_code import checksums_by_module
from d2demu.world.compiled import core
from d2demu.world.errors import InputError
from d2demu.world.units import MICROS

OWN_NAMES = (MANIFEST, SUMMARY, SCENARIO, FILE_LABELS, STREETS, CHECKPOINTS, *TABLES)
_GOING = {"complete": False, "error": "the run is still going, or was killed"}
_TEND_EVERY_S = 0.1
_PACKAGES = ("d2demu", "mesa", "msgspec", "networkx", "numpy", "pyarrow", "scipy", "xxhash")


class RunFolder:
    """Where one run writes. With no path it is temporary: made when first needed, and gone with this object."""

    def __init__(
        self,
        resolved: ResolvedScenario,
        record: Recording,
        path: Path | None,
        *,
        overwrite: bool = False,
        checkpoint_every: float | str | None = None,
    ) -> None:
        self.record = record
        self.plan: CheckpointPlan | None = None
        """What the workers are to do about checkpoints."""
        self._lease: Lease | None = None
        self._tended = 0.0
        self._scenario = resolved_table(resolved)
        self._network = resolved.network
        self._labels = resolved.catalogue.labels
        self._streets = partial(resolved.maps.streets, resolved.site)
        self._inputs = input_files(resolved)
        self._manifest: dict[str, Any] = {"format": FORMAT, "origin": resolved.scenario.origin}
        self._manifest["files"] = resolved.catalogue.files
        self._manifest["record"] = level_of(record)
        if isinstance(record, Limits):
            self._manifest["limits"] = msgspec.to_builtins(record)
        if level_of(record) == "all":
            # A run that is still going, or was killed, has messages to read too.
            self._manifest["messages"] = {path: shape_of(cls) for path, cls in message_classes().items()}
        self._warm_up_us, self._every_us = resolved.warm_up_us, resolved.every_us
        self._facts: dict[str, object] = {
            "devices": resolved.network.devices,
            "seed": resolved.scenario.seed,
            "duration_s": resolved.duration_s,
            "warm_up_s": resolved.scenario.results.warm_up,
            "notes": resolved.notes,
        }
        self._path = path
        if checkpoint_every is not None:
            if path is None:
                raise InputError('checkpoints need a folder that outlasts the run. Give one, as in out="results/a".')
            refuse_outsiders(resolved.scenario)
            self._manifest["checkpoints"] = {
                "every_us": interval_us(checkpoint_every, resolved.end_us),
                "scenario": f"sha256:{hashlib.sha256(tomli_w.dumps(self._scenario).encode()).hexdigest()}",
                "code": checksums_by_module(resolved),
                "engine": engine_checksum(),
                "notes": resolved.notes,
            }
        if path is not None:
            self._describe(path, overwrite=overwrite)

    def take_over(self, path: Path, manifest: Mapping[str, Any], plan: CheckpointPlan, lease: Lease) -> None:
        """Carry on in the folder of an earlier attempt at this run."""
        self._manifest = {**manifest, "checkpoints": manifest["checkpoints"] | {"every_us": plan.every_us}}
        # The resolved scenario leaves nothing to assume, so the first attempt's notes are the run's.
        self._facts |= {"notes": manifest["checkpoints"]["notes"], "resumed_at": plan.start_us / MICROS}
        self._path, self.plan, self._lease = path, plan, lease
        write_json(path / SUMMARY, _GOING)
        write_json(path / MANIFEST, self._manifest, durable=True)

    def tend(self) -> None:
        """Delete old checkpoints. It may be called often."""
        if self.plan and monotonic() > self._tended + _TEND_EVERY_S:
            self._tended = monotonic()
            store.prune(self.path())

    def path(self) -> Path:
        if self._path is None:
            self._path = Path(tempfile.mkdtemp(prefix="d2demu-run-"))
            weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)
            self._describe(self._path)
        return self._path

    def finish(self, reports: Sequence[Report], workers: int, wall_s: float) -> None:
        """Write the summary, which marks the run complete."""
        rows = {name: sum(report.counters.get(f"rows/{name}", 0) for report in reports) for name in TABLES}
        fields = dict(sorted(entry for report in reports for entry in report.fields.items()))
        summary: dict[str, Any] = summarise(reports, self._warm_up_us, self._every_us) | self._facts
        long_messages = (message for report in reports for message in report.long_messages)
        summary["notes"] = [*summary["notes"], *notes_on(summary["air_load"], long_messages)]
        summary["notes"] += flood_notes(summary, self._network)
        try:
            manifest = self._manifest | {"rows": rows, "messages": fields, "workers": workers}
            write_json(self.path() / MANIFEST, manifest, durable=self.plan is not None)
            summary |= {"complete": True, "wall_s": round(wall_s, 3)}
            write_json(self.path() / SUMMARY, summary, durable=self.plan is not None)
        except OSError as error:
            raise RunError(f"cannot write the summary in {self._path}: {error.strerror}.") from error
        finally:
            self._leave()

    def fail(self, reason: str) -> None:
        """Say why the run stopped, if the disk allows. It is marked incomplete either way."""
        if self._path is not None:
            with suppress(OSError):
                write_json(self._path / SUMMARY, {"complete": False, "error": reason})
        self._leave()

    def _leave(self) -> None:
        if self._lease:
            store.prune(self.path())
            self._lease.release()

    def _describe(self, path: Path, *, overwrite: bool = False) -> None:
        self._manifest |= {
            "inputs": {str(file): current_checksum(file) for file in self._inputs},
            "versions": package_versions(),
            "core": core(),
        }
        terms = self._manifest.get("checkpoints")
        durable = terms is not None
        _claim(path, overwrite=overwrite)
        try:
            if terms:
                self._lease = Lease.begin(path)
                self.plan = CheckpointPlan(terms["every_us"], identity_of(self._manifest), self._lease.attempt)
            write_json(path / SUMMARY, _GOING, durable=durable)
            write_whole(path / SCENARIO, tomli_w.dumps(self._scenario).encode(), durable=durable)
            if self._labels:
                write_json(path / FILE_LABELS, self._labels, durable=durable)
            if streets := self._streets():
                write_whole(path / STREETS, msgspec.json.encode(streets), durable=durable)
            # Last, so that whoever can read it finds the rest, even if this process is killed.
            write_json(path / MANIFEST, self._manifest, durable=durable)
        except BaseException as error:
            with suppress(OSError):
                _clear(path)
            if isinstance(error, OSError):
                raise InputError(f"cannot write in {path}: {error.strerror}. Choose another folder.") from None
            raise


def open_folder(
    resolved: ResolvedScenario,
    record: Recording,
    out: str | PathLike[str] | RunFolder | None,
    *,
    overwrite: bool = False,
    checkpoint_every: float | str | None = None,
) -> RunFolder:
    """Return the folder for a run's `out`, which a resumed run has opened already."""
    if isinstance(out, RunFolder):
        return out
    path = None if out is None else Path(out)
    return RunFolder(resolved, record, path, overwrite=overwrite, checkpoint_every=checkpoint_every)


def identity_of(manifest: Mapping[str, Any]) -> str:
    """Return a hash of all that a run's checkpoints depend on."""
    terms = manifest["checkpoints"]
    facts = [terms["scenario"], terms["code"], *map(manifest.get, ("record", "limits", "inputs", "versions"))]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def refuse_outsiders(scenario: Scenario) -> None:
    if scenario.outside:
        raise scenario.error(
            "outside",
            "a run with outside programs cannot be checkpointed, since their state is in other processes. "
            "Run it without --checkpoint-every.",
        )


def checked_recording(record: Recording, resolved: ResolvedScenario) -> Recording:
    """Return a recording whose limits are plain data, or raise if they name what this run lacks."""
    if not isinstance(record, Limits):
        return record
    return record.checked(resolved.count, resolved.duration_s, (cls.__name__ for cls in message_classes().values()))


def describe_failure(error: BaseException) -> str:
    """Return what an incomplete run's summary says of why it stopped."""
    return "the run was interrupted" if isinstance(error, KeyboardInterrupt | SystemExit) else str(error)


def resolved_table(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return the scenario with every default filled in."""
    table = as_table(resolved.scenario)
    params = {
        name: found.model_dump(mode="json", by_alias=True, exclude_none=True)
        for name, found in resolved.protocols.params.items()
    }
    table["protocols"] = {}
    for key, entries in params.items():
        name, _, group = key.partition(OF_GROUP)
        if group:
            table["protocols"].setdefault(name, {}).setdefault("groups", {})[group] = entries
        elif entries:
            table["protocols"][name] = entries
    for name, ids in resolved.groups.items():
        table["groups"][name]["count"] = len(ids)
    return table | {"duration": resolved.duration_s}


def write_json(path: Path, content: object, *, durable: bool = False) -> None:
    """Write a file whole or not at all."""
    write_whole(path, (json.dumps(content, indent=2) + "\n").encode(), durable=durable)


@cache
def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{package: version(package) for package in _PACKAGES}}


def _claim(path: Path, *, overwrite: bool) -> None:
    taken = [name for name in OWN_NAMES if (path / name).exists()]
    try:
        if taken and not _holds_a_run(path):
            raise InputError(f"{path} is no run folder, and a run would replace its {taken[0]}. Choose another folder.")
        if taken and not overwrite:
            raise InputError(f"{path} holds an earlier run. Choose another folder, or replace it with --overwrite.")
        if taken:
            _clear(path)
        path.mkdir(parents=True, exist_ok=True)
        # Of two runs that start at once, only one can create it.
        (path / MANIFEST).touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot use {path} as a run folder: {error.strerror}. Choose another folder.") from None


def _clear(path: Path) -> None:
    for entry in (path / name for name in reversed(OWN_NAMES)):
        shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink(missing_ok=True)


def _holds_a_run(path: Path) -> bool:
    try:
        return {"format", "record"} <= set(json.loads((path / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return False
