"""How large the files are. A size is drawn independently of the file's popularity."""

from collections.abc import Mapping
from typing import Annotated, Final, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from d2demu.world.errors import InputError
from d2demu.world.parts import Part, chosen, refuse
from d2demu.world.streams import Ints
from d2demu.world.units import Bytes

LARGEST_BYTES: Final = 10**15


class Sizes(Part):
    """A law of file sizes: the value of `library.file_size`."""

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return the size of each file, in bytes."""
        raise InputError(f"{type(self).__name__} gives no sizes. Define draw(self, files, rng) in it.")


class FixedSize(Sizes):
    """One size for all files."""

    size: Bytes

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return that size for each file."""
        return np.broadcast_to(np.int64(self.size), files)


class ListedSizes(Sizes):
    """Sizes in the order of the files' ids, repeated if there are more files."""

    sizes: Annotated[tuple[Bytes, ...], Field(min_length=1)]

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return each file's size, or raise `InputError` if there are more sizes than files."""
        if len(self.sizes) > files:
            raise InputError(f"file_size lists {len(self.sizes)} sizes for {files} files. List at most one for each.")
        return np.resize(np.array(self.sizes, dtype=np.int64), files)


class _Bounded(Sizes):
    low: Bytes
    high: Bytes

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise refuse("high", f"{self.high} bytes is less than low, {self.low} bytes. Swap them.")
        return self


class UniformSizes(_Bounded):
    """Any size from `low` to `high`, with equal chance."""

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return an independent draw for each file, in bytes."""
        return rng.integers(self.low, self.high, files, endpoint=True)


class ParetoSizes(_Bounded):
    """The Pareto law from `low`, conditioned on a size of at most `high`."""

    high: Bytes = LARGEST_BYTES
    shape: Annotated[float, Field(ge=0.01, strict=True)] = 1.5

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return an independent draw for each file, in bytes."""
        tail = 1 - rng.random(files) * (1 - (self.low / self.high) ** self.shape)
        return np.asarray(np.rint(self.low * tail ** (-1 / self.shape)), dtype=np.int64)


class LognormalSizes(Sizes):
    """Sizes whose natural logarithm is Gaussian, with standard deviation `sigma`."""

    median: Bytes
    sigma: Annotated[float, Field(ge=0, le=10, strict=True)] = 1.0

    def draw(self, files: int, rng: np.random.Generator) -> Ints:
        """Return an independent draw for each file, in bytes."""
        sizes = self.median * rng.lognormal(0, self.sigma, files)
        return np.asarray(np.clip(np.rint(sizes), 1, LARGEST_BYTES), dtype=np.int64)


SIZE_MODELS: Final[Mapping[str, type[Part]]] = {
    "fixed": FixedSize,
    "list": ListedSizes,
    "uniform": UniformSizes,
    "lognormal": LognormalSizes,
    "pareto": ParetoSizes,
}


def _spell_out(value: object) -> object:
    # Sizes are validated here so that an error blames the key as written, not the table that it stands for.
    if isinstance(value, Mapping | Sizes) or (isinstance(value, str) and (value in SIZE_MODELS or ":" in value)):
        return value
    if isinstance(value, list | tuple):
        return {"model": "list", "sizes": TypeAdapter(tuple[Bytes, ...]).validate_python(value)}
    return {"model": "fixed", "size": TypeAdapter(Bytes).validate_python(value)}


AnySizes = Annotated[Sizes, chosen(Sizes, "file size model", SIZE_MODELS), BeforeValidator(_spell_out)]
