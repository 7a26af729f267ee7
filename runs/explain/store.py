"""Selecting rows from a run's tables, reading only the row groups whose statistics allow a match.

The statistics are held as arrays and the last row groups are kept, because a cause chain makes hundreds of small
selections, each near the last.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from d2demu.runs.record.tables import TABLES
from d2demu.world.errors import InputError
from d2demu.world.ids import MAX_PART, pack_id

S = TypeVar("S", bound=msgspec.Struct)
_KEPT_GROUPS = 128
_DAMAGE = (OSError, ValueError, pa.ArrowException)


class Between(NamedTuple):
    """The values from `low` to `high`, both included. A missing time counts as infinite."""

    low: float = -math.inf
    high: float = math.inf


class Other(NamedTuple):
    """Any text but these."""

    texts: tuple[str, ...]


Condition: TypeAlias = int | str | Between | Other | Collection[int] | Collection[str]
_Test: TypeAlias = Between | Other | list[str] | NDArray[np.int64]


def ids_of(agent: int) -> Between:
    """Return the ids that an agent's messages, orders and requests can have."""
    return Between(pack_id(agent, 0), pack_id(agent, MAX_PART))


class Store:
    """The tables of one folder, as they were when each was first used."""

    def __init__(self, folder: Path, written: Mapping[str, int] | None) -> None:
        """`written` is how many rows each table should have, if the run finished."""
        self._folder = folder
        self._written = written
        self._groups: dict[str, list[tuple[Path, int]]] = {}
        self._metadata: dict[Path, pq.FileMetaData] = {}
        self._bounds: dict[tuple[str, str], NDArray[np.float64]] = {}
        self._read = lru_cache(_KEPT_GROUPS)(self._read_groups)

    def select(self, table: str, /, **where: Condition) -> pa.Table:
        """Return the rows that meet every condition, in the table's own order. A collection means any of its values."""
        found = pa.concat_tables([TABLES[table].empty, *self.scan(table, **where)])
        return found.sort_by([(column, "ascending") for column in TABLES[table].order.split()])

    def rows(self, kind: type[S], table: str, /, **where: Condition) -> list[S]:
        """Return the same rows as records whose fields are named after columns."""
        return records_of(kind, self.select(table, **where))

    def first(self, table: str, /, **where: Condition) -> dict[str, Any] | None:
        """Return the one row that meets the conditions, looking at the latest files first."""
        parts = self._scan(table, where, step=-1)
        return next((part.slice(0, 1).to_pylist()[0] for part in parts), None)

    def scan(self, table: str, /, **where: Condition) -> Iterator[pa.Table]:
        """Yield the matching rows a row group at a time. Each agent's come in the order in which they happened."""
        return self._scan(table, where, step=1)

    def scan_columns(self, table: str, columns: Sequence[str], /, **where: Condition) -> Iterator[pa.Table]:
        """Yield some columns of the matching rows, a file at a time. It suits one pass, and keeps nothing."""
        groups, tests = self._groups_of(table), {column: _test_of(condition) for column, condition in where.items()}
        for path, found in groupby((groups[place] for place in self._possible(table, tests)), key=itemgetter(0)):
            part = self._read_groups(path, tuple(group for _, group in found), list({*columns, *where}))
            yield _matching(part, tests).select(columns)

    def gather(self, table: str, columns: Sequence[str], /, **where: Condition) -> pa.Table:
        """Return the same as one table. Each agent's rows come in the order in which they happened."""
        return pa.concat_tables([TABLES[table].empty.select(columns), *self.scan_columns(table, columns, **where)])

    def count(self, table: str) -> int:
        """Return how many rows a table has, or raise if it is not as the run wrote it."""
        return sum(self._metadata[path].row_group(group).num_rows for path, group in self._groups_of(table))

    def reached(self, table: str) -> float:
        """Return the time up to which every worker that has written to a table has done so."""
        latest: dict[str, float] = {}
        for (path, _), time in zip(self._groups_of(table), self._bounds_of(table, "time")[1].tolist(), strict=True):
            worker = path.name.partition("-")[0]
            latest[worker] = max(latest.get(worker, 0.0), time)
        return min(latest.values(), default=0.0)

    def _scan(self, table: str, where: Mapping[str, Condition], step: int) -> Iterator[pa.Table]:
        groups, tests = self._groups_of(table), {column: _test_of(condition) for column, condition in where.items()}
        for place in self._possible(table, tests)[::step]:
            path, group = groups[place]
            if len(part := _matching(self._read(path, (group,)), tests)):
                yield part

    def _possible(self, table: str, tests: Mapping[str, _Test]) -> NDArray[np.intp]:
        """Return the places of the row groups that may hold a match."""
        possible = np.ones(len(self._groups_of(table)), dtype=np.bool_)
        for column, test in tests.items():
            if isinstance(test, Between):
                low, high = self._bounds_of(table, column)
                possible &= (low <= float(test.high)) & (high >= float(test.low))
            elif isinstance(test, np.ndarray):
                low, high = self._bounds_of(table, column)
                values = test.astype(np.float64)
                possible &= values.searchsorted(low) < values.searchsorted(high, "right")
        return np.flatnonzero(possible)

    def _groups_of(self, table: str) -> list[tuple[Path, int]]:
        if table not in self._groups:
            paths = sorted((self._folder / table).glob("[!.]*.parquet"))
            schema = TABLES[table].empty.schema
            for path in paths:
                try:
                    self._metadata[path] = metadata = pq.read_metadata(path)
                    if not TABLES[table].filled(metadata.schema.to_arrow_schema().empty_table()).schema.equals(schema):
                        raise ValueError(f"its columns are not those of the table {table}")
                except _DAMAGE as error:
                    raise _damaged(path, error) from None
            found = sum(self._metadata[path].num_rows for path in paths)
            if self._written is not None and found != (written := self._written.get(table, 0)):
                raise InputError(
                    f"{self._folder / table} has {found} rows, but the run wrote {written}. Copy it whole."
                )
            self._groups[table] = [(path, n) for path in paths for n in range(self._metadata[path].num_row_groups)]
        return self._groups[table]

    def _bounds_of(self, table: str, column: str) -> NDArray[np.float64]:
        """Return the least and greatest value in each row group. Rounding a large id never hides a match."""
        if (table, column) not in self._bounds:
            place, bounds = list(TABLES[table].types).index(column), []
            for path, group in self._groups[table]:
                stats = self._metadata[path].row_group(group).column(place).statistics
                known = stats is not None and stats.has_min_max
                bounds.append((stats.min, math.inf if stats.null_count else stats.max) if known else Between())
            self._bounds[table, column] = np.array(bounds, dtype=np.float64).reshape(-1, 2).T
        return self._bounds[table, column]

    def _read_groups(self, path: Path, groups: tuple[int, ...], columns: list[str] | None = None) -> pa.Table:
        try:
            with pq.ParquetFile(path, metadata=self._metadata[path], pre_buffer=False) as file:
                rows = file.read_row_groups(groups, columns, use_threads=False)
            return TABLES[path.parent.name].filled(rows) if columns is None else rows
        except _DAMAGE as error:
            raise _damaged(path, error) from None


