"""What the scheme's devices and stations have in common."""

from d2demu.agents.coordination import Participant, channel_named
from d2demu.agents.protocols.shapley.params import ShapleyParams


class ShapleyNode(Participant, stable_id="ShapleyParty"):
    """Any agent that runs the scheme. A property of this class sees both sides."""

    channel = channel_named("shapley")
    params: ShapleyParams
