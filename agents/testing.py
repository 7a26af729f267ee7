"""Driving one protocol by hand: deliver this, advance the time, and look at what it sent."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import TypeAdapter

from d2demu.agents.adverts import Advert
from d2demu.agents.events import Advertised, Event, PeerFound, PeerLost, Role
from d2demu.agents.host import Host, Profile
from d2demu.agents.messages import Message, encode, kind_of
from d2demu.agents.port import Network, Port
from d2demu.agents.protocol import Protocol, Via
from d2demu.agents.schemes import Scheme
from d2demu.agents.timers import Timer
from d2demu.world.demand.library import Catalogue
from d2demu.world.errors import suggest
from d2demu.world.orders import Order
from d2demu.world.units import MICROS, Capacity, parse_seconds, to_micros

P = TypeVar("P", bound=Protocol)

NETWORK = Network(
    devices=100,
    stations=(100,),
    latency_s=0.01,
    rate_bps=20e6,
    discovery="beacons",
    beacon_every_s=1.0,
    beacon_misses=3,
    timeout_s=0.03,
    peer_tries=2,
    station_tries=8,
    holders=3,
    queue=8,
    max_hops=1,
    friends_only=False,
    backhaul_delay_s=0.0,
    backhaul_rate_bps=inf,
)
"""A scenario's defaults, with devices 0 to 99 and base station 100."""


class Sent(NamedTuple):
    """A message that the protocol sent, as its receiver would get it."""

    to: int | None
    """`None` for a broadcast."""
    message: Message


class Harness(Generic[P]):
    """One started protocol with nothing under or around it. Nothing happens but what a test does.

    The protocol runs on agent `id`, with a library of `files`, each of 1 MB in so many `pieces`, `coded` or not.
    `cache` is a number of files, or a size such as "5MB". `params` are the keys of its `[protocols.NAME]` table: a
    wrong one raises pydantic's `ValidationError`. Whatever a handler or a timer raises comes out of the call that ran
    it. `network` may be a dict of the fields that differ from `NETWORK`, and a wrong one raises `ValueError`.
    """

    def __init__(
        self,
        protocol: type[P],
        id: int = 0,
        *,
        role: Role = "ue",
        params: Mapping[str, object] | None = None,
        cache: int | str = 0,
        files: int = 1000,
        station: int | None = None,
        ties: Mapping[int, float] | None = None,
        network: Network | Mapping[str, object] = NETWORK,
        seed: int = 1,
        pieces: int = 1,
        coded: bool = False,
    ) -> None:
        self.sent: list[Sent] = []
        """What it has sent since the last `take`."""
        self.records: list[tuple[str, dict[str, object]]] = []
        """The name and fields of each `record`."""
        self.fetched: list[int] = []
        """The files that it asked `fetch` for. Answer with `raise_event(Fetched(...))`."""
        self.pushed: list[tuple[int, int]] = []
        """The peer and file of each `push`."""
        self.pieces_asked: list[tuple[int, ...] | None] = []
        """The `pieces` of each `fetch` and `push`, in order."""
        self.orders: list[Order] = []
        """What it has asked of the world, such as to `leave`."""
        self._class = protocol
        self._around = around = _Surroundings(self, dict(ties or {}))
        network = network if isinstance(network, Network) else _network_with(network)
        if role == "base_station" and id not in network.stations:
            network = replace(network, stations=(id,))
        library = Catalogue(files, np.full(files, 1_000_000, dtype=np.int64), None, pieces, coded and pieces > 1)
        everything = cast(Any, around)
        port = Port(seed, network, library, around, around, everything, everything, deque())
        installed = [(protocol, Scheme.of(protocol).params.model_validate(params or {}))]
        capacity = TypeAdapter(Capacity).validate_python(cache)
        self._host = host = Host(id, Profile("harness", role, capacity, 0.0, [], installed), port)
        host.fetching = host.serving = everything
        host.running, host.station = True, station
        host.boot()

    @property
    def protocol(self) -> P:
        """The instance. A restart replaces it."""
        return self._host.protocol(self._class)

    @property
    def now(self) -> float:
        """The virtual time, in seconds."""
        return self._around.now_us / MICROS

    def take(self) -> list[Sent]:
        """Return what was sent since the last call."""
        taken, self.sent = self.sent, []
        return taken

    def deliver(self, message: Message, sender: int) -> None:
        """Run the handlers of a message from `sender`, and then those of the events that they raise."""
        host = self._host
        for slot, handler in host.table.get(type(message), ()):
            handler(host.slots[slot], _as_received(message), sender)
        host.settle()

    def raise_event(self, event: Event, about: int | None = None) -> None:
        """Run the handlers of a local event. By default, it is about the agent itself."""
        self._host.handle(event, self._host.id if about is None else about)

    def meet(self, peer: int, files: Iterable[int] = (), role: Role = "ue") -> None:
        """Let discovery find a peer that advertises these files. For a known peer, it is a new advert."""
        host = self._host
        known, host.adverts[peer] = peer in host.adverts, Advert(tuple(sorted(files)), role, False)
        if not known:
            host.peers_changed("found", peer)
            host.emit(PeerFound(), peer)
        host.handle(Advertised(), peer)

    def lose(self, peer: int) -> None:
        """Let discovery give up on a peer. Raises `ValueError` if the protocol has not met it."""
        if self._host.adverts.pop(peer, None) is None:
            raise ValueError(f"agent {peer} is not a peer. Call meet({peer}) first.")
        self._host.peers_changed("lost", peer)
        self._host.handle(PeerLost(), peer)

    def advance(self, duration: float | str) -> None:
        """Let time pass, and fire the timers that fall due, those at the very end included.

        The duration is in seconds, or text such as "2min". Raises `ValueError` if it is negative or cannot be read.
        """
        around, span_us = self._around, to_micros(parse_seconds(duration))
        if span_us < 0:
            raise ValueError(f"time cannot go back, but advance() got {duration!r}")
        until_us = around.now_us + span_us
        while around.timers and around.timers[0][0] <= until_us:
            around.now_us, _, timer = heappop(around.timers)
            if not timer.cancelled:
                if timer.period_us:
                    around.arm(timer, around.now_us + timer.period_us)
                timer.method(*timer.args)
                self._host.settle()
        around.now_us = until_us

    def restart(self) -> None:
        """Crash the agent and start it again, with only what is durable."""
        self._around.timers.clear()
        self._host.wipe()
        self._host.boot()


