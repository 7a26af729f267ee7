"""Running a study file: a grid over a scenario, with means, paired differences and plots."""

from collections.abc import Mapping, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from textwrap import shorten

import pandas as pd
from pydantic import ValidationError

from d2demu.runs.record.tables import Level
from d2demu.runs.record.terms import MEANINGS
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.explaining import explain
from d2demu.runs.scenario.loading import read_toml
from d2demu.runs.study.cluster import Cluster
from d2demu.runs.study.conducting import Progress, Report, conduct, warn_of
from d2demu.runs.study.design import Design, label_of
from d2demu.runs.study.experiments import Point, Runs
from d2demu.runs.study.folder import open_study
from d2demu.runs.study.intervals import ESTIMATE, means
from d2demu.runs.study.metrics import find_measure, measure
from d2demu.runs.study.planning import Task, plan
from d2demu.runs.study.plotting import figures
from d2demu.runs.study.run_notes import gather, marked
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest


@dataclass(frozen=True)
class Sweep(Report):
    """The tables of a study file."""

    runs: pd.DataFrame
    """A row for each run: its point, `replication`, `seed`, metrics and `digest`."""
    means: pd.DataFrame
    """A row for each metric and point, with `mean`, `low`, `high` and `n`."""
    differences: pd.DataFrame
    """The same for each point less its `baseline`, replication by replication."""
    _printed = ("means", "differences")


@dataclass(frozen=True)
class _Layout:
    """The part that each axis plays. An axis is known by its columns, the leading one first."""

    x: list[str]
    compared: list[str]
    others: list[str]
    baseline: dict[str, object]


