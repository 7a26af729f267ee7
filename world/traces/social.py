"""Social graphs and node metadata."""

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from d2demu.world.streams import Bools
from d2demu.world.traces import markup
from d2demu.world.traces.base import Layout, Marked, Roles, Tabular
from d2demu.world.traces.cells import natural_order, tidy
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.records import Graph, Metadata
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Row, Table, first_of_each
from d2demu.world.traces.text import Text, quote


def _graph(table: Table, roles: Roles, one_way: Bools, nodes: Mapping[str, str] | None = None) -> Graph:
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
        weight = table.numbers(roles["weight"])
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
        message = f"the tie of {quote(labels[a[k]])} and {quote(labels[b[k]])} has another weight on line {earlier}."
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

    def read(self, table: Table, roles: Roles) -> Graph:
        a, b = roles["a"], roles["b"]
        table.refuse_mistyped(a, b)
        if table.text.options.header is None and a.heading is None and {c.shape for c in table.columns} == {"text"}:
            self._refuse_a_possible_header(table, roles)
        one_way = np.full(len(table), any(re.match(r"asym\b|Directed graph", c) for c in table.text.opening_comments))
        for column in table.columns:
            if column.heading and column.heading.key == "type":  # Gephi's
                one_way = np.array([cell.lower() == "directed" for cell in column.values])[column.codes]
        return _graph(table, roles, one_way)

    def _refuse_a_possible_header(self, table: Table, roles: Roles) -> None:
        _, (a, b) = table.labels(roles["a"], roles["b"])
        uses = np.bincount(np.r_[a, b])
        alone = (uses[a] == 1) & (uses[b] == 1)
        if alone[0] and len(table) > 3 and alone.mean() <= 0.25:
            names = f"{quote(roles['a'].values[0])} and {quote(roles['b'].values[0])}"
            raise table.error(
                0, f"{names} occur nowhere else, so they may be a header. Set header = true or header = false."
            )


@dataclass
class _Declared:
    """The nodes and edges of a file that lists both."""

    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    edges: list[Row] = field(default_factory=list)
    """Rows of source, target, weight and "directed" or anything else."""

    def graph(self, text: Text, names: Mapping[str, str] | None = None) -> Graph:
        table = Table.of(text, self.edges, 4)
        a, b, weight, way = table.columns
        if not self.nodes:
            self.nodes = {cell: {} for cell in a.values + b.values}
        names = names or {node: node for node in self.nodes}
        attributes: dict[str, dict[str, str]] = {}
        for node, values in self.nodes.items():
            for attribute, value in values.items():
                attributes.setdefault(attribute, {})[names[node]] = tidy(value)
        one_way = np.array([cell == "directed" for cell in way.values], bool)[way.codes]
        return replace(_graph(table, {"a": a, "b": b, "weight": weight}, one_way, names), attributes=attributes)


def _weight(values: Mapping[str, str]) -> str:
    lowered = {name.lower(): value for name, value in values.items()}
    return lowered.get("weight", lowered.get("value", "1"))


class GraphMl(Marked):
    """GraphML. Attributes stay text, so a type that the standard lacks does no harm."""

    name, kind = "graphml", "social"

    def recognises(self, sheet: Sheet) -> bool:
        return markup.has_tag(sheet.text, "graphml")

    def read(self, sheet: Sheet) -> Graph:
        text, found = sheet.text, _Declared()
        names: dict[str, str] = {}
        defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        data: dict[int, dict[str, str]] = {}
        for element in markup.elements(text):
            parent, own = element.parent, data.pop(id(element), {})
            if element.tag == "key":
                key = element.need(text, "id")
                names[key] = element.attributes.get("attr.name", key)
                for domain, values in defaults.items():
                    if "" in own and element.attributes.get("for", "all") in (domain, "all"):
                        values[names[key]] = own[""]
            elif element.tag in ("data", "default") and element.content:
                key = element.attributes.get("key", "")
                data.setdefault(id(parent), {})[names.get(key, key)] = element.content
            elif element.tag == "node":
                found.nodes[tidy(element.need(text, "id"))] = defaults["node"] | own
            elif element.tag == "edge" and parent:
                way = {"true": "directed", "false": "undirected"}.get(element.attributes.get("directed", ""))
                ends = element.need(text, "source"), element.need(text, "target")
                way = way or parent.attributes.get("edgedefault", "")
                found.edges.append((element.line, (*ends, _weight(defaults["edge"] | own), way)))
            elif element.tag == "hyperedge":
                raise text.error("a hyperedge is not a tie of two nodes. Write it as edges.", element.line)
        return found.graph(text)


