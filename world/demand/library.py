"""The files that can be asked for: the scenario's [library] table, and the catalogue that it stands for."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from d2demu.world.demand.sizes import AnySizes, FixedSize
from d2demu.world.errors import InputError
from d2demu.world.parts import Settings, refuse
from d2demu.world.streams import Ints, stream
from d2demu.world.traces import TraceFile, read_requests
from d2demu.world.units import OR_ONE_FOR_BOTH, BitsPerSecond, Period, PositiveCount

MAX_FILES: Final = 10_000_000
MAX_PIECES: Final = 65_536

Exponent = Annotated[float, Field(ge=0, le=20, strict=True)]
_WatchedShare = Annotated[float, Field(gt=0, le=1, strict=True)]
_Watched = Annotated[tuple[_WatchedShare, _WatchedShare], OR_ONE_FOR_BOTH]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The files of a run. Their ids run from 0 to `files - 1`."""

    files: int
    sizes: Ints
    """Bytes, by file id."""
    labels: tuple[str, ...] | None = None
    """Each file's name in the request log, if there is one."""
    pieces: int = 1
    """How many pieces make a file. They are numbered from 0, and their sizes differ by at most a byte."""
    coded: bool = False
    """Whether a file has endlessly many pieces, of which any `pieces` different ones rebuild it."""
    bitrate_bps: float | None = None
    """The rate at which files play, if they are videos."""
    watched: tuple[float, float] = (1.0, 1.0)
    """The least and the greatest share of a video that a user watches."""

    def size_of(self, file: int) -> int:
        """Return a file's size in bytes."""
        if not 0 <= file < self.files:
            raise IndexError(f"there is no file {file}. The library's files are 0 to {self.files - 1}.")
        size: int = self.sizes.item(file)
        return size

    def piece_start(self, file: int, piece: int) -> int:
        """Return how many bytes the pieces before this one have together. Raises `IndexError` as `size_of` does."""
        return piece * self.size_of(file) // self.pieces

    def piece_sizes(self, file: int, pieces: Collection[int]) -> list[int]:
        """Return the bytes of each of some pieces. Coded ones have the sizes of a file's first pieces, in order."""
        size, count = self.size_of(file), self.pieces
        places = range(len(pieces)) if self.coded else pieces
        return [(place + 1) * size // count - place * size // count for place in places]

    def bytes_of(self, file: int, pieces: Collection[int]) -> int:
        """Return the bytes of some different pieces of a file together."""
        if self.coded or len(pieces) == self.pieces:
            return len(pieces) * self.size_of(file) // self.pieces
        return sum(self.piece_sizes(file, pieces))

    def pieces_for(self, agent: int) -> range:
        """Return the pieces that make a whole file for an agent. Coded ones are its own, unlike any other's."""
        first = agent * self.pieces if self.coded else 0
        return range(first, first + self.pieces)

    def require(self, file: int, place: str) -> None:
        """Raise `InputError` if the file that a scenario names at `place` does not exist."""
        if file >= self.files:
            raise InputError(
                f"{place} names file {file}, but the library's files are 0 to {self.files - 1}. "
                "Name one of those, or raise library.files."
            )


class RequestFile(TraceFile):
    """A request log, how to read it, and how its users and times map onto the run."""

    map_users: Literal["auto", "label", "deal", "random"] = "auto"
    map_times: Literal["auto", "trace", "stretch", "own"] = "auto"
    span: Period | None = None
    own_sizes: bool = True

    @model_validator(mode="after")
    def _span_stretches(self) -> Self:
        if self.span is not None and self.map_times in ("trace", "own"):
            raise refuse("span", f'a span stretches the log, but map_times = "{self.map_times}" does not. Remove one.')
        return self


class Library(Settings):
    """The scenario's [library] table. With `requests`, the log's files replace `files` and `zipf`."""

    files: PositiveCount = 1000
    zipf: Exponent = 0.8
    file_size: AnySizes = FixedSize(size=1_000_000)
    requests: RequestFile | None = None
    pieces: Annotated[PositiveCount, Field(le=MAX_PIECES)] | None = None
    coded: Annotated[bool, Field(strict=True)] | None = None
    bitrate: BitsPerSecond | None = None
    watched: _Watched | None = None

    @model_validator(mode="after")
    def _videos_are_watched(self) -> Self:
        if self.watched and self.bitrate is None:
            raise refuse("watched", 'only videos are watched. Add their rate, such as bitrate = "2Mbit/s".')
        if self.watched and self.watched[0] > self.watched[1]:
            raise refuse("watched", "the least share is above the greatest. Swap them.")
        return self

    @field_validator("files")
    @classmethod
    def _within_limit(cls, files: int) -> int:
        if files > MAX_FILES:
            raise ValueError(f"{files:,} files are more than the limit of {MAX_FILES:,}. Use fewer.")
        return files

    def catalogue(self, seed: int) -> Catalogue:
        """Return the files of the run with this seed."""
        pieces, watched = self.pieces or 1, self.watched or (1.0, 1.0)
        coded = bool(self.coded) and pieces > 1
        return replace(self._files(seed), pieces=pieces, coded=coded, bitrate_bps=self.bitrate, watched=watched)

    def _files(self, seed: int) -> Catalogue:
        if self.requests is None:
            return Catalogue(self.files, self._sizes(self.files, seed))
        log = read_requests(self.requests)
        files = len(log.file_labels)
        if files > MAX_FILES:
            raise InputError(f"{self.requests.file} names {files:,} files; the limit is {MAX_FILES:,}. Cut the log.")
        if self.requests.own_sizes and log.size_bytes is not None:
            return Catalogue(files, log.size_bytes, log.file_labels)
        return Catalogue(files, self._sizes(files, seed), log.file_labels)

    def _sizes(self, files: int, seed: int) -> Ints:
        sizes = np.asarray(self.file_size.draw(files, stream(seed, "file sizes")))
        if sizes.shape != (files,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
            name = type(self.file_size).__name__
            raise InputError(f"{name}.draw must return {files} integers, each a size of at least 1 byte.")
        return sizes.astype(np.int64, copy=False)
