"""The maps, tracks and places that a scenario names: putting them on one plane, and the streets to draw."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from d2demu.runs.scenario.schema import Scenario
from d2demu.world.movement.placements import FromFile
from d2demu.world.movement.roads import OnStreets
from d2demu.world.movement.trace import Trace
from d2demu.world.site import Site
from d2demu.world.traces import Places, StreetMap, Tracks, read_movement
from d2demu.world.traces.alignment import Alignment, Located
from d2demu.world.traces.degrees import PROJECTED

_Source = OnStreets | Trace | FromFile


def _sources(key: str, settings: BaseModel) -> Iterator[tuple[str, _Source]]:
    if isinstance(settings, _Source):
        yield key, settings
    for name, value in settings:
        if isinstance(value, BaseModel):
            yield from _sources(f"{key}.{name}", value)


def _read(source: _Source) -> Located:
    if isinstance(source, OnStreets):
        return source.street_map()
    return source.places() if isinstance(source, FromFile) else read_movement(source)


class MapFiles:
    """The files of a scenario that hold positions. Raises `InputError` if one cannot be read."""

    def __init__(self, scenario: Scenario) -> None:
        self._files: dict[str, tuple[_Source, Located]] = {}
        for name, group in {} if scenario.world.contacts else scenario.groups.items():
            for key, source in _sources(f"groups.{name}", group):
                with scenario.blaming(key):
                    self._files[key] = source, _read(source)
        self._corners = [model.corner_m(found) for model, found in self._maps() if not found.projection]
        readings = [reading for _, reading in self._files.values()]
        self.alignment = Alignment.of(readings, self._corners[0] if self._corners else (0.0, 0.0))

    def _maps(self) -> Iterator[tuple[OnStreets, StreetMap]]:
        for source, reading in self._files.values():
            if isinstance(source, OnStreets) and isinstance(reading, StreetMap):
                yield source, reading

    def notes(self, site: Site) -> Iterator[str]:
        """Yield what may keep the files from lining up, and what was assumed of the places."""
        in_degrees = [key for key, (_, reading) in self._files.items() if reading.projection]
        in_metres = [key for key in self._files if key not in in_degrees]
        if in_degrees and in_metres and not any(found.georeference for _, found in self._maps()):
            yield (
                f"The file of {in_degrees[0]} is in degrees and that of {in_metres[0]} in metres, so nothing lines "
                "them up. Give both in degrees, or both in the same metres."
            )
        tracked = any(isinstance(self._files[key][1], Tracks) for key in in_metres)
        if len({*self._corners, *([(0.0, 0.0)] if tracked else [])}) > 1:
            yield "Each map in metres is moved to (0, 0) by itself. To line it up with other files, set shift = false."
        area = np.array(site.area_m)
        for key, (source, reading) in self._files.items():
            if isinstance(source, FromFile) and isinstance(reading, Places):
                yield from (f"{source.file.name}: {note}" for note in reading.notes if not note.startswith(PROJECTED))
                points = source.laid_out(site)
                beyond_m = np.hypot(*(points - points.clip(0, area)).T)
                if key.endswith(".placement") and (outside := int((beyond_m > 1).sum())):
                    share = f"{outside:,} of {len(points):,} places"
                    yield f"{key}: {share} lie up to {beyond_m.max():,.0f} m outside world.area."

    def streets(self, site: Site) -> dict[str, object] | None:
        """Return the maps' `credit` and `segments`, as x, y, x, y of each in one list, or `None` without a map."""
        ends = [model.laid_out(found, site)[found.segments].reshape(-1, 4) for model, found in self._maps()]
        if not ends:
            return None
        credits = [reading.credit for _, reading in self._files.values() if not isinstance(reading, Tracks)]
        credits += [model.credit or "" for model, _ in self._maps()]
        segments = np.unique(np.concatenate(ends).round(1), axis=0)
        return {"credit": "; ".join(dict.fromkeys(filter(None, credits))), "segments": segments.ravel().tolist()}
