"""What a sweep measures in each run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, Self
from weakref import WeakKeyDictionary

import pandas as pd
from pydantic import Field, model_validator

from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import summarise
from d2demu.runs.study.comparing.measures import METRICS, OVER_TIME, measure_run
from d2demu.runs.study.comparing.prices import Prices
from d2demu.runs.study.experiments import Row
from d2demu.runs.study.intervals import ESTIMATE
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import Settings, refuse

_ABSENT_IS_ZERO = ("dropped", "control")
_IN_THE_SUMMARY = ("offloading", "byte_offloading", "energy_j")
"""The metrics of `compare` whose bare names are keys of the summary."""
_PRICES = ("refill_price", "copy_price")
Price = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Metric(Settings):
    """One entry of a study's `metrics`: a number of the summary or of `compare`, or a statistic of some records."""

    summary: str | None = None
    """A dotted key of the run's summary."""
    record: str | None = None
    field: str | None = None
    statistic: Literal["count", "mean", "sum", "min", "max", "median", "last"] | None = None
    """By default, the mean of a field, or the count of the records if no field is named."""
    per: str | None = None
    """A key of the summary to divide by."""
    compare: str | None = None
    """A metric of `compare`, at `refill_price` and `copy_price`."""
    refill_price: Price | None = None
    copy_price: Price | None = None

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        # A study's folder knows its metrics by their repr, so keys that the first release lacked show only if used.
        return [
            (key, entry) for key, entry in super().__repr_args__() if self.compare or key not in ("compare", *_PRICES)
        ]

    @property
    def needs_requests(self) -> bool:
        """Whether it reads the tables of requests and transfers."""
        return self.compare in OVER_TIME

    @model_validator(mode="before")
    @classmethod
    def _accept_a_key(cls, table: object) -> object:
        if not isinstance(table, str):
            return table
        return {"compare" if table in METRICS and table not in _IN_THE_SUMMARY else "summary": table}

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if (self.summary, self.record, self.compare).count(None) != 2:
            raise ValueError(
                'give either summary, as in "delay_s.p90", or record, as in { record = "heard" }, or compare, as in '
                '{ compare = "net_offloading" }.'
            )
        if self.compare is not None and self.compare not in METRICS:
            raise refuse("compare", f'compare has no metric "{self.compare}". {suggest(self.compare, METRICS)}')
        for key in (key for key in _PRICES if getattr(self, key) is not None and not self.compare):
            raise refuse(key, 'a price is for a metric of compare, as in compare = "net_offloading". Remove it.')
        if (self.summary or self.compare) and (self.field or self.statistic):
            raise refuse("field" if self.field else "statistic", "this key is for records. Remove it.")
        if self.record and not self.field and self.statistic not in (None, "count"):
            raise refuse("field", f"say of which field to take the {self.statistic}.")
        for key in filter(None, (self.summary, self.per)):
            _check_key(key)
        return self

    def of(self, result: Result) -> float | None:
        """Return the metric's value in a run, or `None` if it has none, like a delay with no requests."""
        found: float | None
        if self.compare:
            prices = Prices(**self.model_dump(include=set(_PRICES), exclude_none=True))
            found = prices.applied_to(_compared(result))[self.compare]
        else:
            found = _look_up(result.summary, self.summary) if self.summary else self._of_records(result)
        if self.per is None or found is None:
            return found
        divisor = _look_up(result.summary, self.per)
        return found / divisor if divisor else None

    def _of_records(self, result: Result) -> float | None:
        rows = result.records(self.record)
        rows = rows[rows["time"] >= result.summary["warm_up_s"]]
        statistic = self.statistic or ("mean" if self.field else "count")
        if self.field is None or rows.empty:
            return len(rows) if statistic in ("count", "sum") else None
        if self.field not in rows:
            raise InputError(f'the record "{self.record}" has no field "{self.field}". {suggest(self.field, rows)}')
        values = rows[self.field].dropna().infer_objects()
        if statistic == "count" or values.empty:
            return len(values) if statistic in ("count", "sum") else None
        if not pd.api.types.is_numeric_dtype(values):
            raise InputError(f'the field "{self.field}" of "{self.record}" is not a number, so it has no {statistic}.')
        return float(values.iloc[-1] if statistic == "last" else values.agg(statistic))


_ROWS: WeakKeyDictionary[Result, Row] = WeakKeyDictionary()


def _compared(result: Result) -> Row:
    """Return what `compare` measures in a run, read once for all the metrics."""
    if result not in _ROWS:
        _ROWS[result] = measure_run(result)
    return _ROWS[result]


def measure(result: Result, *, metrics: Mapping[str, Metric], own: str | Callable[[Result], Row] | None) -> Row:
    """Return a run's row: its metrics, those of the user's own function, and its digest."""
    row: dict[str, object] = {name: metric.of(result) for name, metric in metrics.items()}
    if own:
        more = (find_measure(own) if isinstance(own, str) else own)(result)
        own = own if isinstance(own, str) else getattr(own, "__name__", "the measure")
        if not isinstance(more, Mapping) or any(isinstance(cell, str) for cell in more.values()):
            raise InputError(f"{own} must return a dict of numbers, but it gave {more!r:.80}.")
        for name in more.keys() & {*row, "digest", "metric", "baseline", *ESTIMATE}:
            raise InputError(f'{own} returns "{name}", which is a column already. Rename it.')
        row |= more
    return row | {"digest": result.summary["digest"]}


def find_measure(reference: str) -> Any:
    """Return the function that "file.py:name" names, or raise `InputError`."""
    found = plugins.find(reference, "measure", {})
    if not callable(found):
        raise InputError(f"{reference} is not a function. Make it one that takes a result and returns a dict.")
    return found


def _look_up(summary: Mapping[str, Any], key: str) -> float | None:
    found: Any = summary
    for step in key.split("."):
        if step not in found:
            return 0 if key.partition(".")[0] in _ABSENT_IS_ZERO else None
        found = found[step]
    number: float | None = found
    return number


def _check_key(key: str) -> None:
    """Refuse a key that no summary has as a number. "*" stands for names that only a run can know."""
    shape = summarise([], 0, 1) | dict.fromkeys(("devices", "duration_s", "wall_s"), 0)
    split = {"*": {name: shape.get(name) for name in _SPLIT}}
    shape |= {"dropped": {"*": 0}, "control": {"*": {"messages": 0, "bytes": 0}}, "by_group": split, "by_role": split}
    found: object = {name: entry for name, entry in shape.items() if not isinstance(entry, str | list)}
    for step in key.split("."):
        known = found if isinstance(found, dict) else {}
        if step not in known and "*" not in known:
            raise ValueError(
                f'the summary has no number "{key}". {suggest(step, {*known, *METRICS} if step == key else known)}'
            )
        found = known.get(step, known.get("*"))
    if isinstance(found, dict):
        raise ValueError(f'"{key}" holds several figures. Name one, such as "{key}.{next(iter(found))}".')


_SPLIT = (
    *("requests", "served", "served_bytes", "offloading", "offloaded_bytes", "byte_offloading"),
    *("mean_delay_s", "mean_hops"),
)
