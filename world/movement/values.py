"""Points and ranges as a scenario spells them, and the geometry that the models share."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from d2demu.world.streams import Floats, Ints
from d2demu.world.units import Coordinate, MetresPerSecond, Seconds


def _two_coordinates(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{value!r} is not a point. Write [x, y] in metres, such as [250, 400].")
    return value


def _two_ends(value: object) -> object:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{value!r} is not a range. Write one value, or two as [least, greatest].")
    return value


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"the range runs from {ends[0]:g} down to {ends[1]:g}. Write the least value first.")
    return ends


Point = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_two_coordinates)]
Extent = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_two_ends), AfterValidator(_ascending)]
Speeds = Annotated[tuple[MetresPerSecond, MetresPerSecond], BeforeValidator(_two_ends), AfterValidator(_ascending)]
Durations = Annotated[tuple[Seconds, Seconds], BeforeValidator(_two_ends), AfterValidator(_ascending)]


def between(ends: tuple[float, float], uniform: Floats) -> Floats:
    """Return draws from (0, 1) stretched over a range."""
    return ends[0] + (ends[1] - ends[0]) * uniform


def polar(length: Floats, angle_rad: Floats) -> Floats:
    """Return rows of x and y for vectors of these lengths and directions."""
    return np.column_stack((length * np.cos(angle_rad), length * np.sin(angle_rad)))


def in_disc(radius_m: float, u: Floats, v: Floats) -> Floats:
    """Return uniform points of a disc around (0, 0), from two uniform draws each."""
    return polar(radius_m * np.sqrt(u), 2 * np.pi * v)


def normal_pairs(u: Floats, v: Floats) -> Floats:
    """Return rows of two independent standard normal draws, from two uniform ones (Box and Muller)."""
    return polar(np.sqrt(-2 * np.log(u)), 2 * np.pi * v)


def nearest(candidates: Floats, points: Floats) -> Ints:
    """Return the index of the candidate that is nearest to each point."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(candidates).query(points)[1], dtype=np.int64)
