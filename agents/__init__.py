"""Who decides: the Protocol API, and the four Mesa roles that host protocols."""

from typing import TYPE_CHECKING

import d2demu.world  # noqa: F401  # It chooses the form of the core, before any of the core is imported.
from d2demu.agents.adverts import Advert as Advert
from d2demu.agents.cache import Cache as Cache
from d2demu.agents.events import Advertised as Advertised
from d2demu.agents.events import Attached as Attached
from d2demu.agents.events import CacheChanged as CacheChanged
from d2demu.agents.events import Detached as Detached
from d2demu.agents.events import Event as Event
from d2demu.agents.events import Fetched as Fetched
from d2demu.agents.events import FetchFailed as FetchFailed
from d2demu.agents.events import Left as Left
from d2demu.agents.events import Overheard as Overheard
from d2demu.agents.events import PeerFound as PeerFound
from d2demu.agents.events import PeerLost as PeerLost
from d2demu.agents.events import PiecesFetched as PiecesFetched
from d2demu.agents.events import Pushed as Pushed
from d2demu.agents.events import Requested as Requested
from d2demu.agents.events import Returned as Returned
from d2demu.agents.events import Role as Role
from d2demu.agents.events import RoleChanged as RoleChanged
from d2demu.agents.events import Served as Served
from d2demu.agents.events import StationChanged as StationChanged
from d2demu.agents.exchanges import Exchanging as Exchanging
from d2demu.agents.exchanges import on_reply as on_reply
from d2demu.agents.messages import Message as Message
from d2demu.agents.port import Network as Network
from d2demu.agents.properties import Record as Record
from d2demu.agents.properties import always as always
from d2demu.agents.properties import eventually as eventually
from d2demu.agents.properties import history as history
from d2demu.agents.properties import sometimes as sometimes
from d2demu.agents.protocol import Params as Params
from d2demu.agents.protocol import Protocol as Protocol
from d2demu.agents.protocol import on as on
from d2demu.agents.schemes import Deployment as Deployment
from d2demu.agents.schemes import Scheme as Scheme
from d2demu.agents.timers import Timer as Timer

if TYPE_CHECKING:
    from d2demu.agents.roles import UE as UE
    from d2demu.agents.roles import BaseStation as BaseStation
    from d2demu.agents.roles import Helper as Helper
    from d2demu.agents.roles import ImportantUser as ImportantUser
else:
    _ROLES = ("UE", "BaseStation", "Helper", "ImportantUser")
    __all__ = [*_ROLES, *(name for name, value in globals().items() if callable(value))]

    def __getattr__(name: str) -> object:
        """Import the roles on first use, since Mesa takes most of a second to load."""
        if name not in _ROLES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from d2demu.agents import roles

        return getattr(roles, name)
