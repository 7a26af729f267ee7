"""Request logs."""

from collections.abc import Iterator

import numpy as np

from d2demu.world.streams import Floats, Ints
from d2demu.world.traces.base import Layout, Roles, Tabular
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.headings import SIZE_UNITS
from d2demu.world.traces.records import RequestLog
from d2demu.world.traces.table import Column, Table, first_of_each
from d2demu.world.traces.times import seconds

_OPERATIONS = ("op", "optype", "operation", "method")
_ENOUGH_RETURNS = 5
"""If files come back so often with the same sizes, that is no chance."""
_FEW_ROWS = 30
"""In no more rows, small numbers are not taken for sizes unless a repeated file bears that out."""


def _sizes_of_a_file(seen: Evidence, k: int) -> float:
    """Return how many different values of a column go with one of the second column, on average."""
    return seen.distinct(1, k) / seen.distinct(1)


def _crowded(numbers: Floats, share: float) -> bool:
    """Tell whether numbers differ, but by at most a share of the least, as ids such as 101 to 107 do."""
    return bool(numbers.min() >= 50 and 0 < np.ptp(numbers) <= share * numbers.min())


def _may_be_sizes(seen: Evidence, k: int) -> bool:
    """Tell whether a column could give the size of the file in the second column, which may change now and then."""
    if not (seen.ids(1, k) and seen.shapes[k] == "integer" and seen.numbers[k].min() >= 0):
        return False
    sizes, (repeats, changes) = seen.numbers[k], seen.repeats(k, 1)
    if _crowded(sizes, 0.1) and seen.returns(1) < _ENOUGH_RETURNS:
        return False
    if np.median(sizes) >= 1000:
        return 4 * changes <= repeats and _sizes_of_a_file(seen, k) <= 3
    return not changes and sizes.min() > 0 and (repeats > 0 or seen.rows > _FEW_ROWS)


def _cache_trace(seen: Evidence, layout: str) -> Iterator[Layout]:
    """Yield a layout that begins with a time and a file, if its sizes follow from the files too often for chance."""
    k = layout.split().index("size")
    if not (seen.values(0) and _may_be_sizes(seen, k)):
        return
    returns, changes = seen.returns(1), seen.repeats(k, 1)[1]
    steady = returns >= _ENOUGH_RETURNS and 10 * changes <= returns and _sizes_of_a_file(seen, k) <= 1.5
    large, requests = np.median(seen.numbers[k]) >= 1000, np.bincount(seen.codes[1])
    # Pairs that keep meeting, and nodes that stand still, also repeat their third column.
    pairs = seen.kin(1, k) > 0.5 or (seen.on_grid(0, 20) and (not large or _crowded(seen.numbers[k], 1)))
    places = seen.width > 3 and (not np.ptp(requests) or (not large and seen.distinct(3) > seen.distinct(1) / 2))
    if steady and (requests > 1).sum() > 1 and not (pairs or places):
        yield layout, 1.8 + seen.clock(0) + 0.8 * (seen.width > 3)


