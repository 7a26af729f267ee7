"""Holding an engine back to the wall clock. It changes when things are computed, never what."""

from collections import Counter
from time import monotonic, sleep

from d2demu.runs.engine.agenda import Agenda
from d2demu.world.units import MICROS

_LONGEST_NAP_S = 0.1
"""Between naps the engine's driver gets its turn, to show progress or to stop."""


class Pacer:
    """Runs no instant before its time, and counts by how much wall time instants end late.

    The clock starts at the first `wait`. Every worker is due at time 0, so theirs start together on any hosts.
    """

    def __init__(self, agenda: Agenda, counters: Counter[str], pace: float) -> None:
        self._agenda = agenda
        self._counters = counters
        self._pace = pace
        self._origin_s: float | None = None
        self._due_s: float | None = None
        """The wall time of the first instant of this turn, if it has any."""
        # A run that falls idle still lasts its whole duration.
        agenda.wake(agenda.end_us - 1)

    def wait(self, until_us: int) -> int:
        """Begin a turn: nap if its first instant is not yet due, and return the time before which it must end."""
        if self._origin_s is None:
            self._origin_s = monotonic()
        first_us, self._due_s = self._agenda.next_us(), None
        due_s = self._origin_s + first_us / MICROS / self._pace
        if first_us >= min(until_us, self._agenda.end_us):
            return until_us
        if (early_s := due_s - monotonic()) > 0:
            sleep(min(early_s, _LONGEST_NAP_S))
        if monotonic() < due_s:
            return first_us
        # When behind, take a millisecond's worth at once: a round for each instant would add to the lag.
        self._due_s, reach_s = due_s, min(monotonic(), due_s + 0.001) - due_s
        return min(until_us, first_us + 1 + int(reach_s * self._pace * MICROS))

    def note_lag(self) -> None:
        """End a turn: count how late it is."""
        if self._due_s is not None:
            counters, lag_us = self._counters, max(1, round((monotonic() - self._due_s) * MICROS))
            counters["lag_us/max"], counters["lag_us/final"] = max(counters["lag_us/max"], lag_us), lag_us
