"""What the scheme's devices and stations have in common."""

from d2demu.agents.coordination import Participant
from d2demu.agents.protocols.shapley.params import ShapleyParams


class ShapleyParty(Participant, stable_id="ShapleyParty"):
    """Any agent that runs the scheme. A property of this class sees both sides."""

    channel = 53
    params: ShapleyParams
