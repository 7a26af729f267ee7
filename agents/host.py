"""The host: one agent's cache, protocols and counters, and the dispatch of its inputs.

A host handles one input at a time, to completion: first every handler of the input, in the order in which the
protocols are installed, then the local events that those raised, in the order in which they were raised.
"""

import typing
from collections.abc import Callable, Iterable, Sequence
from operator import index
from typing import TypeVar, overload

import numpy as np

from d2demu.agents.adverts import Advert
from d2demu.agents.beacons import Beacons
from d2demu.agents.events import CacheChanged, Event, Fetched, PiecesFetched, Role, RoleChanged
from d2demu.agents.port import Outcome, Port
from d2demu.agents.protocol import Handler, Params, Protocol, Via
from d2demu.agents.receipts import Receipts
from d2demu.agents.store import new_store
from d2demu.agents.suspending import SUSPENDS, require_plain
from d2demu.agents.timers import Timer
from d2demu.world.units import MICROS, NEVER

P = TypeVar("P", bound=Protocol)
_CACHE_CHANGED = CacheChanged()
_ARRIVALS = (Fetched, PiecesFetched)


class Fetcher(typing.Protocol):
    """The part of the stack behind `Protocol.fetch`. It makes itself the host's `fetching` when it starts."""

    def refill(self, file: int, via: Via, pieces: tuple[int, ...] | None = None) -> None: ...


class Uploader(typing.Protocol):
    """The part of the stack behind `Protocol.push`. It makes itself the host's `serving` when it starts."""

    def offer(self, peer: int, file: int, pieces: tuple[int, ...] | None = None, /) -> None: ...


class Profile:
    """What the agents of one group have in common."""

    def __init__(
        self,
        group: str,
        role: Role,
        capacity: int,
        deadline_s: float,
        stack: Sequence[type[Protocol]],
        installed: Sequence[tuple[type[Protocol], Params]],
    ) -> None:
        self.group = group
        self.role = role
        self.capacity = capacity
        self.deadline_s = deadline_s
        self.stack_size = len(stack)
        self.installed = [*((cls, Params()) for cls in stack), *installed]
        # One table for the group, not bound methods for each agent, keeps an agent small.
        self.table: dict[type, list[tuple[int, Handler]]] = {}
        for slot, (cls, _) in enumerate(self.installed):
            for kind, function in cls.handlers():
                self.table.setdefault(kind, []).append((slot, function))
        self.choosers = self._overriding("choose_source")
        """The slots of the protocols that override `choose_source`."""
        self.piece_choosers = self._overriding("choose_pieces")
        """The slots of the protocols that override `choose_pieces`."""
        self.refusers = self._overriding("will_serve")
        """The slots of the protocols that override `will_serve`."""

    def _overriding(self, method: str) -> list[int]:
        plain = getattr(Protocol, method)
        return [slot for slot, (cls, _) in enumerate(self.installed) if getattr(cls, method) is not plain]


