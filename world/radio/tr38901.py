"""Path loss, line of sight and shadowing of 3GPP TR 38.901.

The report is "Study on channel model for frequencies from 0.5 to 100 GHz". Its formulas are for a base station and a
device. Here the higher antenna of a pair takes the station's place.
"""

import math
from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2demu.world.radio.pairs import Wrap, distances_m
from d2demu.world.streams import Bools, Floats, Ints, stream

Name: TypeAlias = Literal["umi", "uma", "inh", "inh_mixed"]
Sight: TypeAlias = Literal["random", "always", "never"]

MOST_SIGMAS: Final = 4.0
"""Shadowing is cut off at this many standard deviations, so that links have a greatest length."""
_LIGHT_MPS: Final = 3e8
_WAVES: Final = 64
_LEVELS: Final = 256
"""Waves are rounded to whole 256ths. A sum of 128 of their products is then exact in 32 bits, in any order."""


@dataclass(frozen=True)
class Environment:
    """The figures of one of the report's scenarios. Each pair is with and without a line of sight."""

    station_height_m: float
    sigma_db: tuple[float, float]
    """The standard deviation of shadowing: Table 7.4.1-1."""
    correlation_m: tuple[float, float]
    """The distance over which its correlation falls to 1/e: Table 7.5-6."""
    sight_correlation_m: float
    """The same for the draw that decides the line of sight: Table 7.6.3.1-2."""
    valid_m: tuple[float, float]


_OFFICE = Environment(3, (3, 8.03), (10, 6), 10, (1, 150))
ENVIRONMENTS: Final[dict[Name, Environment]] = {
    "umi": Environment(10, (4, 7.82), (10, 13), 50, (10, 5000)),
    "uma": Environment(25, (4, 6), (37, 50), 50, (10, 5000)),
    "inh": _OFFICE,
    "inh_mixed": _OFFICE,
}


def path_loss_db(
    name: Name, distance_m: ArrayLike, frequency_hz: float, high_m: ArrayLike, low_m: ArrayLike, in_sight: ArrayLike
) -> Floats:
    """Return the loss of Table 7.4.1-1, for antennas at two heights that are `distance_m` apart on the ground."""
    high, low = np.asarray(high_m), np.asarray(low_m)
    log_d, log_f = np.log10(np.square(distance_m) + np.square(high - low)) / 2, math.log10(frequency_hz / 1e9)
    if name in ("umi", "uma"):
        base, near, fold = (32.4, 21, 9.5) if name == "umi" else (28, 22, 9)
        breakpoint_m = 4 * (high - 1) * (low - 1) * frequency_hz / _LIGHT_MPS
        beyond = 40 * log_d - fold * np.log10(np.square(breakpoint_m) + np.square(high - low))
        clear = base + 20 * log_f + np.where(np.less_equal(distance_m, breakpoint_m), near * log_d, beyond)
        if name == "umi":
            blocked = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (low - 1.5)
        else:
            blocked = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (low - 1.5)
    else:
        clear, blocked = 32.4 + 17.3 * log_d + 20 * log_f, 17.3 + 38.3 * log_d + 24.9 * log_f
    return np.asarray(np.where(np.asarray(in_sight), clear, np.maximum(clear, blocked)))


def sight_probability(name: Name, distance_m: ArrayLike) -> Floats:
    """Return the chance of a line of sight, from Table 7.4.2-1. For "uma" the device is at most 13 m high."""
    d = np.asarray(distance_m, dtype=np.float64)
    if name == "inh":
        return np.where(d <= 49, np.exp(-np.maximum(d - 5, 0) / 70.8), 0.54 * np.exp(-(d - 49) / 211.7))
    if name == "inh_mixed":
        return np.where(d < 6.5, np.exp(-np.maximum(d - 1.2, 0) / 4.7), 0.32 * np.exp(-(d - 6.5) / 32.6))
    near = 18 / np.maximum(d, 18)
    return np.asarray(near + np.exp(-d / (36 if name == "umi" else 63)) * (1 - near))


