"""What DGPA-SC's devices and stations have in common."""

from d2demu.agents.coordination import Participant
from d2demu.agents.protocols.dgpa.params import DgpaParams


class DgpaParty(Participant, stable_id="DgpaParty"):
    """Any agent that runs DGPA-SC. A property of this class sees both sides."""

    channel = 1
    params: DgpaParams
