"""Holding an engine back to the wall clock. It changes when things are computed, never what."""

from time import monotonic, sleep

from d2demu.broker import Frame
from d2demu.runs.engine.engine import Engine
from d2demu.world.units import MICROS, NEVER

_LONGEST_NAP_S = 0.1
"""Between naps the engine's driver gets its turn, to show progress or to stop."""


class Pacer:
    """Runs no instant before its time, and counts by how much wall time instants end late.

    The clock starts at the first `advance`. Every worker is due at time 0, so theirs start together on any hosts.
    """

    def __init__(self, engine: Engine, pace: float) -> None:
        self._engine = engine
        self._advance = engine.advance
        self._pace = pace
        self._origin_s: float | None = None
        # A run that falls idle still lasts its whole duration.
        engine.agenda.wake(engine.agenda.end_us - 1)

    def advance(self, horizon_us: int, until_us: int = NEVER) -> list[Frame]:
        if self._origin_s is None:
            self._origin_s = monotonic()
        first_us = self._engine.next_time()
        due_s = self._origin_s + first_us / MICROS / self._pace
        if first_us >= min(horizon_us, until_us, self._engine.agenda.end_us):
            return self._advance(horizon_us, until_us)
        if (early_s := due_s - monotonic()) > 0:
            sleep(min(early_s, _LONGEST_NAP_S))
        if monotonic() < due_s:
            return self._advance(horizon_us, first_us)
        # When behind, take a millisecond's worth at once: a round for each instant would add to the lag.
        reach_s = min(monotonic(), due_s + 0.001) - due_s
        frames = self._advance(horizon_us, min(until_us, first_us + 1 + int(reach_s * self._pace * MICROS)))
        counters, lag_us = self._engine.ledger.counters, max(1, round((monotonic() - due_s) * MICROS))
        counters["lag_us/max"], counters["lag_us/final"] = max(counters["lag_us/max"], lag_us), lag_us
        return frames