def records_of(kind: type[S], table: pa.Table) -> list[S]:
    return list(map(kind, *(table[name].to_pylist() for name in kind.__struct_fields__)))


def _test_of(condition: Condition) -> _Test:
    if isinstance(condition, Between | Other):
        return condition
    if isinstance(condition, int | np.integer):
        return Between(int(condition), int(condition))
    values = [condition] if isinstance(condition, str) else list(condition)
    if texts := [value for value in values if isinstance(value, str)]:
        return texts
    return np.unique(np.array(values, dtype=np.int64))


def _matching(part: pa.Table, tests: Mapping[str, _Test]) -> pa.Table:
    for column, test in tests.items():
        if not (passed := _passes(part[column], test)).all():
            part = part.take(np.flatnonzero(passed))
    return part


def _passes(column: pa.ChunkedArray, test: _Test) -> NDArray[np.bool_]:
    passed: NDArray[np.bool_]
    if isinstance(test, Other):
        return ~_passes(column, list(test.texts))
    if isinstance(test, list):
        passed = pc.is_in(column, pa.array(test, pa.string())).to_numpy()
        return passed
    if column.null_count:
        column = column.fill_null(math.inf if column.type == pa.float64() else -1)
    values = column.to_numpy()
    if isinstance(test, Between):
        passed = (values >= test.low) & (values <= test.high)
    else:
        passed = test.take(test.searchsorted(values), mode="clip") == values
    return passed


def _damaged(path: Path, error: Exception) -> InputError:
    why = str(error).rstrip(". \n")
    return InputError(f"{path} is cut short or damaged: {why}. Copy the folder again, or repeat the run.")
