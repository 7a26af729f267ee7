"""Fetching: a device's own cache, then peers that advertised the file, then relays, then the base station.

A fetch is always in one of four states, and each has a way out that needs no message to arrive:

- asking a source: a timeout repeats the `Get`, and after the last try moves on;
- searching over relays: a timeout moves on;
- waiting for a holder to come by: the deadline moves on;
- receiving: the link layer ends every transfer, and the next source carries on from the last byte.
"""

from dataclasses import dataclass, field
from typing import Literal

from d2demu.agents.events import Advertised, CacheChanged, Fetched, FetchFailed, Left, Overheard, Requested, Source
from d2demu.agents.port import Outcome
from d2demu.agents.protocol import Protocol, Via, on
from d2demu.agents.stack.relaying import Relaying
from d2demu.agents.stack.signals import Found, Get, Refuse, Relayed, TransferEnded, TransferStarted, Wait, Wanted
from d2demu.agents.timers import Timer
from d2demu.world.ids import pack_id
from d2demu.world.orders import Purpose, Stop


@dataclass(slots=True)
class OpenFetch:
    """One file on its way to this device."""

    number: int
    file: int
    purpose: Purpose
    via: Via | Literal["route"]
    request: int | None = None
    relayed_for: tuple[int, int] | None = None
    """The device, and its fetch number, for which this one relays."""
    offset: int = 0
    state: Literal["asking", "searching", "waiting", "receiving"] = "asking"
    source: int = -1
    route: tuple[int, ...] = ()
    transfer: int = -1
    tries: int = 0
    searches: int = 0
    searched: bool = False
    failed: dict[int, bool] = field(default_factory=dict)
    """The devices that did not deliver, and whether each is worth asking again later."""
    timer: Timer | None = None
    deadline: Timer | None = None
    outcome: Outcome = field(default_factory=Outcome)


