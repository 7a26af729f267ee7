"""Caches that are filled for free before the run and never change, as most closed forms assume."""

from dataclasses import replace
from typing import Literal

from d2demu.agents import Deployment, Protocol, Scheme
from d2demu.agents.protocols.partial import PartialParams, check_pieces, kept_pieces
from d2demu.world.parts import refuse
from d2demu.world.units import Count


class PreloadParams(PartialParams):
    """The keys of `[protocols.preload]`."""

    files: Literal["random", "first"] | tuple[Count, ...] = "random"
    """Distinct files drawn uniformly by each agent, the lowest ids, or the start of a list."""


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
        for file in files if self.cache.unit == "bytes" else files[:room]:
            pieces = kept_pieces(self, file, self.params.pieces) if self.params.pieces else None
            if self.cache.fits(file, pieces):
                self.cache.put(file, "preloaded", pieces)

    def most_files(self) -> int:
        """Return how many files would fit if all were as small as the smallest."""
        cache, library = self.cache, self.library
        kept = self.params.pieces or library.pieces
        if cache.unit == "files":
            return cache.capacity * library.pieces // kept
        return cache.capacity // (kept * (int(library.sizes.min()) // library.pieces))


def _check(params: PreloadParams, deployment: Deployment) -> None:
    if not isinstance(params.files, str) and max(params.files, default=0) >= deployment.files:
        raise refuse("files", f"there is no file {max(params.files)}. The library has 0 to {deployment.files - 1}.")
    check_pieces(params, deployment)


PRELOAD = replace(Scheme.of(Preload), check=_check)
