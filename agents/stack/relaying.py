"""Finding a holder that is several hops away, by a search that `max_hops` limits.

A device that holds the file, or has an advert of it, answers. Any other may pass the search on, in one of two ways:

- In a flood, every device passes it on at once. Among n neighbours, that delivers n * n copies.
- In a pruned search, each copy lists its sender's peers. A device waits for a random slot, crosses off the peers that
  the copies it hears have reached, and passes the search on only if one is left (Peng and Lu, "On the reduction of
  broadcast redundancy in mobile ad hoc networks"). All devices of one hop share a window of slots, and the next hop's
  window opens after it. So the first copy that a device hears came by a shortest path, as in a flood.
"""

from typing import TypeAlias

from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack.signals import Found, PrunedSearch, Search

Key: TypeAlias = tuple[int, int, int]
"""A search's requester, fetch number and round."""

SLOTS = 8
"""The slots of a window, each one latency long."""


class Relaying(Protocol, stable_id="Relaying"):
    """Floods searches outwards and passes their answers back. The file is then stored and forwarded by `Serving`."""

    def start(self) -> None:
        self.seen: dict[Key, None] = {}

    def search(self, fetch: int, round_: int, file: int) -> float:
        """Start a search for this device, and return how many seconds its answer may take."""
        self.broadcast(self.first_copy(fetch, round_, file))
        return self.network.timeout_s * (self.network.max_hops - 1) + self.waiting_s()

    def first_copy(self, fetch: int, round_: int, file: int) -> Search:
        return Search(fetch, round_, file, (self.id,))

    def waiting_s(self) -> float:
        """Return how long relays may hold a search back in all."""
        return 0.0

    @on(Search)
    def look(self, search: Search, sender: int) -> None:
        if self.is_new(search, sender) and (path := self.answer(search, sender)):
            self.broadcast(Search(search.fetch, search.round, search.file, path))

    def is_new(self, search: Search, sender: int) -> bool:
        """Return whether this device takes part in a search and has not yet seen it. From now on, it has."""
        network, key = self.network, _key_of(search)
        if self._host.selfish or key in self.seen or self.id in search.path or not self.may_serve(sender):
            return False
        self.seen[key] = None
        self.after(network.timeout_s * network.max_hops + self.waiting_s(), self.forget, key)
        return True

    def answer(self, search: Search, sender: int) -> tuple[int, ...] | None:
        """Answer a search if this device can. If not, return the path with which it may go on, if it has hops left."""
        path = (*search.path, self.id)
        holders = [
            peer
            for peer in self.peers
            if search.file in self.advert(peer) and peer not in path and self.may_serve(peer)
        ]
        if search.file in self._host.store:
            self.send(sender, Found(search.fetch, path))
        elif holders:
            self.send(sender, Found(search.fetch, (*path, holders[(path[0] + search.file) % len(holders)])))
        elif len(path) < self.network.max_hops:
            return path
        return None

    @on(Found)
    def pass_back(self, found: Found, sender: int) -> None:
        if (place := found.path.index(self.id)) and self.may_serve(sender):
            self.send(found.path[place - 1], found)

    def may_serve(self, peer: int) -> bool:
        return not self.network.friends_only or peer in self.ties

    def forget(self, key: Key) -> None:
        del self.seen[key]


class PrunedRelaying(Relaying, stable_id="PrunedRelaying"):
    """Passes a search on only if that brings it to a peer which no other copy has reached."""

    def start(self) -> None:
        super().start()
        self.unreached: dict[Key, set[int]] = {}
        """For each search that waits for its slot, the peers that may not have heard it."""

    def first_copy(self, fetch: int, round_: int, file: int) -> Search:
        return PrunedSearch(fetch, round_, file, (self.id,), self.audience(), 0)

    def waiting_s(self) -> float:
        return (self.network.max_hops - 2) * (SLOTS - 1) * self.network.latency_s

    def audience(self) -> tuple[int, ...]:
        """Return the peers that would take a search from this device."""
        return tuple(filter(self.may_serve, self.peers))

    @on(PrunedSearch)
    def consider(self, search: PrunedSearch, sender: int) -> None:
        key = _key_of(search)
        if key in self.unreached:
            self.unreached[key].difference_update(search.path, search.reached)
        elif (
            self.is_new(search, sender)
            and (path := self.answer(search, sender))
            and (unreached := set(self.audience()).difference(path, search.reached))
        ):
            self.unreached[key] = unreached
            # Each slot is about twice as likely as the one before, so few go first however many are waiting.
            slot = self.random.getrandbits(SLOTS - 1).bit_length()
            wait_s = (search.slots_left + slot) * self.network.latency_s
            self.after(wait_s, self.pass_on, key, search.file, path, SLOTS - 1 - slot)

    def pass_on(self, key: Key, file: int, path: tuple[int, ...], slots_left: int) -> None:
        if self.unreached.pop(key, None):
            self.broadcast(PrunedSearch(key[1], key[2], file, path, self.audience(), slots_left))


def _key_of(search: Search) -> Key:
    return search.path[0], search.fetch, search.round
