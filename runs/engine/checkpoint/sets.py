"""Restoring a set so that it goes on iterating in the same order.

The order follows from the set's hash table, and so from its whole history: members alone do not fix it. The table is
read here, on CPython, and rebuilt with ordinary set operations. Whatever a layout says, the members come out right.
"""

import ctypes
import sys
import sysconfig
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

Layout: TypeAlias = tuple[int, int, Sequence[int], Sequence[int]]
"""The table's size, where `pop` will look first, the members' slots, and the slots of removed members."""

_KNOWN = (
    sys.implementation.name == "cpython"
    and sys.version_info < (3, 15)
    and object.__basicsize__ == 16
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
)
_SMALLEST = 8
_TYPE_OFFSET = 8
"""An object starts with its count of references, and then its type."""


def layout_of(members: set[Any] | frozenset[Any]) -> Layout | None:
    """Return the layout of a set, or `None` on an interpreter whose sets are not known."""
    if not _KNOWN:
        return None
    _, _, mask, table, _, finger = (ctypes.c_ssize_t * 6).from_address(id(members) + object.__basicsize__)
    entries = (ctypes.c_ssize_t * (2 * mask + 2)).from_address(table)[:]
    taken = [slot for slot in range(mask + 1) if entries[2 * slot]]
    removed = [slot for slot in taken if entries[2 * slot + 1] == -1]
    return mask + 1, finger, [slot for slot in taken if entries[2 * slot + 1] != -1], removed


class _Peg:
    """Holds one slot. Pegs of a slot differ until they are joined."""

    __slots__ = ("joined", "slot")

    def __init__(self, slot: int) -> None:
        self.slot, self.joined = slot, False

    def __hash__(self) -> int:
        return 1 << 60 | self.slot

    def __eq__(self, other: object) -> bool:
        return self.joined and type(other) is _Peg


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
    pegs = [_Peg(slot) for slot in (*slots, *removed)]
    if size > _SMALLEST and pegs:
        # A set makes room for a dict's keys before it looks at them, so a quarter of `size` gives just that size.
        crowd = dict.fromkeys(_Peg(pegs[place % len(pegs)].slot) for place in range(max(5, size // 4)))
        for peg in crowd:
            peg.joined = True
        set.update(empty, crowd)
    set.update(empty, pegs)
    # A new member takes the slot that was last freed on its way, and here there is only ever one.
    for peg, member in zip(pegs, members, strict=False):
        set.discard(empty, peg)
        set.add(empty, member)
    for peg in pegs[len(members) :]:
        set.discard(empty, peg)
    for member in members[len(pegs) :]:
        set.add(empty, member)


def frozen(members: Sequence[Any], layout: Layout | None) -> frozenset[Any]:
    """Return a frozenset of the members, given in their order of iteration."""
    if layout is None or not _KNOWN:
        return frozenset(members)
    made: Any = set()
    refill(made, members, layout)
    # Any copy would lay the table out anew. Both types are static and share one C struct, and nobody else holds this
    # set, so it can simply be given the other type.
    ctypes.c_ssize_t.from_address(id(made) + _TYPE_OFFSET).value = id(frozenset)
    return cast(frozenset[Any], made)
