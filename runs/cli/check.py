"""`d2demu check`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from d2demu.runs.cli.options import (
    AsJson,
    Assignments,
    Out,
    ScenarioArgument,
    Seed,
    fresh_folder,
    option,
    read_scenario,
)
from d2demu.runs.cli.terminal import interruptible, print_json, progress_bar, say
from d2demu.runs.launch.hosts.placement import MAX_WORKERS


def command(
    scenario: ScenarioArgument,
    trials: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs to try, ten for each seed.")] = 200,
    seed: Seed = None,
    assignments: Assignments = None,
    workers: Annotated[
        int | None,
        option("N", "Processes for trials; 0 stays in this one. Default: as many as pay.", min=0, max=MAX_WORKERS),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Try the protocols' properties under many seeds and faults, and shrink the first failure."""
    from d2demu.runs.check.checker import check

    name = Path(scenario).stem
    folder = out or partial(fresh_folder, f"{name}-check")
    with interruptible(), progress_bar(name, "trials") as progress:
        chosen = read_scenario(scenario, assignments, seed)
        found = check(chosen, trials, workers=workers, scheduler=scheduler, out=folder, progress=progress)
    if as_json:
        say(str(found))
        print_json(found.as_json())
    else:
        print(found)
    raise typer.Exit(0 if found.passed else 1)
