"""Building blocks for schemes in which agents must agree. Subclass the ones that you need.

    Router -> Messenger -> Participant -> Member -> Neighbourhood -> Pathfinder       on devices
                                                 -> Candidate
                                       -> Leader -> Appointer                         on base stations
    Stocker                                                                           on any agent

They combine, as in `class User(Pathfinder, Candidate)`. See docs/coordination.md.
"""

from d2demu.agents.coordination.appointment import (
    DECIMALS,
    Appointer,
    Candidate,
    Score,
    highest,
    reported_betweenness,
)
from d2demu.agents.coordination.epochs import EpochParams, InEpoch, Participant
from d2demu.agents.coordination.estimation import DemandEstimate
from d2demu.agents.coordination.graph import Neighbourhood
from d2demu.agents.coordination.leader import Leader
from d2demu.agents.coordination.member import Member
from d2demu.agents.coordination.paths import Pathfinder, Route
from d2demu.agents.coordination.reliable import Answer, Messenger, Reliable
from d2demu.agents.coordination.rest import at_rest, restless
from d2demu.agents.coordination.routing import Router
from d2demu.agents.coordination.stocking import Stocker, largest_cache

__all__ = [
    "DECIMALS",
    "Answer",
    "Appointer",
    "Candidate",
    "DemandEstimate",
    "EpochParams",
    "InEpoch",
    "Leader",
    "Member",
    "Messenger",
    "Neighbourhood",
    "Participant",
    "Pathfinder",
    "Reliable",
    "Route",
    "Router",
    "Score",
    "Stocker",
    "at_rest",
    "highest",
    "largest_cache",
    "reported_betweenness",
    "restless",
]
