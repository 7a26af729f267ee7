"""What a fetch still lacks, piece by piece. A file that is not split is the one piece 0.

Each piece is unasked, claimed for one source, or whole. A piece whose transfer broke is unasked again, less the bytes
that came, so no byte is asked for twice. With coded pieces, one that a peer offers takes the place of an unasked one,
and of its remaining bytes: as with a code over small symbols, any different bytes will do.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

Claim: TypeAlias = dict[int, int]
"""Pieces in the order in which they are to come, each with the bytes that it lacks."""


@dataclass(slots=True)
class Needs:
    """The pieces of one fetch."""

    unasked: Claim
    interchangeable: bool = False
    """Whether any other piece can stand in for an unasked one."""
    whole: list[int] = field(default_factory=list)
    """The pieces that have come, in order."""
    claimed: set[int] = field(default_factory=set)
    begun: set[int] = field(default_factory=set)
    """The pieces of which a byte has come."""
    mixed: set[int] = field(default_factory=set)
    """Coded pieces that hold bytes of others. They help to rebuild the file, but cannot be passed on."""

    def among(self, offered: Iterable[int] | None) -> list[int]:
        """Return the offered pieces that are worth asking for, lowest first. `None` offers the whole file."""
        if offered is None:
            return sorted(self.unasked)
        return sorted(filter(self._helps, offered))

    def claim(self, pieces: Iterable[int]) -> Claim:
        """Set aside for one source those of the pieces that still help, and return them."""
        return {piece: self._take(piece) for piece in pieces if self._helps(piece)}

    def claim_all(self) -> Claim:
        """Set aside all the unasked pieces for one source, and return them, lowest first."""
        claim, self.unasked = self.unasked, {}
        self.claimed.update(claim)
        return dict(sorted(claim.items())) if len(claim) > 1 else claim

    def share(self, offers: Mapping[int, list[int]]) -> dict[int, Claim]:
        """Let sources claim their next piece in turn, and return the claims of those that got any."""
        claims: dict[int, Claim] = {}
        turns = {source: filter(self._helps, pieces) for source, pieces in offers.items()}
        while turns and self.unasked:
            for source, pieces in list(turns.items()):
                if (piece := next(pieces, None)) is None:
                    del turns[source]
                else:
                    claims.setdefault(source, {})[piece] = self._take(piece)
        return claims

    def covered_by(self, offers: Iterable[list[int]]) -> bool:
        """Return whether these results of `among` would leave nothing unasked."""
        return len(set().union(*offers)) >= len(self.unasked)

    def fill(self, claim: Claim, size: int) -> list[int]:
        """Take the next bytes off a claim, and return the pieces that they make whole."""
        filled = []
        for piece, lacking in claim.items():
            if not size:
                break
            self.begun.add(piece)
            if size < lacking:
                claim[piece] -= size
                break
            size -= lacking
            filled.append(piece)
        for piece in filled:
            del claim[piece]
        self.whole += filled
        return filled

    def release(self, claim: Claim) -> None:
        """Take back what a source did not deliver."""
        self.claimed.difference_update(claim)
        self.unasked |= claim

    def _helps(self, piece: int) -> bool:
        if piece in self.unasked:
            return True
        return self.interchangeable and bool(self.unasked) and piece not in self.claimed and piece not in self.begun

    def _take(self, piece: int) -> int:
        replaced = piece if piece in self.unasked else next(iter(self.unasked))
        if replaced != piece and (replaced in self.begun or replaced in self.mixed):
            self.mixed.add(piece)
        self.claimed.add(piece)
        return self.unasked.pop(replaced)
