"""Demand: which files there are, and who asks for which of them when."""

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Choice, Flash, Law, Weighted
from d2demu.world.demand.library import MAX_FILES, Catalogue, Library, RequestFile
from d2demu.world.demand.logs import logged_requests
from d2demu.world.demand.models import DEMAND_MODELS, AnyDemand, Mix
from d2demu.world.demand.ranked import CommunityFile, Tastes, Zipf
from d2demu.world.demand.requests import Batch, Demand, Replay, Requests
from d2demu.world.demand.script import Script
from d2demu.world.demand.shot_noise import ShotNoise
from d2demu.world.demand.sizes import SIZE_MODELS, Sizes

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
