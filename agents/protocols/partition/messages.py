"""What stations, devices and the leaders of pools tell each other.

A window is one round of reports and plans. Its number is the microsecond at which it opened, so it grows across a
restart of the station.
"""

from functools import lru_cache
from typing import Final

import numpy as np

from d2demu.agents import Message
from d2demu.agents.protocols.partition.formulas import CachePlan, Preference
from d2demu.agents.protocols.partition.params import CellLoad

__stable_module__ = "d2demu.agents.protocols.partition.messages"


class Listing(Message):
    """A preference on the air: files with their chances, or files in the order of a Zipf law."""

    files: tuple[int, ...] = ()
    chances: tuple[float, ...] = ()
    total: float = 0.0
    exponent: float = 0.0
    first: int = 0
    """Instead of `files`: that many of the catalogue's first, in id order."""

    @classmethod
    def of(cls, preference: Preference) -> "Listing":
        """Return a preference in the form that a message can hold."""
        return cls(tuple(preference.files.tolist()), tuple(preference.chances.tolist()))

    def preference(self) -> Preference:
        """Return the preference that this stands for."""
        if self.first:
            return _zipf_by_id(self.first, self.total, self.exponent)
        if self.total:
            return Preference.zipf(self.files, self.total, self.exponent)
        return Preference(np.array(self.files, dtype=np.int64), np.array(self.chances, dtype=np.float64))


NO_LISTING: Final = Listing()


@lru_cache(maxsize=4)
def _zipf_by_id(files: int, total: float, exponent: float) -> Preference:
    return Preference.zipf(np.arange(files), total, exponent)


class Load(Message):
    """Station to cell: a window opens, so send a profile."""

    window: int
    span_s: float
    """A device that has moved within this time is mobile."""
    known: tuple[int, ...]
    """The devices whose static list need not be sent again."""


class Profile(Message):
    """Device to station."""

    window: int
    mobile: bool
    team: int | None
    """The leader of the group that it travels with."""
    capacity: int
    reach: tuple[int, ...]
    """The peers of a helper that can join a pool."""
    static: Listing | None
    dynamic: Listing
    asked: tuple[int, ...]
    """Its user's requests since the last profile, where preferences are estimated."""


class Feed(Message):
    """Station to cell: it is underloaded, so plan and refill."""

    window: int
    load: CellLoad
    until_s: float | None
    """When the overload returns, if it ever does."""
    static: Listing
    dynamic: Listing
    followers: tuple[int, ...]
    """The helpers that are to wait for the leader of their pool."""


class CatchUp(Message):
    """Holder to station: it may have missed feeds, and this is the window of its last."""

    window: int


class Query(Message):
    """Planner to station, and on to the station of the cell that it is about."""

    window: int
    number: int
    planner: int
    cell: int
    among: tuple[int, ...] | None
    """The devices that the planner reaches, or `None` for the whole cell."""
    nomads: bool
    ties: tuple[int, ...]
    team: int | None
    known: tuple[int, ...]


class Neighbour(Message):
    """One device's preferences, for a planner."""

    device: int
    static: Listing | None
    """`None` if the planner has it already."""
    dynamic: Listing


class Profiles(Message):
    """The answer to a query, back along its path."""

    window: int
    number: int
    planner: int
    neighbours: tuple[Neighbour, ...]
    pool: tuple[tuple[int, int], ...]
    """The planner's followers, each with its capacity."""


class Assign(Message):
    """Leader to follower."""

    window: int
    plan: CachePlan
