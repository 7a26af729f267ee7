"""The last beacon that a device has had from each of its peers."""

from bisect import bisect_left

from d2demu.agents.adverts import Advert


class Beacons:
    """Arrays in the order of the peers' ids.

    An instant's beacons also come in that order, so each mostly finds its entry right after the one before. With dicts
    in their place, looking up entries took a third of a run of 1,500 phones.
    """

    __slots__ = ("_adverts", "_all_heard_until_us", "_next", "_peers", "_silence_us", "_times_us")

    def __init__(self, silence_us: int) -> None:
        self._silence_us = silence_us
        self._peers: list[int] = []
        self._adverts: list[Advert] = []
        self._times_us: list[int] = []
        self._next = 0
        self._all_heard_until_us = 0
        """No peer can count as silent until after this time."""

    def hear(self, peer: int, advert: Advert, now_us: int) -> bool:
        """Note a beacon, and return whether its sender or its advert is new."""
        place, count = self._next, len(self._peers)
        if place >= count or self._peers[place] != peer:
            place = bisect_left(self._peers, peer)
            if place == count or self._peers[place] != peer:
                self._peers.insert(place, peer)
                self._adverts.insert(place, advert)
                self._times_us.insert(place, now_us)
                self._next = place + 1
                return True
        self._next = place + 1 if place + 1 < count else 0
        self._times_us[place] = now_us
        if self._adverts[place] is advert:
            return False
        known, self._adverts[place] = self._adverts[place], advert
        return known != advert

    def silent(self, now_us: int) -> list[int] | None:
        """Return the peers that have not been heard for too long, in order, or `None`. The caller forgets them."""
        if now_us <= self._all_heard_until_us:
            return None
        found, oldest_us = [], now_us
        for place in range(len(self._peers)):
            heard_us = self._times_us[place]
            if heard_us + self._silence_us < now_us:
                found.append(self._peers[place])
            elif heard_us < oldest_us:
                oldest_us = heard_us
        self._all_heard_until_us = oldest_us + self._silence_us
        return found or None

    def forget(self, peer: int) -> None:
        """Drop the entry of a peer that has one."""
        place = bisect_left(self._peers, peer)
        del self._peers[place], self._adverts[place], self._times_us[place]
