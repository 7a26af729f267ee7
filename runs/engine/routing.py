"""Getting messages and orders to the workers that hold their receivers."""

from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from d2demu.agents.messages import kind_by_tag
from d2demu.broker import Frame
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.record.saved_state import Snapshot
from d2demu.world.air import Broadcast
from d2demu.world.orders import Order, Stop, Transfer
from d2demu.world.units import NEVER


class _FrameBody(msgspec.Struct, array_like=True):
    """The body of a frame."""

    mail: list[tuple[int, int, int, tuple[int, ...], int, bytes]] = []
    """Arrival time, then an envelope without its decoded value."""
    orders: list[tuple[int, int, Order]] = []
    earliest_us: int = NEVER
    broadcasts: set[int] = set()
    """The messages whose receivers are a `Broadcast`."""


_decode = msgspec.msgpack.Decoder(_FrameBody).decode


class Router:
    """Queues what is for this worker's agents, and gathers the rest into one frame for each worker."""

    def __init__(
        self, agenda: Agenda, owner: Sequence[int], worker: int, workers: int, latency_us: int, wire_all: bool
    ) -> None:
        self.brokered = 0
        self._agenda = agenda
        self._owner = array("i", owner)
        self._worker = worker
        self._workers = workers
        self._latency_us = latency_us
        self._direct = -1 if wire_all else worker
        """The worker that is reached without a frame."""
        self._alone = workers == 1 and not wire_all
        self._unsent: dict[int, _FrameBody] = {}

    def snapshot(self) -> Snapshot:
        """Return the count of copies that went through the broker. No frame waits when a checkpoint is taken."""
        return Snapshot(counts=[self.brokered])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        [self.brokered] = saved.counts

    def post(self, time_us: int, envelope: Envelope) -> None:
        """Send a message on its way to the workers of its receivers."""
        if not self._alone:
            for receiver in envelope[2]:
                if self._owner[receiver] != self._direct:
                    self._divide(time_us, envelope)
                    return
        self._agenda.post(time_us, envelope)

    def _divide(self, time_us: int, envelope: Envelope) -> None:
        message_id, copy, receivers, tag, body, message = envelope
        shares: dict[int, list[int]] = {}
        for receiver in receivers:
            shares.setdefault(self._owner[receiver], []).append(receiver)
        for worker, share in shares.items():
            if worker == self._direct:
                self._agenda.post(time_us, (message_id, copy, type(receivers)(share), tag, body, message))
            else:
                contents = self._frame_for(worker, time_us)
                contents.mail.append((time_us, message_id, copy, tuple(share), tag, body))
                if type(receivers) is Broadcast:
                    contents.broadcasts.add(message_id)
                self.brokered += len(share)

    def enter(self, time_us: int, order_id: int, order: Order, *, coupled: bool) -> None:
        """Give an order to each replica that follows it. A transfer that disturbs no other concerns only its ends."""
        workers: Iterable[int] = range(self._workers)
        if isinstance(order, Transfer | Stop) and not coupled:
            workers = {self._owner[order.sender], self._owner[order.receiver]}
        for worker in workers:
            if worker == self._direct:
                self._agenda.enter(time_us, order_id, order)
            else:
                self._frame_for(worker, time_us).orders.append((time_us, order_id, order))

    def _frame_for(self, worker: int, time_us: int) -> _FrameBody:
        contents = self._unsent.get(worker) or self._unsent.setdefault(worker, _FrameBody())
        if time_us < contents.earliest_us:
            contents.earliest_us = time_us
            # Stop before an answer could come back, or before a frame to this very worker is due.
            answer_us = time_us if worker == self._worker else time_us + self._latency_us
            self._agenda.limit_us = min(self._agenda.limit_us, answer_us)
        return contents

    def outgoing(self) -> list[list[Any]]:
        """Return the messages that wait for each other worker. The watchdog's thread may ask."""
        return [contents.mail for contents in list(self._unsent.values())]

    def take_frames(self) -> list[Frame]:
        frames = [Frame(worker, p.earliest_us, msgspec.msgpack.encode(p)) for worker, p in self._unsent.items()]
        self._unsent.clear()
        return frames

    def accept(self, frame: bytes) -> None:
        contents, agenda = _decode(frame), self._agenda
        for time_us, message_id, copy, receivers, tag, body in contents.mail:
            own = Broadcast(receivers) if message_id in contents.broadcasts else receivers
            agenda.post(time_us, (message_id, copy, own, tag, body, kind_by_tag(tag).decode(body)))
        for time_us, order_id, order in contents.orders:
            agenda.enter(time_us, order_id, order)
