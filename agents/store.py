"""The store: what one agent's cache holds, what fits in it, and what an advert says of it.

A store holds pieces of files. In `FileStore` and `ByteStore` every file is one piece: the first counts files, and the
second their bytes. `PieceStore` holds any part of a file, in either unit. `new_store` chooses the class. Every store
keeps these rules:

1. `used` never exceeds `capacity`. Both count in the store's `unit`, and nothing else works out whether something fits.
2. `file in store` means that the agent can rebuild the whole file, which is exactly when `missing(file)` is empty.
   Iterating and `len` cover every file of which it holds any piece, in the order in which the first pieces came.
3. It never evicts, draws a random number, raises an event or writes a record. A protocol decides what to keep, and
   `Cache` checks each change, makes it and reports it. So `add` and `remove` may trust their arguments.
4. An advert promises only what is held, and depends on nothing else: equal contents give equal adverts.
5. Its attributes are plain data or the run's library, so that a checkpoint can hold them.
"""

import typing
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from typing import Literal, TypeAlias

from d2demu.agents.adverts import Advert, PieceAdvert, piece_blocks
from d2demu.agents.events import Role
from d2demu.world.demand.library import Catalogue
from d2demu.world.units import ByteBudget

Pieces: TypeAlias = frozenset[int]
"""Some pieces of one file, by number."""
Unit: TypeAlias = Literal["files", "bytes"]
"""What a cache counts."""

_NONE: Pieces = frozenset()
_ONLY_PIECE: Pieces = frozenset({0})


def pieces_text(pieces: Iterable[int]) -> str:
    """Return "piece 3", or "pieces 0-2, 5"."""
    ordered = sorted(pieces)
    runs = [[piece for _, piece in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"piece{'s' * (len(ordered) > 1)} {spans}"


class Store(typing.Protocol):
    """The contents of one cache. The stack reads it, and only `Cache` changes it."""

    capacity: int

    @property
    def unit(self) -> Unit:
        """What `capacity` and `used` count."""

    @property
    def used(self) -> int:
        """The room that is taken."""

    def __contains__(self, file: object, /) -> bool: ...
    def __iter__(self) -> Iterator[int]: ...
    def __len__(self) -> int: ...

    def held(self, file: int) -> Pieces:
        """Return the pieces of a file that are here."""

    def missing(self, file: int) -> Pieces:
        """Return pieces that would make a file whole."""

    def fits(self, file: int, pieces: Pieces) -> bool:
        """Return whether there is room for these pieces, none of which is held."""

    def add(self, file: int, pieces: Pieces) -> None:
        """Take in one or more pieces that fit."""

    def remove(self, file: int, pieces: Pieces) -> None:
        """Drop one or more pieces that are held."""

    def advert(self, role: Role, listens: bool) -> Advert:
        """Return the advert of a device that offers all this."""


class FileStore(dict[int, None]):
    """Holds up to `capacity` whole files, whatever their sizes.

    It is a dict with the files as keys, so that `in`, which every request asks several times, runs no Python code.
    """

    __slots__ = ("capacity",)

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity

    @property
    def unit(self) -> Unit:
        return "files"

    @property
    def used(self) -> int:
        return len(self)

    def held(self, file: int) -> Pieces:
        return _ONLY_PIECE if file in self else _NONE

    def missing(self, file: int) -> Pieces:
        return _NONE if file in self else _ONLY_PIECE

    def fits(self, file: int, pieces: Pieces) -> bool:
        return len(self) + len(pieces) <= self.capacity

    def add(self, file: int, pieces: Pieces) -> None:
        self[file] = None

    def remove(self, file: int, pieces: Pieces) -> None:
        del self[file]

    def advert(self, role: Role, listens: bool) -> Advert:
        return Advert(tuple(sorted(self)), role, listens)


class ByteStore(FileStore):
    """Holds whole files of up to `capacity` bytes in all."""

    __slots__ = ("_library", "_used")

    def __init__(self, capacity: int, library: Catalogue) -> None:
        super().__init__(capacity)
        self._library = library
        self._used = 0

    @property
    def unit(self) -> Unit:
        return "bytes"

    @property
    def used(self) -> int:
        return self._used

    def fits(self, file: int, pieces: Pieces) -> bool:
        return self._used + len(pieces) * self._library.size_of(file) <= self.capacity

    def add(self, file: int, pieces: Pieces) -> None:
        self[file] = None
        self._used += self._library.size_of(file)

    def remove(self, file: int, pieces: Pieces) -> None:
        del self[file]
        self._used -= self._library.size_of(file)


class PieceStore:
    """Holds pieces of files. If it counts files, a piece takes its share of one, and `used` is rounded up."""

    __slots__ = ("_held", "_library", "_own", "_taken", "_whole", "capacity", "unit")

    def __init__(self, capacity: int, library: Catalogue, agent: int) -> None:
        self.capacity = int(capacity)
        self.unit: Unit = "bytes" if isinstance(capacity, ByteBudget) else "files"
        self._library = library
        self._own = library.pieces_for(agent)
        self._held: dict[int, Pieces] = {}
        self._whole: set[int] = set()
        self._taken = 0
        """In bytes, or in pieces."""

    @property
    def used(self) -> int:
        return -(-self._taken // self._scale())

    def __contains__(self, file: object) -> bool:
        return file in self._whole

    def __iter__(self) -> Iterator[int]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def held(self, file: int) -> Pieces:
        return self._held.get(file, _NONE)

    def missing(self, file: int) -> Pieces:
        if not (held := self.held(file)):
            return _as_pieces(self._own)
        return frozenset([piece for piece in self._own if piece not in held][: len(self._own) - len(held)])

    def fits(self, file: int, pieces: Pieces) -> bool:
        held = self.held(file)
        return self._taken + self._room(file, held | pieces) - self._room(file, held) <= self.capacity * self._scale()

    def add(self, file: int, pieces: Pieces) -> None:
        self._replace(file, self._held[file] | pieces if file in self._held else pieces)

    def remove(self, file: int, pieces: Pieces) -> None:
        self._replace(file, self._held[file] - pieces)

    def advert(self, role: Role, listens: bool) -> Advert:
        files, split = tuple(sorted(self._whole)), self._library.pieces
        if len(files) == len(self._held):
            return Advert(files, role, listens)
        partial = {file: pieces for file, pieces in self._held.items() if file not in self._whole}
        return PieceAdvert(files, role, listens, split, piece_blocks(partial, split))

    def _scale(self) -> int:
        return 1 if self.unit == "bytes" else self._library.pieces

    def _room(self, file: int, pieces: Pieces) -> int:
        return self._library.bytes_of(file, pieces) if self.unit == "bytes" else len(pieces)

    def _replace(self, file: int, pieces: Pieces) -> None:
        self._taken += self._room(file, pieces) - self._room(file, self.held(file))
        self._held[file] = pieces
        if len(pieces) == self._library.pieces:
            self._whole.add(file)
        else:
            self._whole.discard(file)
        if not pieces:
            del self._held[file]


@lru_cache(maxsize=256)
def _as_pieces(pieces: range) -> Pieces:
    """Return one set for all the whole files that have these pieces."""
    return frozenset(pieces)


def new_store(capacity: int, library: Catalogue, agent: int) -> Store:
    """Return an agent's empty store. It counts bytes if `capacity` is a `ByteBudget`, and otherwise files."""
    if library.pieces > 1:
        return PieceStore(capacity, library, agent)
    return ByteStore(int(capacity), library) if isinstance(capacity, ByteBudget) else FileStore(capacity)
