"""Conducting a study: running what its folder lacks, and gathering the tidy tables."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import msgspec
import pandas as pd

from d2demu.runs.errors import FailedRunsWarning
from d2demu.runs.record.progress import Progress as Progress
from d2demu.runs.record.progress import shown_in_notebook
from d2demu.runs.study.cluster import Cluster
from d2demu.runs.study.displays import Plotted, study_html
from d2demu.runs.study.experiments import Row
from d2demu.runs.study.folder import StudyFolder
from d2demu.runs.study.planning import Task, describe
from d2demu.world.errors import InputError


@dataclass(frozen=True)
class Failure:
    """A run that gave no result, and its error."""

    experiment: str
    labels: Row
    replication: int
    seed: int
    error: str

    def __str__(self) -> str:
        return describe({**self.labels, "replication": self.replication, "seed": self.seed})


@dataclass(frozen=True)
class Findings:
    """What `conduct` gathered."""

    tables: dict[str, pd.DataFrame]
    """By experiment: the point's labels, `replication`, `seed`, and what was measured. Failed runs have no rows."""
    failures: list[Failure]
    computed: int
    reused: int
    noted: Sequence[tuple[Task, str]] = ()
    """Each note of each run."""


@dataclass(frozen=True)
class Report(Plotted):
    """What `sweep` and `compare` both return, beside their own tables."""

    folder: Path
    figures: Sequence[Path]
    failures: Sequence[Failure]
    computed: int
    """How many runs were made this time."""
    reused: int
    """How many runs the folder already held."""
    notes: Sequence[str]
    _printed: ClassVar[tuple[str, ...]]
    """The tables that `summary` includes."""

    def _repr_html_(self) -> str:
        tables = [(name, getattr(self, name)) for name in self._printed]
        return study_html(tables, self.figures, self.notes, len(self.failures))

    def summary(self) -> dict[str, object]:
        """Return what the command prints with `--json`. A missing or infinite number is `None`."""
        return {
            "folder": str(self.folder),
            "computed": self.computed,
            "reused": self.reused,
            "failed": len(self.failures),
            **{name: _plain_rows(getattr(self, name)) for name in self._printed},
            "figures": [str(path) for path in self.figures],
            "notes": list(self.notes),
        }


def warn_of(failures: Sequence[Failure], folder: Path) -> None:
    """Warn the caller of `sweep` or `compare` that its tables lack some runs, if they do."""
    if failures:
        points = "; ".join(dict.fromkeys(describe(failure.labels) for failure in failures if failure.labels))
        warnings.warn(
            f"Failed runs are left out of the tables: {len(failures):,}{points and f', at {points:.300}'}. They are "
            f"listed in {folder / 'failures.csv'}. The first error: {failures[0].error}",
            FailedRunsWarning,
            stacklevel=3,
        )


def _plain_rows(table: pd.DataFrame) -> object:
    finite = table.notna() & ~table.isin([float("inf"), float("-inf")])
    return table.astype(object).where(finite, None).to_dict("records")


def conduct(
    tasks: Sequence[Task],
    store: StudyFolder,
    cluster: Cluster,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Run the tasks that have no result yet, and write a table for each experiment and one of failures."""
    names = list(dict.fromkeys(task.experiment for task in tasks))
    outputs = ["failures.csv", *(f"{name}.{ending}" for name in names for ending in ("csv", "parquet"))]
    store.adopt((task.identity for task in tasks), outputs, overwrite=overwrite)
    distinct, finished = {task.key: task for task in tasks}, store.finished()
    # Whole replications come first, so that a fault at any point shows early.
    waiting = sorted((task for key, task in distinct.items() if key not in finished), key=lambda t: t.replication)
    done = reused = len(distinct) - len(waiting)
    errors: dict[str, str] = {}
    with shown_in_notebook(progress, "runs") as shown, closing(cluster.compute(waiting)) as batches:
        report = shown or (lambda *_: None)
        report(done, len(distinct))
        for outcomes in batches:
            store.keep(outcomes)
            errors |= {outcome.key: outcome.error for outcome in outcomes if outcome.error is not None}
            done += len(outcomes)
            report(done, len(distinct))
    results = [(task, msgspec.msgpack.decode(store.rows(task.key))) for task in tasks if task.key not in errors]
    measured = [(task, row) for task, entries in results for row in entries if not isinstance(row, str)]
    noted = [(task, note) for task, entries in results for note in entries if isinstance(note, str)]
    tables = {name: _table((task, row) for task, row in measured if task.experiment == name) for name in names}
    for name, table in tables.items():
        store.write_table(name, table)
    failures = [Failure(t.experiment, t.labels, t.replication, t.seed, errors[t.key]) for t in tasks if t.key in errors]
    if failures:
        rows = [
            {"experiment": f.experiment, **f.labels, "replication": f.replication, "seed": f.seed, "error": f.error}
            for f in failures
        ]
        store.write_csv("failures", pd.DataFrame(rows))
    return Findings(tables, failures, len(waiting) - len(errors), reused, noted)


def _table(measured: Iterable[tuple[Task, Row]]) -> pd.DataFrame:
    rows = []
    for task, row in measured:
        head = {**task.labels, "replication": task.replication, "seed": task.seed}
        if clashes := [name for name in head if row.get(name, head[name]) != head[name]]:
            raise InputError(f'"{clashes[0]}" is both measured and a label of the point. Rename one of them.')
        rows.append({**head, **row})
    return pd.DataFrame(rows, columns=None if rows else ["replication", "seed"])