class Fetching(Protocol, stable_id="Fetching"):
    """The receiving side of a device."""

    def start(self) -> None:
        self._host.fetching = self
        self.fetches: dict[int, OpenFetch] = {}
        # An answer to a fetch from before a crash may still come, and must match no new one.
        self.begun = pack_id(self._host.restarts, 0)

    # Where fetches come from

    @on(Requested)
    def request(self, event: Requested, _: int) -> None:
        host = self._host
        if any(advert.listens for advert in host.adverts.values()):
            self.broadcast(Wanted(event.file))
        fetch = self.begin(event.file, "request", "any", event.request)
        if host.profile.deadline_s and event.file not in host.store:
            fetch.deadline = self.after(host.profile.deadline_s, self.expire, fetch.number)
        self.proceed(fetch)

    @on(Wanted)
    def overhear(self, wanted: Wanted, peer: int) -> None:
        self._host.emit(Overheard(wanted.file), peer)

    def refill(self, file: int, via: Via) -> None:
        self.proceed(self.begin(file, "refill", via))

    def relay(self, get: Get, requester: int) -> None:
        """Get a file along a `Get`'s route, and tell the serving side how that ends."""
        fetch = self.begin(get.file, get.purpose, "route")
        fetch.relayed_for, fetch.offset = (requester, get.fetch), get.offset
        self.ask(fetch, get.route[0], get.route[1:])

    def begin(self, file: int, purpose: Purpose, via: Via | Literal["route"], request: int | None = None) -> OpenFetch:
        self.begun += 1
        fetch = self.fetches[self.begun] = OpenFetch(self.begun, file, purpose, via, request)
        self.step(fetch, "begin", detail="relay" if via == "route" else purpose)
        return fetch

    def step(self, fetch: OpenFetch, step: str, other: int = -1, detail: str = "") -> None:
        """Leave a trace for `d2demu explain`."""
        self._host.port.ledger.step(self._host, fetch, step, other, detail)

    # Choosing the next source

    def proceed(self, fetch: OpenFetch) -> None:
        host = self._host
        if fetch.via == "route" or not host.running:
            self.finish(fetch)
        elif fetch.file in host.store:
            self.credit(fetch, "self", self.library.size_of(fetch.file) - fetch.offset, self.id, 0)
            self.finish(fetch)
        elif (holder := self.next_holder(fetch)) is not None:
            self.ask(fetch, holder)
        elif fetch.via != "station" and self.network.max_hops > 1 and not fetch.searched and host.adverts:
            self.search(fetch)
        elif fetch.deadline:
            self.wait(fetch)
        elif fetch.via != "peers" and host.station is not None:
            fetch.via = "station"
            self.ask(fetch, host.station)
        else:
            self.finish(fetch)

    def next_holder(self, fetch: OpenFetch) -> int | None:
        host, network = self._host, self.network
        if fetch.via != "station":
            self.step(fetch, "look")
        if fetch.via == "station" or (len(fetch.failed) >= network.holders and not fetch.deadline):
            return None
        holders = sorted(
            peer for peer, advert in host.adverts.items() if fetch.file in advert and peer not in fetch.failed
        )
        if network.friends_only:
            holders = [peer for peer in holders if peer in self.ties]
        chooser = host.slots[host.profile.choosers[0]] if host.profile.choosers else self
        holder = chooser.choose_source(fetch.file, holders)
        if holder is None or holder in fetch.failed or holder == self.id or holder in network.stations:
            return None
        return host.known_agent(holder)

    def ask(self, fetch: OpenFetch, source: int, route: tuple[int, ...] = ()) -> None:
        fetch.state, fetch.source, fetch.route, fetch.tries = "asking", source, route, 0
        self.send_get(fetch.number)

    def send_get(self, number: int) -> None:
        fetch, network = self.fetches[number], self.network
        if fetch.via == "station":
            if self.station is None or fetch.tries >= network.station_tries:
                self.finish(fetch)
                return
            fetch.source = self.station
        elif fetch.tries >= network.peer_tries:
            self.give_up(fetch, "silent")
            return
        fetch.tries += 1
        self.step(fetch, "station" if fetch.via == "station" else "ask", fetch.source)
        self.send(fetch.source, Get(number, fetch.file, fetch.offset, fetch.purpose, fetch.route))
        self.set_timer(fetch, self.after(network.timeout_s, self.send_get, number))

    def give_up(self, fetch: OpenFetch, reason: str) -> None:
        """Move on from the device that was being asked."""
        self.step(fetch, "give_up", fetch.source, reason)
        fetch.failed[fetch.source] = reason in ("silent", "busy", "broken", "unreachable")
        self.proceed(fetch)

    def search(self, fetch: OpenFetch) -> None:
        fetch.state, fetch.searched = "searching", True
        fetch.searches += 1
        self.step(fetch, "search")
        patience_s = self._host.protocol(Relaying).search(fetch.number, fetch.searches, fetch.file)
        self.set_timer(fetch, self.after(patience_s, self.resume, fetch.number))

    def wait(self, fetch: OpenFetch) -> None:
        fetch.state = "waiting"
        self.step(fetch, "wait")
        hopeful = any(fetch.failed.values()) or (self.network.max_hops > 1 and self._host.adverts)
        pause_s = max(self.network.beacon_every_s, self.network.timeout_s)
        self.set_timer(fetch, self.after(pause_s, self.try_again, fetch.number) if hopeful else None)

    def resume(self, number: int) -> None:
        self.proceed(self.fetches[number])

    def try_again(self, number: int) -> None:
        fetch = self.fetches[number]
        fetch.failed = {peer: False for peer, hopeful in fetch.failed.items() if not hopeful}
        fetch.searched = False
        self.proceed(fetch)

    def expire(self, number: int) -> None:
        """At the deadline, fall back to the station, unless bytes are already arriving."""
        fetch = self.fetches[number]
        fetch.deadline, fetch.via = None, "station"
        self.step(fetch, "deadline")
        if fetch.state != "receiving":
            self.proceed(fetch)

    def set_timer(self, fetch: OpenFetch, timer: Timer | None) -> None:
        if fetch.timer:
            fetch.timer.cancel()
        fetch.timer = timer

    # Answers

    def asked(self, number: int, source: int) -> OpenFetch | None:
        fetch = self.fetches.get(number)
        return fetch if fetch and fetch.state == "asking" and fetch.source == source else None

    @on(Wait)
    def be_patient(self, wait: Wait, source: int) -> None:
        if fetch := self.asked(wait.fetch, source):
            fetch.tries = 0
            self.step(fetch, "queued", source)
            transfer_s = 8 * self.library.size_of(fetch.file) / self.network.rate_bps
            self.set_timer(fetch, self.after(self.network.timeout_s + transfer_s, self.send_get, fetch.number))

    @on(Refuse)
    def move_on(self, refuse: Refuse, source: int) -> None:
        if fetch := self.asked(refuse.fetch, source):
            if fetch.via == "station":
                self.finish(fetch)
            else:
                self.give_up(fetch, refuse.reason)

    @on(Found)
    def follow(self, found: Found, relay: int) -> None:
        if self.network.friends_only and relay not in self.ties:
            return
        fetch = self.fetches.get(found.fetch) if found.path[0] == self.id else None
        if fetch and fetch.state == "searching" and relay not in fetch.failed:
            self.ask(fetch, relay, found.path[2:])

    @on(Advertised)
    def reconsider(self, event: Advertised, peer: int) -> None:
        if self.fetches:
            advert = self.advert(peer)
            for fetch in [fetch for fetch in self.fetches.values() if fetch.state == "waiting"]:
                if fetch.file in advert:
                    fetch.failed.pop(peer, None)
                    self.proceed(fetch)
                elif self.network.max_hops > 1 and fetch.timer is None:
                    self.try_again(fetch.number)

    @on(TransferStarted)
    def receive(self, event: TransferStarted, sender: int) -> None:
        transfer = event.transfer
        if transfer.purpose == "push":
            return
        fetch = self.asked(transfer.fetch, sender)
        if fetch and (fetch.file, fetch.offset) == (transfer.file, transfer.offset):
            fetch.state, fetch.transfer = "receiving", event.id
            self.step(fetch, "receive", sender)
            self.set_timer(fetch, None)
        else:
            self._host.port.medium.order(self._host, Stop(event.id, sender, self.id))

    @on(TransferEnded)
    def received(self, event: TransferEnded, sender: int) -> None:
        transfer, complete = event.transfer, event.delivered == event.transfer.size
        if transfer.receiver != self.id:
            return
        if transfer.purpose == "push":
            if complete:
                self.emit(Fetched(transfer.file, transfer.origin, pushed=True), sender)
                self.answer_waiting(transfer.file, transfer.origin, sender, transfer.hops)
            return
        fetch = self.fetches.get(transfer.fetch)
        if fetch is None or fetch.state != "receiving" or fetch.transfer != event.id:
            return
        self.credit(fetch, transfer.origin, event.delivered, sender, transfer.hops)
        if complete:
            self.finish(fetch)
        elif sender in self.network.stations:
            self.proceed(fetch)
        else:
            self.give_up(fetch, "broken")

    @on(Left)
    def abandon(self, event: Left, _: int) -> None:
        for fetch in list(self.fetches.values()):
            self.finish(fetch)

    # The end of a fetch

    def credit(self, fetch: OpenFetch, origin: Source, size: int, source: int, hops: int) -> None:
        outcome = fetch.outcome
        self.step(fetch, "bytes", source, str(size))
        outcome.received[origin] = outcome.received.get(origin, 0) + size
        fetch.offset += size
        if fetch.offset == self.library.size_of(fetch.file):
            outcome.served, outcome.source, outcome.hops = origin, source, hops

    def answer_waiting(self, file: int, origin: Source, source: int, hops: int) -> None:
        """Give a file that came unasked to a request that waits for it, which is then served by where it came from."""
        for fetch in self.fetches.values():
            if fetch.file == file and fetch.deadline and fetch.state != "receiving":
                self.credit(fetch, origin, self.library.size_of(file) - fetch.offset, source, hops)
                self.finish(fetch)
                return

    def finish(self, fetch: OpenFetch) -> None:
        host, outcome = self._host, fetch.outcome
        del self.fetches[fetch.number]
        self.step(fetch, "end", outcome.source, outcome.served if host.running else "left")
        self.set_timer(fetch, None)
        if fetch.deadline:
            fetch.deadline.cancel()
        if fetch.relayed_for:
            host.emit(Relayed(fetch.relayed_for, outcome), self.id)
            return
        if fetch.request is not None:
            host.port.ledger.close_request(host, fetch.request, outcome)
        if outcome.served == "failed":
            host.emit(FetchFailed(fetch.file, fetch.request), self.id)
        else:
            host.emit(Fetched(fetch.file, outcome.served, fetch.request), outcome.source)

    @on(CacheChanged)
    def look_in_cache(self, event: CacheChanged, _: int) -> None:
        for fetch in list(self.fetches.values()):
            if fetch.state == "waiting" and fetch.file in self._host.store:
                self.proceed(fetch)
