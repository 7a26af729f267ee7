"""Running a scenario to its end: here, on worker processes, or on other hosts."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Literal, TypeAlias

import msgspec

from d2demu.runs.launch.hosts.placement import Placement
from d2demu.runs.launch.job import Job
from d2demu.runs.launch.outside.hosting import host_programs
from d2demu.runs.launch.outside.live import Live
from d2demu.runs.launch.resuming import finished, reopen
from d2demu.runs.launch.sharding import assign_agents, busy_workers
from d2demu.runs.record.folder import RunFolder, checked_recording, describe_failure, open_folder, refuse_outsiders
from d2demu.runs.record.progress import shown_in_notebook
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import Report
from d2demu.runs.record.tables import LEVELS, Recording, level_of
from d2demu.runs.scenario import ScenarioSource, load_scenario
from d2demu.runs.scenario.live_code import LiveCode
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import input_files
from d2demu.runs.scenario.user_code import references_in, user_code
from d2demu.world.errors import InputError, suggest
from d2demu.world.units import MICROS

if TYPE_CHECKING:
    from d2demu.broker.programs import ProgramRelay
    from d2demu.runs.launch.processes import Workers

Wire: TypeAlias = Literal["remote", "all"]
Progress: TypeAlias = Callable[[float, float], None]


@dataclass(frozen=True)
class Options:
    """The arguments of `run` that choose neither the scenario nor where its workers are."""

    record: Recording = "requests"
    wire: Wire = "remote"
    out: str | PathLike[str] | RunFolder | None = None
    overwrite: bool = False
    checkpoint_every: float | str | None = None
    pace: float | None = None
    outside: "str | ProgramRelay | None" = None
    key: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name, value, choices in (("record", level_of(self.record), LEVELS), ("wire", self.wire, ("remote", "all"))):
            if value not in choices:
                raise InputError(f"{name}: {value!r} is not a choice here. {suggest(str(value), choices)}")


def run(
    scenario: ScenarioSource | ResolvedScenario,
    workers: int | None = 0,
    seed: int | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    record: Recording = "requests",
    wire: Wire = "remote",
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint_every: float | str | None = None,
    pace: float | None = None,
    outside: "str | ProgramRelay | None" = None,
    scheduler: str | None = None,
    listen: str | None = None,
    key: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario, given as a file, a bundled name or a dict, and return its result.

    `workers=0` runs it in this process, and `None` picks a number. `overrides` maps dotted keys to values, as `--set`
    does. Without `out`, the tables last as long as the result. `progress` is told the virtual seconds done and in all.

    `checkpoint_every` is virtual time, such as 30 or "30s", and needs `out`. `pace` is virtual seconds per wall second,
    and `outside` is where the scenario's outside programs connect. With `scheduler` the workers are on that Dask
    cluster, by default one on each thread. With `listen` alone they are `d2demu worker` commands, and `key` is the
    file of the broker's key.

    Raises `InputError` for a bad scenario or argument, `ProtocolError` for a bug in a protocol, `LostProcess` if a
    worker or the broker dies, and `RunError` if the run stops for another reason, such as a full disk.
    """
    options = Options(record, wire, out, overwrite, checkpoint_every, pace, outside, key)

    def prepare() -> tuple[ResolvedScenario, Options]:
        if isinstance(scenario, ResolvedScenario):
            return scenario, options
        return ResolvedScenario(load_scenario(scenario, overrides, seed)), options

    return _place_and_run(Placement(workers, listen, key, scheduler), prepare, progress)


