"""One plane for all the files of a scenario, so that its maps, tracks and places line up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from d2demu.world.corrections import Correction, report
from d2demu.world.streams import Floats
from d2demu.world.traces.projection import NamedProjection, Projection
from d2demu.world.traces.records import Places, StreetMap, Tracks

Located = StreetMap | Tracks | Places


def _points(reading: Located) -> Floats:
    return np.column_stack((reading.x, reading.y)) if isinstance(reading, Tracks) else reading.points


@dataclass(frozen=True)
class Alignment:
    """Where a scenario puts the points of its files. The default leaves each file as it was read."""

    projection: Projection | NamedProjection | None = None
    """The one that all files in degrees share."""
    corner_m: tuple[float, float] = (0.0, 0.0)
    """The point of a street map in metres that was moved to (0, 0)."""

    @classmethod
    def of(cls, readings: Sequence[Located], corner_m: tuple[float, float]) -> "Alignment":
        """Return the alignment of these files.

        A map in metres that names its projection lends it to the rest. Otherwise maps and tracks set the projection,
        and places only if they are alone, so that adding a far station moves nobody.
        """
        for reading in readings:
            if isinstance(reading, StreetMap) and (named := reading.georeference):
                offset_m = named.offset_m[0] - corner_m[0], named.offset_m[1] - corner_m[1]
                return cls(NamedProjection(named.name, offset_m), corner_m)
        projected = [reading for reading in readings if reading.projection]
        leading = [reading for reading in projected if not isinstance(reading, Places)] or projected
        if len({reading.projection for reading in leading}) < 2:
            return cls(leading[0].projection if leading else None, corner_m)
        degrees = [reading.projection.degrees(_points(reading)) for reading in leading if reading.projection]
        return cls(Projection.around(np.concatenate(degrees)), corner_m)

    def points(self, reading: Located, corner_m: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """Return a file's points as seen from `corner_m`. Those in degrees are put under the shared projection."""
        points = _points(reading)
        if self.projection and reading.projection and reading.projection != self.projection:
            report(Correction.SHARED_PROJECTION)
            points = self.projection.metres(reading.projection.degrees(points))
        return np.asarray(points - corner_m)
