"""What UFC's devices and stations have in common."""

from d2demu.agents.coordination import Participant, channel_named
from d2demu.agents.protocols.ufc.params import UfcParams


class UfcNode(Participant, stable_id="UfcParty"):
    """Any agent that runs UFC. A property of this class sees both sides."""

    channel = channel_named("ufc")
    params: UfcParams