class Gexf(Marked):
    """GEXF. The times of a dynamic graph are ignored."""

    name, kind = "gexf", "social"

    def recognises(self, sheet: Sheet) -> bool:
        return markup.has_tag(sheet.text, "gexf")

    def read(self, sheet: Sheet) -> Graph:
        text, found = sheet.text, _Declared()
        titles: dict[tuple[str, str], str] = {}
        defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        data: dict[int, dict[str, str]] = {}
        for element in markup.elements(text):
            parent, given, own = element.parent, element.attributes, data.pop(id(element), {})
            outer = parent.parent if parent else None
            if element.tag == "default":
                data[id(parent)] = {"": element.content}
            elif element.tag == "attribute" and parent:
                domain, key = parent.attributes.get("class", "node"), element.need(text, "id")
                titles[domain, key] = given.get("title", key)
                if own:
                    defaults.setdefault(domain, {})[titles[domain, key]] = own[""]
            elif element.tag == "attvalue" and outer:
                key = given.get("for", given.get("id", ""))
                data.setdefault(id(outer), {})[titles.get((outer.tag, key), key)] = element.need(text, "value")
            elif element.tag == "node":
                label = {"label": given["label"]} if "label" in given else {}
                found.nodes[tidy(element.need(text, "id"))] = defaults["node"] | label | own
            elif element.tag == "edge" and outer:
                way = given.get("type", outer.attributes.get("defaultedgetype", ""))
                ends = element.need(text, "source"), element.need(text, "target")
                found.edges.append((element.line, (*ends, _weight(defaults["edge"] | own | given), way)))
            elif element.tag == "graph" and given.get("mode") == "dynamic":
                text.note("ignored the times of a dynamic graph")
        return found.graph(text)


_GML_START = re.compile(r"^[^\S\n]*(?:Creator.*?)?graph\s*\[", re.MULTILINE)
_GML_TOKEN = re.compile(r'#.*|```|"[^"]*"|[\[\]]|[^\s\[\]]+')


class Gml(Marked):
    """GML. Nodes are called by their labels if each has its own, as networkx writes them, and otherwise by id."""

    name, kind = "gml", "social"

    def recognises(self, sheet: Sheet) -> bool:
        return bool(_GML_START.search(sheet.text.content[:100_000]))

    def _lists(self, text: Text) -> Iterator[tuple[int, str, dict[str, str]]]:
        """Yield the line, the name and the plain values of the graph's own lists, and at last of the graph."""
        start = _GML_START.search(text.content)
        at = start.end() if start else 0
        line, key = text.content.count("\n", 0, at) + 1, None
        stack: list[tuple[int, str, dict[str, str]]] = [(line, "graph", {})]
        for match in _GML_TOKEN.finditer(text.content, at):
            line, at, token = line + text.content.count("\n", at, match.start()), match.start(), match[0]
            if token[0] in "#`":
                continue
            if not stack or (token == "]" if key else token != "]" and not token.isidentifier()):
                raise text.error(f"{quote(token)} is out of place. Check the brackets and values before it.", line)
            if token == "]":
                done = stack.pop()
                if len(stack) < 2:
                    yield done
                elif done[1] in ("node", "edge"):
                    raise text.error(
                        f"the {stack[-1][1]} that opens here has no closing bracket. Add it.", stack[-1][0]
                    )
            elif key and token == "[":
                stack.append((line, key, {}))
            elif key:
                stack[-1][2][key] = html.unescape(token.strip('"'))
            key = None if key or token == "]" else token
        if stack:
            raise text.error("the list that opens here never closes. The file may be cut short.", stack[-1][0])

    def read(self, sheet: Sheet) -> Graph:
        text, found = sheet.text, _Declared()
        for line, name, values in self._lists(text):
            for key in {"node": ("id",), "edge": ("source", "target")}.get(name, ()):
                if key not in values:
                    raise text.error(f'this {name} has no "{key}". Add it, or remove the {name}.', line)
            if name == "node":
                found.nodes[tidy(values.pop("id"))] = values
            elif name == "edge":
                found.edges.append((line, (values["source"], values["target"], _weight(values), "")))
            elif name == "graph" and values.get("directed") == "1":
                found.edges = [(number, (*row[:3], "directed")) for number, row in found.edges]
        names = {node: tidy(values.get("label", "")) for node, values in found.nodes.items()}
        return found.graph(text, names if len(set(names.values()) - {""}) == len(names) else None)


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
