"""Two numbers below 2**32 packed into one integer, which sorts as the pair does.

The id of a message, an order or a request is its agent and that agent's counter. A link's key is its two agents, the
lower first. Each function takes integers, or arrays of 64-bit integers.

The compiled core uses the C forms in `ids.pxd`, so change both files together.
"""

from typing import Any, TypeVar

from numpy.typing import NDArray

Id = TypeVar("Id", int, NDArray[Any])

MAX_PART = 0xFFFFFFFF
"""The greatest number that either half of an id can hold."""


def pack_id(first: Id, second: Id) -> Id:
    """Return the id that holds both numbers."""
    packed: Id = first << 32 | second
    return packed


def unpack_id(packed: Id) -> tuple[Id, Id]:
    """Return the two numbers that `pack_id` was given."""
    return packed >> 32, packed & MAX_PART


def agent_of(packed: Id) -> Id:
    """Return the first number of an id: who sent the message, gave the order or made the request."""
    agent: Id = packed >> 32
    return agent


def link_key(a: int, b: int) -> int:
    """Return the key of the link between two agents, given in either order."""
    return pack_id(a, b) if a < b else pack_id(b, a)
