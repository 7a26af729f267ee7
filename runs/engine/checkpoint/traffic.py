"""Storing what is under way between agents, and what they have done to the world.

The world itself is not stored. It follows from the seed and the orders to move or leave, so it is replayed, whatever
its models keep. Transfers change nothing in it but each other, and are stored as they stand.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from heapq import heappush
from typing import Any

import msgspec

from d2demu.agents.messages import kind_by_tag
from d2demu.runs.engine.agenda import Agenda
from d2demu.world.ids import agent_of
from d2demu.world.orders import Order, Stop, Transfer
from d2demu.world.replica import World
from d2demu.world.transfers import ActiveTransfer

_Orders = list[tuple[int, int, Order]]


class Traffic:
    """One worker's messages, orders and transfers. One that several workers know is stored by that of its author."""

    def __init__(self, world: World, agenda: Agenda, local: Callable[[int], bool]) -> None:
        self._world = world
        self._agenda = agenda
        self._local = local
        self._obeyed: _Orders = []

    def note(self, now_us: int, orders: Iterable[tuple[int, Order]]) -> None:
        """Remember the orders that take effect now, for a replay."""
        self._obeyed += [
            (now_us, order_id, order)
            for order_id, order in orders
            if not isinstance(order, Transfer | Stop) and self._local(agent_of(order_id))
        ]

    def encode(self) -> dict[str, Any]:
        agenda, local = self._agenda, self._local
        orders = [(time_us, *entry) for time_us, bucket in agenda.orders.items() for entry in bucket]
        flights = self._world.active.values()
        return {
            "mail": [(time_us, *envelope[:5]) for time_us, bucket in agenda.mail.items() for envelope in bucket],
            "orders": msgspec.to_builtins([entry for entry in orders if local(agent_of(entry[1]))]),
            "obeyed": msgspec.to_builtins(self._obeyed),
            "flights": msgspec.to_builtins([flight for flight in flights if local(agent_of(flight.id))]),
        }

    def restore(self, parts: Sequence[Mapping[str, Any]], start_us: int) -> None:
        """Bring a new world to `start_us`, and queue what concerns this worker."""
        agenda, transfers = self._agenda, self._world.transfers

        def gather(key: str) -> list[Any]:
            return [entry for part in parts for entry in part[key]]

        self._replay(msgspec.convert(gather("obeyed"), _Orders), start_us)
        for flight in sorted(
            msgspec.convert(gather("flights"), list[ActiveTransfer]), key=lambda f: (f.start_us, f.id)
        ):
            if self._follows(flight.transfer):
                transfers.active[flight.id] = flight
                heappush(transfers._ends, (flight.end_us, flight.id))
        for time_us, order_id, order in msgspec.convert(gather("orders"), _Orders):
            if self._follows(order):
                agenda.enter(time_us, order_id, order)
        for time_us, message_id, copy, receivers, tag, body in gather("mail"):
            if own := tuple(filter(self._local, receivers)):
                agenda.post(time_us, (message_id, copy, own, tag, body, kind_by_tag(tag).decode(body)))

    def _follows(self, order: Order) -> bool:
        if isinstance(order, Transfer | Stop) and not self._world.air.coupled:
            return self._local(order.sender) or self._local(order.receiver)
        return True

    def _replay(self, obeyed: _Orders, start_us: int) -> None:
        world = self._world
        orders: defaultdict[int, list[tuple[int, Order]]] = defaultdict(list)
        for time_us, order_id, order in sorted(obeyed, key=lambda entry: entry[:2]):
            orders[time_us].append((order_id, order))
        for time_us, bucket in (*orders.items(), (start_us, None)):
            while (due_us := world.next_us()) < time_us:
                world.advance(due_us, ())
            if bucket:
                world.advance(time_us, bucket)
                self.note(time_us, bucket)
