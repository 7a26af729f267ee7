"""What an instance of a class is made of: a built-in base, slots, and a dict of attributes."""

import _random
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from functools import lru_cache
from random import Random
from types import BuiltinFunctionType, MemberDescriptorType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from d2demu.agents.beacons import Beacons
from d2demu.agents.host import Host
from d2demu.agents.timers import Timer

_BASES = (object, SimpleNamespace, tuple, frozenset, list, set, deque, dict, defaultdict, OrderedDict, _random.Random)

PLAIN_OWNERS = (list, set, dict, deque, Random, np.random.Generator)
"""The types whose public methods may be kept bound, as in `self.draw = self.random.random`."""


class InstanceLayout(NamedTuple):
    base: Any
    """The built-in type whose contents it has."""
    slots: dict[str, MemberDescriptorType]


def _layout_of(cls: type) -> InstanceLayout | None:
    """Return how a class's instances are made, or `None` if they have native state that cannot be reached."""
    native = next(base for base in cls.__mro__ if isinstance(vars(base).get("__new__"), BuiltinFunctionType))
    if native in (Beacons, Host, Timer):  # Compiled, they have a field for each of the slots that they would have.
        return InstanceLayout(native, {name: vars(native)[name] for name in vars(native)["__slots__"]})
    if native not in _BASES:
        return None
    slots = {
        name: member
        for base in reversed(cls.__mro__)
        if base not in _BASES
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType) and name not in ("__dict__", "__weakref__")
    }
    return InstanceLayout(next(base for base in cls.__mro__ if base in _BASES), slots)


instance_layout: Callable[[type], InstanceLayout | None] = lru_cache(maxsize=1024)(_layout_of)


def attributes_of(thing: object, slots: dict[str, MemberDescriptorType]) -> dict[str, Any]:
    found = {}
    for name, member in slots.items():
        try:
            found[name] = member.__get__(thing)
        except AttributeError:
            continue
    if type(thing).__dictoffset__:
        found.update(vars(thing))
    return found


def set_attributes(thing: object, slots: dict[str, MemberDescriptorType], attributes: dict[str, Any]) -> None:
    """Set attributes without running any of the class's code."""
    for name, value in attributes.items():
        if name in slots:
            slots[name].__set__(thing, value)
        else:
            vars(thing)[name] = value
