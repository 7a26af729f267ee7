"""The invariants of the fetch path. The checker judges them under every protocol, and no run imports them."""

from collections.abc import Sequence

from d2demu.agents.properties import always, eventually
from d2demu.agents.stack.attachment import Attaching, Attachment, Registering
from d2demu.agents.stack.fetching import Fetching, OpenFetch
from d2demu.agents.stack.serving import Serving


def _has_a_way_out(fetch: OpenFetch, now_us: int) -> bool:
    timer = fetch.deadline if fetch.state == "waiting" else fetch.timer
    return fetch.state == "receiving" or (timer is not None and not timer.cancelled and timer.due_us > now_us)


@always(Fetching)
def every_fetch_has_a_way_out(nodes: Sequence[Fetching]) -> bool:
    """A fetch that is not receiving has a timer ahead of it, so it ends even if no message ever comes."""
    return all(_has_a_way_out(fetch, node._host.port.clock.now_us) for node in nodes for fetch in node.fetches.values())


@always(Fetching)
def no_byte_is_fetched_twice(nodes: Sequence[Fetching]) -> bool:
    """An open fetch lacks some of its file, and has been credited with exactly the bytes before its offset."""
    return all(
        fetch.offset < node.library.size_of(fetch.file)
        and (fetch.relayed_for is not None or fetch.offset == sum(fetch.outcome.received.values()))
        for node in nodes
        for fetch in node.fetches.values()
    )


@always(Serving)
def every_promise_is_being_kept(nodes: Sequence[Serving]) -> bool:
    """What a device has promised is in its queue, or on its way to it as a relay: once, and nothing else is."""
    for node in nodes:
        if node.promised or node.queue:
            relayed = [fetch.relayed_for for fetch in node._host.protocol(Fetching).fetches.values()]
            queued = [(transfer.receiver, transfer.fetch) for transfer in node.queue]
            if sorted([*queued, *filter(None, relayed)]) != sorted(node.promised):
                return False
    return True


@eventually(Attachment)
def rosters_match_cells(nodes: Sequence[Attachment]) -> bool:
    """A station lists each device that it has accepted, and no device elsewhere that it is not about to drop."""
    devices = {node.id: node for node in nodes if isinstance(node, Attaching)}
    for station in (node for node in nodes if isinstance(node, Registering)):
        cell = {device.id for device in devices.values() if device.station == station.id}
        accepted = {device for device in cell if devices[device].accepted}
        if not accepted <= station.roster.keys() <= cell | station.leaving.keys():
            return False
    return True
