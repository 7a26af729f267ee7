"""Columns of cells, and their reading as numbers and labels. A cell that cannot be read is an error."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Final

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.traces import cells
from d2demu.world.traces.headings import Heading
from d2demu.world.traces.text import Text, quote

Row = tuple[int, Sequence[str]]
"""A line's number and its cells."""
Block = Sequence[Sequence[str]]
"""Some rows, as the cells of each column."""

BLOCK_ROWS: Final = 4096
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_GROUPED_ID = re.compile(r"\d{1,3}|[1-9]\d{0,2}(?:[.,]\d{3})+")
_INTEGER = re.compile(r"[-+]?\d+")


@dataclass(frozen=True)
class Column:
    """A column's distinct cells, in the order met, and which of them each row has. A cell is parsed only once."""

    values: list[str]
    codes: Ints
    place: int
    """The column's number in the file, from 1."""
    heading: Heading | None = None
    decimal: str | None = "."

    def __str__(self) -> str:
        return f"column {quote(self.heading.written) if self.heading and self.heading.written else self.place}"

    @property
    def unit(self) -> str | None:
        return self.heading.unit if self.heading else None

    def rough(self, values: list[str]) -> list[float]:
        """Return the numbers in some cells, with a mark that is in doubt taken to group thousands."""
        return [cells.number(cell, self.decimal or ("." if "," in cell else ",")) for cell in values]

    @cached_property
    def shape(self) -> str:
        """What most cells are: "integer", "real", "date" or "text". A few damaged ones do not change it."""
        sample = [self.values[code] for code in self.codes[:: max(1, len(self.codes) // 100)]]
        if 2 * sum(map(cells.is_date, sample)) > len(sample):
            return "date"
        numbers = [value for value in self.rough(sample) if not math.isnan(value)]
        if 2 * len(numbers) < len(sample):
            return "text"
        return "integer" if sum(value % 1 != 0 for value in numbers) <= len(numbers) // 50 else "real"

    @cached_property
    def plain(self) -> Floats | None:
        """Each distinct cell as a number, if all are written as a program writes them."""
        try:
            numbers = np.fromiter(map(float, self.values), np.float64, len(self.values))
        except ValueError:
            return None
        return numbers if np.isfinite(numbers).all() and "_" not in "".join(self.values) else None


def columns_of(blocks: Iterable[Block], width: int) -> list[Column]:
    """Return the first `width` columns of some blocks of rows."""
    # Arrow is no faster at this, and importing it costs each worker a third of a second and 100 MB.
    seen: list[dict[str, int]] = [defaultdict(count().__next__) for _ in range(width)]
    parts: list[list[Ints]] = [[np.empty(0, np.int64)] for _ in range(width)]
    for block in blocks:
        for codes, part, column in zip(seen, parts, block, strict=False):
            part.append(np.fromiter(map(codes.__getitem__, column), np.int64, len(column)))
    return [_tidied(list(seen[k]), np.concatenate(parts[k]), k + 1) for k in range(width)]


def _tidied(values: list[str], codes: Ints, place: int) -> Column:
    if (tidy := list(map(cells.tidy, values))) == values:
        return Column(values, codes, place)
    index = {cell: k for k, cell in enumerate(dict.fromkeys(tidy))}
    return Column(list(index), np.array([index[cell] for cell in tidy], np.int64)[codes], place)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, with the line on which each row stands."""

    text: Text
    lines: Ints
    columns: list[Column]
    separator: str = " "

    @classmethod
    def of(cls, text: Text, rows: Iterable[Row], width: int, separator: str = " ") -> "Table":
        """Return the table of `rows`, which each have `width` cells."""
        lines: list[int] = []
        remaining = iter(rows)

        def next_block() -> Block:
            some = list(islice(remaining, BLOCK_ROWS))
            lines.extend(line for line, _ in some)
            return list(zip(*(row for _, row in some), strict=True))

        columns = columns_of(iter(next_block, []), width)
        return cls(text, np.array(lines, np.int64), columns, separator)

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, rows: Bools) -> "Table":
        """Return the table of some of the rows."""
        columns = []
        for column in self.columns:
            used, codes = np.unique(column.codes[rows], return_inverse=True)
            columns.append(replace(column, values=[column.values[k] for k in used], codes=codes))
        return replace(self, lines=self.lines[rows], columns=columns)

    def error(self, row: int | np.integer, message: str) -> InputError:
        return self.text.error(message, int(self.lines[row]))

    def require(self, column: Column, good: Bools, complaint: str) -> None:
        """Raise for the first row that is not `good`, quoting its cell in `column`."""
        if not good.all():
            row = np.argmin(good)
            cell = column.values[column.codes[row]]
            raise self.error(row, f"{quote(cell) if cell else 'the empty cell'} in {column} {complaint}")

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, or `None` if the file leaves open what "1,234" or "1.234" is."""
        if self.text.options.decimal:
            return self.text.options.decimal
        numeric = [column for column in self.columns if column.shape in ("integer", "real")]
        if self.separator != ";" and all(column.plain is not None for column in numeric):
            return "."
        marks = cells.decimal_marks(cell for column in numeric for cell in column.values)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        return None if self.separator == ";" or any("," in "".join(column.values) for column in numeric) else "."

    def settled(self) -> "Table":
        """Return this table with its columns told of the decimal mark."""
        if self._decimal == ".":
            return self
        return replace(self, columns=[replace(column, decimal=self._decimal) for column in self.columns])

    def _parse(self, column: Column) -> Floats:
        if column.plain is not None and ("." not in "".join(column.values) or self._decimal == "."):
            return column.plain
        return np.array([cells.number(cell, self._decimal) for cell in column.values])

    def rough(self, column: Column) -> Floats:
        """Return each row's number or date, with NaN where there is none. It serves to tell formats apart."""
        if column.shape == "date":
            readings = [cells.unix_seconds(column.values, day_first=first) for first in (True, False)]
            times: Floats = np.fmax.reduce([*readings, [cells.clock_seconds(cell) for cell in column.values]])
            return times[column.codes]
        return np.array(column.rough(column.values))[column.codes]

    def numbers(self, column: Column, units: Mapping[str, float] | None = None) -> Floats:
        """Return each row's number, converted by the unit in the column's heading if it is one of `units`."""
        parsed = self._parse(column)
        bad = np.isnan(parsed)
        if bad.any() and cells.is_number(column.values[np.argmax(bad)]):
            complaint = 'may have a decimal mark or a thousands mark. Set decimal = "," or decimal = ".".'
        else:
            complaint = "is not a number. Correct the cell, or remove the line."
        self.require(column, ~bad[column.codes], complaint)
        self.require(column, (np.abs(parsed) < 1e20)[column.codes], "is too large. Correct the cell.")
        if units is None or column.unit is None:
            return parsed[column.codes]
        if column.unit not in units:
            raise self.text.error(f"the unit of {column} is not one of {', '.join(units)}. Correct the header.")
        return parsed[column.codes] * units[column.unit]

    def names(self, column: Column) -> list[str]:
        """Return the label for each distinct cell: "12.0" is "12" where a program wrote whole numbers so."""
        given = np.array([not cells.MISSING.fullmatch(cell) for cell in column.values], bool)
        if column.shape == "text":  # among names, Nan and Na are people
            given |= np.array([cell.istitle() and cell.isalpha() for cell in column.values], bool)
        self.require(column, given[column.codes], "is not an id. Fill it in, or remove the line.")
        printable = np.array([cell.isprintable() or not _CONTROL.search(cell) for cell in column.values], bool)
        self.require(column, printable[column.codes], "holds a control character. Remove it.")
        if column.shape == "text" or all(map(str.isdecimal, column.values)):
            return column.values
        numbers = self._parse(column)
        if (numbers % 1 > 0).any():
            return column.values
        return [
            str(int(value)) if abs(value) < 2**53 and not cell.isalnum() else cell
            for cell, value in zip(column.values, numbers.tolist(), strict=True)
        ]

    def labels(self, *columns: Column) -> tuple[tuple[str, ...], list[Ints]]:
        """Return the labels that these columns share, in natural order, and each column's indices into them."""
        names = [self.names(column) for column in columns]
        written = [cell for column in columns for cell in column.values]
        if all(map(_GROUPED_ID.fullmatch, written)) and any(map(str.isdecimal, written)):
            # Among 1 and 55, "1.212" is 1212.
            names = [[re.sub(r"\D", "", cell) for cell in column.values] for column in columns]
        labels = cells.natural_order({name for column in names for name in column})
        index = {label: k for k, label in enumerate(labels)}
        ids = [np.array([index[name] for name in n], np.int64)[c.codes] for n, c in zip(names, columns, strict=True)]
        if len({label.casefold() for label in labels}) < len(labels):
            self.text.note("some ids differ only in letter case, and were kept apart")
        if negative := [label for label in labels[:10] if re.fullmatch(r"-\d{1,4}", label)]:  # longer ones are hashes
            self.text.note(f"took {', '.join(negative)} as ids; remove their rows if they stand for none")
        return tuple(labels), ids

    def refuse_mistyped(self, *columns: Column) -> None:
        """Raise for a node that occurs once and is probably another node, mistyped or damaged."""
        self.refuse_strays(*columns)
        if self.text.options.columns or all(column.shape != "text" for column in columns):
            return
        labels, ids = self.labels(*columns)
        folded = [label.casefold().rstrip(".,;") for label in labels]
        spellings = Counter(folded)
        twin = np.array([len(key) > 1 and spellings[key] > 1 for key in folded])
        twin &= np.bincount(np.concatenate(ids)) == 1
        for column, rows in zip(columns, ids, strict=True):
            complaint = "differs from another id only in case or punctuation. Correct it; if they are two, set columns."
            self.require(column, ~twin[rows], complaint)

    def refuse_strays(self, *columns: Column) -> None:
        """Raise if ids are whole numbers but for a few that each occur once, which is how a damaged row looks."""
        if self.text.options.columns or any(column.shape == "text" for column in columns):
            return
        labels, ids = self.labels(*columns)
        stray = np.array([not _INTEGER.fullmatch(label) for label in labels])
        uses = np.bincount(np.concatenate(ids))[stray]
        if uses.size and uses.max() == 1 and 4 * uses.size <= len(columns) * len(self):
            for column, rows in zip(columns, ids, strict=True):
                complaint = "is not a whole number, as the other ids are. Correct it; if it is an id, set columns."
                self.require(column, ~stray[rows], complaint)


def first_of_each(*keys: Ints | Floats) -> Ints:
    """Return the first row of each distinct combination of `keys`, sorted by them."""
    order = np.lexsort(keys[::-1])
    first = np.zeros(len(order), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= np.diff(key[order]) != 0
    return order[first]