class Host:
    """One agent, apart from its place in a Mesa model."""

    __slots__ = (
        *("_chose_privacy", "_durable", "_peers", "advert_body", "adverts", "beacon", "beacons", "count", "digest"),
        *("failed_event", "fetching", "id", "own_advert", "parked", "port", "profile", "receipts", "requests"),
        *("restarts", "role", "roster", "running", "selfish", "sent", "serving", "slots", "station", "store"),
        *("table", "writer"),
    )

    def __init__(self, agent: int, profile: Profile, port: Port, *, selfish: bool = False) -> None:
        self.id = agent
        self.profile = profile
        self.table = profile.table
        self.port = port
        self.role = profile.role
        self.selfish = selfish
        self.running = False
        self.count = 0
        """How many inputs it has had. With its id, that names the input being handled."""
        self.sent = 0
        self.requests = 0
        self.restarts = 0
        """How often it has lost its state in a crash."""
        self.digest = 0
        self.slots: tuple[Protocol, ...] = ()
        self.fetching: Fetcher
        self.serving: Uploader
        self.store = new_store(profile.capacity, port.library, agent)
        self.writer: str | None = None
        self.receipts: Receipts | None = None
        self.adverts: dict[int, Advert] = {}
        self.own_advert: Advert | None = None
        self.advert_body = b""
        """The encoding of `own_advert`."""
        self.beacon: Timer | None = None
        """The timer of its own beacons."""
        self.beacons: Beacons | None = None
        """Those that it has heard, if it finds its peers by them."""
        self.station: int | None = None
        self.roster: dict[int, int] | None = {} if profile.role == "base_station" else None
        self.parked: list[tuple[Timer, int]] = []
        """The timers that fell due while it was away."""
        self.failed_event: tuple[Event, int] | None = None
        """The local event whose handler raised, and the agent that it was about."""
        self._chose_privacy = False
        self._peers: tuple[int, ...] | None = ()
        self._durable: dict[str, dict[str, object]] | None = None

    def __getstate__(self) -> object:
        """Return the fields. Without this method, `copy` and `pickle` refuse the compiled class, and so a `Harness`."""
        return object.__getstate__(self)

    @property
    def protocols(self) -> list[Protocol]:
        """The scenario's protocols on this agent. The list is empty until the agent has started."""
        return list(self.slots[self.profile.stack_size :])

    @overload
    def protocol(self, kind: type[P]) -> P: ...
    @overload
    def protocol(self, kind: str) -> Protocol: ...
    def protocol(self, kind: type[Protocol] | str) -> Protocol:
        """Return the protocol of that class, or class name. Raises `LookupError` if the agent runs none."""
        for found in self.slots:
            if type(found).__name__ == kind if isinstance(kind, str) else isinstance(found, kind):
                return found
        raise LookupError(f"agent {self.id} runs no {kind}, only {[type(found).__name__ for found in self.protocols]}")

    def boot(self) -> None:
        """Build new protocol instances and start them."""
        self.slots = ()
        for cls, params in self.profile.installed:
            protocol = cls.__new__(cls)
            protocol._host, protocol.id, protocol.params = self, self.id, params
            cls.__init__(protocol)
            self.slots += (protocol,)
        for protocol in self.slots:
            protocol.start()
        self.settle()

    def wipe(self) -> None:
        """Lose all that a crash loses. No handler runs, and the next `boot` finds only what is durable."""
        ledger = self.port.ledger
        for request in ledger.open_requests(self):
            ledger.close_request(self, request, Outcome())
        for file in self.store:
            ledger.note(self, "evict", file, "lost in a crash")
        for peer in self.peers():
            self.peers_changed("lost", peer)
        if self.role != self.profile.role:
            self.become(self.profile.role)
        self.port.pending.clear()
        self.restarts += 1
        self.slots, self.parked, self.adverts = (), [], {}
        self.store = new_store(self.profile.capacity, self.port.library, self.id)
        self.writer = self.own_advert = self.beacon = self.beacons = None
        self.roster = None if self.roster is None else {}
        if self._chose_privacy:
            self.selfish = self._chose_privacy = False

    def handle(self, event: Event, about: int) -> None:
        """Run an input's handlers, and whatever they raise."""
        for slot, handler in self.table.get(type(event), ()):
            handler(self.slots[slot], event, about)
        if self.port.pending:
            self.settle()

    def emit(self, event: Event, about: int) -> None:
        if type(event) in _ARRIVALS and self.profile.capacity:
            self.receipts = self.receipts or Receipts()
            self.receipts.add(typing.cast("Fetched | PiecesFetched", event))
        if type(event) in self.table:
            self.port.pending.append((event, about))

    def settle(self) -> None:
        """Run the local events that are pending."""
        pending, slots = self.port.pending, self.slots
        while pending:
            event, about = pending.popleft()
            try:
                for slot, handler in self.table[type(event)]:
                    handler(slots[slot], event, about)
            except BaseException:
                self.failed_event = event, about
                raise

    def after(
        self, protocol: Protocol, seconds: float, method: Callable[..., object], args: tuple[object, ...]
    ) -> Timer:
        """Do what `Protocol.after` promises."""
        if getattr(method, "__self__", None) is not protocol:
            raise TypeError(
                f"a timer calls one of the protocol's own methods, as in self.after(1, self.retry, peer), but got "
                f"{getattr(method, '__name__', method)!r}. A lambda or a closure cannot be stored with the agent."
            )
        if (code := getattr(method, "__code__", None)) and code.co_flags & SUSPENDS:
            require_plain(method, "a timer's method")
        if not -5e-7 < seconds < 1e300:
            raise ValueError(f"a timer needs a finite delay of 0 seconds or more, but got {seconds}")
        if type(seconds) is not float and isinstance(seconds, np.integer):  # In 32 bits, 36 minutes would overflow.
            seconds = int(seconds)
        clock = self.port.clock
        due_us = min(clock.now_us + round(seconds * MICROS), NEVER)
        timer = Timer(self, method, args, due_us, self.count)
        clock.arm(timer, due_us)
        return timer

    def peers(self) -> tuple[int, ...]:
        """The ids of the neighbours that this agent has discovered, in order."""
        if self._peers is None:
            self._peers = tuple(sorted(self.adverts))
        return self._peers

    def peers_changed(self, change: str, peer: int) -> None:
        self._peers = None
        self.port.ledger.note(self, change, peer)

    def cache_changed(self, change: str, file: int, reason: str) -> None:
        self.port.ledger.note(self, change, file, str(reason))
        if (_CACHE_CHANGED, self.id) not in self.port.pending:
            self.emit(_CACHE_CHANGED, self.id)

    def keep_private(self) -> None:
        if not self.selfish:
            self.selfish = self._chose_privacy = True
            self.cache_changed("private", -1, "")

    def become(self, role: Role) -> None:
        if not {role, self.role} <= {"ue", "important_user"}:
            raise ValueError(f'a {self.role} cannot become a {role}: only "ue" and "important_user" interchange')
        if role != self.role:
            previous, self.role = self.role, role
            self.port.ledger.note(self, "role", self.id, role)
            self.emit(RoleChanged(role, previous), self.id)

    def durable(self, protocol: str) -> dict[str, object]:
        if self._durable is None:
            self._durable = {}
        return self._durable.setdefault(protocol, {})

    def known_file(self, file: int) -> int:
        """Return `file` as a plain int, or raise if the library has no such file."""
        if not 0 <= index(file) < self.port.library.files:
            raise ValueError(f"there is no file {file}: the library's files are 0 to {self.port.library.files - 1}")
        return index(file)

    def known_pieces(self, pieces: Iterable[int]) -> tuple[int, ...]:
        """Return different pieces as plain ints, in their order, or raise if there is none, or files have no such."""
        library, found = self.port.library, tuple(dict.fromkeys(map(index, pieces)))
        if not 0 < len(found) <= library.pieces:
            raise ValueError(f"name 1 to {library.pieces} pieces, as many as make a file, but got {len(found)}")
        count = 1 << 62 if library.coded else library.pieces
        if wrong := [piece for piece in found if not 0 <= piece < count]:
            raise ValueError(f"there is no piece {wrong[0]}: a file's pieces are 0 to {count - 1}")
        return found

    def known_agent(self, agent: int) -> int:
        """Return `agent` as a plain int, or raise if the run has no such agent."""
        count = self.port.network.devices + len(self.port.network.stations)
        if not 0 <= index(agent) < count:
            raise ValueError(f"there is no agent {agent}: ids run from 0 to {count - 1}")
        return index(agent)
