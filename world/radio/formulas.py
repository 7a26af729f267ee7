"""The link budget as pure functions of numbers or arrays. Gains and ratios are linear unless named in dB."""

import math
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from d2demu.world.streams import Floats, keyed_uniform
from d2demu.world.units import dbm_to_watts

MAX_FADING_GAIN: Final = 53 * math.log(2)
"""The largest gain that `rayleigh_gain` can return, as a keyed draw is at least 2^-53. It is 15.65 dB."""


def from_db(decibels: float) -> float:
    """Return a ratio given in decibels as a plain factor."""
    return float(10 ** (decibels / 10))


def path_gain(
    distance_m: ArrayLike, exponent: ArrayLike, loss_at_1m_db: float = 0.0, least_distance_m: float = 1.0
) -> Floats:
    """Return the share of the sent power that arrives, before fading: max(d, least)^-exponent / loss at 1 m."""
    # np.power has shortcuts for a lone exponent, so its last bit could depend on the length of the array.
    log_distance = np.log(np.maximum(distance_m, least_distance_m))
    return np.asarray(np.exp(-np.multiply(exponent, log_distance)) / from_db(loss_at_1m_db))


def rayleigh_gain(key: int, a: ArrayLike, b: ArrayLike, block: int = 0) -> Floats:
    """Return the power gain |h|² between agents `a` and `b`: exponential with mean 1, and equal both ways."""
    return -np.log(keyed_uniform(key, block, np.minimum(a, b), np.maximum(a, b)))


def noise_power_w(bandwidth_hz: float, density_dbm_per_hz: float = -174.0, figure_db: float = 0.0) -> float:
    """Return the noise in a band, the receiver's noise figure included."""
    return dbm_to_watts(density_dbm_per_hz + figure_db) * bandwidth_hz


def qam_gap(bit_error_rate: float) -> float:
    """Return the SNR gap of uncoded QAM, -ln(5 BER) / 1.5. It is 1/β in (1) of Soorki et al."""
    return -math.log(5 * bit_error_rate) / 1.5


def shannon_rate_bps(bandwidth_hz: ArrayLike, sinr: ArrayLike, gap: float = 1.0) -> Floats:
    """Return B log2(1 + SINR / gap)."""
    return np.asarray(np.multiply(bandwidth_hz, np.log1p(np.divide(sinr, gap))) / math.log(2))


def least_sinr(rate_bps: float, bandwidth_hz: float, gap: float = 1.0) -> float:
    """Return the SINR at which `shannon_rate_bps` reaches `rate_bps`; infinity if no float is large enough."""
    try:
        return gap * math.expm1(rate_bps / bandwidth_hz * math.log(2))
    except OverflowError:
        return math.inf
