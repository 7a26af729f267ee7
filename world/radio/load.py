"""The load that messages put on a Wi-Fi channel.

A worker sees only its own agents' messages, so it tells every worker of their airtime, by an `Airtime` order. Time is
cut into steps. A message counts from the step after its order takes effect, spread evenly over some steps.
"""

from collections.abc import Iterable
from typing import Final

from d2demu.world.radio.sensing import Sensing, Totals
from d2demu.world.units import NEVER

STEP_US: Final = 100_000
FULL: Final = 1_000_000_000
"""The load of a device that never stops sending. Loads are whole numbers, so the order of adding them is immaterial."""


class MessageLoad:
    """The share of the time that each device's messages take."""

    def __init__(self, sensing: Sensing) -> None:
        self.next_us = NEVER
        """When a load next changes."""
        self.changes: dict[int, dict[int, int]] = {}
        """What is to be added to each device's load, by time."""
        self._sums = sensing.sums()
        self.by_device = self._sums.own

    def add(self, now_us: int, uses: Iterable[tuple[int, int, int]]) -> None:
        """Count messages, each given as its sender, its airtime in microseconds, and its steps."""
        start_us = now_us - now_us % STEP_US + STEP_US
        rises = falls = self._at(start_us)
        last_steps = 0
        for sender, airtime_us, steps in uses:
            if steps != last_steps:
                falls, last_steps = self._at(start_us + steps * STEP_US), steps
            load = airtime_us * (FULL // STEP_US) // steps
            rises[sender] = rises.get(sender, 0) + load
            falls[sender] = falls.get(sender, 0) - load

    def sensed(self, now_us: int) -> Totals:
        """Return the load that each device senses, its own included."""
        self.advance(now_us)
        return self._sums.totals()

    def advance(self, now_us: int) -> None:
        """Apply the changes that are due."""
        while self.next_us <= now_us:
            self._sums.add(self.changes.pop(self.next_us))
            self.next_us = min(self.changes, default=NEVER)

    def restore(self, loads: dict[int, int], changes: dict[int, dict[int, int]]) -> None:
        """Take on the loads of a checkpoint."""
        self._sums.add(loads)
        for time_us, change in changes.items():
            self._at(time_us).update(change)

    def _at(self, time_us: int) -> dict[int, int]:
        if time_us not in self.changes:
            self.changes[time_us] = {}
            self.next_us = min(self.next_us, time_us)
        return self.changes[time_us]
