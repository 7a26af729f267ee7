"""Getting a message to any agent: directly where there is a link, and through the base stations where there is none."""

from collections.abc import Sequence
from functools import cache
from typing import ClassVar

from xxhash import xxh3_64_intdigest

from d2demu.agents.coordination.parts import Part
from d2demu.agents.events import Event
from d2demu.agents.messages import Message, encode, kind_by_tag, kind_of
from d2demu.agents.protocol import Handler, Protocol, on

CELL_BROADCAST_FROM = 16
"""A station wakes its whole cell only for this many receivers."""
_BYTES_TO_WAKE = 40
"""Or to save this many bytes of repeated copies for each device of an average cell."""
_FIXED_CHANNELS = {"dgpa": 1, "ufc": 2, "shapley": 53, "ccsb": 54}
"""A channel is in every message, so these can never change without changing stored runs' digests."""


def channel_named(scheme: str) -> int:
    """Return the channel of the scheme with this name, which is the same on every agent and in every run."""
    return _FIXED_CHANNELS.get(scheme) or 256 + xxh3_64_intdigest(scheme.encode()) % (2**16 - 256)


class Relay(Message):
    """Another message, on its way through the base stations."""

    __stable_id__ = "d2demu.agents.coordination.routing:Relay"
    channel: int
    origin: int
    to: tuple[int, ...]
    kind: int
    body: bytes


class ChannelTaken(Event):
    """A protocol on this agent uses the channel."""

    channel: int
    protocol: str


@cache
def _handlers_by_kind(cls: type[Protocol]) -> dict[type, list[Handler]]:
    table: dict[type, list[Handler]] = {}
    for kind, handler in cls.handlers():
        table.setdefault(kind, []).append(handler)
    return table


class Router(Part, stable_id="Router"):
    """Adds `relay`. The base stations must run a `Router` on the same channel.

    A subclass that defines `start` calls `super().start()` first.
    """

    channel: ClassVar[int] = 0
    """Keeps apart the messages of schemes that share an agent. Each class of a scheme sets `channel_named(NAME)`."""

    def start(self) -> None:
        """Announce this protocol's channel to the others on its agent. An override must call it."""
        super().start()
        self.relayed = False
        """Whether the message now being handled came through a station."""
        self.emit(ChannelTaken(self.channel, type(self).__name__))

    @on(ChannelTaken)
    def _refuse_to_share(self, taken: ChannelTaken, _: int) -> None:
        if taken.channel == self.channel and taken.protocol != type(self).__name__:
            raise ValueError(
                f"{taken.protocol} and {type(self).__name__} both use channel {self.channel} on one agent, and would "
                'mix up their messages. In all classes of one scheme, set channel = channel_named("my_scheme").'
            )

    def linked(self, agents: Sequence[int]) -> list[int]:
        """Return those of the agents that this one believes it can reach in one hop."""
        stations = self.network.stations
        if self.role != "base_station":
            peers, station = self.peers, self.station
            return [agent for agent in agents if agent == station or agent in peers]
        if len(stations) == 1:
            return list(agents)
        return [agent for agent in agents if agent in stations or self.link_rate(agent) > 0]

    def relay(self, to: Sequence[int], message: Message) -> None:
        """Send a message through the stations, once. Its handlers see this agent as the sender.

        It takes up to three latencies, and counts as cellular and backhaul control traffic under the name `Relay`.
        """
        relay = Relay(self.channel, self.id, tuple(to), kind_of(type(message)).tag, encode(message))
        if self.role == "base_station":
            self._to_other_stations(relay, relay.to)
        elif self.station is not None:
            self.send(self.station, relay)

    @on(Relay)
    def _carry(self, relay: Relay, sender: int) -> None:
        if relay.channel != self.channel:
            return
        if self.role == "base_station":
            self._pass_on(relay, sender)
        if self.id in relay.to:
            kind = kind_by_tag(relay.kind)
            self.relayed = True
            cls: type = type(self)
            for handler in _handlers_by_kind(cls).get(kind.cls, ()):
                handler(self, kind.decode(relay.body), relay.origin)
            self.relayed = False

    def _pass_on(self, relay: Relay, sender: int) -> None:
        stations = self.network.stations
        here = self.linked([agent for agent in relay.to if agent not in stations])
        repeated = (len(here) - 1) * len(relay.body)
        if len(here) >= CELL_BROADCAST_FROM or repeated * len(stations) > _BYTES_TO_WAKE * self.network.devices:
            self.broadcast(_addressed(relay, here))
        else:
            for device in here:
                self.send(device, _addressed(relay, [device]))
        if sender not in stations:
            self._to_other_stations(relay, sorted({*relay.to} - {*here, self.id}))

    def _to_other_stations(self, relay: Relay, to: Sequence[int]) -> None:
        # Nobody keeps a directory of cells, so every station is offered the copies for devices.
        stations = self.network.stations
        devices = [agent for agent in to if agent not in stations]
        for station in stations:
            if station != self.id and (devices or station in to):
                self.send(station, _addressed(relay, [*devices, station] if station in to else devices))


def _addressed(relay: Relay, to: Sequence[int]) -> Relay:
    return Relay(relay.channel, relay.origin, tuple(to), relay.kind, relay.body)