def _network_with(changes: Mapping[str, object]) -> Network:
    names = [field.name for field in fields(Network)]
    if not isinstance(changes, Mapping):
        raise TypeError(f"network is a Network, or a dict such as {{'latency_s': 0.1}}, but got {changes!r:.60}")
    for name in changes:
        if name not in names:
            raise ValueError(f"network has no field {name!r}. {suggest(str(name), names)}")
    return TypeAdapter(Network).validate_python({name: changes.get(name, getattr(NETWORK, name)) for name in names})


def _as_received(message: Message) -> Message:
    return kind_of(type(message)).decode(encode(message))


class _Surroundings:
    """Stands in for the clock, the medium, the ledger, the sensors and the fetch path."""

    def __init__(self, harness: Harness[Any], ties: Mapping[int, float]) -> None:
        self.now_us = 0
        self.timers: list[tuple[int, int, Timer]] = []
        self._armed = count()
        self._harness = harness
        self._ties = ties

    def arm(self, timer: Timer, due_us: int) -> None:
        heappush(self.timers, (due_us, next(self._armed), timer))

    def send(self, host: Host, to: int, message: Message) -> None:
        if host.known_agent(to) == host.id:
            raise ValueError(f"agent {to} cannot send to itself. Call the method, or `emit` a local event.")
        self._harness.sent.append(Sent(to, _as_received(message)))

    def broadcast(self, host: Host, message: Message) -> None:
        self._harness.sent.append(Sent(None, _as_received(message)))

    def order(self, host: Host, order: Order) -> None:
        self._harness.orders.append(order)

    def record(self, host: Host, name: str, fields: Mapping[str, object]) -> None:
        self._harness.records.append((name, dict(fields)))

    def refill(self, file: int, via: Via, pieces: tuple[int, ...] | None = None) -> None:
        self._harness.fetched.append(file)
        self._harness.pieces_asked.append(pieces)

    def offer(self, peer: int, file: int, pieces: tuple[int, ...] | None = None) -> None:
        self._harness.pushed.append((peer, file))
        self._harness.pieces_asked.append(pieces)

    def note(self, host: Host, change: str, subject: int, detail: str = "") -> None:
        """Changes need no record here: a test looks at the cache itself."""

    def mark(self, term: str) -> None:
        """A harness has no summary to mark."""

    def open_requests(self, host: Host) -> list[int]:
        return []

    def ties(self, host: Host) -> Mapping[int, float]:
        return self._ties

    def link_rate(self, host: Host, other: int) -> float:
        return host.port.network.rate_bps if other in host.adverts or other == host.station else 0.0

    def battery(self, host: Host) -> float:
        return 1.0

    def facts(self, host: Host) -> Mapping[str, object]:
        return {}

    def habits(self) -> None:
        return None

    overall_popularity = habits

    def mean_holders(self) -> float:
        return 0.0

    def position(self, host: Host) -> None:
        """As in a contact trace, there is none. Nor is there a community or a known demand."""

    community = popularity = position
