"""The invariants of the fetch path. The checker judges them under every protocol, and no run imports them."""

from collections.abc import Sequence

from d2demu.agents.properties import always, eventually
from d2demu.agents.stack.attachment import Attaching, Attachment, Registering
from d2demu.agents.stack.fetching import Fetching
from d2demu.agents.stack.open_fetch import OpenFetch
from d2demu.agents.stack.serving import Serving, Uploading


def _has_a_way_out(fetch: OpenFetch, now_us: int) -> bool:
    timers = [part.timer for part in fetch.parts if part.transfer is None]
    if fetch.state != "idle" or not fetch.parts:
        timers.append(fetch.deadline if fetch.state == "waiting" else fetch.timer)
    return all(timer is not None and not timer.cancelled and timer.due_us > now_us for timer in timers)


def _adds_up(fetch: OpenFetch) -> bool:
    claims = [fetch.needs.unasked, *(part.claim for part in fetch.parts)]
    pieces = [*fetch.needs.whole, *(piece for claim in claims for piece in claim)]
    lacking = sum(sum(claim.values()) for claim in claims)
    return len(set(pieces)) == len(pieces) and 0 < lacking == fetch.size - sum(fetch.outcome.received.values())


@always(Fetching)
def every_fetch_has_a_way_out(nodes: Sequence[Fetching]) -> bool:
    """Whatever a fetch is not receiving has a timer or a transfer ahead of it, so it ends even if no message comes."""
    return all(_has_a_way_out(fetch, node._host.port.clock.now_us) for node in nodes for fetch in node.fetches.values())


@always(Fetching)
def no_byte_is_fetched_twice(nodes: Sequence[Fetching]) -> bool:
    """Each piece of an open fetch is whole, unasked or asked of one source, and it lacks just what it has not got."""
    return all(_adds_up(fetch) for node in nodes for fetch in node.fetches.values())


@always(Uploading)
def no_cache_passes_its_budget(nodes: Sequence[Uploading]) -> bool:
    """What a cache holds, added up anew, is within its capacity."""
    for node in nodes:
        store, library = node._host.store, node.library
        if store.unit == "bytes":
            taken = sum(library.bytes_of(file, store.held(file)) for file in store)
        else:
            taken = -(-sum(len(store.held(file)) for file in store) // library.pieces)
        if not taken == store.used <= store.capacity:
            return False
    return True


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
