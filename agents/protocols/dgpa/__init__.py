"""DGPA-SC: important users learn what to cache from their neighbours' votes.

From Ma et al., "Learning Automaton based Distributed Caching for Mobile Social Networks". See docs/schemes/dgpa.md.
"""

from d2demu.agents import Scheme
from d2demu.agents.protocols.dgpa import invariants
from d2demu.agents.protocols.dgpa.automaton import Automaton
from d2demu.agents.protocols.dgpa.params import DgpaParams, check
from d2demu.agents.protocols.dgpa.station import DgpaStation
from d2demu.agents.protocols.dgpa.user import DgpaUser

DGPA = Scheme(
    {"ue": (DgpaUser,), "important_user": (DgpaUser,), "helper": (DgpaUser,), "base_station": (DgpaStation,)},
    DgpaParams,
    coordinated=True,
    check=check,
)

__all__ = ["DGPA", "Automaton", "DgpaParams", "DgpaStation", "DgpaUser", "invariants"]
