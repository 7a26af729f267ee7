"""Telling degrees from metres, and turning the one into the other."""

import numpy as np

from d2demu.world.streams import Floats
from d2demu.world.traces.projection import Projection
from d2demu.world.traces.table import Column, Table
from d2demu.world.traces.text import Text

PROJECTED = "projected degrees to metres"


def could_be_degrees(x: Floats, y: Floats, paces: Floats) -> bool:
    """Tell whether coordinates fit on the globe and would be absurdly cramped or slow as metres.

    `paces` are speeds, or the lengths of streets. As metres, a typical one is not under 0.01.
    """
    reach = sorted(float(np.quantile(np.abs(values), 0.95, method="lower")) for values in (x, y))
    both = np.r_[x, y]
    if reach[0] > 90 or reach[1] > 360 or not (both % 0.25).any():
        return False
    spread = max(float(np.ptp(np.quantile(values, [0.1, 0.9]))) for values in (x, y))
    precise = bool((np.round(both, 2) != both).any())
    moving = paces[paces > 0]
    return spread < (5 if precise else 0.5) or (moving.size > 0 and bool(np.median(moving) < 0.01))


def in_degrees(table: Table, x: Floats, y: Floats, paces: Floats, *, hinted: bool = False) -> bool:
    """Tell whether columns that are not named latitude and longitude hold degrees. It is never guessed."""
    said = table.text.options.coordinates
    if said is None and (hinted or could_be_degrees(x, y, paces)):
        raise table.text.error(
            f"positions such as ({x[0]:g}, {y[0]:g}) look like degrees of longitude and latitude. "
            'Set coordinates = "degrees" or coordinates = "metres".'
        )
    return said == "degrees"


def project(table: Table, lon_column: Column, lat_column: Column) -> tuple[Floats, Floats]:
    """Return metres east and north of the south-west corner, by an azimuthal equidistant projection of a sphere."""
    lon, lat = table.numbers(lon_column), table.numbers(lat_column)
    remedy = 'Correct it, swap the columns, or set coordinates = "metres".'
    table.require(lat_column, np.abs(lat) <= 90, f"is not a latitude. {remedy}")
    table.require(lon_column, (lon >= -180) & (lon <= 360), f"is not a longitude. {remedy}")
    if np.hypot(np.median(lon), np.median(lat)) > 1:
        table.require(lat_column, (lon != 0) | (lat != 0), "and its longitude of 0 stand for no fix. Remove the line.")
    x, y = to_metres(table.text, np.column_stack((lon, lat))).T
    return x, y


def to_metres(text: Text, lon_lat: Floats) -> Floats:
    """Return rows of longitude and latitude as `project` does, and keep the projection with the reading."""
    if (off := (np.abs(lon_lat) > (360, 90)).any(axis=1)).any():
        lon, lat = lon_lat[off][0]
        raise text.error(f'({lon:g}, {lat:g}) is no longitude and latitude. Correct it, or set coordinates = "metres".')
    text.projection = projection = Projection.around(lon_lat)
    lon, lat = np.degrees([projection.lon_rad, projection.lat_rad])
    text.note(f"{PROJECTED} around latitude {lat:.4f}, longitude {lon:.4f}")
    points = projection.metres(lon_lat)
    if points.max() > 1e6:
        text.note("positions lie over 1,000 km apart, so distances are distorted; look for stray fixes")
    return points
