"""What a study runs: points of a grid, each repeated over the same seeds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeAlias

import pandas as pd

from d2demu.runs.record.result import Result
from d2demu.runs.record.tables import Level
from d2demu.runs.scenario import ScenarioSource
from d2demu.world.errors import InputError
from d2demu.world.streams import derive

Row: TypeAlias = Mapping[str, object]
"""Numbers, text or `None`, by column."""
Rows: TypeAlias = Row | Sequence[Row] | pd.DataFrame
"""What a measure or a trial returns: one row, or several."""


@dataclass(frozen=True)
class Point:
    """One combination of settings, which is run once for each replication."""

    labels: Row = field(default_factory=dict)
    """The columns that name this point in the table."""
    settings: Mapping[str, object] = field(default_factory=dict)
    """Scenario overrides by dotted key, or a trial's keyword arguments."""


@dataclass(frozen=True)
class Runs:
    """Emulations of a scenario, one for each point and replication."""

    name: str
    scenario: ScenarioSource
    points: Sequence[Point]
    measure: Callable[[Result], Rows]
    """A top-level function, or a `functools.partial` of one."""
    replications: int
    overrides: Mapping[str, object] = field(default_factory=dict)
    """Applied at every point, before the point's own."""
    record: Level = "requests"
    """The recording level, which decides the tables that `measure` can read."""


@dataclass(frozen=True)
class Trials:
    """Calls of a top-level `function(seed, **settings)`, one for each point and replication."""

    name: str
    function: Callable[..., Rows]
    points: Sequence[Point]
    replications: int


Experiment: TypeAlias = Runs | Trials
"""Work that gives one table, which has the experiment's `name`."""


def vary(column: str, values: Iterable[object], *keys: str) -> list[Point]:
    """Return an axis that gives each value to all of `keys`, or to the key `column` if there are none."""
    return [Point({column: value}, dict.fromkeys(keys or (column,), value)) for value in values]


def variants(column: str, settings: Mapping[str, Mapping[str, object]]) -> list[Point]:
    """Return an axis of named alternatives, each with settings of its own."""
    return [Point({column: label}, entries) for label, entries in settings.items()]


def grid(*axes: Sequence[Point]) -> list[Point]:
    """Return every combination of one point from each axis. With no axes, that is one point that changes nothing.

    Raises `InputError` if two axes set the same key or label.
    """
    return [
        Point(_merged(point.labels for point in points), _merged(point.settings for point in points))
        for points in product(*axes)
    ]


def replication_seed(seed: int, replication: int) -> int:
    """Return a replication's seed, short enough for a spreadsheet to keep every digit."""
    return derive(seed, "replication", replication) % 10**14


def _merged(tables: Iterable[Mapping[str, object]]) -> dict[str, object]:
    merged: dict[str, object] = {}
    for table in tables:
        for key in table.keys() & merged.keys():
            raise InputError(f'"{key}" is set by two axes of the grid, so one would have no effect. Keep it in one.')
        merged |= table
    # A table is set before the keys inside it, which it would otherwise wipe out.
    inner = {key for key in merged if any(key.startswith(f"{other}.") for other in merged)}
    return dict(sorted(merged.items(), key=lambda entry: entry[0].count(".") * (entry[0] in inner)))
