"""Playing a video while it arrives.

It starts when its first piece is whole, and stalls whenever it reaches a piece that is not. Coded pieces have no order,
so the n-th to be whole plays n-th. Nothing here needs a timer: a stall is known when the piece that ends it comes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from d2demu.agents.port import Playback
from d2demu.world.demand.library import Catalogue
from d2demu.world.units import to_micros

_ROUNDING_US = 1
"""Arrivals are rounded up to the clock, so a link at exactly the bitrate can seem this much late."""


class Pause(NamedTuple):
    """The wait for one piece: the start-up, or a stall."""

    piece: int
    length_us: int


@dataclass(slots=True)
class Player:
    """One user's viewing of one file."""

    file: int
    watched: int
    """After how many bytes the user stops."""
    dry_us: int
    """When it runs out of the pieces that it has. At first, the time of the request."""
    startup_us: int | None = None
    stall_us: int = 0
    stalls: int = 0
    buffered: int = 0
    """How many pieces, from the first on, it has played or can play without a pause."""
    length_us: int = 0
    """How long those play."""
    has_all: bool = False
    """Whether they are all that the user will watch."""
    seen: int = 0
    ahead: set[int] = field(default_factory=set)
    """The places in the file of the whole pieces that follow a gap."""

    def advance(self, library: Catalogue, whole: Sequence[int], now_us: int) -> Pause | None:
        """Take in the pieces that have become whole, and return the pause that they end, if any."""
        assert library.bitrate_bps
        self.ahead.update(range(self.seen, len(whole)) if library.coded else whole[self.seen :])
        self.seen = len(whole)
        pause = None
        while self.buffered in self.ahead and not self.has_all:
            place, late_us = self.buffered, now_us - self.dry_us
            if not place or late_us > _ROUNDING_US:
                if place:
                    self.stall_us += late_us
                    self.stalls += 1
                else:
                    self.startup_us = late_us
                self.dry_us = now_us
                pause = Pause(whole[place] if library.coded else place, late_us)
            self.ahead.remove(place)
            self.buffered += 1
            size = library.piece_start(self.file, self.buffered)
            self.has_all = size >= self.watched
            length_us = to_micros(8 * min(size, self.watched) / library.bitrate_bps)
            self.dry_us += length_us - self.length_us
            self.length_us = length_us
        return pause

    def playback(self) -> Playback:
        """Return how the viewing has gone so far."""
        dry_us = None if self.has_all else self.dry_us
        return self.startup_us, self.stall_us, self.stalls, dry_us, self.watched
