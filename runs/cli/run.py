"""`d2demu run`."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from d2demu.runs.cli.options import AsJson, Assignments, Out, Overwrite, Seed, fresh_folder, option, read_scenario
from d2demu.runs.cli.summary import show
from d2demu.runs.cli.terminal import print_json, progress_bar, say, say_notes
from d2demu.runs.errors import ProtocolError, RunError
from d2demu.runs.launch.hosts.placement import MAX_WORKERS, Placement
from d2demu.runs.launch.own_process import expect_one_run
from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.runs.launch.processes import Workers
    from d2demu.runs.launch.running import Options
    from d2demu.runs.record.tables import Level, Recording
    from d2demu.runs.scenario.resolved import ResolvedScenario


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as campus.")
    ] = None,
    workers: Annotated[
        int | None,
        option("N", "Worker processes; 0 stays in this one. Default: as many as pay.", min=0, max=MAX_WORKERS),
    ] = None,
    seed: Seed = None,
    assignments: Assignments = None,
    record: Annotated[
        Literal["summary", "requests", "all"] | None, typer.Option(help="Which tables to keep. Default: requests.")
    ] = None,
    record_agents: Annotated[str | None, option("IDS", "Record all, but only for these agents, as in 3,10-19.")] = None,
    record_kinds: Annotated[
        str | None, option("KINDS", "Record all, but only these kinds, as in cache,links,Get.")
    ] = None,
    record_window: Annotated[
        str | None, option("FROM..TO", "Record all, but only in this window, as in 1min..90s.")
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Show the run live in a browser. It implies --record all.")
    ] = False,
    pace: Annotated[
        float | None, option("X", "Follow the wall clock, at X virtual seconds a second, and report the lag.")
    ] = None,
    outside: Annotated[
        str | None, option("ADDRESS", "Where outside programs connect. Default: a free port on loopback.")
    ] = None,
    checkpoint_every: Annotated[
        str | None, option("TIME", "Save the run at this interval of virtual time, as in 30s.")
    ] = None,
    resume: Annotated[Path | None, option("DIR", "Carry on the run in DIR from its last checkpoint.")] = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="With --resume: run the code that the folder's scenario names.")
    ] = False,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Place the workers on this Dask cluster: by default, one on each thread.")
    ] = None,
    listen: Annotated[
        str | None, option("ADDRESS", "Where workers on other hosts reach the broker, as HOST or HOST:PORT.")
    ] = None,
    key: Annotated[
        Path | None, option("FILE", "The broker's key from `d2demu keys`. Needed to listen beyond loopback.")
    ] = None,
    wire: Annotated[
        Literal["remote", "all"],
        typer.Option(help="Which messages go through the broker: those between workers, or all."),
    ] = "remote",
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario, and keep its tables in a run folder."""
    if resume is not None:
        _refuse_with_resume(
            SCENARIO=scenario,
            seed=seed,
            set=assignments or None,
            record=record,
            record_agents=record_agents,
            record_kinds=record_kinds,
            record_window=record_window,
            pace=pace,
            outside=outside,
            out=out,
            overwrite=overwrite or None,
        )
    elif scenario is None:
        raise InputError("name a scenario, as in `d2demu run campus`, or a stopped run with --resume DIR.")
    elif trust:
        raise InputError("--trust goes with --resume. A scenario that you name is trusted already.")
    if scheduler is not None and workers == 0:
        raise InputError("--workers 0 stays in this process. Leave it out, or leave out --scheduler.")
    if key is not None and listen is None and outside is None and scheduler is None:
        raise InputError("--key is for a broker that listens. Add --listen ADDRESS, or leave it out.")
    placement = Placement(workers, listen, key, scheduler)
    expect_one_run()
    with ExitStack() as cleanup:
        # Before any heavy import, so that the workers' overlap ours.
        pool = cleanup.enter_context(placement.start())

        from d2demu.runs.launch.resuming import finished, reopen
        from d2demu.runs.launch.running import Options
        from d2demu.runs.scenario.resolved import ResolvedScenario

        options = Options(wire=wire, pace=pace, outside=outside, key=key)
        if resume is None:
            assert scenario is not None
            kept = _recording("all" if watch else record, record_agents, record_kinds, record_window)
            with redirect_stdout(sys.stderr):
                resolved = ResolvedScenario(read_scenario(scenario, assignments, seed))
            name = Path(scenario).stem
            folder = out or cleanup.enter_context(_fresh_folder_if_used(name))
            options = replace(options, record=kept, out=folder, overwrite=overwrite, checkpoint_every=checkpoint_every)
        elif result := finished(resume):
            say(f"{resume} is complete already.")
            return _present(result.summary, resume.name, None, resume, as_json=as_json)
        else:
            with redirect_stdout(sys.stderr):
                resolved, reopened = reopen(resume, trust=trust, checkpoint_every=checkpoint_every)
            assert reopened.plan
            say(f"Resuming at {reopened.plan.start_us / 1e6:,.10g} s.")
            name, folder = Path(resolved.scenario.origin).stem, resume
            options = replace(options, record=reopened.record, out=reopened)
        say_notes(resolved.notes)
        if placement.is_open:
            pool = cleanup.enter_context(_as_many_as_pay(resolved, wire).start())
        if watch:
            from d2demu.runs.view.watch import watching

            cleanup.enter_context(watching(folder))
        summary = _conduct(resolved, pool, options, name, folder)
        say_notes(note for note in summary["notes"] if note not in resolved.notes)
        _present(summary, name, pool.workers if pool else 0, folder, as_json=as_json)


