"""Sending: a message is encoded and counted, the air decides the fate of its copies, and they go on their way."""

from collections import Counter
from collections.abc import Callable, Sequence

import msgspec

from d2demu.agents.host import Host
from d2demu.agents.messages import HEADER_BYTES, Kind, Message, encode, kind_of
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.air_load import AirLoad
from d2demu.runs.engine.meters import SENDING_FIGURES, Meters
from d2demu.runs.engine.routing import Router
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.tables import TableWriter
from d2demu.runs.scenario import Scenario
from d2demu.world import hashing, ids
from d2demu.world.air import BACKHAUL, CELLULAR, CHANNEL_NAMES, D2D, Broadcast, Fate, Transmission
from d2demu.world.errors import InputError
from d2demu.world.orders import Airtime, Order
from d2demu.world.radio.channel import IdealAir
from d2demu.world.replica import World
from d2demu.world.units import to_micros


class _Known:
    """A kind of message that this worker has sent, with its count of transmissions and bytes."""

    def __init__(self, kind: Kind, meters: Meters) -> None:
        self.kind, self.name, self.decode = kind, kind.name, kind.decode
        self.tag = self.tag_bits = kind.tag
        self.traffic = meters.traffic_of(kind)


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
        self._latency_us = to_micros(scenario.radio.latency)
        self._certain = type(world.air) is IdealAir and world.air.always_takes(self._latency_us)
        """Whether every copy arrives after one latency, so that the air need not be asked."""
        self._meters = meters
        self._sending, self._figures, self._header_bytes = meters.sending, SENDING_FIGURES, HEADER_BYTES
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
            sender = host.id
            neighbours = self._neighbours[sender]
            self._transmit(host, message, D2D, tuple(neighbours) if neighbours else (), -1)
        else:
            self._transmit(host, message, CELLULAR, tuple(self._world.covered[host.id]), -1)

    def order(self, host: Host, order: Order) -> None:
        if not host.running:
            return
        host.sent += 1
        host.digest = hashing.of_bytes(encode(order), host.digest)
        order_id, now_us = ids.pack_id(host.id, host.sent), self._agenda.now_us
        if self._orders is not None:
            self._orders.append((order_id, now_us, host.count, type(order).__name__))
        if now_us + self._latency_us < self._agenda.end_us:
            self._router.enter(now_us + self._latency_us, order_id, order, coupled=self._world.air.coupled)

    def announce(self) -> None:
        """Tell every worker's air of the `uses`. The order is no agent's doing, so it enters no digest."""
        order, due_us = Airtime(tuple(self.uses)), self._agenda.now_us + self._latency_us
        self.uses.clear()
        if due_us < self._agenda.end_us:
            self._router.enter(due_us, ids.pack_id(order.uses[0][0], 0), order, coupled=True)

    def drop(self, message_id: int, copy: int, receiver: int, reason: str) -> None:
        self.dropped[reason] += 1
        if self._copies is not None:
            self._copies.append((message_id, copy, receiver, reason, self._agenda.now_us, 0))

    def _transmit(self, host: Host, message: Message, channel: int, receivers: tuple[int, ...], to: int) -> int:
        """Send one transmission to the receivers that have a link, and return its id, or 0 if the sender is away."""
        if not host.running:
            return 0
        if (known := self._kinds.get(type(message))) is None:
            known = self._kinds[type(message)] = _Known(kind_of(type(message)), self._meters)
        if message is host.own_advert:
            body = host.advert_body
        else:
            try:
                body = encode(message)
                message = known.decode(body)
            except (msgspec.MsgspecError, TypeError, OverflowError) as error:
                raise _unsendable(message, error) from None
        host.sent += 1
        host.digest = hashing.of_bytes(body, host.digest ^ known.tag_bits ^ to + 1)
        sender, size, now_us = host.id, len(body) + self._header_bytes, self._agenda.now_us
        message_id, place = ids.pack_id(sender, host.sent), sender * self._figures
        known.traffic[0] += 1
        known.traffic[1] += size
        self._sending[place] += 1
        self._sending[place + 1 + channel] += size
        self.load.message(sender, channel, size, self._sending[place + 1 + channel], known.name, now_us)
        if (
            self._sends is not None
            and (self._kept_kinds is None or known.name in self._kept_kinds)
            and (self._kept_agents is None or not self._kept_agents.isdisjoint((sender, to, *receivers)))
        ):
            what = known.name, CHANNEL_NAMES[channel], to < 0, size, to, known.kind.path, body
            self._sends.append((message_id, now_us, host.count, *what))
        if not (receivers or (self._shared and channel == D2D)):
            return message_id
        if self._certain and self.observer is None and (due_us := now_us + self._latency_us) < self._agenda.end_us:
            self.sent += len(receivers)
            self._router.post(due_us, (message_id, 0, receivers, known.tag, body, message))
        else:
            self._ask_air(message_id, channel, receivers, size, to < 0, known.tag, body, message)
        return message_id

    def _ask_air(
        self,
        message_id: int,
        channel: int,
        receivers: tuple[int, ...],
        size: int,
        broadcast: bool,
        tag: int,
        body: bytes,
        message: Message,
    ) -> None:
        """Let the air decide the fate of each copy, and send on those that arrive."""
        now_us, earlier_uses = self._agenda.now_us, len(self.uses)
        if marked := broadcast and self._shared and channel == D2D:
            receivers = Broadcast(receivers)
        transmission = message_id, channel, receivers, size, type(message).__name__
        fates = self._world.air.transmit(self._world, now_us, transmission)
        if channel == D2D and len(self.uses) > earlier_uses:
            self._meters.airtime_us[ids.agent_of(message_id)] += self.uses[-1][1]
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
                    self._copies += [(message_id, copy, receiver, "in_flight", None, 0) for receiver in group]
            elif group:
                heard = Broadcast(group) if marked and group is not receivers else group
                self._router.post(outcome, (message_id, copy, heard, tag, body, message))


def _unsendable(message: Message, error: Exception) -> TypeError:
    fields = ", ".join(f"$[{place}] is {name}" for place, name in enumerate(message.__struct_fields__))
    return TypeError(f"cannot send {message!r:.200}: {error} ({fields})")
