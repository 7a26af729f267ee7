"""What UFC adds to the messages of epochs, paths and appointment."""

from d2demu.agents import Message
from d2demu.agents.coordination import InEpoch
from d2demu.agents.protocols.ufc.formulas import Wish

__stable_module__ = "d2demu.agents.protocols.ufc.messages"


class Demand(InEpoch):
    """General user to its important neighbours: my row of P, and the bit/s that I get from each of you."""

    row: tuple[tuple[int, float], ...]
    rates: tuple[tuple[int, float], ...]


class Propose(InEpoch):
    """Important user to a file's proxy. The proposal is held until it is rejected."""

    file: int
    delay: float
    slots: int


class Reject(InEpoch):
    """A file's proxy to an important user: your proposal is no longer held."""

    file: int


class Exhausted(InEpoch):
    """Important user to station: I have made this many proposals, and have no file left to try."""

    proposals: int


class Wishes(InEpoch):
    """Important user to a station that places files itself: my whole list, if it needs one."""

    wishes: tuple[Wish, ...]
    slots: int


class WishesInBytes(Wishes):
    """The same from a user whose `slots` count bytes."""


class Filled(InEpoch):
    """Important user with a cache in bytes to station: after this many proposals and rejections, no other file fits."""

    proposals: int
    rejections: int


class Commit(InEpoch):
    """Station to every member: hold these files."""

    files: tuple[int, ...]


class Asked(Message):
    """General user to its important neighbours, for the RUC baseline: I have just asked for this file."""

    file: int