def resume(
    folder: str | PathLike[str],
    workers: int | None = 0,
    *,
    trust: bool = False,
    checkpoint_every: float | str | None = None,
    wire: Wire = "remote",
    scheduler: str | None = None,
    listen: str | None = None,
    key: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Carry a stopped run on from its last checkpoint, and return its result. A finished run is only read.

    The number of workers may differ from the first attempt's. `trust` allows the code that the folder's scenario names
    to run. The other arguments are those of `run`.

    Raises `InputError` if the folder cannot be resumed, for example because an input file has changed. After that it
    raises what `run` does.
    """

    def prepare() -> tuple[ResolvedScenario, Options]:
        resolved, reopened = reopen(Path(folder), trust=trust, checkpoint_every=checkpoint_every)
        return resolved, Options(record=reopened.record, wire=wire, out=reopened)

    return finished(Path(folder)) or _place_and_run(Placement(workers, listen, key, scheduler), prepare, progress)


def conduct(
    resolved: ResolvedScenario, pool: "Workers | None", options: Options, progress: Progress | None = None
) -> Result:
    """Return the result of a run on a pool that has started, or without one in this process."""
    if options.checkpoint_every is not None:
        refuse_outsiders(resolved.scenario)  # before the wait for them
    remote = pool is not None and pool.remote
    with host_programs(resolved, options.outside, options.pace, key=options.key, remote=remote) as programs:

        def report(now_us: int) -> None:
            programs.raise_failure()
            if progress:
                progress(min(now_us / MICROS, resolved.duration_s), resolved.duration_s)

        if pool is None:
            return _in_this_process(resolved, options, programs.live, report)
        return _on_workers(resolved, pool, options, programs.live, report)


def _place_and_run(
    placement: Placement, prepare: Callable[[], tuple[ResolvedScenario, Options]], progress: Progress | None
) -> Result:
    with ExitStack() as cleanup:
        progress = cleanup.enter_context(shown_in_notebook(progress, "s emulated"))
        pool = cleanup.enter_context(placement.start())  # first, so that the workers import while traces are read
        resolved, options = prepare()
        if placement.is_open:
            pool = cleanup.enter_context(Placement(busy_workers(resolved)).start())
        return conduct(resolved, pool, options, progress)


def _in_this_process(resolved: ResolvedScenario, options: Options, live: Live, report: Callable[[int], None]) -> Result:
    from d2demu.runs.engine.emulation import Emulation

    emulation = Emulation(
        resolved,
        record=options.record,
        wire=options.wire,
        out=options.out,
        overwrite=options.overwrite,
        checkpoint_every=options.checkpoint_every,
    )
    live.attach(emulation.engine)
    emulation.advance(resolved.duration_s, report)
    return emulation.result()


def _on_workers(
    resolved: ResolvedScenario, pool: "Workers", options: Options, live: Live, report: Callable[[int], None]
) -> Result:
    from d2demu.runs.launch.processes import Task

    began, source = monotonic(), resolved.scenario
    code = _live_code(resolved, remote=pool.remote)
    record = checked_recording(options.record, resolved)
    folder = open_folder(
        resolved, record, options.out, overwrite=options.overwrite, checkpoint_every=options.checkpoint_every
    )

    def tend(now_us: int) -> None:
        folder.tend()
        report(now_us)

    try:
        path = folder.path().resolve()
        owner = assign_agents(resolved, pool.workers)
        job = Job(
            as_table(source), source.origin, source._folder, owner, options.wire == "all", record, str(path), live,
            folder.plan, code,
        )  # fmt: skip
        inputs = [*input_files(resolved), *map(Path, folder.plan.parts if folder.plan else ())]
        reports = pool.play(Task(msgspec.msgpack.encode(job), resolved.latency_us, inputs, path), tend)
    except BaseException as error:
        folder.fail(describe_failure(error))
        raise
    wall_s = monotonic() - began - pool.waited_s
    folder.finish([msgspec.msgpack.decode(body, type=Report) for body in reports], pool.workers, wall_s)
    return Result(folder.path(), keep=folder)


def _live_code(resolved: ResolvedScenario, *, remote: bool) -> LiveCode | None:
    references = references_in(resolved)
    if not remote:
        code = user_code(references).live
        code.require_portable()
        return code
    for reference in references:
        if reference.startswith("__main__:"):
            raise InputError(
                f"{resolved.scenario.origin}: another host cannot import {reference}, and no code is sent there. "
                'Name it as "file.py:Name", or use workers on this host.'
            )
    return None
