"""From the lines and points that any map format gives, to a street map or a list of places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.streams import Bools, Floats
from d2demu.world.traces import degrees
from d2demu.world.traces.projection import Projection
from d2demu.world.traces.records import Places, StreetMap
from d2demu.world.traces.text import Text

OSM_CREDIT = "© OpenStreetMap contributors"
_NOT_STREETS = frozenset({"no", "proposed", "planned", "construction", "abandoned", "razed", "disused"})


def has_tag(found: Mapping[str, object], tags: Sequence[str]) -> bool:
    """Tell whether an object has one of the tags, each written as "key", "key=value" or "key=one|other"."""
    for key, _, values in (tag.partition("=") for tag in tags):
        value = found.get(key)
        listed = value if isinstance(value, list) else [value]  # OSMnx lists the values of ways that it has merged
        if value is not None and (values in ("", "*") or any(str(one) in values.split("|") for one in listed)):
            return True
    return False


def is_street(found: Mapping[str, object]) -> bool:
    """Tell whether OpenStreetMap's tags say that a way is a street or a path that exists."""
    return found.get("highway") is not None and str(found.get("highway")) not in _NOT_STREETS


def _nothing(text: Text, what: str) -> InputError:
    if text.options.tags:
        return text.error(f"it holds no {what} tagged {' or '.join(text.options.tags)}. Check the option tags.")
    return text.error(f"it holds no {what}. Check what was exported.")


def _in_metres(text: Text, points: Floats, *, in_degrees: bool) -> Floats:
    if not (np.abs(points) < 1e20).all():
        raise text.error("it has a coordinate that is too large or is no number. Correct it.")
    return degrees.to_metres(text, points) if in_degrees else points


def places_at(text: Text, points: Floats, *, in_degrees: bool, credit: str = "") -> Places:
    """Return these points as places, in the order given. Raises `InputError` if there is none."""
    if not len(points):
        raise _nothing(text, "places")
    if repeats := len(points) - len(np.unique(points, axis=0)):
        text.note(f"places that lie exactly on an earlier one, and were kept: {repeats:,}")
    return Places(_in_metres(text, points, in_degrees=in_degrees), credit)


def streets_along(
    text: Text, lines: Sequence[Floats], *, in_degrees: bool, credit: str = "", highways: bool = False
) -> StreetMap:
    """Return the map of these lines, each broken where a point is NaN. Raises `InputError` if there is none.

    `highways` says that the lines were chosen for their tag `highway`, which tells roads from footpaths.
    """
    points = np.concatenate([np.empty((0, 2)), *lines])
    known = ~np.isnan(points).any(axis=1)
    if not known.any():
        raise _nothing(text, "streets")
    stretch = np.repeat(np.arange(len(lines)), [len(line) for line in lines]) + np.cumsum(~known)
    points, joined = points[known], np.diff(stretch[known]) == 0
    found = network(text, _in_metres(text, points, in_degrees=in_degrees), joined, points if in_degrees else None)
    facts: dict[str, float] = {"linestrings": len(lines), "points": len(points)}
    if highways:
        facts["highways"] = len(lines)
    return replace(found, credit=credit, facts=facts)


def network(text: Text, metres: Floats, joined: Bools, lon_lat: Floats | None) -> StreetMap:
    """Return the map in which each point is `joined`, or not, to the next. Raises `InputError` if it has no length."""
    points, first, vertex = np.unique(metres, axis=0, return_index=True, return_inverse=True)
    ends = np.sort(np.column_stack([vertex.ravel()[:-1], vertex.ravel()[1:]])[joined], axis=1)
    segments = np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)
    text.skipped(len(ends) - len(segments), "segments that repeat or have no length")
    if not len(segments):
        raise text.error("none of its streets has any length. Check the export.")
    return StreetMap(points, segments, None if lon_lat is None else lon_lat[first])


def join_maps(maps: Sequence[StreetMap]) -> StreetMap:
    """Return several maps as one. Raises `InputError` if their coordinates are of different kinds."""
    if len(maps) == 1:
        return maps[0]
    if len({(part.lon_lat is None, part.georeference) for part in maps}) > 1:
        raise InputError("the maps' coordinates differ in kind. Give all in degrees, or all in the same metres.")
    in_degrees = maps[0].lon_lat is not None
    written = np.concatenate([part.points if part.lon_lat is None else part.lon_lat for part in maps])
    starts = np.cumsum([0, *(len(part.points) for part in maps[:-1])])
    ends = np.concatenate([part.segments + start for part, start in zip(maps, starts, strict=True)])
    points, vertex = np.unique(written, axis=0, return_inverse=True)
    projection = Projection.around(points) if in_degrees else None
    notes = (note for part in maps for note in part.notes if not note.startswith(degrees.PROJECTED))
    highways = [part.facts.get("highways", 0) for part in maps]
    return StreetMap(
        projection.metres(points) if projection else points,
        np.unique(np.sort(vertex.ravel()[ends], axis=1), axis=0),
        points if in_degrees else None,
        "; ".join(dict.fromkeys(part.credit for part in maps if part.credit)),
        maps[0].georeference,
        format=maps[0].format,
        projection=projection,
        facts={"highways": sum(highways)} if all(highways) else {},
        notes=(*dict.fromkeys(notes), f"joined {len(maps):,} maps where they share a point"),
    )
