"""How senders that contend for one Wi-Fi channel share it, and how often their frames collide.

Distances are in units of the sense range, and power falls with their cube. A frame is lost in three ways:

1. A sender that its own senses begins in the same slot, and is near enough to the receiver to drown it.
2. A *hidden* sender, which its own does not sense, is already on the air, and the receiver is listening to that.
3. A hidden sender overlaps it, and is near enough to the receiver to drown it.

Each worker must get the same bits, so the factors of each matrix product are rounded until its sums are exact.
"""

import math
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from d2demu.world.radio import dcf
from d2demu.world.streams import Floats

EXPONENT: Final = 3
FAINT: Final = 2.0
"""A sender further away than this is ignored. Its power is an eighth of what can be sensed."""
_FAINT_AIRTIME: Final = 0.6
"""The share of its time for which a faint sender adds its power. This is the one constant that was fitted to ns-3."""
_STEPS: Final = 10
"""Twenty times as many moved the totals of random layouts by about 1% at most."""
_MOST_REMEMBERED: Final = 6
_MOST_ATTEMPTS: Final = 2 / (float(dcf.WINDOWS[0]) + 1)


class Share(NamedTuple):
    """What one transfer gets of the medium."""

    goodput_bps: float
    airtime: float
    """The share of the time for which its frames hold the medium."""
    attempts: float
    """The chance that it sends in a slot."""


def drowning_ratio(sinr_db: float) -> float:
    """Return how many times further than the sender another one must be for a frame to keep this SINR."""
    return math.pow(10, sinr_db / (10 * EXPONENT))


def share_medium(between: Floats, across: Floats, rate_bps: float) -> list[Share]:
    """Return the share of each of some transfers that always have a frame to send.

    `between[i, j]` is the distance between the senders of i and j, and `across[i, j]` is that from i's receiver to
    j's sender.
    """
    drowns = across < drowning_ratio(dcf.least_sinr_db(rate_bps)) * across.diagonal()[:, None]
    relations = np.array([_sensing(between), drowns, (across <= 1) & ~drowns])
    if len(between) <= _MOST_REMEMBERED:
        return _remembered(relations.tobytes(), len(between), rate_bps)
    return _fixed_point(relations, rate_bps)


def _sensing(between: Floats) -> Floats:
    """Return, in sixteenths, how much of the time each sender defers to each other one.

    For the sum of faint powers, each is taken to have an equal part of its own neighbourhood's time.
    """
    near = between <= 1
    if len(between) <= 2 or near.all():
        return near.astype(np.float64)
    power = (~near & (between < FAINT)) / np.maximum(between, 1) ** EXPONENT
    chance = _lifted(power, _FAINT_AIRTIME * power / near.sum(axis=1))
    return np.where(near, 1.0, np.rint(8 * (chance + chance.T)) / 16)


def sensed_share(distances: Floats, loads: Floats) -> Floats:
    """Return how much of the time a device defers to each of some others, which are on the air for these shares."""
    power = (distances > 1) / np.maximum(distances, 1) ** EXPONENT
    return np.where(distances <= 1, 1.0, _lifted(power, power * loads))


def _lifted(power: Floats, mean_power: Floats) -> Floats:
    """Return the chance that each faint power in a row is sensed, because the others make up the difference.

    Powers add up. The sum of the others is taken as exponential.
    """
    chance: Floats = np.exp((power - 1) / (mean_power.sum(axis=-1, keepdims=True) - mean_power + 1e-9))
    return chance * (power > 0)


@lru_cache(maxsize=4096)
def _remembered(relations: bytes, count: int, rate_bps: float) -> list[Share]:
    return _fixed_point(np.frombuffer(relations).reshape(3, count, count), rate_bps)


def _fixed_point(relations: Floats, rate_bps: float) -> list[Share]:
    """Solve Bianchi's back-off together with the product form of Boorstyn et al., "Throughput Analysis in Multihop
    CSMA Packet Radio Networks".

    In that form, a set of senders that do not sense each other is on the air with a chance in proportion to the
    product of their `eagerness`. The sum over all sets is replaced by one over each sender's neighbours, weighted by
    `free[i, j]`: the chance that j senses nothing, given that i senses nothing.
    """
    senses, drowns, distracts = relations
    count, hidden = len(senses), 1 - senses
    rivals = senses - np.eye(count)
    exchange_us = dcf.exchange_us(dcf.PAYLOAD_BYTES, rate_bps)
    sending = dcf.frame_us(dcf.PAYLOAD_BYTES, rate_bps) / exchange_us
    hidden_drowns, hidden_distracts = hidden * drowns, hidden * distracts
    attempts, free = 1 / (1 / _MOST_ATTEMPTS + rivals.sum(axis=1)), np.ones((count, count))
    for _ in range(_STEPS):
        same_slot = rivals * free * attempts
        silence = (1 - attempts) * (1 - same_slot).prod(axis=1)
        frames_at_once = (attempts + same_slot.sum(axis=1)) / (1 - silence)
        eagerness = exchange_us / dcf.SLOT_US * attempts / np.maximum(silence, 1e-6) / frames_at_once
        free = np.sqrt(free / (1 + hidden @ _rounded(rivals * free * eagerness).T))
        odds = free * eagerness
        weights = _rounded(rivals * odds)
        exclusive = weights @ senses + 1e-12
        singles = weights.sum(axis=1)
        # Each of two estimates leaves sets out. One is exact for separate cliques, and one if no set has three.
        by_cliques = np.exp((weights * np.log1p(exclusive) / exclusive).sum(axis=1))
        by_pairs = 1 + singles + (weights * (singles[:, None] - exclusive)).sum(axis=1) / 2
        neighbours_sets = np.maximum(by_cliques, by_pairs)
        airtime = np.minimum(eagerness / (eagerness + neighbours_sets) * frames_at_once, 1)
        drowning, distracting = (hidden_drowns * odds).sum(axis=1), (hidden_distracts * odds).sum(axis=1)
        success = (1 - drowns * same_slot).prod(axis=1)
        success *= (1 - sending * drowning / (1 + drowning)) * np.exp(-sending * drowning)
        # A receiver does not turn to a hidden sender's frame that begins during one of its own sender's.
        success *= 1 - sending * distracting / (1 + distracting + drowning) * (1 - sending * airtime)
        attempts = np.sqrt(attempts * dcf.attempt_chance(1 - success))
    goodput_bps = airtime * success * 8e6 * dcf.PAYLOAD_BYTES / exchange_us
    return list(map(Share, goodput_bps.tolist(), airtime.tolist(), attempts.tolist()))


def _rounded(values: Floats) -> Floats:
    rounded: Floats = np.rint(values * 2.0**20) * 2.0**-20
    return rounded


def message_attempts(load: float, senders: int, hold_us: float, transfer_attempts: float) -> float:
    """Return how many other messages begin, on average, in the slot in which one begins.

    `senders` offer messages that would hold the medium for the share `load` of the time, each for `hold_us`. As many
    begin in a slot as arrive during a mean slot. To those come the ones that queue by chance behind a frame (the
    formula of Pollaczek and Khinchine) and draw the same back-off.
    """
    constant = load * dcf.SLOT_US / hold_us + min(load, 1) ** 2 / (2 * float(dcf.WINDOWS[0]))
    attempts = load + constant
    for _ in range(6):  # Newton's method, from above.
        quiet = math.exp(-attempts - transfer_attempts)
        attempts -= (attempts - constant - load * (1 - quiet)) / (1 - load * quiet)
    return min(attempts, senders * _MOST_ATTEMPTS)
