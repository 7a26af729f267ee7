"""Where agents start, how they move, and when they are there at all. It exports what a user's model needs."""

from d2demu.world.movement.base import (
    MOBILITY_MODELS,
    PLACEMENTS,
    PRESENCE_MODELS,
    Mobility,
    Motion,
    Placement,
    Presence,
    Static,
)
from d2demu.world.movement.cells import Cells, Itinerary
from d2demu.world.movement.group import Group
from d2demu.world.movement.legs import Leg, Legs, travel
from d2demu.world.movement.placements import Centre, Clusters, Disc, FromFile, Grid, Points, Poisson, Uniform
from d2demu.world.movement.presence import Churn, ContactSpells, Schedule
from d2demu.world.movement.social_groups import SocialGroups
from d2demu.world.movement.streets import Route, Streets
from d2demu.world.movement.trace import Trace
from d2demu.world.movement.walks import GaussMarkov, Walk
from d2demu.world.movement.waypoint import Waypoint
from d2demu.world.movement.working_day import WorkingDay

PLACEMENTS.update(
    uniform=Uniform,
    poisson=Poisson,
    disc=Disc,
    clusters=Clusters,
    points=Points,
    centre=Centre,
    grid=Grid,
    file=FromFile,
)
MOBILITY_MODELS.update(
    static=Static,
    waypoint=Waypoint,
    walk=Walk,
    gauss_markov=GaussMarkov,
    group=Group,
    streets=Streets,
    route=Route,
    working_day=WorkingDay,
    cells=Cells,
    itinerary=Itinerary,
    flocks=SocialGroups,
    trace=Trace,
)
PRESENCE_MODELS.update(schedule=Schedule, churn=Churn, contacts=ContactSpells)

__all__ = ["Leg", "Legs", "Mobility", "Motion", "Placement", "Presence", "travel"]
