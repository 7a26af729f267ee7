"""What DGPA-SC's devices and stations have in common."""

from d2demu.agents.coordination import Participant, channel_named
from d2demu.agents.protocols.dgpa.params import DgpaParams


class DgpaNode(Participant, stable_id="DgpaParty"):
    """Any agent that runs DGPA-SC. A property of this class sees both sides."""

    channel = channel_named("dgpa")
    params: DgpaParams
