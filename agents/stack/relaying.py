"""Finding a holder that is several hops away, by a flood that `max_hops` limits."""

from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack.signals import Found, Search


class Relaying(Protocol, stable_id="Relaying"):
    """Passes searches outwards and their answers back. The file itself is then stored and forwarded by `Serving`."""

    def start(self) -> None:
        self.seen: dict[tuple[int, int, int], None] = {}

    @on(Search)
    def look(self, search: Search, sender: int) -> None:
        host, network = self._host, self.network
        key = (search.path[0], search.fetch, search.round)
        if host.selfish or key in self.seen or self.id in search.path or not self.may_serve(sender):
            return
        self.seen[key] = None
        self.after(network.timeout_s * network.max_hops, self.forget, key)
        path = (*search.path, self.id)
        holders = [
            peer
            for peer in self.peers
            if search.file in self.advert(peer) and peer not in path and self.may_serve(peer)
        ]
        if search.file in host.store:
            self.send(sender, Found(search.fetch, path))
        elif holders:
            self.send(sender, Found(search.fetch, (*path, holders[(path[0] + search.file) % len(holders)])))
        elif len(path) < network.max_hops:
            self.broadcast(Search(search.fetch, search.round, search.file, path))

    @on(Found)
    def pass_back(self, found: Found, sender: int) -> None:
        if (place := found.path.index(self.id)) and self.may_serve(sender):
            self.send(found.path[place - 1], found)

    def may_serve(self, peer: int) -> bool:
        return not self.network.friends_only or peer in self.ties

    def forget(self, key: tuple[int, int, int]) -> None:
        del self.seen[key]
