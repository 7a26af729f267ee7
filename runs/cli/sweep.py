"""`d2demu sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2demu.runs.cli.options import AsJson
from d2demu.runs.cli.studying import Replace, Scheduler, StudyOut, Workers, present, study_progress
from d2demu.runs.cli.terminal import console, new_table

if TYPE_CHECKING:
    from d2demu.runs.study.sweeping import Sweep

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
    present(done, _show, as_json=as_json)


def _show(done: "Sweep") -> None:
    """Print the tables of the first metric. The folder has the rest."""
    screen = console()
    for title, frame in (("Means", done.means), ("Paired differences", done.differences)):
        for metric in frame["metric"].head(1):
            rows = frame[frame["metric"] == metric].drop(columns="metric")
            heads = [*(name.replace(".", ".\n") for name in rows.columns[:-4]), "mean", "95% interval", "n"]
            table = new_table(*heads, title=f"{title} of {metric}", justify="left")
            table.caption = f"and {len(rows) - _MOST_SHOWN:,} more rows" if len(rows) > _MOST_SHOWN else None
            for *labels, mean, low, high, n in rows.head(_MOST_SHOWN).itertuples(index=False, name=None):
                interval = f"{low:.3g} to {high:.3g}" * (n > 1)
                table.add_row(*map(str, labels), f"{mean:.4g}" if n else "none", interval, str(n))
            screen.print(table)
    screen.print(f"{done.computed:,} runs made, {done.reused:,} reused. Tables and plots are in {done.folder}")
