"""Messages, and the one encoding that every send goes through.

A receiver always gets what decoding gives, whether or not the bytes crossed a socket. So `1` in a float field, a
list in a tuple field or a NumPy scalar arrives as the same value, or raises the same error, on every sharding.

A message's tag, which enters the digest, is a hash of its id, and its kind's name is the end of that id. A user's
message has the id `module:Class`. A built-in one has a stable id, which must never change. Its file states the first
half once, as `__stable_module__`, and can then be moved. A class that is renamed, or moved to another file, states the
whole as `__stable_id__`. A stable id looks like a path, but nothing imports it.
"""

import enum
import sys
import typing
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Literal, dataclass_transform

import msgspec
import numpy as np
from xxhash import xxh3_64_intdigest

HEADER_BYTES = 16
"""What a transmission costs beyond its encoded fields: addresses, a kind and a counter."""


@dataclass_transform(frozen_default=True)
class Message(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What agents tell each other. Subclass it and annotate the fields.

    A field is an int, float, bool, str, bytes, None, literal, enum, another message, or a tuple or union of those.
    """

    def __init_subclass__(cls, **options: typing.Any) -> None:
        super().__init_subclass__(**options)
        module = getattr(sys.modules.get(cls.__module__), "__stable_module__", None)
        if module and "__stable_id__" not in vars(cls):
            cls.__stable_id__ = f"{module}:{cls.__qualname__}"  # type: ignore[attr-defined]
        cls.__name__ = vars(cls).get("__stable_id__", cls.__name__).rpartition(":")[2]
        with suppress(NameError):  # It names a class that is defined later. `kind_of` checks it at the first send.
            _check_fields(cls)
        _classes[_tag_of(cls)] = cls


@dataclass(frozen=True, slots=True, eq=False)
class Kind:
    """A class of message, as the engine and the wire know it."""

    name: str
    path: str
    """Its id, which tells it from a namesake."""
    tag: int
    cls: type[Message]
    decode: typing.Callable[[bytes], Message]


_classes: dict[int, type[Message]] = {}
_kinds: dict[type[Message], Kind] = {}


def _path_of(cls: type) -> str:
    return vars(cls).get("__stable_id__") or f"{cls.__module__}:{cls.__qualname__}"


def _tag_of(cls: type) -> int:
    return xxh3_64_intdigest(_path_of(cls).encode())


def message_classes() -> dict[str, type[Message]]:
    """Return every class of message that this process has defined, by id."""
    return {_path_of(cls): cls for cls in _classes.values()}


def _is_plain(hint: object) -> bool:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (tuple, typing.Union, UnionType):
        return all(part is Ellipsis or _is_plain(part) for part in parts)
    if origin is Literal or hint in (int, float, bool, str, bytes, NoneType):
        return True
    if isinstance(hint, typing.NewType):
        return _is_plain(hint.__supertype__)
    return origin is None and isinstance(hint, type) and issubclass(hint, Message | enum.Enum)


def _check_fields(cls: type) -> None:
    for field, hint in typing.get_type_hints(cls).items():
        if not (field.startswith("__") or typing.get_origin(hint) is typing.ClassVar or _is_plain(hint)):
            raise TypeError(
                f"{cls.__name__}.{field} is declared as {getattr(hint, '__name__', hint)}, but a message cannot hold "
                "what may change after it is sent. Use int, float, bool, str, bytes, None, another message, or "
                "typed tuples of those: tuple[int, ...] for a list or set, tuple[tuple[int, float], ...] for a dict."
            )


def kind_of(cls: type) -> Kind:
    """Return the kind of a message class. Raise `TypeError` for another class, or for a field that could change."""
    if cls not in _kinds:
        if not issubclass(cls, Message):
            raise TypeError(f"only a Message can be sent, and this is a {cls.__name__}. Wrap it in a Message subclass.")
        _check_fields(cls)
        _kinds[cls] = Kind(cls.__name__, _path_of(cls), _tag_of(cls), cls, msgspec.msgpack.Decoder(cls).decode)
    return _kinds[cls]


def claim_ids(classes: Iterable[type[Message]]) -> None:
    """Make these the classes that their ids mean. Raise `TypeError` if two of them have one id.

    A process may hold several classes of one id, from an edited file, a cell that ran again, or two folders.
    """
    claimed: dict[int, type[Message]] = {}
    for cls in classes:
        if claimed.setdefault(_tag_of(cls), cls) is not cls:
            raise TypeError(f"these protocols use two different classes of message that are both {_path_of(cls)}")
    _classes.update(claimed)


def kind_names() -> set[str]:
    """Return the names of the message classes that have been defined."""
    return {cls.__name__ for cls in _classes.values()}


def kind_by_tag(tag: int) -> Kind:
    """Return the kind that has this tag. Raise `LookupError` if this process has not defined it."""
    if tag not in _classes:
        raise LookupError("a message arrived whose class this worker lacks. Define messages at the top of a module.")
    return kind_of(_classes[tag])


def _from_numpy(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be encoded")


encode = msgspec.msgpack.Encoder(enc_hook=_from_numpy, order="deterministic").encode
