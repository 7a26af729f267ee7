"""Sending: a message is encoded and counted, the air decides the fate of its copies, and they go on their way."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec
from xxhash import xxh3_64_intdigest

from d2demu.agents.host import Host
from d2demu.agents.messages import HEADER_BYTES, Kind, Message, encode, kind_of
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.air_load import AirLoad
from d2demu.runs.engine.meters import Meters
from d2demu.runs.engine.routing import Router
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.tables import TableWriter
from d2demu.runs.scenario import Scenario
from d2demu.world.air import BACKHAUL, CELLULAR, CHANNEL_NAMES, D2D, Broadcast, Fate, Transmission
from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id
from d2demu.world.orders import Airtime, Order
from d2demu.world.replica import World
from d2demu.world.units import to_micros

_Known: TypeAlias = tuple[Kind, int, Callable[[bytes], Message], list[int]]
"""A kind of message, its tag and decoder, and its count of transmissions and bytes."""


class Medium:
    """Carries the messages and orders of one worker's agents."""

    def __init__(
        self, scenario: Scenario, world: World, agenda: Agenda, router: Router, meters: Meters, writer: TableWriter
    ) -> None:
        self.sent = 0
        self.in_flight = 0
        self.dropped: Counter[str] = Counter()
        self.observer: Callable[[Transmission, Sequence[Fate]], None] | None = None
        """Is shown each transmission that has a receiver, and what the air made of it."""
        self.load = AirLoad(scenario, world)
        self.uses = world.shared_air.uses if world.shared_air else []
        """The airtime of this instant's messages, which `announce` passes on."""
        self._shared = world.shared_air is not None
        self._world = world
        self._neighbours = world.neighbours
        self._agenda = agenda
        self._router = router
        self._post = router.post
        self._meters = meters
        self._latency_us = to_micros(scenario.radio.latency)
        self._kinds: dict[type, _Known] = {}
        self._sends = writer.rows.get("sends")
        self._kept_agents, self._kept_kinds = writer.agents, writer.sent_kinds
        self._copies = writer.rows.get("copies")
        self._orders = writer.rows.get("orders")

    def snapshot(self) -> Snapshot:
        """Return the counts of copies."""
        return Snapshot(counts=[self.sent, self.in_flight], counters=[self.dropped])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        self.sent, self.in_flight = saved.counts
        self.dropped.update(*saved.counters)

    def send(self, host: Host, to: int, message: Message) -> None:
        if to in self._neighbours[host.id]:
            self._transmit(host, message, D2D, (to,), to)
            return
        if host.known_agent(to) == host.id:
            raise ValueError(f"agent {to} cannot send to itself. Call the method, or `emit` a local event.")
        world = self._world
        channel = (host.id in world.covered) + (to in world.covered)
        linked = channel == BACKHAUL or world.linked(host.id, to)
        message_id = self._transmit(host, message, channel, (to,) if linked else (), to)
        if message_id and not linked:
            self.sent += 1
            self.drop(message_id, 0, to, "no_link")

    def broadcast(self, host: Host, message: Message) -> None:
        if host.roster is None:
            self._transmit(host, message, D2D, tuple(self._neighbours[host.id]), -1)
        else:
            self._transmit(host, message, CELLULAR, tuple(self._world.covered[host.id]), -1)

    def order(self, host: Host, order: Order) -> None:
        if not host.running:
            return
        host.sent += 1
        host.digest = xxh3_64_intdigest(encode(order), host.digest)
        order_id, now_us = pack_id(host.id, host.sent), self._agenda.now_us
        if self._orders is not None:
            self._orders.append((order_id, now_us, host.count, type(order).__name__))
        if now_us + self._latency_us < self._agenda.end_us:
            self._router.enter(now_us + self._latency_us, order_id, order, coupled=self._world.air.coupled)

    def announce(self) -> None:
        """Tell every worker's air of the `uses`. The order is no agent's doing, so it enters no digest."""
        order, due_us = Airtime(tuple(self.uses)), self._agenda.now_us + self._latency_us
        self.uses.clear()
        if due_us < self._agenda.end_us:
            self._router.enter(due_us, pack_id(order.uses[0][0], 0), order, coupled=True)

    def drop(self, message_id: int, copy: int, receiver: int, reason: str) -> None:
        self.dropped[reason] += 1
        if self._copies is not None:
            self._copies.append((message_id, copy, receiver, reason, self._agenda.now_us, 0))

    def _transmit(self, host: Host, message: Message, channel: int, receivers: tuple[int, ...], to: int) -> int:
        """Send one transmission to the receivers that have a link, and return its id, or 0 if the sender is away."""
        if not host.running:
            return 0
        kind, tag, decode, traffic = self._kinds.get(type(message)) or self._learn(type(message))
        try:
            body = encode(message)
            if message is not host.own_advert:
                message = decode(body)
        except (msgspec.MsgspecError, TypeError, OverflowError) as error:
            fields = ", ".join(f"$[{place}] is {name}" for place, name in enumerate(kind.cls.__struct_fields__))
            raise TypeError(f"cannot send {message!r:.200}: {error} ({fields})") from None
        host.sent = number = host.sent + 1
        host.digest = xxh3_64_intdigest(body, host.digest ^ tag ^ to + 1)
        sender, size, now_us = host.id, len(body) + HEADER_BYTES, self._agenda.now_us
        message_id = pack_id(sender, number)
        traffic[0] += 1
        traffic[1] += size
        self._meters.messages[sender] += 1
        sizes = self._meters.control_bytes[channel]
        sizes[sender] += size
        self.load.message(sender, channel, size, sizes[sender], kind.name, now_us)
        if (
            self._sends is not None
            and (self._kept_kinds is None or kind.name in self._kept_kinds)
            and (self._kept_agents is None or not self._kept_agents.isdisjoint((sender, to, *receivers)))
        ):
            self._sends.append(
                (message_id, now_us, host.count, kind.name, CHANNEL_NAMES[channel], to < 0, size, to, kind.path, body)
            )
        marked, earlier_uses = False, -1
        if self._shared and channel == D2D:
            marked, earlier_uses = to < 0, len(self.uses)
            receivers = Broadcast(receivers) if marked else receivers
        elif not receivers:
            return message_id
        transmission = message_id, channel, receivers, size, type(message).__name__
        fates = self._world.air.transmit(self._world, now_us, transmission)
        if earlier_uses >= 0 and len(self.uses) > earlier_uses:
            self._meters.airtime_us[sender] += self.uses[-1][1]
        if self.observer is not None:
            self.observer(transmission, fates)
        for outcome, copy, group in fates:
            self.sent += len(group)
            if isinstance(outcome, str):
                for receiver in group:
                    self.drop(message_id, copy, receiver, outcome)
            elif outcome < now_us + self._latency_us:
                raise InputError("radio.channel delivers a message sooner than one latency. No channel may do that.")
            elif outcome >= self._agenda.end_us:
                self.in_flight += len(group)
                if self._copies is not None:
                    self._copies.extend((message_id, copy, receiver, "in_flight", None, 0) for receiver in group)
            elif group:
                heard = Broadcast(group) if marked and group is not receivers else group
                self._post(outcome, (message_id, copy, heard, tag, body, message))
        return message_id

    def _learn(self, cls: type) -> _Known:
        kind = kind_of(cls)
        self._kinds[cls] = kind, kind.tag, kind.decode, self._meters.traffic_of(kind)
        return self._kinds[cls]
