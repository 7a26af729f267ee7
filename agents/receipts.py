"""What an agent has ever received, so that a run can tell when it stores something for free."""

from d2demu.agents.events import Fetched, PiecesFetched

_BLOCK = 1024


class Receipts:
    """A bit for each whole file that has come, and a count of the pieces that have come of any other."""

    __slots__ = ("_blocks", "_pieces")

    def __init__(self) -> None:
        self._blocks: dict[int, int] = {}
        self._pieces: dict[int, int] = {}

    def add(self, arrival: Fetched | PiecesFetched) -> None:
        """Note what has come."""
        if isinstance(arrival, PiecesFetched):
            self._pieces[arrival.file] = self._pieces.get(arrival.file, 0) + len(arrival.pieces)
        else:
            block, place = divmod(arrival.file, _BLOCK)
            self._blocks[block] = self._blocks.get(block, 0) | 1 << place

    def cover(self, file: int, pieces: int) -> bool:
        """Return whether the whole file has come, or at least so many pieces of it."""
        block, place = divmod(file, _BLOCK)
        return bool(self._blocks.get(block, 0) >> place & 1) or self._pieces.get(file, 0) >= pieces
