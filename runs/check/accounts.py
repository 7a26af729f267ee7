"""What must add up at the end of every trial. These compare agents with the engine's counters, which no property sees.

Each returns a complaint, or `None`.
"""

from collections.abc import Callable

from d2demu.agents.stack.fetching import Fetching
from d2demu.agents.stack.serving import Serving
from d2demu.runs.engine.engine import Engine


def _copies(engine: Engine) -> str | None:
    counters = engine.report().counters
    sent, delivered, in_flight = (counters[f"messages/{fate}"] for fate in ("sent", "delivered", "in_flight"))
    dropped = engine.medium.dropped.total()
    if sent != delivered + dropped + in_flight:
        return f"{sent} copies were sent, but {delivered} delivered, {dropped} dropped and {in_flight} in flight."
    return None


def _requests(engine: Engine) -> str | None:
    for host in engine.hosts.values():
        if host.requests:
            fetches = host.protocol(Fetching).fetches.values() if host.slots else ()
            pursued = [fetch.request for fetch in fetches if fetch.request is not None]
            if (opened := engine.ledger.open_requests(host)) != pursued:
                return f"Agent {host.id} has the open requests {opened}, but fetches for {pursued}."
    return None


def _uploads(engine: Engine) -> str | None:
    on_air = [flight.transfer for flight in engine.world.active.values()]
    agenda = engine.agenda
    for host in engine.hosts.values():
        if host.running and isinstance(host.serving, Serving):
            sending, first = [transfer for transfer in on_air if transfer.sender == host.id], host.serving.queue[:1]
            # An order given in the last latency of a run never takes effect.
            if sending != first and (sending or agenda.now_us + engine.resolved.latency_us < agenda.end_us):
                return f"Agent {host.id} believes that it is sending {first}, but on the air is {sending}."
    return None


def _downloads(engine: Engine) -> str | None:
    for host in engine.hosts.values():
        if host.running and isinstance(host.fetching, Fetching):
            for part in host.fetching.parts.values():
                if part.transfer is not None and part.transfer not in engine.world.active:
                    file = host.fetching.fetches[part.fetch].file
                    return f"Agent {host.id} waits for file {file} from a transfer that is over."
    return None


ACCOUNTS: dict[str, Callable[[Engine], str | None]] = {
    "every_copy_is_counted": _copies,
    "every_open_request_is_pursued": _requests,
    "devices_send_the_head_of_their_queue": _uploads,
    "receivers_have_a_transfer": _downloads,
}
