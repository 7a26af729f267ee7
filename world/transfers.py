"""The transfers that are under way.

Progress is counted in integers and changes only when a rate does. So two replicas agree on the microsecond at which
a transfer ends, whichever other transfers each of them follows.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heappop, heappush

from d2demu.world.errors import InputError
from d2demu.world.orders import PieceTransfer, Transfer
from d2demu.world.units import MICROS, NEVER

_RATE_STEPS = 1000
"""Rates are whole thousandths of a bit per second."""
_WORK_PER_BYTE = 8 * _RATE_STEPS * MICROS


def checked_rate(rate_bps: float, sender: int, receiver: int, now_us: int) -> float:
    """Return a rate that the air gave, or raise `InputError` if no transfer can have it."""
    if not 0 <= rate_bps < 1e300:
        raise InputError(
            f"radio.channel gave the rate {rate_bps} bit/s from agent {sender} to agent {receiver} at "
            f"{now_us / MICROS:.6f} s. Return a finite rate that is not negative."
        )
    return rate_bps


@dataclass(slots=True)
class ActiveTransfer:
    """A transfer under way."""

    id: int
    transfer: Transfer | PieceTransfer
    start_us: int
    since_us: int
    work: int
    """What was left to send at `since_us`, in rate steps times microseconds."""
    rate: int = 0
    end_us: int = NEVER
    """When it reaches its next mark, or its end if no mark is left."""
    marks_passed: int = 0
    link_bps: float = 0.0
    """If it shares a station's capacity: the rate that its link allows."""

    def delivered(self, now_us: int) -> int:
        """Return the whole bytes that have arrived."""
        left = max(0, self.work - self.rate * (now_us - self.since_us))
        return self.transfer.size + left // -_WORK_PER_BYTE


class Transfers:
    """The transfers that one replica follows."""

    def __init__(self) -> None:
        self.active: dict[int, ActiveTransfer] = {}
        self._ends: list[tuple[int, int]] = []

    def restore(self, saved: Iterable[ActiveTransfer]) -> None:
        """Take on the transfers of a checkpoint, as they stood."""
        for active in sorted(saved, key=lambda active: (active.start_us, active.id)):
            self.active[active.id] = active
            heappush(self._ends, (active.end_us, active.id))

    def next_end_us(self) -> int:
        """Return when the next transfer is complete or passes a mark, or `NEVER`."""
        ends = self._ends
        while ends:
            end_us, transfer = ends[0]
            if transfer in self.active and self.active[transfer].end_us == end_us:
                return end_us
            heappop(ends)
        return NEVER

    def start(self, order_id: int, transfer: Transfer, now_us: int) -> ActiveTransfer:
        """Add a transfer and return it. It stands still until it is given a rate."""
        self.active[order_id] = ActiveTransfer(order_id, transfer, now_us, now_us, transfer.size * _WORK_PER_BYTE)
        return self.active[order_id]

    def advance(self, now_us: int) -> tuple[list[ActiveTransfer], list[ActiveTransfer]]:
        """Return the transfers that are complete, which it removes, and the others that have just passed a mark."""
        complete, marked = [], []
        while self.next_end_us() <= now_us:
            active = self.active[heappop(self._ends)[1]]
            if isinstance(active.transfer, PieceTransfer) and (size := active.delivered(now_us)) < active.transfer.size:
                active.marks_passed = bisect_right(active.transfer.marks, size)
                self._schedule(active)
                marked.append(active)
            else:
                complete.append(self.active.pop(active.id))
        return complete, marked

    def set_rate(self, active: ActiveTransfer, rate_bps: float, now_us: int) -> None:
        """Let a transfer go on at this rate, or at the least that can be counted."""
        rate_bps = checked_rate(rate_bps, active.transfer.sender, active.transfer.receiver, now_us)
        rate = max(1, int(rate_bps * _RATE_STEPS))
        if rate != active.rate:
            active.work -= active.rate * (now_us - active.since_us)
            active.since_us, active.rate = now_us, rate
            self._schedule(active)

    def _schedule(self, active: ActiveTransfer) -> None:
        work, transfer = active.work, active.transfer
        if isinstance(transfer, PieceTransfer) and active.marks_passed < len(transfer.marks):
            work -= (transfer.size - transfer.marks[active.marks_passed]) * _WORK_PER_BYTE
        active.end_us = min(NEVER, active.since_us - work // -active.rate)
        heappush(self._ends, (active.end_us, active.id))
        if len(self._ends) > 4 * len(self.active) + 64:
            self._ends = sorted((other.end_us, other.id) for other in self.active.values())
