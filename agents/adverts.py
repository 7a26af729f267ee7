"""What a device tells its neighbours about itself."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, compress, count, pairwise
from operator import indexOf

from d2demu.agents.events import Role
from d2demu.agents.messages import Message


class Advert(Message):
    """A device's role and the files that it offers, in id order. Sent periodically, it is the beacon."""

    __stable_id__ = "d2demu.agents.adverts:Advert"
    files: tuple[int, ...]
    """The whole files that it offers. `file in advert`, `len(advert)` and `for file in advert` read this."""
    role: Role
    """Its role when it sent the advert."""
    listens: bool
    """Whether it wants to hear of its neighbours' requests."""

    def __contains__(self, file: int) -> bool:
        place = bisect_left(self.files, file)
        return place < len(self.files) and self.files[place] == file

    def __iter__(self) -> Iterator[int]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)

    def pieces(self, file: int) -> tuple[int, ...]:
        """Return the pieces that it offers of a file which it holds only in part, lowest first."""
        return ()


class PieceBlock(Message):
    """For some files, which pieces of one block are held. A block has as many pieces as make a file.

    Files that are not coded have only block 0. Each coded block is the own pieces of one agent.
    """

    __stable_id__ = "d2demu.agents.adverts:PieceBlock"
    block: int
    gaps: tuple[int, ...]
    """The files in id order, each as its distance from the one before, which mostly takes one byte."""
    bitmaps: bytes
    """A bit for each piece, file after file, in whole bytes. If the bitmaps are all alike, there is only one."""


class PieceAdvert(Advert):
    """The advert of a device that holds some files in part. It goes by the same name as any other."""

    __stable_id__ = "d2demu.agents.adverts.pieces:Advert"
    split: int
    """How many pieces make a file."""
    blocks: tuple[PieceBlock, ...]

    def pieces(self, file: int) -> tuple[int, ...]:
        """Return the pieces that it offers of a file which it holds only in part, lowest first."""
        found: list[int] = []
        width = _bitmap_bytes(self.split)
        for block in self.blocks:
            if file in accumulate(block.gaps):
                start = indexOf(accumulate(block.gaps), file) * width % len(block.bitmaps)
                bits = f"{int.from_bytes(block.bitmaps[start : start + width], 'little'):b}"
                found += compress(count(block.block * self.split), map("1".__eq__, reversed(bits)))
        return tuple(found)


def piece_blocks(held: Mapping[int, frozenset[int]], split: int) -> tuple[PieceBlock, ...]:
    """Return the blocks that say which pieces of each file are held."""
    bits: defaultdict[int, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
    for file in sorted(held):
        for piece in held[file]:
            bits[piece // split][file] |= 1 << piece % split
    blocks = []
    for block, files in sorted(bits.items()):
        bitmaps = [bitmap.to_bytes(_bitmap_bytes(split), "little") for bitmap in files.values()]
        gaps = tuple(file - before for before, file in pairwise((0, *files)))
        blocks.append(PieceBlock(block, gaps, b"".join(bitmaps) if len(set(bitmaps)) > 1 else bitmaps[0]))
    return tuple(blocks)


def _bitmap_bytes(split: int) -> int:
    return (split + 7) // 8


NO_ADVERT = Advert((), "ue", False)
