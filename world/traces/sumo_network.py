"""The streets of a SUMO network."""

import math
from dataclasses import replace

import numpy as np

from d2demu.world.traces import markup
from d2demu.world.traces.base import Marked
from d2demu.world.traces.geometry import OSM_CREDIT, has_tag, is_street, streets_along
from d2demu.world.traces.projection import NamedProjection
from d2demu.world.traces.records import StreetMap
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.text import Text, quote

_KINDS_OF_WAY = frozenset({"highway", "railway", "waterway", "aerialway", "aeroway", "route"})


def _osm_tags(edge_type: str) -> dict[str, str]:
    """Return the tags in a type such as "highway.primary|railway.tram", or none if it is not from OpenStreetMap."""
    tags = {key: value for key, dot, value in (part.partition(".") for part in edge_type.split("|")) if dot}
    return tags if tags.keys() & _KINDS_OF_WAY else {}


def _point(text: Text, written: list[str], line: int) -> tuple[float, float]:
    try:
        x, y, *height = map(float, written)
    except ValueError:
        x, y, height = math.nan, math.nan, []
    if not math.isfinite(x + y) or len(height) > 1:
        raise text.error(f"{quote(' '.join(written))} is not a point with an x and a y. Correct it.", line)
    return x, y


class SumoNetwork(Marked):
    """A `.net.xml` file. Each edge is a street from one junction to another, along the edge's shape."""

    name, kind, takes = "sumo-net", "map", ("tags",)

    def recognises(self, sheet: Sheet) -> bool:
        return markup.has_tag(sheet.text, "net")

    def read(self, sheet: Sheet) -> StreetMap:
        text, junctions, edges, georeference = sheet.text, dict[str, tuple[float, float]](), [], None
        tags: list[dict[str, str]] = []
        for element in markup.elements(text):
            found, line = element.attributes, element.line
            if element.tag == "junction":
                at = _point(text, [element.need(text, "x"), element.need(text, "y")], line)
                if junctions.setdefault(element.need(text, "id"), at) != at:
                    raise text.error("this junction is somewhere else further up. Remove one of the two.", line)
            elif element.tag == "edge" and found.get("function", "normal") == "normal":
                shape = [_point(text, point.split(","), line) for point in found.get("shape", "").split()]
                edges.append((element.need(text, "from"), shape, element.need(text, "to"), line))
                tags.append(_osm_tags(found.get("type", "")))
            elif element.tag == "location" and found.get("projParameter", "!") not in ("!", "-", "."):
                georeference = NamedProjection(
                    found["projParameter"], _point(text, found.get("netOffset", "0,0").split(","), line)
                )
        lines = []
        for start, shape, end, line in edges:
            for name in (name for name in (start, end) if name not in junctions):
                raise text.error(f"this edge ends at the junction {quote(name)}, which is missing. Add it.", line)
            lines.append(np.array([junctions[start], *shape, junctions[end]]))
        credit = OSM_CREDIT if any(tags) or "<osm-files" in text.content[:20_000] else ""
        wanted = text.options.tags
        tagged = zip(lines, (own or {"highway": "road"} for own in tags), strict=True)
        chosen = [points for points, own in tagged if (has_tag(own, wanted) if wanted else is_street(own))]
        kept = chosen if wanted else chosen or lines
        text.skipped(len(lines) - len(kept), "edges without the tags" if wanted else "railways and other such edges")
        highways = any(tags) and bool(chosen) and not wanted
        street_map = streets_along(text, kept, in_degrees=False, credit=credit, highways=highways)
        return replace(street_map, georeference=georeference)
