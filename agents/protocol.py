"""The Protocol API: all that an agent's code may know and do."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from operator import index
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, TypeVar, TypeVarTuple

from d2demu.agents.adverts import NO_ADVERT, Advert
from d2demu.agents.cache import Cache
from d2demu.agents.events import Event, Role
from d2demu.agents.messages import Message
from d2demu.agents.port import Network, Sensors
from d2demu.agents.suspending import may_hide_suspension, refusing_suspension, require_plain
from d2demu.agents.timers import Timer
from d2demu.world.demand.library import Catalogue
from d2demu.world.orders import Leave, Move, Purpose
from d2demu.world.parts import Settings
from d2demu.world.streams import Floats, derive
from d2demu.world.units import MICROS
from d2demu.world.user_groups import Habits

if TYPE_CHECKING:
    from d2demu.agents.host import Host

P = TypeVar("P", bound="Protocol")
E = TypeVar("E", bound=Message | Event)
Args = TypeVarTuple("Args")
Handler: TypeAlias = Callable[[Any, Any, int], None]
Via: TypeAlias = Literal["any", "peers", "station"]
_HOOKS = ("start", "stop", "choose_source", "will_serve")


class Params(Settings):
    """A protocol's parameters, read from `[protocols.NAME]`. Subclass it, and annotate the protocol's `params`."""


def on(kind: type[E]) -> Callable[[Callable[[P, E, int], None]], Callable[[P, E, int], None]]:
    """Make a method the handler of one class of message or local event.

    It is called with the message and its sender, or with the event and the agent that the event is about.
    Returns a decorator. Raises `TypeError` if `kind` is neither, if the method does not take those two arguments, or
    if it is a generator or `async def`.
    """
    if not (isinstance(kind, type) and issubclass(kind, Message | Event)):
        raise TypeError(f"@on takes a Message or Event class, as in @on(PeerFound), but got {kind!r}")

    def mark(method: Callable[[P, E, int], None]) -> Callable[[P, E, int], None]:
        require_plain(method, "a handler")
        try:
            inspect.signature(method).bind(None, None, None)
        except TypeError:
            raise TypeError(
                f"the handler {method.__name__} must take (self, {kind.__name__.lower()}, sender)"
            ) from None
        vars(method).setdefault("handles", []).append(kind)
        return method

    return mark


class Protocol:
    """A state machine on one agent. Subclass it, set its state in `start`, and mark handlers with `@on`."""

    writes_cache: ClassVar[bool] = False
    """Set it, so that a scenario with two such protocols on one agent is refused before it runs."""
    needs_common_clock: ClassVar[bool] = False
    """Set it if agents compare their clocks, as in shared time slots. `check` then draws no drift unless asked to."""
    _properties: ClassVar[dict[str, Any]]

    id: int
    """This agent's id, which is its address in `send`."""
    params: Params
    """The values of its `[protocols.NAME]` table. Annotate it with a subclass of `Params` to declare the keys."""
    _host: "Host"

    def __init_subclass__(cls, stable_id: str = "", **options: Any) -> None:
        """Give a built-in protocol the name that its random streams and run folders use, whatever its class is called.

        A timer enters the digest under its method's name, so a method that a timer calls must keep its name too.
        """
        super().__init_subclass__(**options)
        members = (entry for base in cls.__mro__ for entry in vars(base).items() if inspect.isfunction(entry[1]))
        for name in dict.fromkeys([*_HOOKS, *(name for name, member in members if "handles" in vars(member))]):
            require_plain(method := getattr(cls, name), "a handler" if name not in _HOOKS else f"`{name}`")
            if may_hide_suspension(method):
                setattr(cls, name, refusing_suspension(method))
        if stable_id:
            cls.__name__ = cls.__stable_id__ = stable_id  # type: ignore[attr-defined]
            for method in filter(inspect.isfunction, vars(cls).values()):
                method.__qualname__ = f"{stable_id}.{method.__name__}"

    def start(self) -> None:
        """Set up the state. It is called when the agent first joins, and on a new instance after a crash."""

    def stop(self) -> None:
        """Record last figures. It is called once, when the run ends; nothing sent from here arrives."""

    @classmethod
    def handlers(cls) -> list[tuple[type, Handler]]:
        """Return each handled class with its function. A base class may override this to wrap its subclasses'."""
        marked: dict[tuple[type, str], None] = {}
        for base in reversed(cls.__mro__):
            for name, member in vars(base).items():
                if inspect.isfunction(member):
                    marked |= {(kind, name): None for kind in vars(member).get("handles", ())}
        return [(kind, getattr(cls, name)) for kind, name in marked]

    def _beside(self, cls: type[P]) -> P:
        """Return a new, unstarted protocol on this agent, with this one's parameters and its right to the cache."""
        other = cls()
        other._host, other.id, other.params, other.cache = self._host, self.id, self.params, self.cache
        return other

    # Itself

    @property
    def role(self) -> Role:
        """This agent's role now: "ue", "helper", "important_user" or "base_station"."""
        return self._host.role

    @property
    def now(self) -> float:
        """The virtual time, in seconds."""
        return self._host.port.clock.now_us / MICROS

    @cached_property
    def random(self) -> Random:
        """A stream that belongs to this protocol on this agent. A restart gets a new one."""
        restarts = self._host.restarts
        return self.keyed_random("restart", restarts) if restarts else self.keyed_random()

    def keyed_random(self, *key: int | str) -> Random:
        """Return a new stream for `key`. Equal keys give equal draws, however many messages came between."""
        return Random(derive(self._host.port.seed, "protocol", type(self).__name__, self.id, *key))

    @property
    def durable(self) -> dict[str, object]:
        """State that outlives a crash."""
        return self._host.durable(type(self).__name__)

    @property
    def network(self) -> Network:
        """The constants that every agent is configured with, such as the latency and the base stations' ids."""
        return self._host.port.network

    @property
    def library(self) -> Catalogue:
        """The number of files, and their sizes."""
        return self._host.port.library

    @property
    def position(self) -> tuple[float, float] | None:
        """Where this agent was at the last tick, in metres. On a contact trace, it is `None`."""
        return self._host.port.sensors.position(self._host)

    @property
    def battery(self) -> float:
        """The charge that is left, from 0 to 1."""
        return self._host.port.sensors.battery(self._host)

    @cached_property
    def deadline(self) -> float:
        """How many seconds this user waits for a peer before it asks the base station."""
        return self._host.profile.deadline_s

    @property
    def community(self) -> int | None:
        """The number of this user's social community, or `None` if it belongs to none."""
        return self._host.port.sensors.community(self._host)

    @property
    def facts(self) -> Mapping[str, object]:
        """What this agent's mobility and demand models tell it about itself, such as its type or itinerary."""
        return self._host.port.sensors.facts(self._host)

    def true_demand(self) -> Floats | None:
        """Return this user's real probability of asking for each file, or `None` if it makes no requests.

        No real device knows this. The call marks the run as "oracle".
        """
        return self._oracle().popularity(self._host)

    def true_overall_demand(self) -> Floats | None:
        """Return the mean `true_demand` of all users at time 0, weighted by their rates, or `None` if nobody asks.

        No real agent knows this. The call marks the run as "oracle".
        """
        return self._oracle().overall_popularity()

    def true_holders(self) -> float:
        """Return the mean number of devices with a cache that are in range of a user, were they spread evenly.

        No real agent knows this. The call marks the run as "oracle".
        """
        return self._oracle().mean_holders()

    def true_habits(self) -> Habits | None:
        """Return how each type of user really moves and asks, or `None` in a world that has no such habits.

        No real agent knows this. The call marks the run as "oracle".
        """
        return self._oracle().habits()

    def _oracle(self) -> Sensors:
        self._host.port.ledger.mark("oracle")
        return self._host.port.sensors

    def become(self, role: Literal["ue", "important_user"]) -> None:
        """Change between UE and important user, keeping id, cache and protocols.

        Raises `ValueError` on a helper or a base station, and for any other role.
        """
        self._host.become(role)

    def move_to(self, x: float, y: float, speed: float | None = None) -> None:
        """Leave the group's mobility model and head for a point, in metres per second. With no speed, jump.

        Raises `ValueError` on a contact trace, or if the point is not finite or the speed not above 0.
        """
        if self.position is None:
            raise ValueError("move_to needs a world with positions, and this one replays a contact trace")
        if not (abs(x) <= 1e12 and abs(y) <= 1e12 and (speed is None or 0 < speed < math.inf)):
            raise ValueError(
                f"move_to needs a finite point within 1e12 m and a speed above 0, not ({x}, {y}) at {speed}"
            )
        self._host.port.medium.order(self._host, Move(float(x), float(y), None if speed is None else float(speed)))

    def leave(self) -> None:
        """Leave the network for good, one latency from now."""
        self._host.port.medium.order(self._host, Leave())

    # Others

    @property
    def peers(self) -> tuple[int, ...]:
        """The devices that discovery believes to be in range, in id order."""
        return self._host.peers()

    def advert(self, peer: int) -> Advert:
        """Return the peer's last advert, which is empty if none has come. `file in advert` works."""
        return self._host.adverts.get(peer, NO_ADVERT)

    @property
    def ties(self) -> Mapping[int, float]:
        """This user's own social ties, with their weights."""
        return self._host.port.sensors.ties(self._host)

    @property
    def station(self) -> int | None:
        """The base station that covers this device, or `None` if none does."""
        return self._host.station

    @property
    def attached(self) -> tuple[int, ...]:
        """The devices that have told this base station that they are in its cell, in id order."""
        return tuple(sorted(self._host.roster or ()))

    def link_rate(self, other: int) -> float:
        """Return the bit/s at which `other` could send here now without interference, or 0 with no link to it."""
        return self._host.port.sensors.link_rate(self._host, index(other))

    # Messages and records

    def send(self, to: int, message: Message) -> None:
        """Send a message to a device in range, to the covering station, or from a station to another or its cell.

        It arrives one latency later, or is dropped without notice. Raises `ValueError` if `to` is this agent or no
        agent, and `TypeError` if the message is not a `Message` or a field has the wrong type.
        """
        host = self._host
        host.port.medium.send(host, index(to), message)

    def broadcast(self, message: Message) -> None:
        """Send one message to all devices that really are in range, or from a base station to its whole cell.

        Raises `TypeError` as `send` does.
        """
        host = self._host
        host.port.medium.broadcast(host, message)

    def emit(self, event: Event, about: int | None = None) -> None:
        """Raise a local event for this agent's protocols, about an agent: by default, this one.

        Its handlers run after the current handler returns.
        """
        self._host.emit(event, self.id if about is None else about)

    def record(self, name: str, /, **fields: object) -> None:
        """Add a row to the run's records called `name`. A field is plain data or a NumPy value.

        Raises `TypeError` for a field of any other type, and `ValueError` for one called "time" or "agent".
        """
        self._host.port.ledger.record(self._host, name, fields)

    # Timers

    def after(self, seconds: float, method: Callable[[*Args], object], *args: *Args) -> Timer:
        """Call one of this protocol's methods once, `seconds` from now, and return the timer.

        Raises `TypeError` for a lambda, a generator, an `async def` or another object's method, and `ValueError` for
        a negative or infinite delay.
        """
        return self._host.after(self, seconds, method, args)

    def every(self, seconds: float, method: Callable[[*Args], object], *args: *Args) -> Timer:
        """Call one of this protocol's methods every `seconds`, the first time `seconds` from now.

        Returns the timer. Raises as `after` does, and `ValueError` for a period under a microsecond.
        """
        if not 1 / MICROS <= seconds < math.inf:
            raise ValueError(f"every() needs a period of at least a microsecond, but got {seconds}")
        timer = self._host.after(self, seconds, method, args)
        timer.period_us = timer.due_us - self._host.port.clock.now_us
        return timer

    # Files

    @cached_property
    def cache(self) -> Cache:
        """The files that this agent holds. All its protocols may read them, and only one may `put` and `evict`."""
        return Cache(self._host, type(self).__name__)

    @property
    def private(self) -> bool:
        """Whether this agent serves nobody: its user is selfish, or it has called `keep_private`."""
        return self._host.selfish

    def keep_private(self) -> None:
        """Neither advertise nor serve this agent's cache from now on."""
        self._host.keep_private()

    def fetch(self, file: int, via: Via = "any", pieces: Iterable[int] | None = None) -> None:
        """Get a file that no user asked for. It counts as a refill, and ends in `Fetched` or `FetchFailed`.

        A device tries its peers and then its station, unless `via` names one of them. A station uses its backhaul.
        With `pieces`, it gets only those, and `PiecesFetched` takes the place of `Fetched` unless they make a file.
        Raises `ValueError` if the library has no such file or piece, or `via` is unknown.
        """
        if via not in ("any", "peers", "station"):
            raise ValueError(f'fetch() goes via "any", "peers" or "station", but got {via!r}')
        host = self._host
        host.fetching.refill(host.known_file(file), via, None if pieces is None else host.known_pieces(pieces))

    def push(self, peer: int, file: int, pieces: Iterable[int] | None = None) -> None:
        """Send a file that is in the cache; a base station can send any. It ends in `Pushed`, and `Fetched` there.

        With `pieces`, it sends only those, and they come as `PiecesFetched`. Raises `ValueError` if `peer` is not
        another device, or what is to be sent does not exist or is not in a device's cache.
        """
        host = self._host
        host.serving.offer(
            host.known_agent(peer), host.known_file(file), None if pieces is None else host.known_pieces(pieces)
        )

    def choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        """Return the device to ask for a file, or `None` to ask no more of them. Override it to steer fetching.

        `holders` are the peers that advertise the file and have not yet failed this fetch. There may be none.
        Where files are split, they have a piece that the fetch lacks, and it is called again for each further source.
        """
        return holders[(self.id + file) % len(holders)] if holders else None

    def choose_pieces(self, file: int, holder: int, pieces: Sequence[int]) -> Iterable[int]:
        """Return the pieces that a device may be asked for, the most urgent first. Override it to steer fetching.

        `pieces` are those that it offers and the fetch lacks, lowest first. What no device is asked for comes from the
        base station.
        """
        return pieces

    def will_serve(self, file: int, peer: int, purpose: Purpose) -> bool:
        """Return whether this agent gives the peer a file that it asks for. Override it to refuse."""
        return True
