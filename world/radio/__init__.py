"""Who can hear whom, and how fast: channels, D2D links and base station coverage."""

from typing import Annotated, Final

from d2demu.world.parts import Part, chosen
from d2demu.world.radio.channel import Basics, Channel, DiscChannel, Propagation
from d2demu.world.radio.coverage import Coverage
from d2demu.world.radio.links import RangeLinks
from d2demu.world.radio.shannon import Shannon
from d2demu.world.radio.wifi import Wifi

CHANNELS: Final[dict[str, type[Part] | str]] = {"disc": DiscChannel, "shannon": Shannon, "wifi": Wifi}
AnyChannel = Annotated[Channel, chosen(Channel, "channel", CHANNELS)]

__all__ = ["AnyChannel", "Basics", "Channel", "Coverage", "DiscChannel", "Propagation", "RangeLinks", "Shannon"]
