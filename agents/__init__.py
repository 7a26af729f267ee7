"""Who decides: the Protocol API, and the four Mesa roles that host protocols."""

from typing import TYPE_CHECKING

from d2demu.agents.adverts import Advert
from d2demu.agents.cache import Cache
from d2demu.agents.events import (
    Advertised,
    Attached,
    CacheChanged,
    Detached,
    Event,
    Fetched,
    FetchFailed,
    Left,
    Overheard,
    PeerFound,
    PeerLost,
    Pushed,
    Requested,
    Returned,
    Role,
    RoleChanged,
    Served,
    StationChanged,
)
from d2demu.agents.messages import Message
from d2demu.agents.port import Network
from d2demu.agents.properties import always, eventually, sometimes
from d2demu.agents.protocol import Params, Protocol, on
from d2demu.agents.schemes import Deployment, Scheme
from d2demu.agents.timers import Timer

if TYPE_CHECKING:
    from d2demu.agents.roles import UE, BaseStation, Helper, ImportantUser
else:

    def __getattr__(name: str) -> object:
        """Import the roles on first use, since Mesa takes most of a second to load."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from d2demu.agents import roles

        return getattr(roles, name)


__all__ = [
    "UE",
    "Advert",
    "Advertised",
    "Attached",
    "BaseStation",
    "Cache",
    "CacheChanged",
    "Deployment",
    "Detached",
    "Event",
    "FetchFailed",
    "Fetched",
    "Helper",
    "ImportantUser",
    "Left",
    "Message",
    "Network",
    "Overheard",
    "Params",
    "PeerFound",
    "PeerLost",
    "Protocol",
    "Pushed",
    "Requested",
    "Returned",
    "Role",
    "RoleChanged",
    "Scheme",
    "Served",
    "StationChanged",
    "Timer",
    "always",
    "eventually",
    "on",
    "sometimes",
]
