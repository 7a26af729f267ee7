"""Everything that a host needs from whatever runs it. A protocol never sees any of this."""

import typing
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from d2demu.agents.events import Event, Role, Source
from d2demu.agents.messages import Message
from d2demu.agents.timers import Timer
from d2demu.world.demand.library import Catalogue
from d2demu.world.orders import Order, Purpose
from d2demu.world.streams import Floats
from d2demu.world.user_groups import Habits

if TYPE_CHECKING:
    from d2demu.agents.host import Host

Term: typing.TypeAlias = Literal["oracle", "free"]
"""An advantage that no real device has: knowing the truth, or storing a file that never came."""


@dataclass(frozen=True, slots=True)
class Network:
    """The constants of a deployment, which every agent is configured with."""

    devices: int
    """How many agents there are, base stations aside."""
    stations: tuple[int, ...]
    """The base stations' ids."""
    latency_s: float
    """How long every message takes."""
    rate_bps: float
    """The nominal D2D rate. `link_rate` gives a link's real one."""
    discovery: Literal["beacons", "link"]
    """How a device finds its peers: from their periodic adverts, or at once from the link layer."""
    beacon_every_s: float
    """The time between a device's beacons."""
    beacon_misses: int
    """How many beacons in a row must fail to come before a peer counts as lost."""
    timeout_s: float
    """How long to wait for the first byte of a reply."""
    peer_tries: int
    """How often a fetch asks a silent peer before it moves on."""
    station_tries: int
    """How often a fetch asks a silent base station before it fails."""
    holders: int
    """How many peers a fetch tries, unless a deadline lets it wait for more."""
    queue: int
    """How many uploads may wait at a device, beside the one that it is sending."""
    max_hops: int
    """How many D2D links a file may cross."""
    friends_only: bool
    """Whether devices exchange files only along social ties."""
    backhaul_delay_s: float
    """How long a base station waits for the first byte of a file that it does not hold."""
    backhaul_rate_bps: float
    """The rate at which the rest of that file comes."""
    search: Literal["flood", "pruned"] = "flood"
    """Whether every relay passes a search on, or only those that bring it to a new device."""


@dataclass(slots=True)
class Outcome:
    """How a fetch went."""

    served: Source | Literal["failed"] = "failed"
    source: int = -1
    hops: int = 0
    received: dict[Source, int] = field(default_factory=dict)
    """Bytes by where they came from. A fetch that was resumed has several entries."""


Playback: typing.TypeAlias = tuple[int | None, int, int, int | None, int]
"""How the viewing of a video has gone so far: the microseconds until it started, or `None`; those for which it has
stalled; its stalls; when it needs a piece that it lacks, or `None` if it has all; and the bytes that are to be watched.
"""


class FetchTrace(typing.Protocol):
    """What the ledger reads from a fetch at each of its steps."""

    number: int
    file: int
    request: int | None


class Clock(typing.Protocol):
    @property
    def now_us(self) -> int: ...

    def arm(self, timer: Timer, due_us: int) -> None: ...


class Medium(typing.Protocol):
    def send(self, host: "Host", to: int, message: Message) -> None: ...
    def broadcast(self, host: "Host", message: Message) -> None: ...
    def order(self, host: "Host", order: Order) -> None: ...


class Ledger(typing.Protocol):
    keeps_steps: bool
    """Whether `step` may be called."""

    def record(self, host: "Host", name: str, fields: Mapping[str, object]) -> None: ...
    def note(self, host: "Host", change: str, subject: int, detail: str = "") -> None: ...
    def mark(self, term: Term) -> None: ...
    def open_requests(self, host: "Host") -> list[int]: ...
    def step(
        self,
        host: "Host",
        fetch: FetchTrace,
        step: str,
        other: int = -1,
        detail: str = "",
        listed: Iterable[int] | None = None,
    ) -> None: ...
    def true_us(self) -> int: ...
    def play(self, request: int, playback: Playback) -> None: ...
    def close_request(self, host: "Host", request: int, outcome: Outcome) -> None: ...
    def count_backhaul(self, host: "Host", size: int, purpose: Purpose) -> None: ...


class Sensors(typing.Protocol):
    """What an agent can find out about itself."""

    def position(self, host: "Host") -> tuple[float, float] | None: ...
    def linked(self, host: "Host", other: int) -> bool: ...
    def link_rate(self, host: "Host", other: int) -> float: ...
    def ties(self, host: "Host") -> Mapping[int, float]: ...
    def community(self, host: "Host") -> int | None: ...
    def battery(self, host: "Host") -> float: ...
    def least_lifetime_s(self, host: "Host") -> float: ...
    def popularity(self, host: "Host") -> Floats | None: ...
    def overall_popularity(self) -> Floats | None: ...
    def mean_holders(self) -> float: ...
    def habits(self) -> Habits | None: ...
    def facts(self, host: "Host") -> Mapping[str, object]: ...


@dataclass(frozen=True, slots=True)
class Port:
    """The surroundings that all hosts of one worker share."""

    seed: int
    network: Network
    library: Catalogue
    clock: Clock
    medium: Medium
    ledger: Ledger
    sensors: Sensors
    pending: deque[tuple[Event, int]]
    """Local events that the host now handling an input has raised, each with the agent that it is about."""


ROLES: tuple[Role, ...] = typing.get_args(Role)
