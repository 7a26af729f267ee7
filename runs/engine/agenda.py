"""The event queue of one worker.

Invariants:

1. The clock never goes back, and nothing is queued for the past.
2. Agents cannot affect each other within an instant, because a message takes at least a microsecond. So only the
   order of each agent's own inputs matters, and `Loop.instant` fixes that.
3. Mail and orders are sorted when they are taken out, so the order in which frames arrive leaves no trace. One
   agent's timers need no sorting: it armed them itself, in an order that no sharding changes.
"""

from heapq import heappop, heappush
from numbers import Integral
from typing import TypeAlias

from d2demu.agents.messages import Message
from d2demu.agents.timers import Timer
from d2demu.world.errors import InputError
from d2demu.world.orders import Order
from d2demu.world.units import NEVER

Envelope: TypeAlias = tuple[int, int, tuple[int, ...], int, bytes, Message]
"""A message's id (`pack_id(sender, counter)`), copy number, local receivers, kind tag, encoding, and decoded value."""


class Agenda:
    """Pending events in buckets by time. Sorting a bucket costs a quarter of a heap operation for each event."""

    def __init__(self, end_us: int) -> None:
        self.now_us = 0
        self.end_us = end_us
        self.limit_us = 0
        """The engine runs instants before this one. Sending a frame brings it forward."""
        self.times: list[int] = []
        self.mail: dict[int, list[Envelope]] = {}
        self.timers: dict[int, list[Timer]] = {}
        self.orders: dict[int, list[tuple[int, Order]]] = {}

    def next_us(self) -> int:
        return self.times[0] if self.times else NEVER

    def wake(self, time_us: int) -> None:
        """Make sure that an instant is visited, unless the run is over by then."""
        if time_us < self.end_us:
            heappush(self.times, time_us)

    def step(self) -> int:
        """Move the clock to the next instant, and return it."""
        times = self.times
        now_us = heappop(times)
        if type(now_us) is not int:
            now_us = _plain(now_us)
        self.now_us = now_us
        while times and times[0] == now_us:
            heappop(times)
        return now_us

    def post(self, time_us: int, envelope: Envelope) -> None:
        if (bucket := self.mail.get(time_us)) is not None:
            bucket.append(envelope)
        else:
            self.mail[time_us] = [envelope]
            if time_us not in self.timers:
                heappush(self.times, time_us)

    def arm(self, timer: Timer, due_us: int) -> None:
        if (bucket := self.timers.get(due_us)) is not None:
            bucket.append(timer)
        elif due_us < self.end_us:
            self.timers[due_us] = [timer]
            if due_us not in self.mail:
                heappush(self.times, due_us)

    def enter(self, time_us: int, order_id: int, order: Order) -> None:
        self.orders.setdefault(time_us, []).append((order_id, order))
        heappush(self.times, time_us)


def _plain(time_us: object) -> int:
    """Return a time from a user's model as an int. The compiled core would cut a float short, and Python refuse it."""
    if not isinstance(time_us, Integral):
        raise InputError(
            f"a channel, presence or demand model gave the time {time_us!r}. "
            "Give whole microseconds as an int, as in round(seconds * 1e6)."
        )
    return int(time_us)
