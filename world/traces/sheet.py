"""The layout of delimited text: its separator, its titles, its header and its rows.

A line is passed over only above the data, and only if it does not look like data. Below that, every line is a row.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.traces import cells
from d2demu.world.traces.headings import Heading, as_pair, unit_in
from d2demu.world.traces.table import BLOCK_ROWS, Block, Row, Table, columns_of
from d2demu.world.traces.text import SEPARATOR_LINE, Lines, NoRowsError, Text, quote

_TOP_LINES = 50
_MOST_COLUMNS = 10_000
_SHAPING = ("end", "duration", "state")
"""Roles without which a row of contacts still reads, but as another format."""
_SPLIT_DATE = re.compile(rf"(?<![\w./-])({cells.NUMERIC_DATE})[ \t,;|]+(?=\d\d?:\d\d)")
_SPLIT_CLOCK = re.compile(r"(?<=:\d\d) (?=[AaPp][Mm]\b|UTC\b|[-+]\d\d:\d\d\b)")
_DAY_NAME = re.compile("dat|day", re.IGNORECASE)
_CLOCK_NAME = re.compile("time|hour|zeit|heure|hora", re.IGNORECASE)
_NO_UNIT = re.compile(r"|-|[(\[].*[)\]]")
"""What a row of units may hold beside the bare name of a unit."""
_NETWORKX_DATA = re.compile(r" \{(?:[^{}]*?'weight': ([^,}]+))?[^{}]*\}$")
_WITHIN_NAME = re.compile(r"\s+(?=[(\[])|(?<=Node|User) (?=[AB12]\b)")
_LEGEND = re.compile(r"\s*(?:\[[^\[\],;]*[,;][^\[\]]*\]|\([^(),;]*[,;][^()]*\))")
"""A list in brackets after a name, such as "[Put:0, Get:1]"."""
_NUMBERS = re.compile(r"[-\d.,]+ +[-\d.,]+(?: |$)")


def _separator(sample: list[str]) -> str:
    def most(marked: Iterator[bool]) -> bool:
        return 2 * sum(marked) >= len(sample)

    def parts_cells(line: str) -> bool:
        words = line.split()
        return "," in line and (len(words) < 2 or not all(cells.is_number(word) for word in words if "," in word))

    def has_cells(cell: str) -> bool:
        return bool(re.search(r",\S", cell)) and not cells.is_value(cells.tidy(cell))

    sample = [re.sub(r'"[^"]*"', "q", _NETWORKX_DATA.sub("", line)) for line in sample]
    if most("\t" in line.strip() and not re.search("[,;]\t", line) for line in sample):
        aligned = (
            len({line.count("\t") for line in sample[-5:]}) > 1 == len({len(line.split()) for line in sample[-5:]})
        )
        mixed = most(
            any(_NUMBERS.match(c.strip()) and not cells.is_value(c) for c in line.split("\t")) for line in sample
        )
        return " " if aligned or mixed else "\t"
    for separator in (";", "|", "::"):
        if most(separator in line and not any(map(has_cells, line.split(separator))) for line in sample):
            return separator
    return "," if most(map(parts_cells, sample)) else " "


class Sheet:
    """The lines of a file, ready to be split into cells."""

    def __init__(self, text: Text, lines: Lines | None = None) -> None:
        self.text = text
        self.lines = text.lines if lines is None else lines
        told = SEPARATOR_LINE.fullmatch(self.lines.texts[0])
        sized = re.match(r"%+MatrixMarket", text.content) and not text.options.skip  # its first line gives its size
        if (told or sized) and len(self.lines) > 1:
            self.lines = self.lines.after(1)
        self.separator: str = text.options.separator or (told[1] if told else _separator(self._lower_sample()))
        self._dates: list[int] = []
        """The cells of a row, as written, that hold a date which was joined to the time of day after it."""
        if dated := next(filter(_SPLIT_DATE.search, reversed(self.lines.sample())), None):
            self._join_dates(self.split(_SPLIT_CLOCK.sub("", dated)))
        if self.separator == " " and " #" in text.content:
            self._rewrite(re.compile(r" #(?: .*)?$"), "")
        if self.separator == " " and self.lines.texts[-1].endswith("}"):
            texts = [_NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", line) for line in self.lines.texts]
            self.lines = Lines(self.lines.numbers, texts)

    def _lower_sample(self) -> list[str]:
        """Return lines that are likely to be data, as titles gather at the top."""
        sample = self.lines.sample()
        return sample[len(sample) // 2 :]

    def _join_dates(self, row: list[str]) -> None:
        """Make one cell of a date and its time of day, unless the header calls the second cell something else."""
        self._rewrite(_SPLIT_CLOCK, "")
        dates = [k for k, pair in enumerate(pairwise(row)) if _SPLIT_DATE.match(" ".join(pair))]
        for line in self.lines.texts[:_TOP_LINES] if len(dates) == 1 else ():
            names = [Heading.of(name) for name in self.split(line)]
            if len(names) >= len(row) and 2 * sum(name.is_known for name in names) > len(names):
                day, after = names[dates[0] : dates[0] + 2]
                # The date before "start" and "end" belongs to both.
                if day.key in ("date", "day") and (after.rank("start") == 0 or not _CLOCK_NAME.search(after.written)):
                    return
        self._dates = dates
        self._rewrite(_SPLIT_DATE, r"\1T")

    def _rewrite(self, pattern: re.Pattern[str], replacement: str) -> None:
        self.lines = Lines(self.lines.numbers, [pattern.sub(replacement, line) for line in self.lines.texts])

    def cut(self, line: str) -> list[str]:
        """Return all of a line's cells, as they are written."""
        if '"' not in line:
            return line.split(None if self.separator == " " else self.separator)
        if self.separator == " ":
            return words_of(line)
        try:
            one_mark = line.replace("::", ":") if self.separator == "::" else line
            return next(csv.reader([one_mark], delimiter=self.separator[0], skipinitialspace=True))
        except csv.Error:
            return [line]

    def split(self, line: str) -> list[str]:
        """Return a line's cells, without empty ones at the end."""
        row = [cells.tidy(cell) for cell in self.cut(line)]
        while row and not row[-1]:
            row.pop()
        return row

    @cached_property
    def sample(self) -> list[list[str]]:
        """Rows from the lower half of the file."""
        return [self.split(line) for line in self._lower_sample()]

    @cached_property
    def width(self) -> int:
        """The usual number of cells in a row. Of two that are as usual, the larger: rows are cut more than joined."""
        top = [row for row in map(self.split, self.lines.texts[:4]) if row and cells.is_value(row[0])]
        rows = top if len(top) == len(self.lines) else self.sample + (top or [*map(self.split, self.lines.texts[1:4])])
        counts = Counter(map(len, rows))
        return max(counts, key=lambda width: (counts[width], width))

    def rows(self) -> Iterator[Row]:
        """Yield rows of any length, for formats whose rows begin with a number. Titles are left out."""
        at_top, titles = True, set()
        for number, line in zip(self.lines.numbers, self.lines.texts, strict=True):
            row = self.split(line)
            if line in titles or (at_top and is_title(row)):
                titles.add(line)
                self.text.note(f"skipped line {number} as a title: {quote(line)}")
            else:
                at_top = False
                yield number, row

    @cached_property
    def _body(self) -> tuple[list[bool], set[str]]:
        """Which columns hold numbers or dates, and words that the others hold."""
        rows = [row for row in self.sample if len(row) == self.width] or [[""] * self.width]
        valued = [2 * sum(cells.is_value(row[k]) for row in rows) >= len(rows) for k in range(self.width)]
        return valued, {cell for row in rows for cell, value in zip(row, valued, strict=True) if cell and not value}

    def _names(self, line: str) -> list[str]:
        """Return a line's cells as a header of this table would have them."""
        line = _LEGEND.sub("", line) if len(self.cut(line)) > self.width else line
        names = self.split(_WITHIN_NAME.sub("", line) if self.separator == " " else line)
        if len(names) > self.width or self.separator != " ":
            for k in reversed(self._dates):
                if k + 1 < len(names) and _DAY_NAME.search(names[k]) and _CLOCK_NAME.search(names[k + 1]):
                    del names[k]
        counted = all(row[0].isdecimal() for row in self.sample if row) and self._counts_up()
        return (
            ["", *names]
            if len(names) == self.width - 1 and counted and all(Heading.of(n).is_known for n in names)
            else names
        )

    def _counts_up(self) -> bool:
        firsts = [self.split(line)[0] for line in self.lines.texts[-3:]]
        return all(map(str.isdecimal, firsts)) and set(np.diff([cells.number(first) for first in firsts])) == {1}

    def _header_strength(self, names: list[str]) -> int:
        """Return how many names are familiar, or 0 if the line is no header."""
        valued, words = self._body
        # pandas numbers columns that have no names. Without its index, that shows only above Unix times.
        unix = any(cells.number(cell) > 3e8 for cell in self.sample[-1])
        if names == ["", *map(str, range(self.width - 1))] or (unix and names == [*map(str, range(self.width))]):
            return 1
        if (
            len(names) < self.width
            or (len(names) > self.width and self.separator == " ")
            or any(map(cells.is_value, names))
        ):
            return 0
        known = [name for name in names if Heading.of(name).is_known]
        if len(self.lines) == 1 and (len(known) == len(names) or len(known) > 1) and len("".join(names)) > 2:
            return len(known)
        if any(valued):
            return len(known) if len(known) > 1 or not self._looks_like_data(names) else 0
        letters = all(len(word) == 1 for word in (*words, *names))
        return 0 if letters or words.intersection(names) or 2 * len(known) < len(names) else len(known)

    def _looks_like_data(self, row: list[str]) -> bool:
        valued, words = self._body
        expected = [cell for cell, value in zip(row, valued, strict=False) if value]
        numeric = sum(
            cells.is_value(c) or bool(c and cells.MISSING.fullmatch(c)) or c[:1].isdecimal() for c in expected
        )
        if len(row) == self.width:
            return not expected or 2 * numeric >= len(expected) or bool(words.intersection(row))
        if valued[0]:
            return not is_title(row)
        return row[0] in words or 2 * numeric > len(expected) > 0

    def _top(self) -> tuple[list[str] | None, int, int]:
        """Return the header, its index among the lines or -1, and the index of the first row."""
        top = [self._names(line) for line in self.lines.texts[:_TOP_LINES]]
        wanted = self.text.options.header
        valued = any(self._body[0])
        strengths = [self._header_strength(names) if wanted is not False else 0 for names in top]
        full = (
            k for k, row in enumerate(top) if len(row) == self.width and not strengths[k] and self._looks_like_data(row)
        )
        first_full = next(full, len(top))
        if not valued and first_full == 0 and any(strength > 1 for strength in strengths[1:3]):
            first_full = 3  # a title with as many words as there are columns
        if any(strengths[:first_full]):
            at = max(range(min(first_full, len(top))), key=lambda k: strengths[k])
            return top[at], at, at + 1
        if wanted:
            at = next((k for k, row in enumerate(top) if len(row) >= self.width), 0)
            return top[at], at, at + 1
        start = next((k for k, row in enumerate(top) if self._looks_like_data(row)), len(top))
        for at, row in enumerate(top[:start] if wanted is None else []):
            if len(row) > 1 and all(Heading.of(name).is_known for name in row):
                line = self.lines.numbers[at]
                message = f"the header has {len(row)} names, but rows have {self.width} cells."
                raise self.text.error(f"{message} Correct it, or set skip = {line}.", line)
        last = top[start - 1] if start and wanted is None else []
        if len(last) == self.width and (Heading.of(last[0]).is_known or not any(map(cells.is_value, last))):
            return last, start - 1, start
        return None, -1, start

    def _commented_header(self) -> list[str] | None:
        for comment in reversed(self.text.opening_comments if self.text.options.header is not False else []):
            plain = _LEGEND.sub("", comment)
            words = re.split(r"[\s,;]+", plain.rpartition(":")[2].strip())
            for names in (self._names(comment), words, re.split(r"\s*[,;]\s*", plain)):
                if len(names) == self.width and 2 * sum(Heading.of(name).is_known for name in names) > len(names):
                    if plain != comment:
                        self.text.corrections.add(Correction.LEGEND)
                    return names
        return None

    def _are_units(self, row: list[str]) -> bool:
        """Tell whether the row below a header gives units. With no numbers to measure, "d" and "h" are names."""
        if not all(unit_in(cell) or _NO_UNIT.fullmatch(cell) for cell in row):
            return False
        if any(self._body[0]) or any(map(_NO_UNIT.fullmatch, row)):
            return True
        self.text.corrections.add(Correction.UNITS_ROW)
        return False

    @cached_property
    def table(self) -> Table:
        """The rows as a table. A row of another width is an error."""
        if self.width > _MOST_COLUMNS:
            raise self.text.error(f"its rows have {self.width:,} cells. Check that its line ends were not lost.")
        names, at, start = self._top()
        for k in range(start):
            if k != at:
                self.text.note(f"skipped line {self.lines.numbers[k]} as a title: {quote(self.lines.texts[k])}")
        body = self.lines.after(start).without(self.lines.texts[at]) if names else self.lines.after(start)
        units: list[str | None] = []
        if names and body and self._are_units(self.split(body.texts[0])):
            self.text.note(f"took line {body.numbers[0]} as the units of the columns")
            units, body = [unit_in(cell) for cell in self.split(body.texts[0])], body.after(1)
        if not body:
            message = "it has no rows of data. Check that the export finished, or set separator."
            raise NoRowsError(f"{self.text.options.file}: {message}")
        names = names or self._commented_header()
        width = len(names) if names else self.width
        columns = columns_of(self._blocks(body, width), width)
        if names:
            units += [None] * width
            headings = as_pair([Heading.of(name, unit) for name, unit in zip(names, units, strict=False)])
            columns = [replace(column, heading=heading) for column, heading in zip(columns, headings, strict=True)]
        filled = [column for column in columns if any(column.values)]
        for (name, _), count in Counter((c.heading.written, c.heading.key) for c in filled if c.heading).items():
            if name and count > 1:
                self.text.note(f"{count} columns are called {quote(name)}; where one is chosen by name, it is the last")
        for column in columns:
            if column.heading and column.heading.is_known and not any(column.values):
                if any(column.heading.rank(role) == 0 for role in _SHAPING) and not self.text.options.columns:
                    raise self.text.error(f"{column} is empty. Fill it in, or remove it.")
                self.text.note(f"{column} is empty")
        return Table(self.text, np.array(body.numbers, np.int64), filled, self.separator).settled()

    def _blocks(self, body: Lines, width: int) -> Iterator[Block]:
        # A CSV reader would pad short rows, or let a stray quote swallow the lines below it.
        for start in range(0, len(body), BLOCK_ROWS):
            texts = body.texts[start : start + BLOCK_ROWS]
            # One split of a whole block is three times as fast as one for each line. The zero shows where lines end.
            block = f"{self.separator}\0{self.separator}".join(texts)
            flat = [] if '"' in block else self.cut(block)
            if len(flat) == len(texts) * (width + 1) - 1 and flat[width :: width + 1].count("\0") == len(texts) - 1:
                yield [flat[k :: width + 1] for k in range(width)]
            else:
                yield list(zip(*(self._row(body, k, width) for k in range(start, start + len(texts))), strict=True))

    def _breaks_in_a_cell(self, lines: list[str]) -> bool:
        """Tell whether the first line opens a quoted cell that a later one closes."""
        edge, inside = re.escape(self.separator), r'(?:[^"]|"")*+'
        opens = re.search(rf'(?:^|{edge}) *"{inside}$', lines[0])
        return bool(opens and re.match(rf'{inside}"(?:{edge}|\n|$)', "\n".join(lines[1:])))

    def _row(self, body: Lines, k: int, width: int) -> list[str]:
        """Return a row's cells. Raises for one with too few, or with more that are not empty."""
        line, number = body.texts[k], body.numbers[k]
        if line.count('"') % 2 and self._breaks_in_a_cell(body.texts[k : k + _TOP_LINES]):
            raise self.text.error("a quoted cell goes on in the next line. Replace its line breaks by spaces.", number)
        if len(row := self.cut(line)) < width or any(cell.strip() for cell in row[width:]):
            remedy = "Correct or remove it." if k else f"Correct it, or if it is a title, set skip = {number}."
            raise self.text.error(f"{quote(line)} should have {width} cells, and has {len(row)}. {remedy}", number)
        return row[:width]


def words_of(line: str) -> list[str]:
    """Return a line's words. Those in quotes count as one."""
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def is_title(row: list[str]) -> bool:
    """Tell whether a line above rows that begin with a number is prose, and not a damaged row."""
    numbers = sum(map(cells.is_value, row))
    if not row or cells.is_value(row[0]) or row[0][:1].isdecimal():
        return 3 * numbers < len(row) - 1 and not any(cell.upper() == "CONN" for cell in row)
    return (numbers < 2 or 2 * numbers < len(row)) and "CONN" not in row
