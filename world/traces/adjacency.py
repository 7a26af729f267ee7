"""Graphs that list each node's ties: adjacency matrices, adjacency lists and Pajek."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from d2demu.world.traces import cells
from d2demu.world.traces.base import Marked
from d2demu.world.traces.records import Graph
from d2demu.world.traces.sheet import Sheet, is_title, words_of
from d2demu.world.traces.social import graph_of
from d2demu.world.traces.table import Row, Table
from d2demu.world.traces.text import Text, quote

_MOST_VERTICES = 1_000_000
_AFTER_NODE = re.compile(r"^([^\s:,;]+)\s*(?::|->)(?:\s+|$)")
_SECTION = re.compile(r'"?\*([a-z]+)', re.IGNORECASE)


def _graph(text: Text, ties: Iterable[Row], nodes: Mapping[str, str], separator: str = " ") -> Graph:
    """Return the graph of rows of source, target, weight and "directed" or nothing."""
    table = Table.of(text, ties, 4, separator)
    a, b, weight, way = table.columns
    one_way = np.array([bool(cell) for cell in way.values], bool)[way.codes]
    return graph_of(table, {"a": a, "b": b, "weight": weight}, one_way, nodes)


def _is_entry(cell: str) -> bool:
    return cells.is_number(cell) or cell.lower() in cells.FLAGS


def _weight(cell: str) -> float:
    return cells.FLAGS.get(cell.lower(), cells.number(cell))


def _is_zero(cell: str) -> bool:
    return cell in ("0", "") or _weight(cell) == 0


class Matrix(Marked):
    """A square table with the weight of each pair's tie. Without names above or beside it, nodes count from 0."""

    name, kind = "adjacency-matrix", "social"
    takes = ("decimal", "directed", "separator", "skip")

    def _parts(self, sheet: Sheet) -> tuple[list[str], list[Row], bool] | None:
        """Return the names above the matrix, its rows, and whether those begin with a name; or `None` for no matrix."""
        width = max(len(sheet.cut(line)) for line in sheet.lines.texts[-2:])
        if len(sheet.lines) > width + 10:
            return None
        rows: list[Row] = [
            (number, [cells.tidy(cell) for cell in sheet.cut(line)])
            for number, line in zip(sheet.lines.numbers, sheet.lines.texts, strict=True)
        ]
        width = max(len(sheet.split(line)) for line in sheet.lines.texts[-width:])
        for named in (True, False):
            size = width - named
            if not 2 <= size <= len(rows):
                continue
            body, above = rows[-size:], [[cell for cell in row if cell] for _, row in rows[:-size]]
            names, beside = above[-1][-size:] if above else [], [row[0] for _, row in body]
            headed = len(set(names)) == size and (sorted(names) == sorted(beside) if named else len(above[-1]) == size)
            # The cell in the corner is empty, a word or a zero.
            headed = headed and not any(_is_entry(cell) and (size < 4 or cell != "0") for cell in above[-1][:-size])
            if named and not (headed or (len(set(beside)) == size and not any(map(_is_entry, beside)))):
                continue
            if all(map(is_title, above[:-1] if headed else above)):
                return names if headed else [], body, named
        return None

    def recognises(self, sheet: Sheet) -> bool:
        if sheet.text.options.columns or not (parts := self._parts(sheet)):
            return False
        names, body, named = parts
        size, entries = len(body), [row[named:] for _, row in body[:30]]
        if names and named:
            return size > 2 and 2 * sum(_is_entry(cell) or not cell for cell in entries[0]) > size
        if sheet.text.kind not in (None, "social") or size < 3 or min(map(len, entries)) < size:
            return False
        corner = np.array([[cells.number(cell) for cell in row[: len(entries)]] for row in entries])
        symmetric, diagonal = (corner == corner.T).all(), set(corner.diagonal().tolist())
        if size <= 6:  # a few rows of another format may happen to be square
            return diagonal == {0} and bool(np.isin(corner, (0, 1)).all() or (symmetric and size > 3))
        return bool(symmetric or diagonal == {0} or np.isin(corner, (0, 1)).all())

    def read(self, sheet: Sheet) -> Graph:
        text = sheet.text
        if not (parts := self._parts(sheet)):
            raise text.error("it does not have as many rows as columns. Check that no row is missing, or set skip.")
        names, body, named = parts
        beside = [row[0] for _, row in body] if named else names or [str(k) for k in range(len(body))]
        ties = {}
        for node, (line, row) in zip(beside, body, strict=True):
            if len(row) - named < len(body):
                raise text.error(f"the row has {len(row) - named} weights, and needs {len(body)}. Correct it.", line)
            for other, cell in zip(names or beside, row[named:], strict=False):
                if other != node and not _is_zero(cell):
                    ties[node, other] = line, cell
        opposites = ((cell, ties.get((b, a), (0, "0"))[1]) for (a, b), (_, cell) in ties.items())
        directed = any(one != other and _weight(one) != _weight(other) for one, other in opposites)
        place = {node: k for k, node in enumerate(beside)}
        if directed and text.options.directed is None:
            if len({place[a] < place[b] for a, b in ties}) == 1:
                raise text.error("only one half of the matrix is filled. Set directed = false or directed = true.")
            text.note("the matrix is not symmetric, so each tie goes from its row to its column (see directed)")
        both_ways = directed or text.options.directed
        rows = (
            (line, (a, b, cell, "directed" * directed))
            for (a, b), (line, cell) in ties.items()
            if both_ways or place[a] < place[b]
        )
        return _graph(text, rows, {node: node for node in beside}, sheet.separator)


