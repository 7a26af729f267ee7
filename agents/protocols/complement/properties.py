"""What must hold of `complement` and `popular_shared`, whatever the network does to them."""

from collections.abc import Sequence

from d2demu.agents import always
from d2demu.agents.protocols.complement.device import Complement
from d2demu.agents.protocols.complement.sharing import SharingCache


@always(SharingCache)
def no_request_is_counted_twice(devices: Sequence[SharingCache]) -> bool:
    """A device has counted its own user's requests, and at most one for each place in its logs."""
    return all(device.requests <= device.tally.taken <= sum(device.tally.lengths) for device in devices)


@always(SharingCache)
def a_swap_never_leaves_a_place_empty(devices: Sequence[SharingCache]) -> bool:
    """A file goes only once its successor is here, so a cache of files is full or holds all that it ever took in."""
    return all(
        len(device.cache) == min(device.cache.capacity, device.admitted)
        for device in devices
        if device.cache.unit == "files" and device.library.pieces == 1
    )


@always(Complement)
def the_circle_follows_discovery(devices: Sequence[Complement]) -> bool:
    """The peers that it takes to be near are those that discovery names, with the files that they advertise."""
    for device in devices:
        near = {peer: known.files for peer, known in device.frequent.known.items() if known.near}
        peers = [peer for peer in device.peers if device.may_trade(peer)]
        if sorted(near) != peers or any(len(advert := device.advert(p)) and advert.files != near[p] for p in peers):
            return False
    return True


@always(Complement)
def chances_are_probabilities(devices: Sequence[Complement]) -> bool:
    return all(
        0 <= device.frequent.chance(known, device.present_s) < 1
        and (known.need is None or 0 <= known.need.reach < 1)
        and 0 < device.own_share < 1
        for device in devices
        for known in device.frequent.known.values()
    )
