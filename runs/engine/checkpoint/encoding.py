"""Turning a graph of objects into plain data, with its aliases and cycles.

A value is a scalar, or `[n]` for entry n of a flat table. An entry is a list that starts with its kind:

- `name`, a name: a class, function or constant of the vocabulary, or one of the run's own objects;
- `object`, a shape (the class's name and its attributes' names), their values, then the contents of a container;
- `enum` or `method`, two values; `bound`, a container and the name of its method;
- the name of a recipe, and its arguments.
"""

import _random
import enum
from collections import OrderedDict, defaultdict, deque
from collections.abc import Collection, Mapping
from functools import cached_property
from types import BuiltinMethodType, MethodType
from typing import Any

import msgpack
import numpy as np

from d2demu.runs.engine.checkpoint import values
from d2demu.runs.engine.checkpoint.instances import PLAIN_OWNERS, InstanceLayout, attributes_of, instance_layout
from d2demu.runs.engine.checkpoint.sets import keeps_order, layout_of

SCALARS = frozenset((type(None), bool, int, float, str, bytes))
BIG_INTEGER = 1
"""The MessagePack extension for an integer beyond 64 bits: its bytes, signed and little-endian."""
SHALLOW = 30
"""Below this depth, what can be filled in later is, so that a long chain of objects needs no deep recursion."""
_DEEPEST = 150
_EMPTY_DICT = ("object", 0, ())


class Unstorable(Exception):
    """A value that no checkpoint can hold. `trail` leads from it back to the root."""

    def __init__(self, value: object, what: str) -> None:
        super().__init__(what)
        self.trail = [value]


def pack(data: object) -> bytes:
    return bytes(msgpack.packb(data, default=_pack_number, unicode_errors="surrogatepass"))


