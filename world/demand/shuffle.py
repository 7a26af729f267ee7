"""Random orders of the files that are computed entry by entry, so that none has to be stored."""

from typing import Final

import numpy as np

from d2demu.world.streams import Ints, keyed_uniform

_SORTED_UP_TO: Final = 64
_ROUNDS: Final = 8


def shuffled(key: int, size: int, which: Ints, place: Ints) -> Ints:
    """Return entry `place[i]` of the `which[i]`-th random permutation of `range(size)`.

    This is a Feistel network with cycle walking (Black and Rogaway, "Ciphers with Arbitrary Finite Domains").
    A network of a few bits mixes badly, so small permutations sort keyed draws instead.
    """
    if size <= _SORTED_UP_TO:
        distinct, row = np.unique(which, return_inverse=True)
        orders = np.argsort(keyed_uniform(key, distinct[:, None], np.arange(size)), axis=1, kind="stable")
        return np.asarray(orders[row, place], dtype=np.int64)
    half_bits = ((size - 1).bit_length() + 1) // 2
    entries = place.astype(np.int64)
    pending = np.arange(len(entries))
    while len(pending):
        entries[pending] = _encipher(key, half_bits, which[pending], entries[pending])
        pending = pending[entries[pending] >= size]
    return entries


def _encipher(key: int, half_bits: int, which: Ints, values: Ints) -> Ints:
    half = 1 << half_bits
    left, right = np.divmod(values, half)
    for step in range(_ROUNDS):
        mixed = (keyed_uniform(key, step, which, right) * half).astype(np.int64)
        left, right = right, (left + mixed) % half
    return np.asarray(left * half + right)
