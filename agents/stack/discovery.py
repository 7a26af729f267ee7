"""Discovery: who is near, and what they hold. Adverts and changes of links go straight to `peers.py`."""

from d2demu.agents.beacons import Beacons
from d2demu.agents.events import CacheChanged, Left, RoleChanged
from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack import peers
from d2demu.world.units import MICROS, NEVER, to_micros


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
            peers.forget(self._host, peer)

    def readvertise(self) -> None:
        self._host.own_advert = None


class BeaconDiscovery(Discovery, stable_id="BeaconDiscovery"):
    """Adverts go out at multiples of `beacon_every`. A peer is lost when `beacon_misses` in a row have not come."""

    def start(self) -> None:
        period_us = to_micros(self.network.beacon_every_s)
        self._host.beacons = Beacons(min(self.network.beacon_misses * period_us, NEVER))
        self.after(-self._host.port.clock.now_us % period_us / MICROS, self.begin)

    def begin(self) -> None:
        # A device that was away at its first beacon comes here late, and must find the common phase again.
        period_us = to_micros(self.network.beacon_every_s)
        if wait_us := -self._host.port.clock.now_us % period_us:
            self.after(wait_us / MICROS, self.begin)
        else:
            self._host.beacon = self.every(self.network.beacon_every_s, self.beacon)
            self.beacon()

    def beacon(self) -> None:
        """Send one beacon. For the timer that the host knows as its `beacon`, the engine makes these calls itself."""
        host = self._host
        peers.forget_silent(host, host.port.clock.now_us)
        host.port.medium.broadcast(host, peers.own_advert(host))


class LinkDiscovery(Discovery, stable_id="LinkDiscovery"):
    """The link layer says who is near. Adverts go out on meeting and on each change."""

    def readvertise(self) -> None:
        before, self._host.own_advert = self._host.own_advert, None
        if self._host.adverts and (advert := peers.own_advert(self._host)) != before:
            self.broadcast(advert)