def _pack_number(number: object) -> object:
    if isinstance(number, np.generic):
        return number.item()
    if not isinstance(number, int):
        raise TypeError(f"a {type(number).__name__} is not plain data")
    return msgpack.ExtType(BIG_INTEGER, number.to_bytes(number.bit_length() // 8 + 1, "little", signed=True))


class Encoder:
    """Gathers the entries of one table. `names` holds the name of what is not to be copied, by its `id`."""

    def __init__(self, names: Mapping[int, str], *, set_layouts: bool = False) -> None:
        self.entries: list[Any] = []
        self.shapes: dict[tuple[str, ...], int] = {("builtins:dict",): 0, ("builtins:list",): 1, ("builtins:tuple",): 2}
        self._names = names
        self._set_layouts = set_layouts
        self._seen: dict[int, tuple[int]] = {}
        self._alive: list[object] = []
        """Everything seen, since the id of a temporary object could come again."""
        self._memories: dict[int, values.Memory] = {}
        self._later: list[tuple[int, object]] = []
        self._depth = 0

    def encode(self, root: object) -> object:
        """Return the value that stands for `root`, or raise `Unstorable`."""
        [value] = self._each([root])
        while self._later:
            place, thing = self._later.pop()
            self._enter(place, thing)
        return value

    def _each(self, things: Collection[Any]) -> list[Any]:
        if SCALARS.issuperset(map(type, things)):
            return list(things)
        seen = self._seen
        return [thing if type(thing) in SCALARS else seen.get(id(thing)) or self._add(thing) for thing in things]

    def _add(self, thing: object) -> tuple[int]:
        place = len(self.entries)
        self._seen[id(thing)] = value = (place,)
        self._alive.append(thing)
        self.entries.append(None)
        if (name := self._names.get(id(thing))) is not None:
            self.entries[place] = ("name", name)
        elif self._depth > SHALLOW and not isinstance(thing, tuple | frozenset):
            self._later.append((place, thing))
        elif self._depth > _DEEPEST:
            raise Unstorable(thing, f"a tuple nested over {_DEEPEST - SHALLOW} deep")
        else:
            self._enter(place, thing)
        return value

    def _enter(self, place: int, thing: object) -> None:
        self._depth += 1
        try:
            self.entries[place] = self._entry(thing)
        except Unstorable as error:
            if error.trail[-1] is not thing:
                error.trail.append(thing)
            raise
        finally:
            self._depth -= 1

    def _entry(self, thing: Any) -> tuple[Any, ...]:
        cls = type(thing)
        # These are over half of all entries.
        if cls is dict:
            return ("object", 0, (), self._each(thing), self._each(thing.values()), None) if thing else _EMPTY_DICT
        if cls is list or cls is tuple:
            return ("object", 1 if cls is list else 2, (), self._each(thing), None)
        if (name := self._names.get(id(cls))) is not None:
            if isinstance(thing, enum.Enum):
                return ("enum", *self._each([cls, thing.name if thing.name in cls.__members__ else thing.value]))
            if layout := instance_layout(cls):
                return self._instance(thing, name, layout)
        if cls is np.ndarray:
            return self._array(thing)
        if recipe := values.RECIPES.get(cls, values.SCALAR if isinstance(thing, np.generic) else None):
            return (recipe.name, *self._each(recipe.take_apart(thing)))
        if cls in (MethodType, BuiltinMethodType):
            if isinstance(thing.__self__, PLAIN_OWNERS) and thing.__name__ in bindable(thing.__self__):
                return ("bound", *self._each([thing.__self__, thing.__name__]))
            if cls is MethodType:
                return ("method", *self._each([thing.__func__, thing.__self__]))
        raise Unstorable(thing, _describe(thing))

    def _instance(self, thing: Any, name: str, layout: InstanceLayout) -> tuple[Any, ...]:
        base, attributes = layout.base, attributes_of(thing, layout.slots)
        if attributes and name.startswith("networkx:"):  # A graph makes its views again when they are asked for.
            attributes = {
                key: value
                for key, value in attributes.items()
                if not isinstance(getattr(type(thing), key, None), cached_property)
            }
        shape = self.shapes.setdefault((name, *attributes), len(self.shapes))
        entry = ("object", shape, self._each(attributes.values()))
        if base in (dict, defaultdict, OrderedDict):
            factory = self._each([thing.default_factory if base is defaultdict else None])
            return (*entry, self._each(base.keys(thing)), self._each(base.values(thing)), *factory)
        if base in (tuple, frozenset, list, set, deque):
            laid_out = self._set_layouts and base in (set, frozenset)
            if laid_out and base is frozenset and not keeps_order(thing):
                raise Unstorable(thing, "a frozenset whose order cannot be restored, unlike that of a set or a tuple")
            extra = thing.maxlen if base is deque else layout_of(thing) if laid_out else None
            return (*entry, self._each(thing if type(thing) is base else list(base.__iter__(thing))), extra)
        if base is _random.Random:
            return (*entry, np.array(base.getstate(thing), "<u4").tobytes())
        return entry

    def _array(self, array: np.ndarray[Any, Any]) -> tuple[Any, ...]:
        if array.dtype.hasobject and array.dtype != object:
            raise Unstorable(array, f"an array of {array.dtype}")
        if array.dtype.hasobject or not array.nbytes:
            recipe = values.OBJECT_ARRAY if array.dtype.hasobject else values.EMPTY_ARRAY
            return (recipe.name, *self._each(recipe.take_apart(array)))
        writeable = array.flags.writeable
        if (owner := values.owner_of(array)) is None:
            owner = array = array.copy()
        memory = self._memories.setdefault(id(owner), values.Memory(owner))
        offset = array.__array_interface__["data"][0] - owner.__array_interface__["data"][0]
        parts = [memory, np.lib.format.dtype_to_descr(array.dtype), array.shape, offset, array.strides, writeable]
        return (values.ARRAY.name, *self._each(parts))


def bindable(owner: object) -> list[str]:
    """Return the methods of a container or a random stream that state may hold."""
    base = next((base for base in PLAIN_OWNERS if isinstance(owner, base)), None)
    return [name for name in dir(base) if not name.startswith("_")]


def _describe(thing: object) -> str:
    cls = type(thing)
    if callable(thing) and hasattr(thing, "__qualname__"):
        name = str(thing.__qualname__)
        if name.endswith("<lambda>"):
            return "a lambda"
        where = "defined inside a function" if "<locals>" in name else "from outside the protocol's own code"
        return f"the {'class' if isinstance(thing, type) else 'function'} {name}, which is {where}"
    if "<locals>" in cls.__qualname__:
        return f"an object of the class {cls.__name__}, which is defined inside a function"
    return f"an object of type {cls.__module__}.{cls.__qualname__}".replace("builtins.", "")
