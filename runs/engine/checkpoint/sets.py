"""Restoring a set so that it goes on iterating in the same order.

The order follows from the set's hash table, and so from its whole history: members alone do not fix it. The table is
read here, on CPython, and rebuilt with ordinary set operations. Whatever a layout says, the members come out right.
"""

import ctypes
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice, takewhile
from numbers import Number
from typing import Any, TypeAlias

Layout: TypeAlias = tuple[int, int, Sequence[int], Sequence[int]]
"""The table's size, where `pop` will look first, the members' slots, and the slots of removed members."""

_KNOWN = (
    sys.implementation.name == "cpython"
    and sys.version_info < (3, 15)
    and object.__basicsize__ == 16
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
)
_SMALLEST, _RUN, _MOST_JUMPS = 8, 10, 50
"""The slots of the smallest table; how many in a row a search tries; and how many such rows are followed here."""


def layout_of(members: set[Any] | frozenset[Any]) -> Layout | None:
    """Return the layout of a set, or `None` on an interpreter whose sets are not known."""
    if not _KNOWN:
        return None
    _, _, mask, table, _, finger = (ctypes.c_ssize_t * 6).from_address(id(members) + object.__basicsize__)
    entries = (ctypes.c_ssize_t * (2 * mask + 2)).from_address(table)[:]
    taken = [slot for slot in range(mask + 1) if entries[2 * slot]]
    removed = [slot for slot in taken if entries[2 * slot + 1] == -1]
    return mask + 1, finger, [slot for slot in taken if entries[2 * slot + 1] != -1], removed


class _Placeholder:
    """A key with a chosen hash. It equals nothing until `equal` is set, and then every key with that hash."""

    def __init__(self, hashed: int) -> None:
        self.hashed, self.equal = hashed, False

    def __hash__(self) -> int:
        return self.hashed

    def __eq__(self, other: object) -> bool:
        return self.equal or NotImplemented


def _in_slots(slots: Sequence[int]) -> list[_Placeholder]:
    return [_Placeholder(1 << 60 | slot) for slot in slots]


def _padded(keys: Sequence[Any], size: int) -> dict[Any, None]:
    """Return a dict of the keys from which a new set takes a table of `size` slots.

    A set makes room for twice a dict's length before it looks at the keys, so the dict is padded with duplicates.
    """
    least = max(5, size // 4) if size > _SMALLEST else 0
    padding = [_Placeholder(hash(key)) for key in islice(cycle(keys), max(0, least - len(keys)))]
    padded = dict.fromkeys((*keys, *padding))
    for duplicate in padding:
        duplicate.equal = True
    return padded


def refill(empty: set[Any], members: Sequence[Any], layout: Layout | None) -> None:
    """Put members, given in their order of iteration, into a new set."""
    set.update(empty, members)
    if layout is None:
        return
    size, finger, slots, removed = layout
    if layout_of(empty) == (size, finger, list(slots), list(removed)) and list(empty) == list(members):
        return
    set.clear(empty)
    if finger:
        set.update(empty, range(finger))
        for slot in range(finger - 1):
            set.discard(empty, slot)
        set.pop(empty)
        set.clear(empty)
    holders = _in_slots([*slots, *removed])
    set.update(empty, _padded(holders[: size // 4], size), holders)
    # A new member takes the slot that was last freed on its way, and here there is only ever one.
    for holder, member in zip(holders, members, strict=False):
        set.discard(empty, holder)
        set.add(empty, member)
    for holder in holders[len(members) :]:
        set.discard(empty, holder)
    set.update(empty, members)


def frozen(members: Sequence[Any], layout: Layout | None) -> frozenset[Any]:
    """Return a frozenset of the members, given in their order of iteration.

    Nothing can be swapped into a frozenset, so each member is added after those that had pushed it to its slot.
    """
    if layout is None or not _has_fixed_hashes(members):
        return frozenset(members)
    size, _, slots, removed = layout
    by_slot, holders = dict(zip(slots, members, strict=True)), _in_slots(removed)
    waiting, keys = set(slots), list[Any](holders)
    stack = list(reversed(slots))  # A slot comes round again as `~slot`, once those before it are filled.
    while stack:
        if (slot := stack.pop()) < 0:
            keys.append(by_slot[~slot])
        elif slot in waiting:
            waiting.remove(slot)
            stack += [~slot, *takewhile(slot.__ne__, _probes(hash(by_slot[slot]), size))]
    if holders:
        return frozenset(holders).symmetric_difference(_padded(keys, size))
    return frozenset().union(_padded(keys[: size // 4], size), keys)


def keeps_order(members: frozenset[Any]) -> bool:
    """Return whether `frozen` gives a frozenset of numbers its order back. Some that `^` made cannot have it."""
    listed = list(members)
    return not (_KNOWN and _has_fixed_hashes(listed)) or list(frozen(listed, layout_of(members))) == listed


def _has_fixed_hashes(members: Iterable[object]) -> bool:
    return all(_has_fixed_hashes(one) if isinstance(one, tuple) else isinstance(one, Number) for one in members)


def _probes(hashed: int, size: int) -> Iterator[int]:
    """Yield the first slots in which CPython looks for a hash."""
    slot = rest = hashed % 2**64
    for _ in range(_MOST_JUMPS):
        slot %= size
        yield from range(slot, slot + (_RUN if slot + _RUN <= size else 1))
        rest >>= 5
        slot = 5 * slot + 1 + rest
