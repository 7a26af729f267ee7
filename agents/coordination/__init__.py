"""Building blocks for schemes in which agents must agree. See docs/coordination.md.

A scheme's class has one base, such as `Member` on devices and `Leader` on base stations, and holds the parts that it
needs, as in `graph = hold(ShortestPaths)`.
"""

from d2demu.agents.coordination.appointment import (
    DECIMALS,
    Appointer,
    Appointment,
    Candidacy,
    Candidate,
    Score,
    highest,
    reported_betweenness,
)
from d2demu.agents.coordination.epochs import EpochParams, InEpoch, Participant
from d2demu.agents.coordination.estimation import DemandEstimate
from d2demu.agents.coordination.graph import NeighbourGraph, Neighbourhood
from d2demu.agents.coordination.leader import Leader
from d2demu.agents.coordination.member import Member
from d2demu.agents.coordination.parts import hold
from d2demu.agents.coordination.paths import Pathfinder, Route, ShortestPaths
from d2demu.agents.coordination.reliable import Answer, Messenger, Reliable
from d2demu.agents.coordination.rest import at_rest, restless
from d2demu.agents.coordination.routing import Router, channel_named
from d2demu.agents.coordination.stocking import Stocker, largest_cache

__all__ = [
    "DECIMALS",
    "Answer",
    "Appointer",
    "Appointment",
    "Candidacy",
    "Candidate",
    "DemandEstimate",
    "EpochParams",
    "InEpoch",
    "Leader",
    "Member",
    "Messenger",
    "NeighbourGraph",
    "Neighbourhood",
    "Participant",
    "Pathfinder",
    "Reliable",
    "Route",
    "Router",
    "Score",
    "ShortestPaths",
    "Stocker",
    "at_rest",
    "channel_named",
    "highest",
    "hold",
    "largest_cache",
    "reported_betweenness",
    "restless",
]
