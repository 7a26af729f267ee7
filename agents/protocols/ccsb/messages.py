"""What devices tell stations, and what stations tell each other. A cell is a station's place among all stations."""

from typing import Final

from d2demu.agents import Message
from d2demu.agents.coordination import Answer, Reliable

__stable_module__ = "d2demu.agents.protocols.ccsb.messages"

UNKNOWN: Final = -1
"""The type of a device that has not registered, and the origin of one that was in no report of groups."""


class Enquire(Reliable):
    """A station asks a device in its cell to register."""

    is_question = True


class Register(Answer):
    """A device's type and ties, in answer to `Enquire`."""

    user_type: int
    ties: tuple[tuple[int, float], ...]
    threshold: float | None
    """σ at the place where the device is, if the world has one."""


class Group(Message):
    """Members are in id order, and the first leads."""

    user_type: int
    members: tuple[int, ...]
    member_types: tuple[int, ...]


class CellGroups(Message):
    """A station to the others: the groups in my cell in this slot. Run folders call it `Census`."""

    __stable_id__ = "d2demu.agents.protocols.ccsb.messages:Census"
    slot: int
    groups: tuple[Group, ...]


class Visit(Message):
    """What a station saw, in one slot, of the users who are alike in the first three fields."""

    own_type: int
    group_type: int
    origin: int
    users: int
    leaders: int
    files: tuple[int, ...]


class Stats(Message):
    """A station's next observations. They are numbered from 1, without gaps, across restarts."""

    number: int
    slot: int
    """The slot in which they are sent, which follows the one that they are about."""
    visits: tuple[Visit, ...]


class Sync(Message):
    """A station has missed some of the receiver's `Stats`."""


class Snapshot(Message):
    """The sum of all the sender's `Stats` up to `number`."""

    number: int
    slot: int
    counts: tuple[tuple[int, int, int, int], ...]
    """The view, type, place and value of each count that is not 0."""
