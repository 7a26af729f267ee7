"""Handing inputs to agents. Each input is counted, enters its agent's digest, and is handled to completion."""

from typing import cast

import numpy as np

from d2demu.agents.adverts import Advert, PieceAdvert
from d2demu.agents.events import Event, Left, Requested, Returned, StationChanged
from d2demu.agents.host import Host
from d2demu.agents.messages import encode
from d2demu.agents.port import Port
from d2demu.agents.stack import peers
from d2demu.agents.stack.signals import (
    HandedOver,
    LinkDown,
    LinkUp,
    SignalLost,
    TransferAdvanced,
    TransferEnded,
    TransferStarted,
)
from d2demu.agents.timers import Timer
from d2demu.runs.engine import prefetch
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.blame import blame
from d2demu.runs.engine.delivery import Delivery
from d2demu.runs.engine.medium import Medium
from d2demu.runs.engine.sensors import Sensors
from d2demu.runs.record.ledger import Ledger
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.tables import TableWriter
from d2demu.world import hashing, ids
from d2demu.world.replica import NO_STATION, Changes

_FAULTS = (Exception, SystemExit)
_UP, _DOWN = LinkUp(), LinkDown()
_MANY_AGENTS = 2000
"""So many agents no longer fit in the processor's cache."""
_CROWDED = 500
"""With this many messages in an instant, sorting their copies by receiver pays."""


