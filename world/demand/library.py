"""The files that can be asked for: the scenario's [library] table, and the catalogue that it stands for."""

from dataclasses import dataclass
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from d2demu.world.demand.sizes import AnySizes, FixedSize
from d2demu.world.errors import InputError
from d2demu.world.parts import Settings, refuse
from d2demu.world.streams import Ints, stream
from d2demu.world.traces import TraceFile, read_requests
from d2demu.world.units import Period, PositiveCount

MAX_FILES: Final = 10_000_000

Exponent = Annotated[float, Field(ge=0, le=20, strict=True)]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The files of a run. Their ids run from 0 to `files - 1`."""

    files: int
    sizes: Ints
    """Bytes, by file id."""
    labels: tuple[str, ...] | None = None
    """Each file's name in the request log, if there is one."""

    def size_of(self, file: int) -> int:
        """Return a file's size in bytes."""
        if not 0 <= file < self.files:
            raise IndexError(f"there is no file {file}. The library's files are 0 to {self.files - 1}.")
        return int(self.sizes[file])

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

    @field_validator("files")
    @classmethod
    def _within_limit(cls, files: int) -> int:
        if files > MAX_FILES:
            raise ValueError(f"{files:,} files are more than the limit of {MAX_FILES:,}. Use fewer.")
        return files

    def catalogue(self, seed: int) -> Catalogue:
        """Return the files of the run with this seed."""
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
