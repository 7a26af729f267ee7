"""Demand: which files there are, and who asks for which of them when."""

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Choice, Law, Weighted
from d2demu.world.demand.library import Catalogue, Library
from d2demu.world.demand.logs import logged_requests
from d2demu.world.demand.models import AnyDemand
from d2demu.world.demand.ranked import Zipf
from d2demu.world.demand.requests import Batch, Demand, Replay, Requests
from d2demu.world.demand.sizes import Sizes

__all__ = [
    "AnyDemand",
    "Audience",
    "Batch",
    "Catalogue",
    "Choice",
    "Demand",
    "Drawn",
    "Law",
    "Library",
    "Replay",
    "Requests",
    "Sizes",
    "Weighted",
    "Zipf",
    "logged_requests",
]
