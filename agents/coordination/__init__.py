"""Building blocks for schemes in which agents must agree. See docs/coordination.md.

A scheme's class has one base, such as `Member` on devices and `Leader` on base stations, and holds the parts that it
needs, as in `graph = hold(ShortestPaths)`.
"""

from d2demu.agents.coordination.appointment import DECIMALS as DECIMALS
from d2demu.agents.coordination.appointment import Appointer as Appointer
from d2demu.agents.coordination.appointment import Appointment as Appointment
from d2demu.agents.coordination.appointment import Candidacy as Candidacy
from d2demu.agents.coordination.appointment import Candidate as Candidate
from d2demu.agents.coordination.appointment import Score as Score
from d2demu.agents.coordination.appointment import highest as highest
from d2demu.agents.coordination.appointment import reported_betweenness as reported_betweenness
from d2demu.agents.coordination.budgets import Budget as Budget
from d2demu.agents.coordination.budgets import require_one_unit as require_one_unit
from d2demu.agents.coordination.epochs import EpochParams as EpochParams
from d2demu.agents.coordination.epochs import InEpoch as InEpoch
from d2demu.agents.coordination.epochs import Participant as Participant
from d2demu.agents.coordination.estimation import DemandEstimate as DemandEstimate
from d2demu.agents.coordination.graph import NeighbourGraph as NeighbourGraph
from d2demu.agents.coordination.graph import Neighbourhood as Neighbourhood
from d2demu.agents.coordination.leader import Leader as Leader
from d2demu.agents.coordination.member import Member as Member
from d2demu.agents.coordination.parts import hold as hold
from d2demu.agents.coordination.paths import Pathfinder as Pathfinder
from d2demu.agents.coordination.paths import Route as Route
from d2demu.agents.coordination.paths import ShortestPaths as ShortestPaths
from d2demu.agents.coordination.reliable import Answer as Answer
from d2demu.agents.coordination.reliable import Messenger as Messenger
from d2demu.agents.coordination.reliable import Reliable as Reliable
from d2demu.agents.coordination.rest import at_rest as at_rest
from d2demu.agents.coordination.rest import restless as restless
from d2demu.agents.coordination.routing import Router as Router
from d2demu.agents.coordination.routing import channel_named as channel_named
from d2demu.agents.coordination.stocking import RefillParams as RefillParams
from d2demu.agents.coordination.stocking import Stocker as Stocker
from d2demu.agents.coordination.stocking import largest_cache as largest_cache
