"""The peers that a device meets most, how reliably it meets each, and what they hold and need."""

import math
from dataclasses import dataclass, field
from typing import Final

from d2demu.agents.protocols.complement.messages import CERTAIN

REMEMBERED: Final = 10
"""How many peers out of range it keeps. On the high-school trace more did worse: what it knows of them is older."""
SUREST: Final = 0.98


@dataclass(slots=True)
class Contact:
    """What a device knows of one peer."""

    met_s: float = 0.0
    """The time in which a request would have met it before the deadline, up to `counted_s`."""
    counted_s: float = 0.0
    near: bool = False
    files: tuple[int, ...] = ()
    told: bool = False
    """Whether it may still believe that this device waits for a file."""

    # What it last said of itself
    reach: float = 0.0
    chance_then: float = 0.0
    covered: dict[int, float] = field(default_factory=dict)
    own_share: float = 0.0
    favourites: dict[int, float] = field(default_factory=dict)
    errands: dict[int, float] = field(default_factory=dict)
    """The files that it waits for, and until when."""
    errand_worth: float = 0.0


class FrequentPeers:
    """Times are on a clock that runs only while the device is in the network."""

    def __init__(self, deadline_s: float) -> None:
        self.known: dict[int, Contact] = {}
        self.arrived_s = 0.0
        """When the device last joined. No earlier request is still open."""
        self._deadline_s = deadline_s
        self._span_s = 0.0
        self._faded_s = 0.0

    def meet(self, peer: int, clock_s: float) -> Contact:
        if peer not in self.known:
            away = [other for other, known in self.known.items() if not known.near]
            for other in sorted(away, key=lambda other: -self.known[other].met_s)[REMEMBERED:]:
                del self.known[other]
            self.known[peer] = Contact()
        known = self.known[peer]
        known.near, known.counted_s = True, max(known.counted_s, clock_s - self._deadline_s, self.arrived_s)
        return known

    def part(self, peer: int, clock_s: float) -> None:
        """End a contact at `clock_s`, which may lie before a time that was already counted."""
        known = self.known[peer]
        known.met_s = max(0.0, known.met_s + clock_s - known.counted_s)
        known.near, known.counted_s = False, clock_s

    def fade(self, clock_s: float, memory_s: float) -> None:
        """Let the past count for less."""
        passed_s, self._faded_s = clock_s - self._faded_s, clock_s
        kept = memory_s / (memory_s + passed_s) if passed_s else 1.0
        self._span_s = (self._span_s + passed_s) * kept
        for known in self.known.values():
            if known.near:
                known.met_s, known.counted_s = known.met_s + clock_s - known.counted_s, clock_s
            known.met_s *= kept

    def chance(self, known: Contact, clock_s: float) -> float:
        """Return the chance that a request meets the peer before its deadline."""
        met_s = known.met_s + clock_s - known.counted_s if known.near else known.met_s
        return min(SUREST, met_s / (self._span_s + clock_s - self._faded_s or math.inf))

    def cover(self, clock_s: float, without: int = -1) -> dict[int, float]:
        """Return each file's chance, out of `CERTAIN`, that a request meets a holder. Meetings count as independent."""
        cover: dict[int, float] = {}
        for peer, known in self.known.items():
            if peer != without:
                chance = self.chance(known, clock_s)
                alone, miss = CERTAIN * chance, 1 - chance
                for file in known.files:
                    cover[file] = alone + miss * cover[file] if file in cover else alone
        return cover
