"""CCSB: base stations that learn how groups of friends move and what they ask for, and cache for who will come.

From Liu, Sun and Zhang, "Context-Aware Caching With Social Behavior in MEC-enabled Wireless Cellular Networks".
See docs/schemes/ccsb.md.
"""

from d2demu.agents.protocols.ccsb import properties as properties
from d2demu.agents.protocols.ccsb.observing import CcsbDevice
from d2demu.agents.protocols.ccsb.params import CcsbParams, check
from d2demu.agents.protocols.ccsb.station import CcsbStation
from d2demu.agents.schemes import coordinated_scheme

CCSB = coordinated_scheme(CcsbDevice, CcsbStation, CcsbParams, check)
