"""The timings of 802.11a, and Bianchi's model of its back-off. Times are in microseconds.

See IEEE 802.11-2020, clauses 10.3 and 17, and Bianchi, "Performance Analysis of the IEEE 802.11 Distributed
Coordination Function".
"""

import math
from functools import lru_cache
from typing import Final

import numpy as np

from d2demu.world.streams import Floats

SLOT_US: Final = 9
SIFS_US: Final = 16
DIFS_US: Final = SIFS_US + 2 * SLOT_US
PAYLOAD_BYTES: Final = 1500
"""The most that one frame carries."""
BASIC_RATE_BPS: Final = 6e6
"""The rate of broadcasts."""
TRIES: Final = 7
"""How often a frame for one receiver is sent before it is given up."""
WINDOWS: Final = 16.0 * 2 ** np.arange(TRIES)
"""How many slots the back-off is drawn from, at each try."""
FIRST_BACK_OFF_US: Final = SLOT_US * (float(WINDOWS[0]) - 1) / 2
LIFETIME_US: Final = 512 * 1024
"""How long a frame may wait for the medium."""
PREAMBLE_SINR_DB: Final = 4.0
"""What a receiver needs to find the start of a frame."""

_PREAMBLE_US, _SYMBOL_US, _SERVICE_AND_TAIL_BITS = 20, 4, 22
_HEADER_BYTES, _ACK_BYTES = 36, 14
_MANDATORY_RATES_BPS = (6e6, 12e6, 24e6)
_SINR_DB = {6e6: 1.0, 9e6: 3.0, 12e6: 4.0, 18e6: 6.5, 24e6: 9.5, 36e6: 13.0, 48e6: 17.0, 54e6: 18.5}
"""Roughly where each modulation and code loses half of its full frames in white noise."""


def _on_air_us(size: int, rate_bps: float) -> int:
    return _PREAMBLE_US + _SYMBOL_US * math.ceil((8 * size + _SERVICE_AND_TAIL_BITS) * 1e6 / (rate_bps * _SYMBOL_US))


def frame_us(payload: int, rate_bps: float) -> int:
    """Return how long a frame with this many bytes of payload is on the air."""
    return _on_air_us(payload + _HEADER_BYTES, rate_bps)


def exchange_us(payload: int, rate_bps: float) -> int:
    """Return how long a frame for one receiver holds the medium, with its acknowledgement and the gaps."""
    ack_bps = max((rate for rate in _MANDATORY_RATES_BPS if rate <= rate_bps), default=rate_bps)
    return frame_us(payload, rate_bps) + SIFS_US + _on_air_us(_ACK_BYTES, ack_bps) + DIFS_US


@lru_cache
def lone_goodput_bps(rate_bps: float) -> float:
    """Return what a transfer gets if it has the medium to itself."""
    return 8e6 * PAYLOAD_BYTES / (exchange_us(PAYLOAD_BYTES, rate_bps) + FIRST_BACK_OFF_US)


@lru_cache
def least_sinr_db(rate_bps: float) -> float:
    """Return the ratio of signal to interference that a frame at this rate needs."""
    return float(np.interp(rate_bps, list(_SINR_DB), list(_SINR_DB.values())))


def attempt_chance(failure: Floats) -> Floats:
    """Return the chance that a busy sender sends in a slot, given the chance that a try fails.

    It is Bianchi's equation 7, with a limit on the tries: the mean number of tries over the mean number of slots.
    """
    reached = failure[:, None] ** np.arange(TRIES)
    chance: Floats = reached.sum(axis=1) / (reached * (WINDOWS + 1) / 2).sum(axis=1)
    return chance
