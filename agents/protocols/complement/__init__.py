"""`complement`: each device keeps what its neighbourhood lacks. See docs/schemes/complement.md."""

from d2demu.agents import Params, Protocol, Scheme
from d2demu.agents.protocols.complement import properties as properties
from d2demu.agents.protocols.complement.device import Complement, ComplementParams
from d2demu.agents.protocols.complement.sharing import PopularShared, SharingParams
from d2demu.agents.protocols.plain import POPULAR


def _on_devices(device: type[Protocol], params: type[Params]) -> Scheme:
    """A base station has no peers, so one that is given the scheme keeps what its cell asks for most."""
    return Scheme({**POPULAR.parts, "ue": (device,), "important_user": (device,), "helper": (device,)}, params)


COMPLEMENT = _on_devices(Complement, ComplementParams)
POPULAR_SHARED = _on_devices(PopularShared, SharingParams)
