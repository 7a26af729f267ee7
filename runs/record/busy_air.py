"""The table `air`: how busy each device senses a shared medium. All workers know, so only the first writes it."""

import math

import numpy as np
import pyarrow as pa

from d2demu.world.replica import World
from d2demu.world.units import MICROS

_MOST_ROWS, _MOST_SAMPLES = 2_000_000, 10_000


def period_us(agents: int, tick_us: int, end_us: int) -> int:
    """Return the time between two samples: a tick, or as many ticks as keep the table small."""
    return tick_us * math.ceil(end_us / tick_us / min(_MOST_SAMPLES, _MOST_ROWS / max(agents, 1)))


def sample(world: World, now_us: int, until_us: int) -> pa.Table:
    """Return a row for each device in the network whose busy share, rounded to hundredths, is not zero."""
    assert world.shared_air is not None
    busy = world.shared_air.busy(now_us).round(2)
    agents = np.flatnonzero(busy * world.present)
    times = (np.full(len(agents), time_us / MICROS) for time_us in (now_us, until_us))
    return pa.table([*times, agents, busy[agents]], names=["time", "until", "agent", "busy"])
