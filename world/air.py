"""The transfers that are on the air.

Progress is counted in integers and changes only when a rate does. So two replicas agree on the microsecond at which
a transfer ends, whichever other transfers each of them follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from d2demu.world.orders import Transfer
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import MICROS, NEVER

_RATE_STEPS = 1000
"""Rates are whole thousandths of a bit per second."""
_WORK_PER_BYTE = 8 * _RATE_STEPS * MICROS


@dataclass(slots=True)
class Flight:
    """A transfer under way."""

    id: int
    transfer: Transfer
    start_us: int
    since_us: int
    work: int
    """What was left to send at `since_us`, in rate steps times microseconds."""
    rate: int = 0
    end_us: int = NEVER

    def delivered(self, now_us: int) -> int:
        """Return the whole bytes that have arrived."""
        left = max(0, self.work - self.rate * (now_us - self.since_us))
        return self.transfer.size + left // -_WORK_PER_BYTE


class Air:
    """The flights that one replica follows."""

    def __init__(self, rates_bps: Callable[[Ints, Ints, int], Floats]) -> None:
        self.flights: dict[int, Flight] = {}
        self._rates_bps = rates_bps
        self._ends: list[tuple[int, int]] = []

    def next_end_us(self) -> int:
        ends = self._ends
        while ends:
            end_us, transfer = ends[0]
            if transfer in self.flights and self.flights[transfer].end_us == end_us:
                return end_us
            heappop(ends)
        return NEVER

    def launch(self, order_id: int, transfer: Transfer, now_us: int) -> Flight:
        """Add a flight, which stands still until it is given a rate."""
        flight = self.flights[order_id] = Flight(order_id, transfer, now_us, now_us, transfer.size * _WORK_PER_BYTE)
        return flight

    def land(self, now_us: int) -> list[Flight]:
        """Remove and return the flights that are complete."""
        landed = []
        while self.next_end_us() <= now_us:
            landed.append(self.flights.pop(heappop(self._ends)[1]))
        return landed

    def tune(self, flights: list[Flight], now_us: int) -> None:
        """Give these flights the rates that they have when they share the air."""
        senders = np.array([flight.transfer.sender for flight in flights], dtype=np.int64)
        receivers = np.array([flight.transfer.receiver for flight in flights], dtype=np.int64)
        for flight, rate_bps in zip(flights, self._rates_bps(senders, receivers, now_us).tolist(), strict=True):
            rate = max(1, int(rate_bps * _RATE_STEPS))
            if rate != flight.rate:
                flight.work -= flight.rate * (now_us - flight.since_us)
                flight.since_us, flight.rate = now_us, rate
                flight.end_us = min(NEVER, now_us - flight.work // -rate)
                heappush(self._ends, (flight.end_us, flight.id))
        if len(self._ends) > 4 * len(self.flights) + 64:
            self._ends = sorted((flight.end_us, flight.id) for flight in self.flights.values())
