"""The keys of a study file, and the points that they describe."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from os import PathLike
from types import FunctionType
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from d2demu.runs.scenario import Scenario, load_scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.study.experiments import Point, grid, variants
from d2demu.runs.study.intervals import ESTIMATE
from d2demu.runs.study.metrics import Metric
from d2demu.runs.study.planning import limit_runs
from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import Settings, refuse
from d2demu.world.units import Count, PositiveCount

_RESERVED = ("replication", "seed", "digest", "metric", "baseline", *ESTIMATE, "experiment", "error")
_DEFAULT_METRICS = ("offloading", "delay_s.mean", "control_bytes.d2d", "energy_j")


def _dotted(table: object) -> object:
    """Return nested tables by dotted key, since TOML reads `radio.loss = 0` as a table in a table."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, object] = {}
    for key, entry in _leaves(table):
        if key in flat:
            raise refuse(key, "this key is given twice, once in quotes. Keep one.")
        flat[key] = entry
    return flat


def _leaves(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, entry in table.items():
        # A table under a quoted key, or one that chooses a model, is a value: it replaces the scenario's.
        if isinstance(entry, Mapping) and entry and "." not in key and not isinstance(entry.get("model"), str):
            yield from _leaves(entry, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", entry


def _listed(values: object) -> object:
    return list(values) if isinstance(values, range) else values.tolist() if hasattr(values, "tolist") else values


def _by_name(metrics: object) -> object:
    entries = [metrics] if isinstance(metrics, str) else metrics
    return {str(key): key for key in entries} if isinstance(entries, list | tuple) else entries


def _name_or_function(measure: object) -> object:
    if not (measure is None or isinstance(measure, str | FunctionType | partial)):
        raise ValueError('name a function, as in "mine.py:measure". From Python, give the function itself.')
    return measure


Values = Annotated[list[Any], BeforeValidator(_listed), Field(min_length=1)]
Axes = Annotated[dict[str, Values], BeforeValidator(_dotted)]
Overrides = Annotated[dict[str, Any], BeforeValidator(_dotted)]


class Design(Settings):
    """A study file, with its keys checked."""

    scenario: Any
    replications: PositiveCount = 10
    seed: Count | None = None
    """By default, the scenario's."""
    fixed: Overrides = Field(default_factory=dict, alias="set")
    grid: Axes = Field(default_factory=dict)
    together: Annotated[list[Axes], BeforeValidator(lambda v: [v] if isinstance(v, Mapping) else v)] = Field([])
    variants: dict[str, Annotated[dict[str, Overrides], Field(min_length=1)]] = Field(default_factory=dict)
    metrics: Annotated[dict[str, Metric], BeforeValidator(_by_name)] = Field(
        default_factory=lambda: {key: Metric(summary=key) for key in _DEFAULT_METRICS}
    )
    measure: Annotated[Any, BeforeValidator(_name_or_function)] = None
    x: str | None = None
    compare: str | None = None
    baseline: Any = None
    labels: Annotated[dict[str, str], BeforeValidator(_dotted)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _columns_fit(self) -> Self:
        if not isinstance(self.scenario, Scenario | str | PathLike | Mapping):
            raise refuse("scenario", 'name a scenario file or a bundled scenario, as in scenario = "campus".')
        for place, keys in enumerate(self.together):
            if len({len(values) for values in keys.values()}) != 1:
                raise refuse(("together", place), "keys that vary together need lists of one length.")
        columns = [column for axis in self.axes() for column in axis]
        if "seed" in (*columns, *self.fixed):
            raise refuse("seed", "each replication gets its own seed. Set seed and replications at the study's top.")
        names = [*columns, *self.metrics]
        for name in names:
            if name in _RESERVED or names.count(name) > 1:
                raise ValueError(f'two columns of the tables would be called "{name}". Rename or remove one.')
        for key, column in (("x", self.x), ("compare", self.compare)):
            if column is not None and column not in columns:
                raise refuse(key, f'"{column}" does not vary in this study. {suggest(column, columns)}')
        for name in self.labels:
            if name not in names and not self.measure:
                raise refuse(("labels", name), f"there is no such column. {suggest(name, names)}")
        if not self.metrics and not self.measure:
            raise refuse("metrics", 'nothing would be measured. List some, such as "offloading".')
        return self

    def axes(self) -> list[list[str]]:
        """Return the columns of each axis."""
        return [*([key] for key in self.grid), *map(list, self.together), *([name] for name in self.variants)]

    def overrides(self) -> dict[str, object]:
        """Return the scenario overrides that apply at every point."""
        return _removing(self.fixed)

    def points(self) -> list[Point]:
        """Return the grid. A quantity such as "1min" is labelled with its number in SI units, to be plotted."""
        axes = [_axis(keys) for keys in (*({key: values} for key, values in self.grid.items()), *self.together)]
        axes += [variants(name, {k: _removing(v) for k, v in named.items()}) for name, named in self.variants.items()]
        limit_runs(math.prod(map(len, axes)) * self.replications)
        return [self._in_si_units(point) for point in grid(*axes)]

    def caches_in_bytes(self) -> list[str]:
        """Return the columns that vary a group's cache, and give every size with a unit."""
        return [
            key
            for keys in (self.grid, *self.together)
            for key, values in keys.items()
            if fnmatchcase(key, "groups.*.cache") and all(isinstance(size, str) and size for size in values)
        ]

    def _in_si_units(self, point: Point) -> Point:
        labels = dict(point.labels)
        for key, given in point.settings.items():
            if key in labels and isinstance(given, str) and given[:1] in tuple("0123456789."):
                # A point that cannot be read is refused, with its place, when the study is planned.
                with suppress(InputError, KeyError, TypeError):
                    found: Any = as_table(load_scenario(self.scenario, self.overrides() | dict(point.settings)))
                    for step in key.split("."):
                        found = found[step]
                    if key in self.caches_in_bytes():
                        found = int(found.removesuffix("B"))
                    labels[key] = found if isinstance(found, int | float) else given
        return Point(labels, point.settings)


def label_of(value: object) -> object:
    """Return how a value appears in a table: a list or a table becomes text."""
    if isinstance(value, list | tuple) and value and all(isinstance(entry, str | type) for entry in value):
        return "+".join(str(label_of(entry)) if isinstance(entry, type) else entry for entry in value)
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, list | tuple | Mapping):
        return json.dumps(value, default=str, ensure_ascii=False)
    return "(default)" if value in ("", None) else value if isinstance(value, str | int | float) else str(value)


def _axis(keys: Mapping[str, list[Any]]) -> list[Point]:
    rows = (dict(zip(keys, values, strict=True)) for values in zip(*keys.values(), strict=True))
    return [Point({key: label_of(entry) for key, entry in row.items()}, _removing(row)) for row in rows]


def _removing(settings: Mapping[str, object]) -> dict[str, object]:
    """TOML has no null, so an empty text removes a key, as it does in --set."""
    return {key: None if entry == "" else entry for key, entry in settings.items()}
