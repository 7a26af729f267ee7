"""User-file caching (UFC) of Liu, Li, Liu and Chen: important users propose, and files hold or reject them."""

from d2demu.agents import Scheme
from d2demu.agents.protocols.ufc import invariants as invariants
from d2demu.agents.protocols.ufc.params import UfcParams, check
from d2demu.agents.protocols.ufc.station import UfcStation
from d2demu.agents.protocols.ufc.user import UfcUser

UFC = Scheme(
    {"ue": [UfcUser], "important_user": [UfcUser], "helper": [UfcUser], "base_station": [UfcStation]},
    UfcParams,
    coordinated=True,
    check=check,
)
