"""The peers that a device meets most, how reliably it meets each, and what they hold and need."""

import math
from dataclasses import dataclass, field
from typing import Final

from d2demu.agents.protocols.complement.outlook import PeerNeed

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
    need: PeerNeed | None = None
    chance_then: float = 0.0
    errands: dict[int, float] = field(default_factory=dict)
    """The files that it waits for, and until when."""
    errand_worth: float = 0.0

    def lacks(self, file: int) -> float:
        """Return the chance that the peer finds the file with nobody else."""
        return self.need.lacks(file) if self.need else 1.0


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
            away = {other: known.met_s for other, known in self.known.items() if not known.near}
            for other in sorted(away, key=away.__getitem__, reverse=True)[REMEMBERED:]:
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

    def chances(self, clock_s: float) -> list[float]:
        """Return the `chance` of every known peer."""
        span_s = self._span_s + clock_s - self._faded_s or math.inf
        return [
            chance if (chance := (c.met_s + clock_s - c.counted_s if c.near else c.met_s) / span_s) < SUREST else SUREST
            for c in self.known.values()
        ]
