"""Losing copies of a message by chance."""

from collections.abc import Iterable

from d2demu.world import hashing


def lose_copies(
    message_id: int, receivers: Iterable[int], key: int, greatest_lost: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the receivers whose draw, a 64-bit hash under `key`, is at most `greatest_lost`, and then the others."""
    lost: list[int] = []
    kept: list[int] = []
    for receiver in receivers:
        (lost if hashing.of_pair(message_id, receiver, key) <= greatest_lost else kept).append(receiver)
    return tuple(lost), tuple(kept)
