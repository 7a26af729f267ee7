"""Running a scenario to its end, here or on worker processes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Literal

import msgspec

from d2demu.runs.engine.emulation import Emulation
from d2demu.runs.engine.processes import run_processes
from d2demu.runs.engine.shard import Job, WorkerShard
from d2demu.runs.engine.sharding import assign_agents, busy_workers
from d2demu.runs.record.folder import RunFolder, checked_recording, describe_failure
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import Report
from d2demu.runs.record.tables import LEVELS, Recording, level_of
from d2demu.runs.scenario import ScenarioSource, load_scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.setting import Setting
from d2demu.world.errors import InputError, suggest
from d2demu.world.units import MICROS

MAX_WORKERS = 256


def run(
    scenario: ScenarioSource | Setting,
    workers: int | None = 0,
    seed: int | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    record: Recording = "requests",
    wire: Literal["remote", "all"] = "remote",
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> Result:
    """Run a scenario, given as a file, a bundled name or a dict, and return its result.

    `workers=0` runs it in this process, and `None` picks a number. `overrides` maps dotted keys to values, as `--set`
    does. Without `out`, the tables last as long as the result. `progress` is told the virtual seconds done and in all.
    """
    began = monotonic()
    for name, value, choices in (("record", level_of(record), LEVELS), ("wire", wire, ("remote", "all"))):
        if value not in choices:
            raise InputError(f"{name}: {value!r} is not a choice here. {suggest(str(value), choices)}")
    if workers is not None and not 0 <= workers <= MAX_WORKERS:
        raise InputError(f"workers: expected a number from 0 to {MAX_WORKERS}, but got {workers}.")
    setting = scenario if isinstance(scenario, Setting) else Setting(load_scenario(scenario, overrides, seed))
    workers = busy_workers(setting) if workers is None else workers

    def report(now_us: int) -> None:
        if progress:
            progress(min(now_us / MICROS, setting.duration_s), setting.duration_s)

    if not workers:
        emulation = Emulation(setting, record=record, wire=wire, out=out, overwrite=overwrite)
        emulation.run_until(setting.duration_s, report)
        return emulation.result()

    _refuse_local_classes(setting)
    record = checked_recording(record, setting)
    folder = RunFolder(setting, record, None if out is None else Path(out), overwrite=overwrite)
    source, path = setting.scenario, folder.path()
    job = Job(
        as_table(source),
        source.origin,
        source._folder,
        assign_agents(setting, workers),
        wire == "all",
        record,
        str(path.resolve()),
    )
    builder = f"{WorkerShard.__module__}:{WorkerShard.__name__}"
    try:
        reports = run_processes(builder, msgspec.msgpack.encode(job), workers, setting.latency_us, report)
    except BaseException as error:
        with suppress(OSError):
            folder.fail(describe_failure(error))
        raise
    folder.finish([msgspec.msgpack.decode(body, type=Report) for body in reports], workers, monotonic() - began)
    return Result(path, keep=folder)


def _refuse_local_classes(setting: Setting) -> None:
    for name, group in setting.scenario.groups.items():
        for reference in group.protocols or ():
            if reference.startswith("__main__:"):
                raise setting.scenario.error(
                    f"groups.{name}.protocols",
                    f'a worker cannot import {reference}. Name it as "file.py:Name", or use workers=0.',
                )
