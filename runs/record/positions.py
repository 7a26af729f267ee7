"""The table `positions`: where everybody was. Each worker's replica knows that, so only the first writes it."""

import math

import numpy as np
import pyarrow as pa

from d2demu.world.geography import Geography, Geometry
from d2demu.world.streams import Floats
from d2demu.world.units import MICROS

_MOST_ROWS = 5_000_000


def snapshot(geography: Geography, before: Floats | None, now_us: int, tick_us: int, end_us: int) -> pa.Table | None:
    """Return a row for each agent, if the world has just stepped on from the positions `before` and rows are due.

    They are due at every tick while anybody moves, or at every n-th if the table would pass five million rows.
    """
    positions = geography.positions
    if not isinstance(geography, Geometry) or positions is None or positions is before:
        return None
    count = len(positions)
    if before is not None:
        if geography.movement.moving:
            if now_us // tick_us % math.ceil(count * (end_us / tick_us) / _MOST_ROWS):
                return None
        elif np.array_equal(before, positions, equal_nan=True):
            return None
    columns = (np.full(count, now_us / MICROS), np.arange(count), positions[:, 0].copy(), positions[:, 1].copy())
    return pa.table(list(columns), names=["time", "agent", "x", "y"])
