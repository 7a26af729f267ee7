"""What discovery does to an agent's table of peers. The engine calls these directly, since they are most of a run."""

from d2demu.agents.adverts import NO_ADVERT, Advert
from d2demu.agents.events import Advertised, Overheard, PeerFound, PeerLost
from d2demu.agents.host import Host
from d2demu.agents.messages import encode

_FOUND, _LOST, _ADVERTISED = PeerFound(), PeerLost(), Advertised()


def own_advert(host: Host) -> Advert:
    """Return a device's advert. It is made and encoded once, and is the same object until it changes."""
    if host.own_advert is None:
        listens = Overheard in host.table
        advert = Advert((), host.role, listens) if host.selfish else host.store.advert(host.role, listens)
        host.own_advert, host.advert_body = NO_ADVERT if advert == NO_ADVERT else advert, encode(advert)
    return host.own_advert


def hear(host: Host, advert: Advert, peer: int, now_us: int) -> None:
    """Take in an advert. With beacons, it also finds its sender."""
    if host.beacons is None:
        if peer not in host.adverts:
            return
    elif not host.beacons.hear(peer, advert, now_us):
        return
    elif peer not in host.adverts:
        _meet(host, peer)
    host.adverts[peer] = advert
    if Advertised in host.table:
        host.emit(_ADVERTISED, peer)


def forget_silent(host: Host, now_us: int) -> None:
    """Forget the peers whose beacons have not come for too long."""
    if host.beacons is not None and (silent := host.beacons.silent(now_us)) is not None:
        for peer in silent:
            forget(host, peer)


def greet(host: Host, peer: int) -> None:
    """Take in a peer that the link layer has found, and send it this device's advert unless that is empty."""
    _meet(host, peer)
    advert = own_advert(host)
    if advert is not NO_ADVERT and advert != NO_ADVERT:
        host.port.medium.send(host, peer, advert)


def forget(host: Host, peer: int) -> None:
    """Drop a peer, if it is one."""
    if host.adverts.pop(peer, None) is not None:
        if host.beacons is not None:
            host.beacons.forget(peer)
        host.peers_changed("lost", peer)
        if PeerLost in host.table:
            host.emit(_LOST, peer)


def _meet(host: Host, peer: int) -> None:
    host.adverts[peer] = NO_ADVERT
    host.peers_changed("found", peer)
    if PeerFound in host.table:
        host.emit(_FOUND, peer)
