"""What the columns of a table without a telling header look like. Each measure runs from 0 (not at all) to 1."""

import numpy as np

from d2demu.world.streams import Floats, Ints
from d2demu.world.traces.table import Column, Table, first_of_each

_ROWS = 3000


class Evidence:
    """Measures on the first rows of some columns, which are counted from 0."""

    def __init__(self, table: Table, columns: list[Column]) -> None:
        self.width, self.rows = len(columns), len(table)
        self.asked_for = table.text.kind
        self.shapes = [column.shape for column in columns]
        # Values are in the order met, so the first rows need only the first values.
        tops = [
            Column(c.values[: c.codes[:_ROWS].max() + 1], c.codes[:_ROWS], c.place, None, c.decimal)
            for c in columns[:6]
        ]
        self.codes: list[Ints] = [column.codes for column in tops]
        self.numbers: list[Floats] = [np.nan_to_num(table.rough(column)) for column in tops]
        self._cells = [
            np.array(column.values, object)[column.codes] if column.shape == "text" else numbers
            for column, numbers in zip(tops, self.numbers, strict=True)
        ]

    def ids(self, *columns: int) -> bool:
        """Tell whether these columns could hold ids."""
        return all(k < self.width and self.shapes[k] in ("integer", "text") for k in columns)

    def values(self, *columns: int) -> bool:
        """Tell whether these columns hold numbers or dates."""
        return all(k < self.width and self.shapes[k] != "text" for k in columns)

    def kin(self, a: int, b: int) -> float:
        """How far two columns draw on one set of nodes, and never pair a node with itself."""
        if self.shapes[a] != self.shapes[b]:
            return 0.0
        first, second = set(self._cells[a].tolist()), set(self._cells[b].tolist())
        shared = len(first & second) / (len(first) * len(second)) ** 0.5
        (low_a, high_a), (low_b, high_b) = ((self.numbers[k].min(), self.numbers[k].max()) for k in (a, b))
        # The 3 keeps a file of a few nodes from looking like two unrelated ranges.
        overlap = (min(high_a, high_b) - max(low_a, low_b) + 3) / (max(high_a, high_b) - min(low_a, low_b) + 3)
        loops = np.mean(self._cells[a] == self._cells[b])
        return max(0.0, float((shared + max(overlap, 0)) / 2 - 2 * loops))

    def strangers(self, a: int, b: int) -> bool:
        """Tell whether two columns of words keep to a few words each, and share none."""
        first, second = set(self._cells[a].tolist()), set(self._cells[b].tolist())
        few = 2 < len(first) + len(second) <= len(self.codes[a]) / 2 + 1
        return self.shapes[a] == self.shapes[b] == "text" and few and not first & second

    def calendar(self, k: int) -> bool:
        """Tell whether a column holds dates or Unix times."""
        return self.values(k) and (self.shapes[k] == "date" or bool(np.median(self.numbers[k]) > 3e8))

    def on_grid(self, k: int, step: float) -> bool:
        """Tell whether a column's values differ, and only by multiples of `step`."""
        offsets = self.numbers[k] - np.median(self.numbers[k][:1])
        return bool(
            (offsets.any() or self.numbers[k][0] % step == 0 < self.numbers[k][0])
            and np.mean(offsets % step == 0) > 0.7
        )

    def clock(self, k: int) -> float:
        """How much a column looks like times: it rises, and its values are round or have fractions."""
        if self.calendar(k):
            return 1.2
        steps = np.diff(self.numbers[k])
        rises = bool(steps.any()) and np.mean(steps >= 0) > 0.95
        return 0.5 * bool(rises) + 0.5 * (self.shapes[k] == "real" or self.on_grid(k, 5))

    def dense(self, k: int) -> float:
        """How much a column looks like names, or like numbers given out in turn."""
        if self.shapes[k] == "text":
            return 1.0
        return min(1.0, float(len(np.unique(self.numbers[k])) / (np.ptp(self.numbers[k]) + 1)))

    def distinct(self, *columns: int) -> float:
        """The share of different rows that also differ in these columns."""
        return len(first_of_each(*(self.codes[k] for k in columns))) / len(first_of_each(*self.codes))

    def follows(self, value: int, key: int) -> bool:
        """Tell whether each key always comes with the same value."""
        return self.distinct(key, value) == self.distinct(key)

    def repeats(self, value: int, key: int) -> tuple[int, int]:
        """How many different rows repeat a key, and how many of those have another value than its row before."""
        rows = np.sort(first_of_each(*self.codes))
        rows = rows[np.argsort(self.codes[key][rows], kind="stable")]
        again = np.diff(self.codes[key][rows]) == 0
        return int(again.sum()), int((again & (np.diff(self.codes[value][rows]) != 0)).sum())

    def returns(self, key: int) -> int:
        """How often a key comes back after others. Rows that repeat it at once say no more than the first of them."""
        codes = self.codes[key][np.sort(first_of_each(*self.codes))]
        return int(np.count_nonzero(np.diff(codes)) + 1 - len(np.unique(codes)))

    def equal(self, first: int, second: int) -> float:
        """The share of rows in which two columns have one number."""
        return float(np.mean(self.numbers[first] == self.numbers[second]))

    def ordered(self, start: int, end: int) -> float:
        """The share of rows in which one column is no greater than another."""
        return float(np.mean(self.numbers[start] <= self.numbers[end]))

    def smooth(self, time: int, node: int, x: int, y: int) -> float:
        """How short a node's steps are, beside the spread of all positions."""
        order = np.lexsort((self.numbers[time], self.codes[node]))
        xs, ys = self.numbers[x][order], self.numbers[y][order]
        steps = np.hypot(np.diff(xs), np.diff(ys))[np.diff(self.codes[node][order]) == 0]
        spread = 2 * np.hypot(xs.std(), ys.std())
        return max(0.0, float(1 - steps.mean() / spread)) if steps.size and spread else 0.0

    def mostly(self, k: int, words: set[str]) -> bool:
        """Tell whether most of a column's cells are among `words`."""
        return bool(np.mean([str(cell).lower() in words for cell in self._cells[k]]) > 0.5)
