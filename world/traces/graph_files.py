"""Graph files that declare their nodes and edges: GraphML, GEXF and GML."""

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.traces import markup
from d2demu.world.traces.base import Marked
from d2demu.world.traces.cells import tidy
from d2demu.world.traces.records import Graph
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.social import graph_of
from d2demu.world.traces.table import Row, Table
from d2demu.world.traces.text import Text, quote

_GRAPHML_WAYS = {"true": "directed", "1": "directed", "false": "undirected", "0": "undirected"}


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
        return replace(graph_of(table, {"a": a, "b": b, "weight": weight}, one_way, names), attributes=attributes)


def _weight(values: Mapping[str, str]) -> str:
    lowered = {name.lower(): value for name, value in values.items()}
    return lowered.get("weight", lowered.get("value", "1"))


class GraphMl(Marked):
    """GraphML. Attributes stay text, so a type that the standard lacks does no harm."""

    name, kind, takes = "graphml", "social", ("decimal", "directed")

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
                if element.attributes.get("directed") in ("0", "1"):
                    text.corrections.add(Correction.GRAPHML_DIRECTION)
                way = _GRAPHML_WAYS.get(element.attributes.get("directed", "").lower())
                ends = element.need(text, "source"), element.need(text, "target")
                way = way or parent.attributes.get("edgedefault", "")
                found.edges.append((element.line, (*ends, _weight(defaults["edge"] | own), way)))
            elif element.tag == "hyperedge":
                raise text.error("a hyperedge is not a tie of two nodes. Write it as edges.", element.line)
        return found.graph(text)


class Gexf(Marked):
    """GEXF. The times of a dynamic graph are ignored."""

    name, kind, takes = "gexf", "social", ("decimal", "directed")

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

    name, kind, takes = "gml", "social", ("decimal", "directed")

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
