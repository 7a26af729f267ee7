"""Caches that are filled for free before the run and never change, as most closed forms assume."""

from dataclasses import replace
from typing import Literal

from d2demu.agents import Deployment, Params, Protocol, Scheme
from d2demu.world.parts import refuse
from d2demu.world.units import Count


class PreloadParams(Params):
    """The keys of `[protocols.preload]`."""

    files: Literal["random", "first"] | tuple[Count, ...] = "random"
    """Distinct files drawn uniformly by each agent, the lowest ids, or the start of a list."""


class Preload(Protocol, stable_id="Preload"):
    """Fills the cache when the agent starts."""

    writes_cache = True
    params: PreloadParams

    def start(self) -> None:
        room, files = min(self.cache.capacity, self.library.files), self.params.files
        if files == "random":
            files = tuple(self.keyed_random().sample(range(self.library.files), room))
        elif files == "first":
            files = tuple(range(room))
        for file in files[:room]:
            self.cache.put(file, "preloaded")


def _check(params: PreloadParams, deployment: Deployment) -> None:
    if not isinstance(params.files, str) and max(params.files, default=0) >= deployment.files:
        raise refuse("files", f"there is no file {max(params.files)}. The library has 0 to {deployment.files - 1}.")


PRELOAD = replace(Scheme.of(Preload), check=_check)
