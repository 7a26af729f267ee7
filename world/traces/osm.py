"""OpenStreetMap files, as XML or PBF: ways as streets, and tagged nodes and buildings as places."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from d2demu.world.streams import Floats
from d2demu.world.traces import markup
from d2demu.world.traces.base import Marked
from d2demu.world.traces.geometry import OSM_CREDIT, has_tag, is_street, places_at, streets_along
from d2demu.world.traces.projection import maps_library
from d2demu.world.traces.records import Places, StreetMap
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.text import Text, quote

_OF_INTEREST = ("amenity", "shop", "leisure", "tourism")
_BYTES_PER_NODE = 16
"""What a node, or a way's mention of one, counts for against the limit on size: its two coordinates."""
_DELETED = re.compile(r"""<(node|way)(?=[^<>]*\saction=["']delete)[^<>]*?\sid=["'](-?\d{1,19})["']""")
"""An object that the editor JOSM has deleted. It stays in the file, and osmium does not read this mark."""
_FAILED_QUERY = re.compile(r"<remark>\s*(runtime error[^<]*)")


def _objects(text: Text, kind: str, keys: tuple[str, ...] = ()) -> Iterator[Any]:
    """Yield the file's "NODE" or "WAY" objects that have one of these keys, or all of them, unless deleted."""
    osmium = maps_library("osmium")
    # The text is decoded already, so its declaration may name the wrong encoding.
    data = text.binary or re.sub(r"\A[^<]*(<\?xml[^>]*>)?", "", text.content).rstrip().removesuffix("```").encode()
    source = osmium.io.FileBuffer(data, "pbf" if text.binary else "osm")
    deleted = {int(number) for tag, number in _DELETED.findall(text.content) if tag == kind.lower()}
    try:
        objects = osmium.FileProcessor(source, getattr(osmium.osm, kind))
        for found in objects.with_filter(osmium.filter.KeyFilter(*keys)) if keys else objects:
            if found.visible and not (deleted and found.id in deleted):
                yield found
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise text.unreadable(error) from None


def _ways(text: Text, tags: tuple[str, ...] | None) -> list[Floats]:
    """Return the points of each way that has one of the tags, or else of each street. A missing node is NaN."""
    ways, mentions, packed = [], 0, text.options.file.stat().st_size
    found: dict[int, tuple[float, float]] = {}
    for way in _objects(text, "WAY", _keys(tags or ("highway",))):
        if has_tag(way.tags, tags) if tags else is_street(way.tags):
            ways.append([node.ref for node in way.nodes])
            found |= {node.ref: (node.lon, node.lat) for node in way.nodes if node.location.valid()}
            text.limit((mentions := mentions + len(ways[-1])) * _BYTES_PER_NODE, packed)
    # A second pass, as Overpass may write the nodes last. osmium's own index takes no negative ids, which editors use.
    wanted = {ref for refs in ways for ref in refs}
    for count, node in enumerate(_objects(text, "NODE")):
        if node.id in wanted:
            found[node.id] = _location(text, node)
        if not count % 100_000:
            text.limit(count * _BYTES_PER_NODE, packed)
    text.skipped(len(wanted - found.keys()), "nodes that a way names and the file lacks")
    return [np.array([found.get(ref, (np.nan, np.nan)) for ref in refs]).reshape(-1, 2) for refs in ways]


def _keys(tags: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(tag.partition("=")[0] for tag in tags)


def _location(text: Text, node: Any) -> tuple[float, float]:
    if not node.location.valid():
        raise text.error(f"node {node.id} has no valid lat and lon. Correct it, or export the map again.")
    return node.lon, node.lat


class Osm(Marked):
    """OpenStreetMap XML or PBF. The streets are the ways tagged `highway`."""

    name, kind, also, takes = "osm", "map", "places", ("tags",)

    def recognises(self, sheet: Sheet) -> bool:
        return bool(sheet.text.binary) or markup.has_tag(sheet.text, "osm")

    def read(self, sheet: Sheet) -> StreetMap | Places:
        text, tags = sheet.text, sheet.text.options.tags
        if failed := _FAILED_QUERY.search(text.content):
            raise text.error(f"Overpass stopped before its end, with {quote(failed[1])}. Export a smaller area.")
        if text.kind != "places":
            return streets_along(text, _ways(text, tags), in_degrees=True, credit=OSM_CREDIT, highways=not tags)
        if not tags:
            tags = _OF_INTEREST
            text.note(f'took what is tagged {", ".join(tags)} as places; choose others with tags = ["key=value"]')
        points, packed = [], text.options.file.stat().st_size
        for node in _objects(text, "NODE", _keys(tags)):
            if has_tag(node.tags, tags):
                points.append(_location(text, node))
                text.limit(len(points) * _BYTES_PER_NODE, packed)
        outlines = (np.unique(way[~np.isnan(way[:, 0])], axis=0) for way in _ways(text, tags))
        points += [outline.mean(axis=0) for outline in outlines if len(outline)]
        return places_at(text, np.array(points), in_degrees=True, credit=OSM_CREDIT)
