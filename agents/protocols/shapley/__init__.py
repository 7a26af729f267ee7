"""Seeding by Shapley value, after Soorki et al. See docs/schemes/shapley.md."""

from d2demu.agents import Scheme
from d2demu.agents.protocols.shapley import properties
from d2demu.agents.protocols.shapley.params import Choice, ShapleyParams, check
from d2demu.agents.protocols.shapley.station import Seeder
from d2demu.agents.protocols.shapley.user import User

SHAPLEY = Scheme(
    {"ue": (User,), "important_user": (User,), "helper": (User,), "base_station": (Seeder,)},
    ShapleyParams,
    coordinated=True,
    check=check,
)

__all__ = ["SHAPLEY", "Choice", "Seeder", "ShapleyParams", "User", "properties"]
