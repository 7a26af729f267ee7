"""Local events: what an agent's own stack tells its protocols.

They never leave the agent. One that is raised in a handler is handled after that handler returns, as part of the
same input. Each handler's second argument is the agent that the event is about, named in each docstring.
"""

from typing import Literal, TypeAlias, dataclass_transform

import msgspec

Role: TypeAlias = Literal["ue", "helper", "important_user", "base_station"]
"""What kind of node an agent is."""
Source: TypeAlias = Literal["self", "peer", "helper", "edge", "backhaul"]
"""Where a file came from: the own cache, a device, a helper, the station's cache, or beyond the station."""


@dataclass_transform(frozen_default=True)
class Event(msgspec.Struct, frozen=True, gc=False):
    """Something that happened at this agent. Subclass it, and `emit` it, to talk to the agent's other protocols."""


class PeerFound(Event):
    """Discovery found the peer."""


class PeerLost(Event):
    """Discovery gave up on the peer."""


class Advertised(Event):
    """A new advert came from the peer. `advert(peer)` has it."""


class Requested(Event):
    """This agent's user wants a file. Fetching it has already begun."""

    file: int
    request: int


class Overheard(Event):
    """The peer's user wants a file. A base station hears this for the requests that reach it."""

    file: int


class Fetched(Event):
    """A whole file is here, from the agent named. It is cached only if a protocol now puts it there."""

    file: int
    served: Source
    request: int | None = None
    """The request that it answers, or `None` after `fetch` or a peer's `push`."""
    pushed: bool = False


class PiecesFetched(Event):
    """Some pieces of a file are here, but not all. They are cached only if a protocol now puts them there.

    It follows a fetch or push of chosen pieces, and a request that failed or was stopped midway. It is about the agent
    that sent the last of them.
    """

    file: int
    pieces: tuple[int, ...]
    request: int | None = None
    pushed: bool = False


class FetchFailed(Event):
    """Nobody gave this agent the file."""

    file: int
    request: int | None = None


class Served(Event):
    """This agent agreed to send the peer a file from its cache."""

    file: int


class Pushed(Event):
    """A `push` to the peer ended."""

    file: int
    complete: bool


class CacheChanged(Event):
    """This agent's cache changed. Several changes in one handler raise it once."""


class StationChanged(Event):
    """Another base station covers this device, or none does."""

    station: int | None
    previous: int | None


class Attached(Event):
    """The device has told this base station that it is in its cell."""


class Detached(Event):
    """The device is no longer in this base station's cell."""


class RoleChanged(Event):
    """This device changed its role."""

    role: Role
    previous: Role


class Left(Event):
    """This agent has left the network. It can send nothing, and its timers wait until it returns."""


class Returned(Event):
    """This agent is back, with the state that it left with."""