def sweep(
    study: str | PathLike[str] | Mapping[str, object],
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run a study, given as a TOML file or a dict, in `out` (by default results/NAME), or resume it there.

    Bad input raises `InputError` before anything runs. A run that fails gives a warning, and is in `failures`.
    """
    cluster = Cluster(workers, scheduler)
    if isinstance(study, Mapping):
        table, origin, home = study, "study", Path.cwd()
    else:
        table, origin, home = read_toml(Path(study)), str(study), Path(study).resolve().parent
    try:
        design = Design.model_validate(table)
    except ValidationError as error:
        raise explain(error, origin, table) from None
    try:
        # Overrides name files from the working folder, and a study's are relative to the study.
        with chdir(home):
            points = design.points()
            layout = _lay_out(design, points)
            tasks, notes = _plan(design, points)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None

    folder = Path("results", Path(origin).stem) if out is None else Path(out)
    with open_study(folder) as store:
        found = conduct(tasks, store, cluster, overwrite=overwrite, progress=progress)
        runs, columns = found.tables["runs"], list(points[0].labels)
        metrics = [name for name in runs.columns if name not in (*columns, "replication", "seed", "digest")]
        changes = _changes(runs, metrics, columns, layout)
        levels, differences = _estimates(runs, metrics, columns), _estimates(changes, metrics, columns)
        baseline = ", ".join(map(str, layout.baseline.values()))
        differences.insert(len(columns), "baseline", baseline)
        store.write_table("means", levels)
        store.write_table("differences", differences)
        drawn = [name for name in metrics if runs[name].notna().any()]
        by = layout.compared[0] if layout.compared != layout.x else None
        series = list(runs[by].unique()) if by and len(runs) else []
        terms = marked(found.noted, [point.labels for point in points])
        remark = "".join(f"\nMarked {term} at {shorten(where, 100)}" for term, where in terms.items())
        labels = {key: f"{key} (bytes)" for key in design.caches_in_bytes()} | design.labels
        files = [
            path
            for values, change in ((runs, ""), (changes, baseline))
            if columns and len(values)
            for figure in figures(values, drawn, layout.x[0], by, layout.others, labels, series, change)
            for path in store.write_figure(replace(figure, title=figure.title + remark))
        ]
    notes += [
        f'"{name}" is 0 or has no value in every run. If that is unexpected, check its spelling.'
        for name in metrics
        if not runs[name].fillna(0).any()
    ]
    notes += [f"Marked {term} at {where}: {MEANINGS[term]}." for term, where in terms.items()]
    notes += gather(found.noted, notes)
    warn_of(found.failures, folder)
    return Sweep(
        folder,
        files,
        found.failures,
        found.computed,
        found.reused,
        notes,
        runs,
        levels,
        differences,
        _drawn=store.drawn,
    )


def _plan(design: Design, points: Sequence[Point]) -> tuple[list[Task], list[str]]:
    if isinstance(own := design.measure, str) and own:
        find_measure(own := plugins.anchor(own, Path.cwd()))
    seed = design.seed
    if seed is None:
        # A scenario may be whole only with a point's settings. If even that fails, planning says why.
        with suppress(InputError):
            seed = load_scenario(design.scenario, design.overrides() | dict(points[0].settings)).seed
    function = partial(measure, metrics=design.metrics, own=own)
    level: Level = "requests" if own or any(metric.needs_requests for metric in design.metrics.values()) else "summary"
    runs = Runs("runs", design.scenario, points, function, design.replications, design.overrides(), level)
    return plan([runs], seed or 0)


def _lay_out(design: Design, points: Sequence[Point]) -> _Layout:
    """Compare along the last axis of names, or else the last axis, and plot against the first axis of numbers."""
    axes = design.axes()
    if not axes:
        return _Layout([], [], [], {})
    numeric = [axis for axis in axes if all(type(point.labels[axis[0]]) in (int, float) for point in points)]

    def chosen(column: str | None, candidates: list[list[str]]) -> list[str]:
        if column is None:
            return next(filter(None, candidates))
        return sorted(next(axis for axis in axes if column in axis), key=lambda name: name != column)

    free = [axis for axis in axes if design.x not in axis] or axes
    compared = chosen(design.compare, [*(axis for axis in free[::-1] if axis not in numeric), free[-1]])
    x = chosen(design.x, [*(axis for axis in (*numeric, *axes) if compared[0] not in axis), compared])
    for leading in (x, compared):
        if len({tuple(p.labels[c] for c in leading) for p in points}) > len({p.labels[leading[0]] for p in points}):
            raise InputError(f'"{leading[0]}" repeats a value, so it cannot name its axis. Put another key first.')
    x = compared if compared[0] in x else x
    others = [column for axis in axes for column in axis if column not in (*x, *compared)]
    first = points[0] if design.baseline is None else _baseline(design.baseline, compared[0], points)
    return _Layout(x, compared, others, {compared[0]: first.labels[compared[0]]})


def _baseline(wanted: object, column: str, points: Sequence[Point]) -> Point:
    for point in points:
        if label_of(wanted) in (point.labels[column], label_of(point.settings.get(column, point.labels[column]))):
            return point
    known = {str(point.labels[column]) for point in points}
    raise InputError(f'baseline: {wanted!r} is not a value of "{column}". {suggest(str(wanted), known)}')


def _changes(runs: pd.DataFrame, metrics: list[str], columns: list[str], layout: _Layout) -> pd.DataFrame:
    """Return each run's metrics less those of the baseline's run with the same seed and other settings."""
    if runs.empty or not layout.baseline:
        return runs.iloc[:0]
    ((column, label),) = layout.baseline.items()
    shared = [*(name for name in columns if name not in layout.compared), "seed"]
    is_baseline = runs[column] == label
    rest = runs[~is_baseline].reset_index(drop=True)
    partners = rest[shared].merge(runs[is_baseline][shared + metrics], on=shared, how="left", validate="many_to_one")
    return rest.assign(**{name: rest[name].astype(float) - partners[name].astype(float) for name in metrics})


def _estimates(runs: pd.DataFrame, metrics: list[str], columns: list[str]) -> pd.DataFrame:
    heads = [*columns, "metric", *ESTIMATE]
    if runs.empty:
        return pd.DataFrame(columns=heads)
    return pd.concat([means(runs, name, columns).assign(metric=name) for name in metrics], ignore_index=True)[heads]