class AdjacencyList(Marked):
    """A node and then its neighbours, on a line for each node."""

    name, kind = "adjacency-list", "social"
    takes = ("directed", "separator", "skip")

    def _ids(self, sheet: Sheet, line: str) -> list[str]:
        if sheet.separator in " \t" and not sheet.text.options.separator and '"' not in line:
            marks = r"[\s,;]+" if sheet.separator == " " else r"[\t,;]"
            row = [cells.tidy(cell) for cell in re.split(marks, _AFTER_NODE.sub(r"\1,", line.strip()))]
        else:
            row = sheet.split(_AFTER_NODE.sub(rf"\1{sheet.separator}", line))
        return row[:1] + [cell for cell in row[1:] if cell]

    def recognises(self, sheet: Sheet) -> bool:
        if sheet.text.options.columns or sheet.text.kind not in (None, "social"):
            return False
        # In a table, a few rows that are cut or joined must not pass for this.
        widths = Counter(len(self._ids(sheet, line)) for line in {*sheet.lines.sample(), *sheet.lines.texts[:20]})
        if len(widths) < 3 or max(widths.values()) > 0.85 * widths.total():
            return False
        rows = list(dict.fromkeys(tuple(self._ids(sheet, line)) for line in sheet.lines.texts))
        nodes = {row[0] for row in rows if row}
        others = [cell for row in rows for cell in row[1:]]
        once = len(nodes) >= 0.95 * len(rows) - 1 and sum(len(set(row)) < len(row) for row in rows) <= len(rows) / 4
        return once and 2 * sum(cell in nodes for cell in others) > len(others)

    def read(self, sheet: Sheet) -> Graph:
        text = sheet.text
        rows = [
            (number, row)
            for number, line in zip(sheet.lines.numbers, sheet.lines.texts, strict=True)
            if (row := self._ids(sheet, line))
        ]
        listed = {cell for _, row in rows[1:] for cell in row}
        if len(rows) > 2 and " " in " ".join(rows[0][1]) and listed.isdisjoint(rows[0][1]) and is_title(rows[0][1]):
            line = rows[0][0]
            if not all(map(str.isdecimal, listed)) and text.options.skip is None:
                remedy = f"If it is a title, set skip = {line}; if not, set skip = 0."
                raise text.error(f"the names on this line occur nowhere else. {remedy}", line)
            if all(map(str.isdecimal, listed)):
                text.note(f"skipped line {line} as a title: {quote(' '.join(rows.pop(0)[1]))}")
        every = Table.of(text, ((line, (cell,)) for line, row in rows for cell in row), 1)
        every.refuse_mistyped(*every.columns)
        nodes = dict(zip(every.columns[0].values, every.names(every.columns[0]), strict=True))
        ties = ((line, (row[0], other, "1", "")) for line, row in rows for other in row[1:])
        return _graph(text, ties, nodes)


