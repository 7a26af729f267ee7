"""A record's fields as plain data, the same in every process."""

import dataclasses
import enum
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

_SCALARS = (int, float, str, bool, bytes, type(None))


def plain(value: object) -> object:
    """Return `value` as scalars, lists and dicts. A set is sorted, since its own order may differ between processes."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist()) if value.dtype == object else value.tolist()
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, msgspec.Struct):
        return plain(msgspec.structs.asdict(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return plain(dataclasses.asdict(value))
    if isinstance(value, Mapping):
        return {_key(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, set | frozenset):
        return [plain(entry) for entry in sorted(value)]
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(entry) for entry in value]
    raise TypeError(f"cannot record a {type(value).__name__}. Record numbers, text, and lists or dicts of those.")


def _key(key: object) -> object:
    return tuple(map(_key, key)) if isinstance(key, tuple) else plain(key)
