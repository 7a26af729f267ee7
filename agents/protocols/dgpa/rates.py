"""The rates and times of Ma et al., (3) to (8), for a set of deliveries that has already happened."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from d2demu.world.radio.formulas import noise_power_w, path_gain, shannon_rate_bps
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import dbm_to_watts

Mode: TypeAlias = Literal["simultaneous", "asynchronous"]


@dataclass(frozen=True, slots=True)
class Cell:
    """One base station and its users. The defaults are Table I of the paper, with no fading."""

    positions: Floats
    """In metres, by agent id."""
    station: int
    bandwidth_hz: float = 5e6
    noise_w: float = noise_power_w(5e6, figure_db=7)
    device_power_w: float = dbm_to_watts(24)
    station_power_w: float = dbm_to_watts(46)
    exponent: float = 3.0

    def distances_m(self, senders: Ints, receivers: Ints) -> Floats:
        """Return the distance from each sender to its receiver."""
        return np.asarray(np.linalg.norm(self.positions[senders] - self.positions[receivers], axis=-1))

    def received_w(self, senders: Ints, receivers: Ints) -> Floats:
        """Return the power that each receiver gets from its sender."""
        power_w = np.where(senders == self.station, self.station_power_w, self.device_power_w)
        return power_w * path_gain(self.distances_m(senders, receivers), self.exponent)


def link_rates_bps(cell: Cell, senders: Ints, receivers: Ints, mode: Mode) -> Floats:
    """Return (3) and (4) with each path's own gain, and with no link hearing its own sender as interference.

    Simultaneous: the station and every sender are always on the air. Asynchronous: nobody interferes, as in (7).
    """
    heard_w = np.zeros(len(senders))
    if mode == "simultaneous":
        active = np.union1d(senders, [cell.station])[:, None]
        heard_w = np.where(active == senders, 0.0, cell.received_w(active, receivers)).sum(axis=0)
    return shannon_rate_bps(cell.bandwidth_hz, cell.received_w(senders, receivers) / (heard_w + cell.noise_w))


def printed_rates_bps(cell: Cell, senders: Ints, receivers: Ints, mode: Mode) -> Floats:
    """Return (3) and (4) as printed: one gain for all D2D links, and each counted in its own interference.

    The paper does not say which gain. This takes the one at the mean length of the D2D links.
    """
    d2d = senders != cell.station
    length_m = cell.distances_m(senders[d2d], receivers[d2d]).mean() if d2d.any() else np.inf
    link_w = cell.device_power_w * float(path_gain(length_m, cell.exponent))
    station_w = cell.received_w(np.full(len(senders), cell.station), receivers)
    heard_w = d2d.sum() * link_w + d2d * station_w if mode == "simultaneous" else d2d * link_w
    return shannon_rate_bps(cell.bandwidth_hz, np.where(d2d, link_w, station_w) / (heard_w + cell.noise_w))


def total_time_s(size_bytes: int, rates_bps: Floats) -> float:
    """Return the sum of the links' times: (5) for deliveries, and the second term of (8) for cache fills."""
    return float((8 * size_bytes / rates_bps).sum())
