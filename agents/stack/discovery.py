"""Discovery: who is near, and what they hold."""

from d2demu.agents.adverts import NO_ADVERT, Advert, PieceAdvert
from d2demu.agents.events import Advertised, CacheChanged, Left, Overheard, PeerFound, PeerLost, RoleChanged
from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack.signals import LinkDown, LinkUp
from d2demu.world.units import MICROS, to_micros

_FOUND, _LOST, _ADVERTISED = PeerFound(), PeerLost(), Advertised()


class Discovery(Protocol, stable_id="Discovery"):
    """What both modes share: the device's own advert, and the table of its peers' adverts."""

    @on(CacheChanged)
    def announce_cache(self, event: CacheChanged, _: int) -> None:
        self.readvertise()

    @on(RoleChanged)
    def announce_role(self, event: RoleChanged, _: int) -> None:
        self.readvertise()

    @on(Left)
    def forget_all(self, event: Left, _: int) -> None:
        for peer in self.peers:
            self.forget(peer)

    def readvertise(self) -> None:
        self._host.own_advert = None

    def own_advert(self) -> Advert:
        host = self._host
        if host.own_advert is None:
            listens = Overheard in host.table
            advert = Advert((), host.role, listens) if host.selfish else host.store.advert(host.role, listens)
            host.own_advert = NO_ADVERT if advert == NO_ADVERT else advert
        return host.own_advert

    def meet(self, peer: int, advert: Advert) -> None:
        host = self._host
        host.adverts[peer] = advert
        host.peers_changed("found", peer)
        if PeerFound in host.table:
            host.emit(_FOUND, peer)

    def forget(self, peer: int) -> None:
        host = self._host
        del host.adverts[peer]
        host.peers_changed("lost", peer)
        if PeerLost in host.table:
            host.emit(_LOST, peer)


class BeaconDiscovery(Discovery, stable_id="BeaconDiscovery"):
    """Adverts go out at multiples of `beacon_every`. A peer is lost when `beacon_misses` in a row have not come."""

    def start(self) -> None:
        self.heard_us: dict[int, int] = {}
        period_us = to_micros(self.network.beacon_every_s)
        self.silence_us = self.network.beacon_misses * period_us
        self.after(-self._host.port.clock.now_us % period_us / MICROS, self.begin)

    def begin(self) -> None:
        # A device that was away at its first beacon comes here late, and must find the common phase again.
        period_us = to_micros(self.network.beacon_every_s)
        if wait_us := -self._host.port.clock.now_us % period_us:
            self.after(wait_us / MICROS, self.begin)
        else:
            self.every(self.network.beacon_every_s, self.beacon)
            self.beacon()

    def beacon(self) -> None:
        host = self._host
        if self.heard_us:
            oldest_us = host.port.clock.now_us - self.silence_us
            if min(self.heard_us.values()) < oldest_us:
                for peer in sorted(peer for peer, time_us in self.heard_us.items() if time_us < oldest_us):
                    self.forget(peer)
        advert = host.own_advert
        host.port.medium.broadcast(host, self.own_advert() if advert is None else advert)

    @on(PieceAdvert)
    @on(Advert)
    def hear(self, advert: Advert, peer: int) -> None:
        host = self._host
        self.heard_us[peer] = host.port.clock.now_us
        known = host.adverts.get(peer)
        if known is None:
            self.meet(peer, advert)
        elif known is advert or known == advert:
            return
        host.adverts[peer] = advert
        host.emit(_ADVERTISED, peer)

    def forget(self, peer: int) -> None:
        del self.heard_us[peer]
        super().forget(peer)


class LinkDiscovery(Discovery, stable_id="LinkDiscovery"):
    """The link layer says who is near. Adverts go out on meeting and on each change."""

    @on(LinkUp)
    def greet(self, event: LinkUp, peer: int) -> None:
        self.meet(peer, NO_ADVERT)
        if self._host.own_advert is not NO_ADVERT and self.own_advert() != NO_ADVERT:
            self.send(peer, self.own_advert())

    @on(LinkDown)
    def part(self, event: LinkDown, peer: int) -> None:
        if peer in self._host.adverts:
            self.forget(peer)

    def readvertise(self) -> None:
        before, self._host.own_advert = self._host.own_advert, None
        if self._host.adverts and self.own_advert() != before:
            self.broadcast(self.own_advert())

    @on(PieceAdvert)
    @on(Advert)
    def hear(self, advert: Advert, peer: int) -> None:
        if peer in self._host.adverts:
            self._host.adverts[peer] = advert
            self._host.emit(_ADVERTISED, peer)
