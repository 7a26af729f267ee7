"""`d2demu sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2demu.runs.cli.options import AsJson
from d2demu.runs.cli.studying import Replace, Scheduler, StudyOut, Workers, exit_on_failures, study_progress
from d2demu.runs.cli.terminal import console, print_json, say

if TYPE_CHECKING:
    import pandas as pd
    from rich.table import Table

_MOST_SHOWN = 40


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML file, such as examples/study.toml.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: StudyOut = None,
    overwrite: Replace = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario over a grid of settings, with paired replications. Run it again to resume."""
    from d2demu.runs.study.sweeping import sweep

    with study_progress(study.stem) as progress:
        done = sweep(study, out=out, workers=workers, scheduler=scheduler, overwrite=overwrite, progress=progress)
    for note in done.notes:
        say(f"note: {note}")
    if as_json:
        print_json(done.summary())
    else:
        screen = console()
        for title, table in (("Means", done.means), ("Paired differences", done.differences)):
            if len(table):
                screen.print(_first_metric(title, table))
        screen.print(f"{done.computed:,} runs made, {done.reused:,} reused. Tables and plots are in {done.folder}")
    exit_on_failures(done.failures, done.folder)


def _first_metric(title: str, frame: "pd.DataFrame") -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table

    metric = frame["metric"].iloc[0]
    rows = frame[frame["metric"] == metric].drop(columns="metric")
    heads = [*(name.replace(".", ".\n") for name in rows.columns[:-4]), "mean", "95% interval", "n"]
    table = Table(
        *(Column(head, overflow="fold") for head in heads),
        title=f"{title} of {metric}",
        caption=f"and {len(rows) - _MOST_SHOWN:,} more rows" if len(rows) > _MOST_SHOWN else None,
        box=SIMPLE_HEAD,
    )
    for *labels, mean, low, high, n in rows.head(_MOST_SHOWN).itertuples(index=False, name=None):
        table.add_row(*map(str, labels), f"{mean:.4g}" if n else "none", f"{low:.3g} to {high:.3g}" * (n > 1), str(n))
    return table
