"""Ways to turn longitude and latitude into metres on a plane. Points are rows of (longitude, latitude) or (x, y)."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.streams import Floats

EARTH_RADIUS_M = 6_371_008.8


def maps_library(name: str) -> Any:
    """Return a module of the extra `maps`, or raise `InputError` if it is not installed."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f'this map needs the package {name}. Install it with: pip install "d2demu[maps]"') from None


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection of a sphere around a centre, with (0, 0) moved to `corner_m`."""

    lon_rad: float
    lat_rad: float
    corner_m: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def around(cls, degrees: Floats) -> Self:
        """Return the projection that is centred on these points, and makes their least x and y 0."""
        # The centre comes from the distinct values, so that neither the order of rows nor repeats move it.
        meridians, parallels = (np.unique(np.radians(values)) for values in degrees.T)
        centre = float(np.arctan2(np.sin(meridians).sum(), np.cos(meridians).sum())), float(np.median(parallels))
        x, y = cls(*centre).metres(degrees).min(axis=0).tolist()
        return cls(*centre, (x, y))

    def metres(self, degrees: Floats) -> Floats:
        """Return the metres east and north of the corner."""
        lon, lat, lon0, lat0 = np.radians(degrees[:, 0]), np.radians(degrees[:, 1]), self.lon_rad, self.lat_rad
        east = np.cos(lat) * np.sin(lon - lon0)
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
        up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0)
        stretch = EARTH_RADIUS_M / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
        return np.column_stack((east * stretch - self.corner_m[0], north * stretch - self.corner_m[1]))

    def degrees(self, metres: Floats) -> Floats:
        """Return the longitudes and latitudes that `metres` came from."""
        x, y = ((metres + self.corner_m) / EARTH_RADIUS_M).T
        angle, lat0 = np.hypot(x, y), self.lat_rad
        east, north, up = x * np.sinc(angle / np.pi), y * np.sinc(angle / np.pi), np.cos(angle)
        outward, polar = up * np.cos(lat0) - north * np.sin(lat0), up * np.sin(lat0) + north * np.cos(lat0)
        lon, lat = self.lon_rad + np.arctan2(east, outward), np.arctan2(polar, np.hypot(east, outward))
        return np.asarray(np.degrees(np.column_stack((lon, lat))))


@dataclass(frozen=True)
class NamedProjection:
    """A coordinate system that a file names, as "EPSG:27700" or a PROJ string, with an offset added to its points."""

    name: str
    offset_m: tuple[float, float] = (0.0, 0.0)

    def metres(self, degrees: Floats) -> Floats:
        """Return the points in this system. Raises `InputError` if the system is unknown."""
        x, y = self._transformer().transform(*degrees.T.tolist())
        return np.column_stack((np.add(x, self.offset_m[0]), np.add(y, self.offset_m[1])))

    def degrees(self, metres: Floats) -> Floats:
        """Return the longitudes and latitudes of points in this system. Raises `InputError` if it is unknown."""
        x, y = (metres - self.offset_m).T.tolist()
        return np.column_stack(self._transformer().transform(x, y, direction="INVERSE"))

    def _transformer(self) -> Any:
        pyproj = maps_library("pyproj")
        try:
            return pyproj.Transformer.from_crs("EPSG:4326", self.name, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"the coordinate system {self.name[:80]!r} is unknown. Export the map in WGS 84."
            ) from None