class Pajek(Marked):
    """Pajek's `*Vertices`, then `*Edges`, `*Arcs`, their lists or a `*Matrix`. Nodes go by name if each has its own."""

    name, kind = "pajek", "social"
    takes = ("decimal", "directed", "separator", "skip")

    def recognises(self, sheet: Sheet) -> bool:
        return any(line.lstrip('\t"').lower().startswith("*vertices") for line in sheet.lines.texts[:20])

    def _rows(self, sheet: Sheet) -> Iterator[tuple[int, str, Sequence[str]]]:
        """Yield each line's number, section and words. A line that opens a section has "*" as its first word."""
        section = ""
        for number, line in zip(sheet.text.lines.numbers, sheet.text.lines.texts, strict=True):
            row = sheet.split(line) if sheet.separator not in " \t" else []
            if len(row) < 2:
                row = list(map(cells.tidy, words_of(row[0] if row else line)))
            if opening := _SECTION.match(line.lstrip()):
                section, row = opening[1].lower(), ["*", *" ".join(row).split()[1:]]
            yield number, section, row

    def read(self, sheet: Sheet) -> Graph:
        text, count, matrix_row = sheet.text, 0, 0
        names: dict[str, str] = {}
        ties: list[Row] = []
        for line, section, row in self._rows(sheet):
            way = "directed" * (not section.startswith("edges"))
            if section in ("partition", "vector", "permutation", "cluster", "hierarchy") and count:
                text.note(f"ignored the rest of the project, from its *{section} on line {line}")
                break
            if section in ("", "network") and not count:
                continue
            if row[0] == "*" and section == "vertices" and not count:
                count = int(row[1]) if len(row) > 1 and re.fullmatch(r"[0-9]{1,9}", row[1]) else 0
                if not 0 < count <= _MOST_VERTICES:
                    raise text.error(f"*Vertices needs their number, from 1 to {_MOST_VERTICES:,}. Correct it.", line)
            elif row[0] == "*":
                if section not in ("edges", "arcs", "edgeslist", "arcslist", "matrix") or not count:
                    raise text.error(f"*{section} is out of place. Keep one network, with *Vertices first.", line)
                matrix_row = 0
            elif section == "vertices":
                if not (re.fullmatch(r"[0-9]{1,9}", row[0]) and 0 < int(row[0]) <= count):
                    raise text.error(f"{quote(row[0])} is not a vertex from 1 to {count}. Correct it.", line)
                names[str(int(row[0]))] = "".join(row[1:2])
            elif section == "matrix":
                if len(row) != count:
                    raise text.error(f"the row has {len(row)} weights, and needs {count}. Correct it.", line)
                matrix_row += 1
                ties += [(line, (str(matrix_row), str(k), w, way)) for k, w in enumerate(row, 1) if not _is_zero(w)]
            elif section.endswith("list"):
                ties += [(line, (row[0], other, "1", way)) for other in row[1:]]
            elif len(row) < 2:
                raise text.error(f"{quote(row[0])} is one end of a tie, which needs two. Correct or remove it.", line)
            else:  # a word after the ends begins a drawing option, such as "c Blue"
                weighted = len(row) > 2 and (not row[2].isalpha() or cells.MISSING.fullmatch(row[2]))
                ties.append((line, (*row[:2], row[2] if weighted else "1", way)))
        if 0 < matrix_row < count:
            raise text.error(f"its matrix has {matrix_row} rows, and needs {count}. The file may be cut short.")
        if len(set(names.values()) - {""}) < count:
            names = {str(k): str(k) for k in range(1, count + 1)}
        return _graph(text, ties, names)
