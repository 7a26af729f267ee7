"""Storing what is under way between agents, and what they have done to the world.

The world itself is not stored. It follows from the seed and the orders to move or leave, so it is replayed, whatever
its models keep. Transfers change nothing in it but each other, and are stored as they stand.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain

import msgspec

from d2demu.agents.messages import kind_by_tag
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.record.saved_state import Snapshot
from d2demu.world.air import Broadcast, SharedAir
from d2demu.world.ids import agent_of
from d2demu.world.orders import Leave, Move, Order, Stop, Transfer
from d2demu.world.replica import World
from d2demu.world.transfers import ActiveTransfer

_Orders = list[tuple[int, int, Order]]


class Traffic:
    """One worker's messages, orders and transfers. One that several workers know is stored by that of its author."""

    def __init__(self, world: World, agenda: Agenda, local: Callable[[int], bool], start_us: int) -> None:
        self._world = world
        self._agenda = agenda
        self._local = local
        self._start_us = start_us
        self._obeyed: _Orders = []

    def note(self, now_us: int, orders: Iterable[tuple[int, Order]]) -> None:
        """Remember the orders that take effect now, for a replay."""
        self._obeyed += [
            (now_us, order_id, order)
            for order_id, order in orders
            if isinstance(order, Move | Leave) and self._local(agent_of(order_id))
        ]

    def snapshot(self) -> Snapshot:
        """Return the waiting messages, and the orders and transfers of this worker's agents."""
        agenda, local = self._agenda, self._local
        mail = [
            (time_us, message_id, copy, tuple(receivers), tag, body, type(receivers) is Broadcast)
            for time_us, bucket in agenda.mail.items()
            for message_id, copy, receivers, tag, body, _ in bucket
        ]
        orders = [(due, *entry) for due, bucket in agenda.orders.items() for entry in bucket]
        orders = [entry for entry in orders if local(agent_of(entry[1]))]
        transfers = [active for active in self._world.active.values() if local(agent_of(active.id))]
        return Snapshot(shared=[(mail, *msgspec.to_builtins([orders, self._obeyed, transfers]))])

    def restore(self, saved: Snapshot) -> None:
        """Bring a new world to the time of the checkpoint, and queue what concerns this worker."""
        mail, orders, obeyed, transfers = (list(chain(*lists)) for lists in zip(*saved.shared, strict=True))
        self._replay(msgspec.convert(obeyed, _Orders))
        transfers = msgspec.convert(transfers, list[ActiveTransfer])
        self._world.transfers.restore(active for active in transfers if self._follows(active.transfer))
        self._world.advance(self._start_us - 1, ())  # Nothing is due then. This shows the air the transfers.
        for time_us, order_id, order in msgspec.convert(orders, _Orders):
            if self._follows(order):
                self._agenda.enter(time_us, order_id, order)
        for time_us, message_id, copy, receivers, tag, body, *marked in mail:  # Release 1 stored no mark.
            if own := (Broadcast if any(marked) else tuple)(filter(self._local, receivers)):
                self._agenda.post(time_us, (message_id, copy, own, tag, body, kind_by_tag(tag).decode(body)))

    def _follows(self, order: Order) -> bool:
        if isinstance(order, Transfer | Stop) and not self._world.air.coupled:
            return self._local(order.sender) or self._local(order.receiver)
        return True

    def _replay(self, obeyed: _Orders) -> None:
        world = self._world
        orders: defaultdict[int, list[tuple[int, Order]]] = defaultdict(list)
        for time_us, order_id, order in sorted(obeyed, key=lambda entry: entry[:2]):
            orders[time_us].append((order_id, order))
        for time_us, bucket in (*orders.items(), (self._start_us, None)):
            while (due_us := world.next_us()) < time_us:
                world.advance(due_us, ())
            if bucket:
                world.advance(time_us, bucket)
                self.note(time_us, bucket)


class SavedAir:
    """The state of a shared air. It is restored after the `Traffic`, whose transfers it refers to."""

    def __init__(self, world: World, air: SharedAir, *, first: bool) -> None:
        self._world = world
        self._air = air
        self._first = first

    def snapshot(self) -> Snapshot:
        """Return what the air knows of this worker's senders. The first worker adds what all know."""
        by_agent, common = self._air.snapshot()
        return Snapshot(by_agent=by_agent, shared=[common] if self._first else [])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        self._air.restore(self._world, saved.by_agent, *saved.shared)
