"""Edge lists and node metadata."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from d2demu.world.streams import Bools
from d2demu.world.traces.base import Layout, Roles, Tabular, is_counter
from d2demu.world.traces.cells import FLAGS, natural_order
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.records import Graph, Metadata
from d2demu.world.traces.table import Column, Table, first_of_each
from d2demu.world.traces.text import quote

_SAYS_DIRECTED = re.compile(r"asym\b|Directed graph|MatrixMarket.* general")


def graph_of(table: Table, roles: Roles, one_way: Bools, nodes: Mapping[str, str] | None = None) -> Graph:
    """Return the graph of a table's rows. `nodes` gives the label of each id, where the file declares its nodes."""
    text, ends = table.text, (roles["a"], roles["b"])
    if nodes is None:
        labels, (a, b) = table.labels(*ends)
    else:
        labels = tuple(natural_order(nodes.values()))
        index = {label: k for k, label in enumerate(labels)}
        a, b = (
            np.array([index.get(nodes.get(cell, ""), -1) for cell in end.values], np.int64)[end.codes] for end in ends
        )
        if (unknown := (a < 0) | (b < 0)).any():
            at = np.argmax(unknown)
            end = ends[int(a[at] >= 0)]
            raise table.error(at, f"the edge ends at {quote(end.values[end.codes[at]])}, which is no node. Declare it.")
    if not labels:
        raise text.error("it holds no nodes. Check that the export finished.")
    weight = np.ones(len(table))
    if "weight" in roles:
        flags = [FLAGS.get(cell.lower()) for cell in roles["weight"].values]
        weight = table.numbers(roles["weight"]) if None in flags else np.array(flags, float)[roles["weight"].codes]
        table.require(roles["weight"], weight >= 0, "is a negative weight. Use 0 for no tie.")
    directed = bool(one_way.any()) if text.options.directed is None else text.options.directed
    row = np.arange(len(table))
    if not directed:
        a, b = np.minimum(a, b), np.maximum(a, b)
    elif one_way.any():  # in a mixed graph, an undirected edge goes both ways
        a, b, row = np.r_[a, b[~one_way]], np.r_[b, a[~one_way]], np.r_[row, row[~one_way]]
    weight = weight[row]
    kept, different = first_of_each(a, b), first_of_each(a, b, weight)
    if len(different) > len(kept) and text.options.directed is not False:
        k = np.setdiff1d(different, kept)[0]
        earlier = table.lines[row[np.argmax((a == a[k]) & (b == b[k]))]]
        message = (
            f"the tie of {quote(labels[a[k]])} and {quote(labels[b[k]])} has another weight on {text.place(earlier)}."
        )
        raise table.error(
            row[k], f"{message} Remove one, or set directed = true, or directed = false to keep the larger."
        )
    by_weight = np.argsort(-weight, kind="stable")
    kept = by_weight[first_of_each(a[by_weight], b[by_weight])]
    text.skipped(len(a) - len(kept), "repeats of a tie" + ("" if directed else ", in either direction (see directed)"))
    text.skipped(int((a == b)[kept].sum()), "ties of a node with itself")
    text.skipped(int((weight[kept] == 0).sum()), "pairs of weight 0, which is no tie")
    kept = kept[(a != b)[kept] & (weight[kept] > 0)]
    return Graph(labels, a[kept], b[kept], weight[kept], directed, facts={"rows": len(table)})


class EdgeList(Tabular):
    """`a b [weight]`."""

    name, kind, needs, optional = "edges", "social", ("a b",), ("weight",)

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.ids(0, 1):
            weight = 0.1 + seen.kin(0, 1) + 0.9 * seen.distinct(0, 1)
            if seen.width == 2:
                yield "a b", weight - 0.5 * (seen.kin(0, 1) < 0.15)
            elif seen.width == 3 and (seen.calendar(2) or not seen.values(2)):
                yield "a b", weight - 0.5
            elif seen.values(2) and (seen.width == 3 or (seen.width == 4 and seen.calendar(3))):
                marks = seen.kin(0, 1) > 0.25 and seen.numbers[2].max() <= 1  # yes or no, or shares
                yield "a b weight", weight + 0.4 * marks - 0.5 * (seen.width - 3)

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        if "weight" in roles or is_counter(spare):
            return None
        return "weight" if {FLAGS.get(cell.lower().removesuffix(".0")) for cell in spare.values} == {0, 1} else None

    def read(self, table: Table, roles: Roles) -> Graph:
        a, b = roles["a"], roles["b"]
        if table.text.options.header is None and a.heading is None:
            self._refuse_a_line_of_counts(table, roles)
        table.refuse_mistyped(a, b)
        if table.text.options.header is None and a.heading is None and {c.shape for c in table.columns} == {"text"}:
            self._refuse_a_possible_header(table, roles)
        comments = table.text.parts_comments or [table.text.opening_comments]
        one_way = np.full(len(table), any(_SAYS_DIRECTED.match(line) for lines in comments for line in lines))
        for column in table.columns:
            if column.heading and column.heading.key == "type":  # Gephi's
                one_way = np.array([cell.lower() == "directed" for cell in column.values])[column.codes]
        return graph_of(table, roles, one_way)

    def _refuse_a_line_of_counts(self, table: Table, roles: Roles) -> None:
        nodes, edges = roles["a"].values[0], roles["b"].values[0]
        if edges == str(len(table) - 1) and nodes.isdecimal() and len(table) > 3:
            _, (a, b) = table.labels(roles["a"], roles["b"])
            if len(np.unique(np.r_[a[1:], b[1:]])) == int(nodes):
                remedy = f"If so, set skip = {table.lines[0]}; if not, set header = false."
                raise table.error(0, f'"{nodes} {edges}" may count the nodes and the edges. {remedy}')

    def _refuse_a_possible_header(self, table: Table, roles: Roles) -> None:
        _, (a, b) = table.labels(roles["a"], roles["b"])
        uses = np.bincount(np.r_[a, b])
        alone = (uses[a] == 1) & (uses[b] == 1)
        if alone[0] and len(table) > 3 and alone.mean() <= 0.25:
            names = f"{quote(roles['a'].values[0])} and {quote(roles['b'].values[0])}"
            raise table.error(
                0, f"{names} occur nowhere else, so they may be a header. Set header = true or header = false."
            )


class NodeTable(Tabular):
    """`id value...`: one row for each node."""

    name, kind, needs = "metadata", "metadata", ("id",)

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width > 1 and seen.ids(0) and not seen.calendar(0):
            yield (
                "id",
                0.2 + 0.6 * (seen.distinct(0) > 0.9) + 0.5 * ("text" in seen.shapes[1:2] and seen.distinct(1) < 1),
            )

    def read(self, table: Table, roles: Roles) -> Metadata:
        key = roles["id"]
        labels, (node,) = table.labels(key)
        first = first_of_each(node)
        columns = {}
        for column in table.columns:
            if column is key or (column.place < key.place and (column.heading is None or column.heading.is_index)):
                continue
            cells = np.array(column.values, object)[column.codes]
            table.require(
                key, cells == cells[first][node], f"has another value in {column} further up. Remove one row."
            )
            name = column.heading.written if column.heading and column.heading.written else str(column.place)
            columns[name] = {label: cell for label, cell in zip(labels, cells[first], strict=True) if cell}
        if not columns:
            raise table.text.error("it has ids, but no column that describes them. Check it, or set separator.")
        table.text.skipped(len(table) - len(labels), "repeated rows")
        return Metadata(columns, facts={"rows": len(table)})
