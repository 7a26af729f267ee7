"""Caches that are filled for free before the run and never change, as most closed forms assume."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random
from typing import Literal

from d2demu.agents import Deployment, Params, Protocol, Scheme
from d2demu.world.parts import refuse
from d2demu.world.units import Count, PositiveCount


class PreloadParams(Params):
    """The keys of `[protocols.preload]`."""

    files: Literal["random", "first"] | tuple[Count, ...] = "random"
    """Distinct files drawn uniformly by each agent, the lowest ids, or the start of a list."""
    pieces: PositiveCount | None = None
    """How many pieces it holds of each file: drawn at random, or if they are coded, its own. Left out, all."""


class Preload(Protocol, stable_id="Preload"):
    """Fills the cache when the agent starts."""

    writes_cache = True
    params: PreloadParams

    def start(self) -> None:
        room, files = min(self.most_files(), self.library.files), self.params.files
        if files == "random":
            files = tuple(self.keyed_random().sample(range(self.library.files), room))
        elif files == "first":
            files = tuple(range(room))
        draws = self.keyed_random("pieces") if self.params.pieces else None
        for file in files if self.cache.unit == "bytes" else files[:room]:
            pieces = self.pieces_from(draws) if draws else None
            if self.cache.fits(file, pieces):
                self.cache.put(file, "preloaded", pieces)

    def most_files(self) -> int:
        """Return how many files would fit if all were as small as the smallest."""
        cache, library = self.cache, self.library
        kept = self.params.pieces or library.pieces
        if cache.unit == "files":
            return cache.capacity * library.pieces // kept
        return cache.capacity // (kept * (int(library.sizes.min()) // library.pieces))

    def pieces_from(self, draws: Random) -> Sequence[int]:
        own, count = self.library.pieces_for(self.id), self.params.pieces or 0
        return own[:count] if self.library.coded else draws.sample(own, count)


def _check(params: PreloadParams, deployment: Deployment) -> None:
    if not isinstance(params.files, str) and max(params.files, default=0) >= deployment.files:
        raise refuse("files", f"there is no file {max(params.files)}. The library has 0 to {deployment.files - 1}.")
    if (params.pieces or 0) > deployment.pieces:
        raise refuse("pieces", f"a file has only {deployment.pieces}. Keep fewer, or raise library.pieces.")


PRELOAD = replace(Scheme.of(Preload), check=_check)