class Inputs:
    """The ways in which something reaches the hosts of one worker."""

    def __init__(
        self,
        hosts: dict[int, Host],
        port: Port,
        agenda: Agenda,
        medium: Medium,
        ledger: Ledger,
        sensors: Sensors,
        writer: TableWriter,
    ) -> None:
        self.delivered = 0
        self._hosts = hosts
        # A list is indexed with one memory access, and a dict with three. Mail names only this worker's hosts.
        self._by_id = cast(list[Host], [hosts.get(agent) for agent in range(max(hosts, default=-1) + 1)])
        self._ids = list(range(port.network.devices + len(port.network.stations)))
        """One int object for each agent, shared by all who hear it, which saves memory and cache misses."""
        self._port = port
        self._pending = port.pending
        self._agenda = agenda
        self._medium = medium
        self._ledger = ledger
        self._sensors = sensors
        self._events = writer.rows.get("events")
        self._copies = writer.rows.get("copies")
        self._kept_kinds = writer.delivered_kinds

    def snapshot(self) -> Snapshot:
        """Return the count of delivered copies."""
        return Snapshot(counts=[self.delivered])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        [self.delivered] = saved.counts

    def hold_back(self, mail: list[Envelope]) -> list[Envelope]:
        """Return the mail that is delivered in this instant: without faults, all of it."""
        return mail

    def deliver(self, mail: list[Envelope]) -> None:
        """Deliver one instant's messages by (sender, sender's counter, copy). This is the hottest loop of a run."""
        if len(mail) > 1:
            mail.sort()
            if len(mail) >= _CROWDED and self._kept_kinds is None:
                self._deliver_by_receiver(mail)
                return
        for envelope in mail:
            delivery = self._unpack(envelope)
            if len(self._by_id) >= _MANY_AGENTS and not delivery.is_advert:
                prefetch.agents(self._by_id, envelope[2])
            for receiver in envelope[2]:
                self._deliver(delivery, self._by_id[receiver])

    def _deliver_by_receiver(self, mail: list[Envelope]) -> None:
        """Give each agent all its mail in a row, in the same order, so that its state is fetched from memory once."""
        deliveries = [self._unpack(envelope) for envelope in mail]
        in_order = np.empty(sum([len(envelope[2]) for envelope in mail]), np.int64)
        keys, count = in_order.data, 0
        for place in range(len(mail)):
            for receiver in mail[place][2]:
                keys[count] = ids.pack_id(receiver, place)
                count += 1
        in_order.sort()
        for index in range(count):
            prefetch.copies(self._by_id, deliveries, keys, index)
            receiver, place = ids.unpack_id(keys[index])
            self._deliver(deliveries[place], self._by_id[receiver])

    def _unpack(self, envelope: Envelope) -> Delivery:
        delivery = Delivery.__new__(Delivery)
        delivery.message_id, delivery.copy, _, tag, delivery.body, delivery.message = envelope
        message_bits, now_us, kind = delivery.message_id, self._agenda.now_us, type(delivery.message)
        delivery.sender, delivery.stamp = self._ids[ids.agent_of(message_bits)], message_bits ^ tag ^ now_us
        delivery.is_advert, delivery.table = kind is Advert or kind is PieceAdvert, None
        delivery.copies = self._copies if self._kept_kinds is None or kind.__name__ in self._kept_kinds else None
        return delivery

    def _deliver(self, delivery: Delivery, host: Host) -> None:
        if not host.running:
            self._medium.drop(delivery.message_id, delivery.copy, host.id, "not_running")
            return
        self.delivered += 1
        host.count += 1
        host.digest = hashing.of_bytes(delivery.body, host.digest ^ delivery.stamp)
        if delivery.copies is not None:
            now_us = self._agenda.now_us
            delivery.copies.append((delivery.message_id, delivery.copy, host.id, "delivered", now_us, host.count))
        if host.table is not delivery.table:
            delivery.table, delivery.handlers = host.table, host.table.get(type(delivery.message))
        try:
            if delivery.is_advert:
                peers.hear(host, delivery.message, delivery.sender, self._own_us(host))  # type: ignore[arg-type]
            if delivery.handlers is not None:
                for slot, handler in delivery.handlers:
                    handler(host.slots[slot], delivery.message, delivery.sender)
            if self._pending:
                host.settle()
        except _FAULTS as error:
            what = f"{delivery.message!r:.300} from agent {delivery.sender}"
            raise blame(error, host, self._agenda.now_us, what) from error

    def fire(self, timers: list[Timer]) -> None:
        """Fire one instant's timers, in the order in which they were armed."""
        now_us = self._agenda.now_us
        for timer in timers:
            if timer.cancelled:
                continue
            host = timer.host
            if not host.running:
                host.parked.append((timer, now_us))
                continue
            is_beacon = timer is host.beacon
            host.count += 1
            host.digest = hashing.of_bytes(
                b"beacon" if is_beacon else timer.method.__name__.encode(), host.digest ^ now_us
            )
            if self._events is not None:
                name = timer.method.__qualname__
                self._events.append((now_us, host.id, host.count, "timer", -1, timer.cause, 0, name))
            if timer.period_us and host.port is self._port:
                self._agenda.arm(timer, now_us + timer.period_us)
            elif timer.period_us:
                host.port.clock.arm(timer, self._own_us(host) + timer.period_us)
            try:
                if is_beacon:
                    peers.forget_silent(host, self._own_us(host))
                    self._medium.broadcast(host, peers.own_advert(host))
                else:
                    timer.method(*timer.args)
                if self._pending:
                    host.settle()
            except _FAULTS as error:
                raise blame(error, host, now_us, f"the timer {timer.method.__name__}{timer.args!r:.300}") from error

    def _own_us(self, host: Host) -> int:
        """Return the time on an agent's clock. One whose clock drifts has a port of its own."""
        return self._agenda.now_us if host.port is self._port else host.port.clock.now_us

    def request(self, agent: int, file: int, tag: str | None) -> None:
        """Let a user ask for a file. One who is away asks for nothing."""
        host = self._hosts[agent]
        if host.running:
            self._count(host, "Requested", agent, encode(file), 0, str(file))
            self._handle(host, Requested(file, self._ledger.open_request(host, file, tag)), agent)

    def tell(self, changes: Changes, *, links: bool) -> None:
        """Tell agents what the world did: presence, lost links, cells, new links, then transfers, each by id."""
        hosts = self._hosts
        for device, _, station in changes.handovers:
            if device in hosts:
                hosts[device].station = None if station == NO_STATION else station
        if changes.crashed:
            self._crash([hosts[agent] for agent in changes.crashed if agent in hosts and hosts[agent].slots])
        for agent in changes.left:
            if agent in hosts and hosts[agent].running:
                self._switch(hosts[agent], running=False)
        for agent in changes.joined:
            if agent in hosts:
                self._switch(hosts[agent], running=True)
        if links and changes.downs:
            self._tell_links(changes.downs, _DOWN)
        for device, old, new in changes.handovers:
            self._signal(device, StationChanged(*[None if s == NO_STATION else s for s in (new, old)]), device)
            self._signal(old, SignalLost() if new == NO_STATION else HandedOver(), device)
        if links and changes.ups:
            self._tell_links(changes.ups, _UP)
        for active in changes.marked:
            transfer = active.transfer
            advanced = TransferAdvanced(active.id, transfer, active.delivered(self._agenda.now_us))
            self._signal(transfer.receiver, advanced, transfer.sender, active.id)
        for active in changes.ended:
            transfer = active.transfer
            ended = TransferEnded(active.id, transfer, active.delivered(self._agenda.now_us))
            self._signal(transfer.sender, ended, transfer.receiver, active.id)
            if active.rate:
                self._signal(transfer.receiver, ended, transfer.sender, active.id)
        for active in changes.started:
            self._signal(
                active.transfer.receiver, TransferStarted(active.id, active.transfer), active.transfer.sender, active.id
            )

    def stop(self, host: Host) -> None:
        """Let an agent's protocols record their last figures."""
        if host.slots:
            if host.running:
                host.running = False
                self._sensors.switched(host)
            self._count(host, "stop", -1)
            try:
                for protocol in host.slots:
                    protocol.stop()
                host.port.pending.clear()
            except _FAULTS as error:
                raise blame(error, host, self._agenda.now_us, "the end of the run") from error

    def _crash(self, hosts: list[Host]) -> None:
        for host in hosts:
            if host.running:
                host.running = False
                self._sensors.switched(host)
            self._count(host, "crash", -1)
            host.wipe()
        for timers in self._agenda.timers.values():
            for timer in timers:
                if not timer.host.slots:
                    timer.cancel()

    def _switch(self, host: Host, *, running: bool) -> None:
        host.running = running
        self._sensors.switched(host)
        if host.slots:
            event = Returned() if running else Left()
            self._count(host, type(event).__name__, host.id)
            self._wake_timers(host)
            self._handle(host, event, host.id)
            return
        self._count(host, "start", -1)
        try:
            host.boot()
        except _FAULTS as error:
            raise blame(error, host, self._agenda.now_us, "its start") from error

    def _wake_timers(self, host: Host) -> None:
        """Arm again what fell due while the agent was away: a periodic timer at its next turn, any other at once."""
        now_us = self._agenda.now_us
        for timer, due_us in host.parked:
            self._agenda.arm(timer, now_us + ((due_us - now_us) % timer.period_us if timer.period_us else 0))
        host.parked.clear()

    def _tell_links(self, keys: list[int], event: Event) -> None:
        """Tell both ends of each link that it has come up or gone down."""
        name = type(event).__name__
        label = name.encode()
        for place in range(len(keys)):
            prefetch.link_ends(self._by_id, keys, place)
            a, b = ids.unpack_id(keys[place])
            self._tell_link(a, self._ids[b], event, name, label)
            self._tell_link(b, self._ids[a], event, name, label)

    def _tell_link(self, agent: int, peer: int, event: Event, name: str, label: bytes) -> None:
        host = self._by_id[agent] if agent < len(self._by_id) else None
        if host is None or not host.running:
            return
        now_us = self._agenda.now_us
        host.count += 1
        host.digest = hashing.of_bytes(label + encode((peer, event)), host.digest ^ now_us)
        if self._events is not None:
            self._events.append((now_us, host.id, host.count, name, peer, 0, 0, ""))
        try:
            if event is _UP:
                peers.greet(host, peer)
            else:
                peers.forget(host, peer)
            if self._pending:
                host.settle()
        except _FAULTS as error:
            raise blame(error, host, now_us, f"{event!r} about agent {peer}") from error

    def _signal(self, agent: int, event: Event, about: int, order_id: int = 0) -> None:
        host = self._hosts.get(agent)
        if host is not None and host.running:
            detail = str(event.station) if type(event) is StationChanged and event.station is not None else ""
            self._count(host, type(event).__name__, about, encode((about, event)), order_id, detail)
            self._handle(host, event, about)

    def _count(self, host: Host, kind: str, other: int, body: bytes = b"", order_id: int = 0, detail: str = "") -> None:
        host.count += 1
        now_us = self._agenda.now_us
        host.digest = hashing.of_bytes(kind.encode() + body, host.digest ^ now_us)
        if self._events is not None:
            self._events.append((self._agenda.now_us, host.id, host.count, kind, other, 0, order_id, detail))

    def _handle(self, host: Host, event: Event, about: int) -> None:
        try:
            host.handle(event, about)
        except _FAULTS as error:
            raise blame(error, host, self._agenda.now_us, f"{event!r} about agent {about}") from error
