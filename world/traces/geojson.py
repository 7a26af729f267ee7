"""GeoJSON: lines as streets, and points and the middles of polygons as places."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.streams import Floats
from d2demu.world.traces.base import Marked
from d2demu.world.traces.geometry import OSM_CREDIT, has_tag, is_street, places_at, streets_along
from d2demu.world.traces.projection import NamedProjection
from d2demu.world.traces.records import Places, StreetMap
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.text import Text, quote

_MARK = re.compile(r'"type"\s*:\s*"(?:Feature|GeometryCollection|(?:Multi)?(?:LineString|Point|Polygon))')
_GAP = re.compile(r"(?:[\s\x1e]|(?:#|//|```).*)*+")
_START = re.compile(_GAP.pattern + r"\{")
_Shape = tuple[str, Floats, dict[str, object]]
"""A "Point", a "LineString" or the outline of a "Polygon", with the properties of its feature."""


def _documents(text: Text) -> Iterator[Any]:
    """Yield the file's one object, or each of a sequence."""
    content, at, decoder = text.content, 0, json.JSONDecoder()
    while (gap := _GAP.match(content, at)) and gap.end() < len(content):
        try:
            document, at = decoder.raw_decode(content, gap.end())
        except json.JSONDecodeError as error:
            raise text.error(
                f"the JSON is damaged or cut short ({error.msg}). Export it again.", error.lineno
            ) from None
        yield document


def _shapes(entry: Any, properties: dict[str, object]) -> Iterator[_Shape]:
    kind = entry["type"]
    if kind == "Feature":
        if entry["geometry"]:
            own = dict(entry.get("properties") or {})
            # Some converters keep OpenStreetMap's tags in an object of their own.
            yield from _shapes(entry["geometry"], own | own["tags"] if isinstance(own.get("tags"), dict) else own)
    elif kind in ("FeatureCollection", "GeometryCollection"):
        for member in entry["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _shapes(member, properties)
    else:
        single = kind.removeprefix("Multi")
        if single not in ("Point", "LineString", "Polygon"):
            raise ValueError(f"{quote(kind)} is no type of geometry")
        for part in filter(None, [entry["coordinates"]] if single == kind else entry["coordinates"]):
            points = {"Point": [part], "LineString": part, "Polygon": part[0]}[single]
            if not all(type(value) in (int, float) and value == value for point in points for value in point[:2]):
                raise ValueError("a coordinate is no number")
            yield single, np.array([(point[0], point[1]) for point in points], np.float64).reshape(-1, 2), properties


def _read(text: Text) -> tuple[list[_Shape], str]:
    """Return the shapes, and the name of their coordinate system if the file gives one."""
    try:
        documents = list(_documents(text))
        shapes = [shape for document in documents for shape in _shapes(document, {})]
        system = documents[0].get("crs")
        return shapes, str(system["properties"]["name"]) if system else ""
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise text.error(f"it is not valid GeoJSON ({cause}). Export it again.") from None


class GeoJson(Marked):
    """GeoJSON, in degrees unless it names another coordinate system."""

    name, kind, also, takes = "geojson", "map", "places", ("coordinates", "tags")

    def recognises(self, sheet: Sheet) -> bool:
        content = sheet.text.content
        return bool(_START.match(content) and _MARK.search(content))

    def read(self, sheet: Sheet) -> StreetMap | Places:
        text, tags = sheet.text, sheet.text.options.tags
        shapes, system = _read(text)
        from_osm = any(is_street(found) or {"osm_id", "osmid", "@id"} & found.keys() for *_, found in shapes)
        credit = OSM_CREDIT if from_osm or "openstreetmap" in text.content[:2000].lower() else ""
        shapes = [shape for shape in shapes if not tags or has_tag(shape[2], tags)]
        lines = [shape for shape in shapes if shape[0] == "LineString"]
        as_places = text.kind == "places" or (text.kind is None and not lines)
        streets = [] if tags else [points for _, points, found in lines if is_street(found)]
        if as_places:
            parts = [np.unique(p, axis=0).mean(axis=0, keepdims=True) for kind, p, _ in shapes if kind != "LineString"]
            text.skipped(len(lines) if parts else 0, "lines")
            parts = parts or [points for _, points, _ in lines]
        else:
            parts = streets or [points for _, points, _ in lines]
            text.skipped(len(shapes) - len(parts), "points, polygons, and lines that are no highway")
        in_degrees = text.options.coordinates != "metres"
        if parts and in_degrees and system and not re.search(r"(?:CRS84|\b4326)$", system):
            try:
                lon_lat = NamedProjection(system).degrees(np.concatenate(parts))
            except InputError as error:
                raise text.error(str(error)) from None
            parts = np.split(lon_lat, np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64))
        if as_places:
            return places_at(text, np.concatenate([np.empty((0, 2)), *parts]), in_degrees=in_degrees, credit=credit)
        return streets_along(text, parts, in_degrees=in_degrees, credit=credit, highways=bool(streets))
