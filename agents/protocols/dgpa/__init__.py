"""DGPA-SC: important users learn what to cache from their neighbours' votes.

From Ma et al., "Learning Automaton based Distributed Caching for Mobile Social Networks". See docs/schemes/dgpa.md.
"""

from d2demu.agents.protocols.dgpa import invariants as invariants
from d2demu.agents.protocols.dgpa.params import DgpaParams, check
from d2demu.agents.protocols.dgpa.station import DgpaStation
from d2demu.agents.protocols.dgpa.user import DgpaUser
from d2demu.agents.schemes import coordinated_scheme

DGPA = coordinated_scheme(DgpaUser, DgpaStation, DgpaParams, check)
