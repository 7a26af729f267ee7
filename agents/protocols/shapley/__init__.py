"""Seeding by Shapley value, after Soorki et al. See docs/schemes/shapley.md."""

from d2demu.agents.protocols.shapley import properties as properties
from d2demu.agents.protocols.shapley.params import ShapleyParams, check
from d2demu.agents.protocols.shapley.station import Seeder
from d2demu.agents.protocols.shapley.user import User
from d2demu.agents.schemes import coordinated_scheme

SHAPLEY = coordinated_scheme(User, Seeder, ShapleyParams, check)
