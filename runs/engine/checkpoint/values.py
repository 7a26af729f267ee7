"""The types that are stored as the arguments from which they are made again."""

import gc
import itertools
from array import array
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_BIT_GENERATORS = {
    cls.__name__: cls
    for cls in (np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937, np.random.Philox, np.random.SFC64)
}


class Recipe(NamedTuple):
    name: str
    take_apart: Callable[[Any], Sequence[Any]]
    make: Callable[..., Any]


class Memory:
    """The bytes that an array and its views share."""

    def __init__(self, owner: np.ndarray[Any, Any]) -> None:
        self.owner = owner


def plain_dtype(description: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = descr_to_dtype(description)
    if dtype.hasobject:
        raise ValueError("an array of bytes cannot hold objects")
    return dtype


def owner_of(view: np.ndarray[Any, Any]) -> np.ndarray[Any, Any] | None:
    """Return the array whose memory this one uses, or `None` if that is not one plain block."""
    while type(view.base) is np.ndarray:
        view = view.base
    dense = view.transpose(np.argsort(view.strides)[::-1]).flags.c_contiguous
    return view if dense else None


def _make_array(memory: Any, dtype: Any, shape: Any, offset: int, strides: Any, writeable: bool) -> object:
    if type(memory) is not np.ndarray or memory.dtype != np.uint8 or offset < 0 or not memory.size:
        raise ValueError("an array lacks its memory")
    made: np.ndarray[Any, Any] = np.ndarray(shape, plain_dtype(dtype), memory, offset, strides)
    made.flags.writeable = writeable
    return made


def _make_objects(shape: Any, entries: Sequence[object]) -> object:
    return np.fromiter(entries, object, len(entries)).reshape(shape)


def _take_generator_apart(generator: np.random.Generator) -> tuple[object, ...]:
    bits = generator.bit_generator
    seeds = bits.seed_seq  # `spawn` draws on it.
    return bits.state, seeds.state if isinstance(seeds, np.random.SeedSequence) else None


def _make_generator(state: Any, seeds: Any) -> np.random.Generator:
    bits = _BIT_GENERATORS[state["bit_generator"]](0 if seeds is None else np.random.SeedSequence(**seeds))
    bits.state = state
    return np.random.Generator(bits)


def _make_random_state(state: Any) -> np.random.RandomState:
    made = np.random.RandomState(_BIT_GENERATORS[state["bit_generator"]](0))
    made.set_state(state)
    return made


def _take_count_apart(count: "itertools.count[Any]") -> list[int | float]:
    numbers = repr(count).removeprefix("count(").removesuffix(")").split(", ")
    return [int(text) if text.lstrip("-").isdecimal() else float(text) for text in numbers]


ARRAY = Recipe("array", tuple, _make_array)
EMPTY_ARRAY = Recipe(
    "empty array",
    lambda a: (dtype_to_descr(a.dtype), a.shape),
    lambda dtype, shape: np.empty(0, plain_dtype(dtype)).reshape(shape),
)
OBJECT_ARRAY = Recipe("objects", lambda a: (a.shape, tuple(a.flat)), _make_objects)
SCALAR = Recipe(
    "scalar",
    lambda x: (dtype_to_descr(x.dtype), x.tobytes()),
    lambda dtype, data: np.ndarray((), plain_dtype(dtype), bytearray(data))[()],
)
RECIPES: dict[type, Recipe] = {
    Memory: Recipe("memory", lambda m: (m.owner.ravel("K").tobytes(),), lambda b: np.frombuffer(b, np.uint8).copy()),
    np.random.Generator: Recipe("Generator", _take_generator_apart, _make_generator),
    np.random.RandomState: Recipe("RandomState", lambda r: (r.get_state(legacy=False),), _make_random_state),
    range: Recipe("range", lambda r: (r.start, r.stop, r.step), range),
    slice: Recipe("slice", lambda s: (s.start, s.stop, s.step), slice),
    complex: Recipe("complex", lambda z: (z.real, z.imag), complex),
    Fraction: Recipe("Fraction", lambda f: (f.numerator, f.denominator), Fraction),
    Decimal: Recipe("Decimal", lambda d: (str(d),), Decimal),
    bytearray: Recipe("bytearray", lambda b: (bytes(b),), bytearray),
    array: Recipe("typed array", lambda a: (a.typecode, a.tobytes()), array),
    itertools.count: Recipe("count", _take_count_apart, itertools.count),
    MappingProxyType: Recipe("proxy", gc.get_referents, MappingProxyType),
    partial: Recipe(
        "partial",
        lambda p: (p.func, p.args, tuple(p.keywords.items())),
        lambda function, args, keywords: partial(function, *args, **dict(keywords)),
    ),
}
MAKERS = {recipe.name: recipe.make for recipe in (*RECIPES.values(), ARRAY, EMPTY_ARRAY, OBJECT_ARRAY, SCALAR)}
