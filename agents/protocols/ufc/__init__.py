"""User-file caching (UFC) of Liu, Li, Liu and Chen: important users propose, and files hold or reject them."""

from d2demu.agents.protocols.ufc import invariants as invariants
from d2demu.agents.protocols.ufc.params import UfcParams, check
from d2demu.agents.protocols.ufc.station import UfcStation
from d2demu.agents.protocols.ufc.user import UfcUser
from d2demu.agents.schemes import coordinated_scheme

UFC = coordinated_scheme(UfcUser, UfcStation, UfcParams, check)
