"""The streets of a SUMO network."""

import math
from dataclasses import replace

import numpy as np

from d2demu.world.traces import markup
from d2demu.world.traces.base import Marked
from d2demu.world.traces.geometry import OSM_CREDIT, streets_along
from d2demu.world.traces.projection import NamedProjection
from d2demu.world.traces.records import StreetMap
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.text import Text, quote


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

    name, kind, takes = "sumo-net", "map", ("encoding",)

    def recognises(self, sheet: Sheet) -> bool:
        return markup.has_tag(sheet.text, "net")

    def read(self, sheet: Sheet) -> StreetMap:
        text, junctions, edges, georeference = sheet.text, dict[str, tuple[float, float]](), [], None
        for element in markup.elements(text):
            found, line = element.attributes, element.line
            if element.tag == "junction":
                at = _point(text, [element.need(text, "x"), element.need(text, "y")], line)
                if junctions.setdefault(element.need(text, "id"), at) != at:
                    raise text.error("this junction is somewhere else further up. Remove one of the two.", line)
            elif element.tag == "edge" and found.get("function", "normal") == "normal":
                shape = [_point(text, point.split(","), line) for point in found.get("shape", "").split()]
                edges.append((element.need(text, "from"), shape, element.need(text, "to"), line))
            elif element.tag == "location" and found.get("projParameter", "!") not in ("!", "-", "."):
                georeference = NamedProjection(
                    found["projParameter"], _point(text, found.get("netOffset", "0,0").split(","), line)
                )
        lines = []
        for start, shape, end, line in edges:
            for name in (name for name in (start, end) if name not in junctions):
                raise text.error(f"this edge ends at the junction {quote(name)}, which is missing. Add it.", line)
            lines.append(np.array([junctions[start], *shape, junctions[end]]))
        credit = OSM_CREDIT if "<osm-files" in text.content[:20_000] else ""
        return replace(streets_along(text, lines, in_degrees=False, credit=credit), georeference=georeference)
