"""The air: when each copy of a message arrives or why it does not, and the rate of each transfer.

Every worker has its own copy of the air. These rules make all copies give one answer:

1. A message is decided once, when it is sent, by the worker of its sender.
2. Each receiver is in exactly one fate with copy number 0. Duplicates are further fates, numbered from 1.
3. No copy arrives sooner than one latency after it was sent, since the other workers may already have run that far.
4. A fate follows from the seed, the topology, the transfers under way and the sender's own messages. The messages of
   other agents may be on other workers. A draw is a hash of these facts, and never the next of a shared stream.
5. Unless the air is `coupled`, a worker knows only the links and transfers of its own agents. If it is, every worker
   knows them all.
6. Rates change only when links, positions or transfers do, or at `next_change_us`. Workers ask at other instants too,
   and how often they ask must make no difference.
7. A checkpoint holds the transfers, and nothing of the air. On a resume the air is shown the history of the topology
   again, without transfers or messages, and then the transfers. Whatever it remembers must follow from those.

A `SharedAir` goes beyond rules 4 and 7. It learns the airtime of everyone's messages one latency after they are sent,
and a checkpoint holds its state.

`IdealAir` and `CoupledAir` in `radio/channel.py` implement `Air`, and `WifiAir` in `radio/wifi.py` is a `SharedAir`.
`SharedCells` in `radio/capacity.py` and `FaultyAir` in `message_faults.py` wrap any air.
To add a medium, implement `Air` and return it from the `air` method of a `Channel`.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, get_args

from d2demu.world.orders import Airtime
from d2demu.world.streams import Bools, Floats
from d2demu.world.transfers import ActiveTransfer

D2D, CELLULAR, BACKHAUL = range(3)
"""A channel's number is how many of its two ends are base stations."""
ChannelName: TypeAlias = Literal["d2d", "cellular", "backhaul"]
CHANNEL_NAMES: tuple[ChannelName, ...] = get_args(ChannelName)

Transmission: TypeAlias = tuple[int, int, tuple[int, ...], int, str]
"""A message's id, its channel, the receivers that have a link to its sender, its size in bytes, and its kind."""
Fate: TypeAlias = tuple[int | str, int, tuple[int, ...]]
"""The microsecond at which copies arrive or the reason why they are dropped, their copy number, and their receivers,
of which there may be none."""


class Topology(Protocol):
    """What the air may read of the world. Each sequence has an entry for every agent."""

    is_station: Bools
    neighbours: list[dict[int, None]]
    station_of: list[int]

    @property
    def positions(self) -> Floats | None:
        """Where the agents are, or `None` with a contact trace."""

    @property
    def active(self) -> Mapping[int, ActiveTransfer]:
        """The transfers under way, by id, in the order in which they started."""


class Changed(Protocol):
    """What one instant changed: positions, the keys of links, and transfers."""

    moved: bool
    ups: list[int]
    downs: list[int]
    started: list[ActiveTransfer]
    ended: list[ActiveTransfer]


class Air(Protocol):
    """The medium of one run, as one worker sees it."""

    coupled: bool
    """Whether an answer can depend on the links or transfers of other agents."""

    def transmit(self, world: Topology, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the fate of every copy of a message."""

    def new_rates(self, world: Topology, now_us: int, changed: Changed) -> Iterable[tuple[ActiveTransfer, float]]:
        """Return the bits per second of each transfer that has started, and of any other whose rate changes."""

    def next_change_us(self) -> int:
        """Return when a rate next changes even if nothing else does, or `NEVER`."""

    def link_rate_bps(self, world: Topology, now_us: int, sender: int, receiver: int) -> float:
        """Return the rate that a transfer between two linked agents would have if it were the only one."""


class Broadcast(tuple[int, ...]):
    """The receivers of a D2D broadcast, by which it is told from a message for one receiver on a `SharedAir`."""

    __slots__ = ()


class SharedAir(Air):
    """A coupled air that messages load. It is also shown the D2D messages that have no receiver."""

    uses: list[tuple[int, int, int]]
    """The sender, airtime and steps of each message of this instant. The engine empties it into an `Airtime` order."""

    @abstractmethod
    def occupy(self, now_us: int, order: Airtime) -> None:
        """Take in one worker's `uses`. Neither their order, nor how they are divided, may matter."""

    @abstractmethod
    def message_us(self, size: int, broadcast: bool) -> int:
        """Return the airtime of a D2D message of this many bytes that is sent once."""

    @abstractmethod
    def busy(self, now_us: int) -> Floats:
        """Return the share of the time for which each agent senses the medium busy."""

    @abstractmethod
    def snapshot(self) -> tuple[Sequence[dict[int, Any]], Any]:
        """Return plain data: tables by sender, and what all workers have in common."""

    @abstractmethod
    def restore(self, world: Topology, by_agent: Sequence[Any], common: Any) -> None:
        """Take on a snapshot, in a world that has been brought to its time."""
