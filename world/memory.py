"""How much memory this process may have, and refusing work that cannot fit before the system kills it."""

import math
import os
import sys

_ALWAYS_FITS_BYTES = 100_000_000


def memory_bytes() -> float:
    """Return the lesser of the machine's memory and this process's `ulimit -v`. On Windows it is unknown: infinity."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return machine if cap == resource.RLIM_INFINITY else min(cap, machine)


def require_memory(count: int, least_bytes_each: int, things: str) -> None:
    """Raise `MemoryError` if so many things cannot fit, even if nothing else were in memory."""
    if count * least_bytes_each > _ALWAYS_FITS_BYTES and count * least_bytes_each > memory_bytes():
        raise MemoryError(f"{count:,} {things} need more than {count * least_bytes_each / 1e9:,.1f} GB")
