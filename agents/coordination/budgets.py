"""Planning what fits in a cache, whether it counts files or bytes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from random import Random
from typing import Self

import numpy as np

from d2demu.agents.protocol import Protocol
from d2demu.agents.schemes import Deployment
from d2demu.world.demand.library import Catalogue
from d2demu.world.errors import InputError
from d2demu.world.units import ByteBudget


@dataclass(frozen=True, slots=True)
class Budget:
    """The room of a cache that is being planned."""

    capacity: int
    library: Catalogue | None = None
    """The files' sizes if `capacity` counts bytes, and `None` if it counts files."""

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        """Return the budget of the agent's own cache, as if it were empty."""
        return cls(protocol.cache.capacity, protocol.library if protocol.cache.unit == "bytes" else None)

    def room_of(self, file: int) -> int:
        """Return the room that a file takes: its bytes, or 1."""
        return 1 if self.library is None else self.library.size_of(file)

    def left_by(self, files: Iterable[int]) -> int:
        """Return the room that these files leave, which is below 0 if they do not fit."""
        return self.capacity - sum(map(self.room_of, files))

    def fill(self, files: Iterable[int]) -> list[int]:
        """Return the files that fit, taken in order. One that is too large for the room left is passed over."""
        taken, left, least = [], self.capacity, self.least_room
        for file in files:
            if left < least:
                break
            if (room := self.room_of(file)) <= left:
                taken.append(file)
                left -= room
        return taken

    def random_fill(self, files: int, random: Random) -> list[int]:
        """Return distinct files that fit, drawn uniformly from the ids below `files`."""
        return self.fill(random.sample(range(files), files if self.library else min(self.capacity, files)))

    def latest(self, files: list[int]) -> list[int]:
        """Return the last of these files that fit, in their order."""
        return self.fill(reversed(files))[::-1]

    @property
    def least_room(self) -> int:
        """The room that the smallest file takes."""
        return 1 if self.library is None else _least_and_median(self.library)[0]

    @property
    def typical_room(self) -> int:
        """The room that a file of the median size takes."""
        return 1 if self.library is None else _least_and_median(self.library)[1]

    @property
    def files(self) -> int:
        """The capacity in files. For bytes: how many of the median size fit, and 0 only if no file at all does."""
        if self.library is None:
            return self.capacity
        least, median = _least_and_median(self.library)
        return min(max(self.capacity // median, 1), self.library.files) if least <= self.capacity else 0


@lru_cache(maxsize=2)
def _least_and_median(library: Catalogue) -> tuple[int, int]:
    return int(library.sizes.min()), int(np.median(library.sizes))


def require_one_unit(deployment: Deployment, scheme: str) -> None:
    """Raise `InputError` if some of a scheme's devices count files, and others bytes."""
    sizes = [size for role, own in deployment.capacities.items() if role != "base_station" for size in own if size]
    if len({isinstance(size, ByteBudget) for size in sizes}) > 1:
        raise InputError(
            f'groups: "{scheme}" weighs its devices\' caches against each other, but some count files and some bytes. '
            "Write every group's `cache` with a unit, or every one without."
        )
