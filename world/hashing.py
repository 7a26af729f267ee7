"""XXH3, the 64-bit hash behind digests and the draws that must be the same on every worker.

The compiled core uses the C forms in `hashing.pxd`, so change both files together.
"""

from struct import Struct

from xxhash import xxh3_64_intdigest

_pack_pair = Struct("<QQ").pack

of_bytes = xxh3_64_intdigest
"""Takes bytes and a seed."""


def of_pair(first: int, second: int, seed: int) -> int:
    """Return the hash of two numbers, each written as eight bytes with the lowest first."""
    return xxh3_64_intdigest(_pack_pair(first, second), seed)
