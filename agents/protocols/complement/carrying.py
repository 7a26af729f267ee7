"""Errands that are passed on: who waits for which files, and how likely a device is to meet them again in time.

Each user has one list of open requests, stamped by its own clock. A device keeps the newest list that it has heard of
for each user, so a list that is repeated or late changes nothing. An empty list calls off the one before it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from d2demu.agents.protocols.complement.messages import OpenRequests

HOPS: Final = 3
"""How far a list goes from its user."""
MOST_LISTS: Final = 32
_MOST_MET: Final = 256
_GAP_EXPONENT: Final = 0.3
_SHORTEST_GAP: Final = 0.02
"""As a share of the time that is left."""


def chance_of_return(apart_s: float, left_s: float) -> float:
    """Return the chance that two people who parted `apart_s` ago meet again within `left_s`.

    The gaps between the meetings of a pair follow a power law, so those who have just met are likely to meet again.
    """
    return float(1 - ((apart_s + _SHORTEST_GAP * left_s) / (apart_s + left_s)) ** _GAP_EXPONENT)


@dataclass(slots=True)
class _Heard:
    stamp_s: float
    hops: int
    until_s: dict[int, float]
    """The deadline of each file."""
    ends_s: float
    """The last deadline of this list and of those that it replaced."""


class ErrandLists:
    """The lists that a device has heard of, and when it last met each peer. Times are on its own clock."""

    __slots__ = ("lists", "parted_s")

    def __init__(self) -> None:
        self.lists: dict[int, _Heard] = {}
        self.parted_s: dict[int, float] = {}

    def part(self, peer: int, now: float) -> None:
        """Note the end of a meeting."""
        self.parted_s.pop(peer, None)
        self.parted_s[peer] = now
        if len(self.parted_s) > _MOST_MET:
            del self.parted_s[next(iter(self.parted_s))]

    def take(self, heard: OpenRequests, now: float) -> bool:
        """Keep a list unless a newer one of its user is known. Return whether it was kept."""
        old = self.lists.get(heard.user)
        # A user may change its list twice at one instant, so a first-hand list also replaces one with its own stamp.
        if old and (heard.stamp_s < old.stamp_s or (heard.stamp_s == old.stamp_s and heard.hops > 1)):
            return False
        until_s = {file: now + left_s for file, left_s in zip(heard.files, heard.left_s, strict=True)}
        self.lists.pop(heard.user, None)
        ends_s = max([old.ends_s if old else now, *until_s.values()])
        self.lists[heard.user] = _Heard(heard.stamp_s, heard.hops, until_s, ends_s)
        if len(self.lists) > MOST_LISTS:
            del self.lists[next(iter(self.lists))]
        return True

    def to_pass_on(self, peer: int, now: float) -> list[OpenRequests]:
        """Return the lists to tell a peer, and forget those that have run out."""
        self.lists = {user: heard for user, heard in self.lists.items() if heard.ends_s > now}
        return [
            open_requests(user, heard.stamp_s, heard.hops + 1, heard.until_s, now)
            for user, heard in self.lists.items()
            if heard.hops < HOPS and user != peer
        ]

    def among(self, files: set[int], now: float) -> Iterator[tuple[int, int, float]]:
        """Yield the user, the file and the time left of each open request for one of these files."""
        for user, heard in self.lists.items():
            if not files.isdisjoint(heard.until_s):
                yield from ((user, f, end_s - now) for f, end_s in heard.until_s.items() if f in files and end_s > now)

    def deliver(self, user: int, file: int) -> None:
        """Forget a request that this device has answered."""
        if heard := self.lists.get(user):
            heard.until_s.pop(file, None)


def open_requests(user: int, stamp_s: float, hops: int, until_s: dict[int, float], now: float) -> OpenRequests:
    """Return a user's list as a message, without the files that have less than a second left."""
    left_s = {file: int(end_s - now) for file, end_s in until_s.items() if end_s >= now + 1}
    return OpenRequests(user, stamp_s, hops, tuple(left_s), tuple(left_s.values()))