def _refuse_with_resume(**given: object) -> None:
    for name, value in given.items():
        if value is not None:
            flag = name if name.isupper() else f"--{name.replace('_', '-')}"
            raise InputError(f"--resume carries on the run as its folder describes it. Leave out {flag}.")


@contextmanager
def _fresh_folder_if_used(name: str) -> Iterator[Path]:
    """Give a new folder in results/, and remove it if the run is refused before it writes anything."""
    folder = fresh_folder(name)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def _recording(level: "Level | None", *limits: str | None) -> "Recording":
    from d2demu.runs.record.limits import parse_limits

    return (level or "requests") if limits == (None, None, None) else parse_limits(*limits)


def _as_many_as_pay(resolved: "ResolvedScenario", wire: str) -> Placement:
    from d2demu.runs.launch.sharding import busy_workers

    workers = busy_workers(resolved) or int(wire == "all")
    say(f"Using --workers {workers}: more would not make this scenario faster here.")
    return Placement(workers)


def _conduct(
    resolved: "ResolvedScenario", pool: "Workers | None", options: "Options", name: str, folder: Path
) -> dict[str, Any]:
    from d2demu.runs.launch.running import conduct

    try:
        with progress_bar(name, "s") as progress:
            return conduct(resolved, pool, options, progress).summary
    except KeyboardInterrupt:
        say(f"Interrupted. What was recorded is in {folder}, marked incomplete.")
        if advice := _how_to_resume(options, folder):
            say(advice)
        raise typer.Exit(130) from None
    except RunError as error:
        if not isinstance(error, ProtocolError) and (advice := _how_to_resume(options, folder)):
            error.add_note(advice)
        raise


def _how_to_resume(options: "Options", folder: Path) -> str | None:
    from d2demu.runs.record.folder import RunFolder

    if options.checkpoint_every is not None or isinstance(options.out, RunFolder):
        return f"Carry on with: d2demu run --resume {shlex.quote(str(folder))}"
    return None


def _present(summary: dict[str, Any], name: str, workers: int | None, folder: Path, *, as_json: bool) -> None:
    if as_json:
        say(f"Run folder: {folder}")
        print_json(summary)
    else:
        show(summary, name, workers, folder)
