"""The field names of messages, as plain data, so that a run's messages can be read without its code.

A message is encoded as a bare array. Its shape is `{"fields": {name: shape}}`; a tuple of any length has
`{"each": shape}`, one of fixed length `{"items": [shape]}`, and a value that holds no message `None`.
"""

import typing
from types import NoneType, UnionType
from typing import Any, TypeAlias

import msgspec

Shape: TypeAlias = dict[str, Any] | None


def shape_of(hint: object, outer: tuple[object, ...] = ()) -> Shape:
    """Return the shape of a message class, or of one of its fields' types."""
    from d2demu.agents.messages import Message  # It brings Mesa, which reading a run does not need.

    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is tuple:
        shapes = [shape_of(part, outer) for part in parts]
        return None if not any(shapes) else {"each": shapes[0]} if parts[-1] is Ellipsis else {"items": shapes}
    if origin in (typing.Union, UnionType):
        options = [part for part in parts if part is not NoneType]
        return shape_of(options[0], outer) if len(options) == 1 else None
    if not (origin is None and isinstance(hint, type) and issubclass(hint, Message)) or hint in outer:
        return None
    try:
        hints = typing.get_type_hints(hint)
    except NameError:
        hints = {}
    config = hint.__struct_config__
    fields = {name: shape_of(hints.get(name), (*outer, hint)) for name in hint.__struct_fields__}
    return {"fields": fields if config.tag is None else {str(config.tag_field): None, **fields}}


def named(value: object, shape: Shape) -> object:
    """Return a decoded value with its fields named, and only text for keys. What does not fit stays as it is."""
    if isinstance(value, dict):
        return {key if isinstance(key, str) else str(key): named(entry, None) for key, entry in value.items()}
    if not isinstance(value, list):
        return repr(value) if isinstance(value, msgspec.msgpack.Ext) else value
    shape = shape if isinstance(shape, dict) else {}
    if isinstance(fields := shape.get("fields"), dict) and len(value) <= len(fields):
        return {name: named(entry, fields[name]) for name, entry in zip(fields, value, strict=False)}
    if isinstance(items := shape.get("items"), list) and len(value) == len(items):
        return list(map(named, value, items))
    return [named(entry, shape.get("each")) for entry in value]
