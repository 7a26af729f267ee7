"""Random streams and keyed draws, all derived from the run's seed and a name.

No generator is shared. What one part draws never moves what another sees, whichever process they run in.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from xxhash import xxh3_64_intdigest

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def derive(seed: int, *name: str | int) -> int:
    """Return the 64-bit seed of the stream called `name`."""
    return xxh3_64_intdigest("\x1f".join(map(str, (seed, *name))).encode())


def stream(seed: int, *name: str | int) -> np.random.Generator:
    """Return a new NumPy generator for the stream called `name`."""
    return np.random.Generator(np.random.PCG64(derive(seed, *name)))


def cumulative(weights: Floats) -> Floats:
    """Return the running sums of each row of weights, scaled to end at exactly 1, to look up uniform draws in."""
    sums: Floats = weights.cumsum(axis=-1)
    sums /= sums[..., -1:].copy()
    return sums


def keyed_uniform(key: int, *indices: ArrayLike) -> Floats:
    """Return draws in (0, 1) that depend only on `key` (from `derive`) and on the integer `indices`, broadcast.

    They suit values that must not depend on what else was drawn, such as the fading of one pair at one time.
    The mixer is that of Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators".
    """
    state = np.full(1, key, dtype=np.uint64)
    for index in indices:
        state = state + (np.atleast_1d(index).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state = state ^ (state >> np.uint64(31))
    return ((state >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