class Requests(Tabular):
    """`time [user] file [size]`, or MovieLens' `user file rating time`."""

    name, kind, needs, optional = "requests", "requests", ("time file",), ("user", "size")

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        last = seen.width - 1
        if last in (2, 3) and seen.ids(0, 1) and seen.calendar(last):
            yield (
                ("user file time", 2.2 - seen.kin(0, 1))
                if last == 2
                else ("user file - time", 2.5 - 2 * seen.calendar(2))
            )
        if last == 1 and seen.ids(0) and seen.calendar(1):
            yield "file time", 2
        if not (seen.values(0) and seen.ids(1)):
            return
        weight = 0.2 + seen.clock(0)
        if last == 1:
            yield "time file", weight + 0.4 * (seen.distinct(1) < 1)
        elif last == 2 and seen.ids(2):
            flags = seen.shapes[2] == "integer" and seen.numbers[2].max() <= 1
            weight += 0 if flags else 0.8 * (1 - seen.kin(1, 2))
            yield "time user file", weight
            if self._sizes(seen, 2):
                yield "time file size", weight + 0.5 * (seen.distinct(1) < 0.7)
            elif _may_be_sizes(seen, 2) and not flags:
                yield "time file size", weight
        elif last == 3 and seen.ids(2) and self._sizes(seen, 3):
            yield "time user file size", weight + 0.8
        elif last > 2 and _may_be_sizes(seen, 2) and np.median(seen.numbers[2]) >= 1000 and seen.clock(0):
            yield "time file size", weight + 0.8
        yield from _cache_trace(seen, "time file size")

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        if spare.heading and spare.heading.key in _OPERATIONS and len(spare.values) > 1:
            table.text.note(f"took every row as a request, whatever its operation in {spare}; remove any other rows")
        return None

    def _sizes(self, seen: Evidence, k: int) -> bool:
        """Tell whether a column could give the size of the file in the column before it."""
        large = np.median(seen.numbers[k]) >= 1000 or np.ptp(seen.numbers[k]) == 0 < np.ptp(seen.codes[k - 1])
        return seen.shapes[k] == "integer" and bool(large) and seen.follows(k, k - 1)

    def read(self, table: Table, roles: Roles) -> RequestLog:
        time_s = seconds(table, roles["time"])
        table.refuse_strays(roles["file"])
        file_labels, (file,) = table.labels(roles["file"])
        user_labels: tuple[str, ...] = ()
        user = None
        if "user" in roles:
            table.refuse_mistyped(roles["user"])
            user_labels, (user,) = table.labels(roles["user"])
        rows = self._without_repeats(table, time_s, has_users=user is not None)
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        sizes = self._size_of_each(table, roles["size"], file) if "size" in roles else None
        users = None if user is None else user[rows]
        return RequestLog(time_s[rows], users, file[rows], user_labels, file_labels, sizes, facts={"rows": len(table)})

    def _without_repeats(self, table: Table, time_s: Floats, *, has_users: bool) -> Ints:
        rows = np.sort(first_of_each(*(column.codes for column in table.columns)))
        repeats = len(table) - len(rows)
        # Where different requests share a time, two unnamed users may well ask for one file at once.
        natural = not has_users and len(np.unique(time_s)) < len(rows)
        if (table.text.options.repeats or ("keep" if natural else "drop")) == "drop":
            table.text.skipped(repeats, 'repeated rows, which repeats = "keep" makes into requests')
            return rows
        if repeats:
            table.text.note(f'kept repeated rows as requests, which repeats = "drop" skips: {repeats:,}')
        return np.arange(len(table))

    def _size_of_each(self, table: Table, column: Column, file: Ints) -> Ints:
        written = np.round(table.numbers(column, SIZE_UNITS), 6)
        given = np.ceil(written)
        if column.unit is None and (given != written).any():
            table.text.note(
                f"took {column} as bytes, though it has fractions; "
                'give another unit in a header, as in "size (MB)", or set decimal = "," if its points group thousands'
            )
        table.require(column, (given >= 0) & (given < 2**50), "is not a size in bytes. Correct it.")
        sizes = np.zeros(file.max() + 1)
        np.maximum.at(sizes, file, given)
        table.require(column, sizes[file] > 0, "leaves the file with no size. Correct it, or remove the line.")
        if (sizes[file] != given).any():
            table.text.note("some files have several sizes, and were given the largest")
        return sizes.astype(np.int64)


class Webcachesim(Requests):
    """The `time file size` of webcachesim and LRB, with any features after them."""

    name, order = "webcachesim", "time file size"

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        return _cache_trace(seen, self.order)


class Wikipedia(Requests):
    """Wikipedia's CDN traces: `relative_unix hashed_path_query [image_type] response_size time_firstbyte`."""

    name, order = "wikipedia", "time file size"

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.shapes == ["integer", "integer", "text", "integer", "real"]:
            layout = "time file - size"
        elif seen.shapes == ["integer", "integer", "integer", "real"]:
            layout = self.order
        else:
            return
        if np.median(np.abs(seen.numbers[1])) > 1e8 and seen.ordered(-1, -2) > 0.9 and seen.numbers[1].min() < 0:
            yield layout, 5
        yield from _cache_trace(seen, layout)

    def usual(self, table: Table) -> str:
        return "time file - size" if len(table.columns) == 5 else self.order

    def is_named_by(self, table: Table) -> bool:
        return any(column.heading and column.heading.key == "relativeunix" for column in table.columns)

    def read(self, table: Table, roles: Roles) -> RequestLog:
        table.text.assume(repeats="keep")
        if "size" in roles and not (sized := table.numbers(roles["size"]) != 0).all():
            table.text.skipped(int((~sized).sum()), "responses of no bytes")
            if not sized.any():
                raise table.text.error("none of its responses has a size. Check it, or set columns.")
            table = table.only(sized)
            roles = {role: next(c for c in table.columns if c.place == old.place) for role, old in roles.items()}
        return super().read(table, roles)
