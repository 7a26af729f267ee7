"""Demand: which files there are, and who asks for which of them when. It exports what a user's model needs."""

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Choice, Law, Weighted
from d2demu.world.demand.requests import Demand, Replay, Requests
from d2demu.world.demand.sizes import Sizes

__all__ = ["Audience", "Choice", "Demand", "Drawn", "Law", "Replay", "Requests", "Sizes", "Weighted"]
