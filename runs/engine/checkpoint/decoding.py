"""Making objects from a table that `encoding` wrote. The table is untrusted.

Nothing is imported, and a name is only looked up among those given. No `__init__` of a stored class is run.
"""

import _random
import enum
import sys
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MethodType
from typing import Any

import msgpack
import msgspec
import numpy as np

from d2demu.runs.engine.checkpoint import sets
from d2demu.runs.engine.checkpoint.encoding import SCALARS, SHALLOW, bindable
from d2demu.runs.engine.checkpoint.instances import instance_layout, set_attributes
from d2demu.runs.engine.checkpoint.values import MAKERS


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data,
        use_list=False,
        strict_map_key=False,
        ext_hook=lambda _, number: int.from_bytes(number, "little", signed=True),
        unicode_errors="surrogatepass",
    )


class Decoder:
    """Makes only the entries that the values asked for lead to, and each of them once."""

    def __init__(self, entries: Sequence[Any], shapes: Sequence[Sequence[str]], things: Mapping[str, Any]) -> None:
        self._entries = entries
        self._shapes = [(shape[0], [sys.intern(name) for name in shape[1:]]) for shape in shapes]
        self._things = things
        self._made: dict[int, Any] = {}
        self._later: list[Callable[[], None]] = []
        self._hashing: list[Callable[[], None]] = []
        """Dicts and sets are filled last, since a key's hash may need attributes that a cycle has yet to set."""
        self._depth = 0

    def decode(self, value: object) -> Any:
        [root] = self._each([value])
        while self._later:
            self._later.pop()()
        self._fill_hashed()
        return root

    def _fill_hashed(self, since: int = 0) -> None:
        for fill in self._hashing[since:]:
            fill()
        del self._hashing[since:]

    def _each(self, values: Sequence[Any]) -> Sequence[Any]:
        if SCALARS.issuperset(map(type, values)):
            return values
        return [value if type(value) in SCALARS else self._get(*value) for value in values]

    def _ready(self, values: Sequence[Any]) -> Sequence[Any]:
        """Return values for a maker that looks into them at once, with nothing left for later."""
        depth, waiting, self._depth = self._depth, len(self._hashing), 0
        made = self._each(values)
        self._fill_hashed(waiting)
        self._depth = depth
        return made

    def _get(self, place: int) -> Any:
        if place in self._made:
            return self._made[place]
        kind, *parts = self._entries[place]
        self._depth += 1
        if kind == "object":
            thing = self._instance(place, *parts)
        elif kind in ("Generator", "RandomState", "array", "empty array", "scalar"):
            thing = MAKERS[kind](*self._ready(parts))
        else:
            thing = self._other(kind, self._each(parts))
        self._depth -= 1
        # A cycle through a list may have made it meanwhile.
        return self._made.setdefault(place, thing)

    def _other(self, kind: str, parts: Sequence[Any]) -> Any:
        match kind, parts:
            case "name", [name]:
                return self._named(name)
            case "enum", [enum.EnumType() as cls, key]:
                return cls[key] if isinstance(key, str) else cls(key)
            case "method", [function, owner]:
                return MethodType(function, owner)
            case "bound", [owner, name] if name in bindable(owner):
                return getattr(owner, name)
        if kind not in MAKERS:
            raise ValueError(f"it holds an entry of the unknown kind {kind!r:.100}")
        return MAKERS[kind](*parts)

    def _named(self, name: str) -> Any:
        if name not in self._things:
            raise ValueError(f"it names {name!r:.200}, which is no part of this run's protocols")
        return self._things[name]

    def _instance(self, place: int, shape: int, values: Sequence[Any], *contents: Any) -> Any:
        name, keys = self._shapes[shape]
        cls = self._named(name)
        if not isinstance(cls, type) or (layout := instance_layout(cls)) is None:
            raise ValueError(f"it holds an instance of {name}, which cannot be stored")
        base = layout.base
        if base is tuple:
            thing: Any = tuple.__new__(cls, self._each(contents[0]))
        elif base is frozenset:
            thing = sets.frozen(self._ready(contents[0]), contents[1])
            thing = thing if cls is frozenset else frozenset.__new__(cls, thing)
        elif issubclass(cls, msgspec.Struct):  # Only its constructor can make one.
            given = dict(zip(keys, self._ready(values), strict=True)) if hasattr(cls, "__post_init__") else {}
            thing = cls(**{field: given.get(field) for field in cls.__struct_fields__})
        else:
            thing = base.__new__(cls)
        if place in self._made:
            return self._made[place]
        self._made[place] = thing

        def fill() -> None:
            set_attributes(thing, layout.slots, dict(zip(keys, self._each(values), strict=True)))
            if contents:
                self._fill(thing, base, *contents)

        if self._depth > SHALLOW:
            self._later.append(fill)
        else:
            fill()
        return thing

    def _fill(self, thing: Any, base: Any, members: Any, extra: Any = None, factory: Any = None) -> None:
        if base is list:
            list.extend(thing, self._each(members))
        elif base is deque:
            deque.__init__(thing, self._each(members), extra)
        elif base is set:
            self._hashing.append(partial(sets.refill, thing, self._each(members), extra))
        elif base is _random.Random:
            base.setstate(thing, tuple(np.frombuffer(members, "<u4").tolist()))
        elif base in (dict, defaultdict, OrderedDict):
            if base is defaultdict:
                defaultdict.__init__(thing, *self._each([factory]))
            self._hashing.append(partial(_fill_dict, thing, base, self._each(members), self._each(extra)))


def _fill_dict(thing: Any, base: Any, keys: Sequence[Any], values: Sequence[Any]) -> None:
    if base is OrderedDict:
        for key, value in zip(keys, values, strict=True):
            OrderedDict.__setitem__(thing, key, value)
    else:
        dict.update(thing, zip(keys, values, strict=True))
