"""Arithmetic that gives the same bits in every version of Python."""

import sys
from collections.abc import Iterable
from functools import reduce
from operator import add


def add_up(terms: Iterable[float]) -> float:
    """Return the sum of some numbers, added from left to right. Use it for floats that can reach a digest.

    From Python 3.12, `sum` corrects its rounding errors, so its last bits differ from those of 3.11.
    """
    return sum(terms) if sys.version_info < (3, 12) else reduce(add, terms, 0)
