"""Handing inputs to agents. Each input is counted, enters its agent's digest, and is handled to completion."""

from itertools import chain
from typing import cast

import numpy as np
from xxhash import xxh3_64_intdigest

from d2demu.agents.events import Event, Left, Requested, Returned, StationChanged
from d2demu.agents.host import Host
from d2demu.agents.messages import encode
from d2demu.agents.port import Port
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
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.blame import blame
from d2demu.runs.engine.medium import Medium
from d2demu.runs.engine.sensors import Sensors
from d2demu.runs.record.ledger import Ledger
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.tables import TableWriter
from d2demu.world.ids import agent_of, pack_id, unpack_id
from d2demu.world.replica import NO_STATION, Changes

_FAULTS = (Exception, SystemExit)
_UP, _DOWN = LinkUp(), LinkDown()
_CROWDED = 2000
"""With this many messages in an instant, their receivers no longer fit in the processor's cache."""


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

    def deliver(self, mail: list[Envelope]) -> None:
        """Deliver one instant's messages by (sender, sender's counter, copy). This is the hottest loop of a run."""
        mail.sort()
        copies, kept_kinds = self._copies, self._kept_kinds
        if len(mail) >= _CROWDED and kept_kinds is None:
            self._deliver_by_receiver(mail)
            return
        hosts, now_us, pending, digest = self._by_id, self._agenda.now_us, self._pending, xxh3_64_intdigest
        for message_id, copy, receivers, tag, body, message in mail:
            sender, stamp, kind = agent_of(message_id), message_id ^ tag ^ now_us, type(message)
            self.delivered += len(receivers)
            table = None
            if kept_kinds is not None:
                copies = self._copies if kind.__name__ in kept_kinds else None
            for receiver in receivers:
                host = hosts[receiver]
                if not host.running:
                    self.delivered -= 1
                    self._medium.drop(message_id, copy, receiver, "not_running")
                    continue
                host.count += 1
                host.digest = digest(body, host.digest ^ stamp)
                if copies is not None:
                    copies.append((message_id, copy, receiver, "delivered", now_us, host.count))
                if host.table is not table:
                    table = host.table
                    handlers = table.get(kind, ())
                try:
                    for slot, handler in handlers:
                        handler(host.slots[slot], message, sender)
                    if pending:
                        host.settle()
                except _FAULTS as error:
                    raise blame(error, host, now_us, f"{message!r:.300} from agent {sender}") from error

    def _deliver_by_receiver(self, mail: list[Envelope]) -> None:
        """Give each agent all its mail in a row, in the same order. That saved a quarter at 20,000 agents."""
        hosts, now_us, pending, digest = self._by_id, self._agenda.now_us, self._pending, xxh3_64_intdigest
        messages = [(agent_of(id_), id_ ^ tag ^ now_us, body, message) for id_, _, _, tag, body, message in mail]
        receivers = [envelope[2] for envelope in mail]
        places = np.repeat(np.arange(len(mail)), np.fromiter(map(len, receivers), np.int64, len(mail)))
        keys = pack_id(np.fromiter(chain.from_iterable(receivers), np.int64, len(places)), places)
        keys.sort()
        by_receiver, places = unpack_id(keys)
        self.delivered += len(keys)
        copies = self._copies
        for receiver, place in zip(by_receiver.data, places.data, strict=True):
            host = hosts[receiver]
            if not host.running:
                self.delivered -= 1
                self._medium.drop(*mail[place][:2], receiver, "not_running")
                continue
            sender, stamp, body, message = messages[place]
            host.count += 1
            host.digest = digest(body, host.digest ^ stamp)
            if copies is not None:
                copies.append((mail[place][0], mail[place][1], receiver, "delivered", now_us, host.count))
            try:
                for slot, handler in host.table.get(type(message), ()):
                    handler(host.slots[slot], message, sender)
                if pending:
                    host.settle()
            except _FAULTS as error:
                raise blame(error, host, now_us, f"{message!r:.300} from agent {sender}") from error

    def fire(self, timers: list[Timer]) -> None:
        """Fire one instant's timers, in the order in which they were armed."""
        agenda, events = self._agenda, self._events
        now_us = agenda.now_us
        for timer in timers:
            if timer.cancelled:
                continue
            host = timer.host
            if not host.running:
                host.parked.append((timer, now_us))
                continue
            name = timer.method.__name__
            host.count += 1
            host.digest = xxh3_64_intdigest(name.encode(), host.digest ^ now_us)
            if events is not None:
                events.append((now_us, host.id, host.count, "timer", -1, timer.cause, 0, timer.method.__qualname__))
            if timer.period_us:
                clock = host.port.clock
                clock.arm(timer, clock.now_us + timer.period_us)
            try:
                timer.method(*timer.args)
                if self._pending:
                    host.settle()
            except _FAULTS as error:
                raise blame(error, host, now_us, f"the timer {name}{timer.args!r:.300}") from error

    def request(self, agent: int, file: int, tag: str | None) -> None:
        """Let a user ask for a file. One who is away asks for nothing."""
        host = self._hosts[agent]
        if host.running:
            self._count(host, "Requested", agent, encode(file), detail=str(file))
            self._handle(host, Requested(file, self._ledger.open_request(host, file, tag)), agent)

    def tell(self, changes: Changes, *, links: bool) -> None:
        """Tell agents what the world did: presence, lost links, cells, new links, then transfers, each by id."""
        hosts = self._hosts
        for device, _, station in changes.handovers:
            if device in hosts:
                hosts[device].station = None if station == NO_STATION else station
        if changes.crashed:
            self._crash([hosts[agent] for agent in changes.crashed if agent in hosts and hosts[agent].slots])
        for host in (hosts[agent] for agent in changes.left if agent in hosts and hosts[agent].running):
            self._switch(host, running=False)
        for host in (hosts[agent] for agent in changes.joined if agent in hosts):
            self._switch(host, running=True)
        if links:
            self._tell_links(changes.downs, _DOWN)
        for device, old, new in changes.handovers:
            self._signal(device, StationChanged(*(None if s == NO_STATION else s for s in (new, old))), device)
            self._signal(old, SignalLost() if new == NO_STATION else HandedOver(), device)
        if links:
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
        """Do what `_signal` does for both ends of each link, at half its cost."""
        hosts, now_us, events, pending = self._hosts, self._agenda.now_us, self._events, self._pending
        kind, name = type(event), type(event).__name__
        label = name.encode()
        for key in keys:
            a, b = unpack_id(key)
            for host, peer in ((hosts.get(a), b), (hosts.get(b), a)):
                if host is None or not host.running:
                    continue
                host.count += 1
                host.digest = xxh3_64_intdigest(label + encode((peer, event)), host.digest ^ now_us)
                if events is not None:
                    events.append((now_us, host.id, host.count, name, peer, 0, 0, ""))
                try:
                    for slot, handler in host.table.get(kind, ()):
                        handler(host.slots[slot], event, peer)
                    if pending:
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
        host.digest = xxh3_64_intdigest(kind.encode() + body, host.digest ^ self._agenda.now_us)
        if self._events is not None:
            self._events.append((self._agenda.now_us, host.id, host.count, kind, other, 0, order_id, detail))

    def _handle(self, host: Host, event: Event, about: int) -> None:
        try:
            host.handle(event, about)
        except _FAULTS as error:
            raise blame(error, host, self._agenda.now_us, f"{event!r} about agent {about}") from error
