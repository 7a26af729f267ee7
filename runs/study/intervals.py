"""Samples over replications, and their 95% intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from d2demu.world.errors import InputError, suggest

if TYPE_CHECKING:
    Sample: TypeAlias = pd.Series[float]
    """One value for each replication, indexed by its seed."""
else:
    Sample = pd.Series

ESTIMATE = ("mean", "low", "high", "n")
"""The columns in which a table gives an `Interval`."""


@dataclass(frozen=True)
class Interval:
    """An estimate from `n` replications. The ends are NaN where these cannot bound it."""

    mean: float
    low: float
    high: float
    n: int


def mean_interval(values: ArrayLike) -> Interval:
    """Return the mean with Student's 95% interval. Missing values are left out, and not counted."""
    found = np.asarray(values, dtype=np.float64)
    found = found[~np.isnan(found)]
    n = len(found)
    if n < 2 or not np.isfinite(found).all():
        return Interval(sum(found.tolist()) / n if n else math.nan, math.nan, math.nan, n)
    mean, half = float(found.mean()), _t(n) * float(found.std(ddof=1)) / math.sqrt(n)
    return Interval(mean, mean - half, mean + half, n)


def paired_interval(first: Sample, second: Sample) -> Interval:
    """Return the mean of `first - second` over the seeds that both have. Rounding error is no difference."""
    return mean_interval(_paired(first, second)[0])


def gain_interval(first: Sample, second: Sample) -> Interval:
    """Return mean(first) / mean(second) - 1, with Fieller's interval for paired values."""
    excess, b = _paired(first, second)
    n = len(b)
    if not n or not b.mean():
        return Interval(math.nan, math.nan, math.nan, n)
    top, base = float(excess.mean()), float(b.mean())
    if n > 1:
        # The gains g for which a t test accepts that excess - g b has mean 0 lie between the roots of a quadratic.
        spread = np.cov(excess, b) * _t(n) ** 2 / n
        square, cross, constant = base**2 - spread[1, 1], top * base - spread[0, 1], top**2 - spread[0, 0]
        if square > 0:
            root = math.sqrt(max(cross**2 - square * constant, 0))
            return Interval(top / base, float((cross - root) / square), float((cross + root) / square), n)
    return Interval(top / base, math.nan, math.nan, n)


def sample(table: pd.DataFrame, column: str, /, **where: object) -> Sample:
    """Return a column's value in each replication, from the rows whose other columns equal `where`.

    Raises `InputError` if a column is unknown, no row matches, or a replication has several rows.
    """
    rows = _select(table, [column], where)
    if rows["seed"].duplicated().any():
        first = rows[rows["seed"] == rows["seed"][rows["seed"].duplicated()].iloc[0]]
        free = [str(name) for name in first if name != column and first[name].nunique() > 1]
        raise InputError(
            f'a replication has several values of "{column}" where {where}. '
            f"Fix more columns (these vary: {', '.join(free)}), or average them for each seed first."
        )
    return rows.set_index("seed")[column].astype(float)


def curve(table: pd.DataFrame, column: str, x: str, /, **where: object) -> list[Sample]:
    """Return a sample for each value of `x`, from the lowest to the highest. It raises as `sample` does."""
    rows = _select(table, [column, x], where)
    return [sample(part, column) for _, part in rows.groupby(x, sort=True)]


def means(table: pd.DataFrame, column: str, by: Sequence[str]) -> pd.DataFrame:
    """Return `mean`, `low`, `high` and `n` for each combination of `by`, in order of first appearance.

    Raises `InputError` if a column is unknown, or a replication has several rows in one combination.
    """
    keys = list(by)
    rows = _select(table, [column, *keys], {})
    if rows.duplicated([*keys, "seed"]).any():
        # Rows of one run are not independent, so pooling them would give too narrow an interval.
        raise InputError(
            f'a replication has several values of "{column}" for one {" and ".join(keys) or "point"}. '
            "Select its rows first, or average them for each seed."
        )
    values = rows[column].astype(float)
    groups = values.groupby([rows[key] for key in keys] or np.zeros(len(rows)), sort=False, dropna=False)
    found = groups.agg(["mean", "sem", "count"])
    half = stdtrit(found["count"].to_numpy() - 1.0, 0.975) * found["sem"]
    ends = {"mean": found["mean"], "low": found["mean"] - half, "high": found["mean"] + half, "n": found["count"]}
    return pd.DataFrame(ends).reset_index(drop=not keys)


def _select(table: pd.DataFrame, columns: Sequence[str], where: dict[str, object]) -> pd.DataFrame:
    for name in (*columns, *where, "seed"):
        if name not in table:
            raise InputError(f'the table has no column "{name}". {suggest(name, map(str, table.columns))}')
    for name, wanted in where.items():
        known, table = table[name], table[table[name] == wanted]
        if table.empty:
            raise InputError(f"no row has {name} = {wanted!r}. {suggest(str(wanted), map(str, known.unique()))}")
    return table


def _paired(first: Sample, second: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return `first - second` and `second`, for the seeds that both have."""
    a, b = pd.concat([first, second], axis=1, join="inner").dropna().to_numpy(dtype=np.float64).T
    return np.where(np.isclose(a, b, rtol=1e-12, atol=0), 0.0, a - b), b


def _t(n: int) -> float:
    return float(stdtrit(n - 1, 0.975))
