"""Keeping the same number of pieces of each cached file, as `preload` and the plain caches can."""

from collections.abc import Sequence
from dataclasses import dataclass

from d2demu.agents import Deployment, Params, Protocol
from d2demu.world.demand.library import Catalogue
from d2demu.world.parts import refuse
from d2demu.world.units import PositiveCount


class PartialParams(Params):
    """The keys of a cache that may hold its files in part."""

    pieces: PositiveCount | None = None
    """How many pieces it holds of each file: drawn at random, or if they are coded, its own. Left out, all."""


def check_pieces(params: PartialParams, deployment: Deployment) -> None:
    """Refuse more pieces than a file has."""
    if (params.pieces or 0) > deployment.pieces:
        raise refuse("pieces", f"a file has only {deployment.pieces}. Keep fewer, or raise library.pieces.")


def kept_pieces(node: Protocol, file: int, count: int, among: Sequence[int] | None = None) -> Sequence[int]:
    """Return the pieces of a file that an agent keeps, out of some that it has. `None` stands for the whole file."""
    own = node.library.pieces_for(node.id)
    if node.library.coded:
        return sorted(among or own[:count], key=lambda piece: piece not in own)[:count]
    return node.keyed_random("pieces", file).sample(sorted(among) if among else own, count)


@dataclass(slots=True)
class PartialSizes:
    """The sizes of files of which only `count` pieces are kept."""

    library: Catalogue
    count: int

    def size_of(self, file: int) -> int:
        """Return the most bytes that so many pieces of a file can take."""
        library, count = self.library, self.count
        least, longer = divmod(library.size_of(file), library.pieces)
        return library.piece_start(file, count) if library.coded else count * least + min(count, longer)
