"""What the subcommands that run studies share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from d2demu.runs.cli.options import option
from d2demu.runs.cli.terminal import console, interruptible, print_json, progress_bar, say, say_notes
from d2demu.runs.launch.hosts.placement import MAX_WORKERS

if TYPE_CHECKING:
    from d2demu.runs.study.conducting import Report
    from d2demu.runs.study.reproducing import Reproduction

Workers = Annotated[
    int | None, option("N", "Runs at a time; 0 stays in this process. Default: one a core.", min=0, max=MAX_WORKERS)
]
Scheduler = Annotated[str | None, option("ADDRESS", "Use this Dask scheduler, and start no local cluster.")]
StudyOut = Annotated[Path | None, option("DIR", "Where to write, or resume. Default: results/NAME.", "--out")]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace a different study in the folder.")]
Done = TypeVar("Done", bound="Report | Reproduction")
_LOG_EVERY_S = 10
_MOST_LISTED = 10


@contextmanager
def study_progress(name: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function that shows the runs done: as a bar in a terminal, and as a line now and then in a log."""
    logged, due_s = not console(stderr=True).is_terminal, 0.0

    def report(done: float, total: float) -> None:
        nonlocal due_s
        bar(done, total)
        if logged and (monotonic() >= due_s or done == total):
            say(f"{name}: {done:,.0f} of {total:,.0f} runs done")
            due_s = monotonic() + _LOG_EVERY_S

    with interruptible("Finished runs are kept: the same command resumes."), progress_bar(name, "runs") as bar:
        yield report


def present(done: Done, show: Callable[[Done], None], *, as_json: bool) -> None:
    """Print a study's notes and its result. If any run failed, list the failures and exit with status 1."""
    say_notes(done.notes)
    if as_json:
        print_json(done.summary())
    else:
        show(done)
    failures, folder = done.failures, done.folder
    if not failures:
        return
    say(f"error: the run at {failures[0]} failed: {failures[0].error}")
    for failure in failures[1:_MOST_LISTED]:
        say(f"error: so did the run at {failure}")
    say(f"Failed runs: {len(failures):,}, listed in {folder / 'failures.csv'}. The rest are kept, and not run again.")
    raise typer.Exit(1)