class PairField:
    """A standard normal value for each pair of places, the same both ways.

    When one end moves by x, the correlation is exp(-x / `correlation_m`), which is (7.4-5) of the report. The value is
    a sum of products of a wave at each end. Their wave numbers are spread over the spectrum of that correlation.
    """

    def __init__(self, random: np.random.Generator, correlation_m: float) -> None:
        self._correlation_m = correlation_m
        shares = (np.arange(2 * _WAVES) + random.random()) / (2 * _WAVES)
        numbers = np.sqrt(1 / np.square(1 - shares) - 1) / correlation_m
        angles = 2 * math.pi * (random.random() + np.arange(2 * _WAVES) * (math.sqrt(5) - 1) / 2)
        self._x, self._y = random.permutation([numbers * np.cos(angles), numbers * np.sin(angles)], axis=1)
        self._phases = 2 * math.pi * random.random(2 * _WAVES)

    def between(self, positions: Floats, a: Ints, b: Ints) -> Floats:
        """Return the values between the agents `a` and `b`, broadcast."""
        here, there = self._waves(positions, a), np.roll(self._waves(positions, b), _WAVES, axis=-1)
        total = np.einsum("...n,...n->...", here, there).astype(np.float64) * (2 / _LEVELS**2)
        # The two halves of the sum swap the ends, so they grow alike as the ends come together.
        alike = np.exp(-2 * distances_m(positions[a], positions[b]) / self._correlation_m)
        return np.asarray(total / np.sqrt(2 * _WAVES * (1 + alike)))

    def _waves(self, positions: Floats, agents: Ints) -> NDArray[np.float32]:
        distinct, rows = np.unique(agents, return_inverse=True)
        x, y = positions[distinct].T[:, :, None]
        waves = np.rint(_LEVELS * np.cos(x * self._x + y * self._y + self._phases)).astype(np.float32)
        return np.asarray(waves[rows.reshape(np.shape(agents))])


class Surroundings:
    """The lines of sight and the shadows of one run. They belong to places, and never change."""

    def __init__(
        self, seed: int, name: Name, frequency_hz: float, sight: Sight, shadowing: bool, wrap_m: Wrap = None
    ) -> None:
        self._wrap_m = wrap_m
        self.environment = environment = ENVIRONMENTS[name]
        self._name: Name = name
        self._frequency_hz, self._sight = frequency_hz, sight
        self._sight_field = PairField(stream(seed, "radio", "sight"), environment.sight_correlation_m)
        self._sigma_db = environment.sigma_db if shadowing else (0.0, 0.0)
        self._shadows = [
            PairField(stream(seed, "radio", "shadow", state), correlation_m)
            for state, correlation_m in enumerate(environment.correlation_m)
        ]

    def in_sight(self, positions: Floats, a: Ints, b: Ints) -> Bools:
        """Return which pairs of agents have a line of sight."""
        from scipy.special import ndtr

        distance_m = distances_m(positions[a], positions[b], self._wrap_m)
        if self._sight != "random":
            return np.full(distance_m.shape, self._sight == "always")
        return np.asarray(ndtr(self._sight_field.between(positions, a, b)) <= sight_probability(self._name, distance_m))

    def loss_db(
        self, positions: Floats, a: Ints, b: Ints, distance_m: Floats, high_m: ArrayLike, low_m: ArrayLike
    ) -> Floats:
        """Return the path loss and shadowing between pairs of agents, broadcast."""
        in_sight = self.in_sight(positions, a, b)
        loss_db = path_loss_db(self._name, distance_m, self._frequency_hz, high_m, low_m, in_sight)
        for applies, sigma_db, field in zip((in_sight, ~in_sight), self._sigma_db, self._shadows, strict=True):
            if sigma_db and applies.any():
                loss_db += applies * sigma_db * np.clip(field.between(positions, a, b), -MOST_SIGMAS, MOST_SIGMAS)
        return loss_db

    def least_loss_db(self, distance_m: float, height_m: float, sigmas: float = MOST_SIGMAS) -> float:
        """Return the least loss between two devices this far apart, if shadowing favours them by `sigmas`."""
        losses_db = path_loss_db(self._name, distance_m, self._frequency_hz, height_m, height_m, [True, False])
        possible = [self._sight != "never", self._sight != "always"]
        return float((losses_db - sigmas * np.array(self._sigma_db))[possible].min())
