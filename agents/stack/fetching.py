"""Fetching: a device's own cache, then peers that advertised the file, then relays, then the base station.

A fetch shares the pieces that it lacks among its sources, one *part* for each, and the parts run at the same time. A
file that is not split is one piece, so it has one part at a time. Each piece is always in one of five states, and each
has a way out that needs no message to arrive:

- asked of a source: a timeout repeats the `Get`, and after the last try moves on;
- searched for over relays: a timeout moves on;
- waiting for a holder to come by: the deadline moves on;
- waiting for another part to end, since a fetch has one part at the station at a time;
- being received: the link layer ends every transfer, and the next source carries on from the last byte.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby
from operator import attrgetter, index
from typing import Literal

from d2demu.agents.events import Advertised, CacheChanged, Fetched, Left, Overheard, PiecesFetched, Requested
from d2demu.agents.protocol import Protocol, Via, on
from d2demu.agents.stack.needs import Claim, Needs
from d2demu.agents.stack.open_fetch import OpenFetch, Part
from d2demu.agents.stack.receiving import Receiving
from d2demu.agents.stack.relaying import Relaying
from d2demu.agents.stack.signals import (
    Found,
    Get,
    PieceGet,
    Refuse,
    TransferAdvanced,
    TransferEnded,
    TransferStarted,
    Wait,
    Wanted,
)
from d2demu.world.ids import pack_id
from d2demu.world.orders import PieceTransfer, Purpose, Transfer

_listens = attrgetter("listens")


class Fetching(Receiving, stable_id="Fetching"):
    """The receiving side of a device."""

    def start(self) -> None:
        super().start()
        self._host.fetching = self
        # An answer to a fetch from before a crash may still come, and must match no new one.
        self.begun = pack_id(self._host.restarts, 0)

    # Where fetches come from

    @on(Requested)
    def request(self, event: Requested, _: int) -> None:
        host = self._host
        if host.adverts and any(map(_listens, host.adverts.values())):
            self.broadcast(Wanted(event.file))
        fetch = self.begin(event.file, self.needs_of(event.file, None), "request", "any", event.request)
        if host.port.library.bitrate_bps:
            self.begin_viewing(fetch, event.request)
        if host.profile.deadline_s and event.file not in host.store:
            fetch.deadline = self.after(host.profile.deadline_s, self.expire, fetch.number)
        self.proceed(fetch)

    @on(Wanted)
    def overhear(self, wanted: Wanted, peer: int) -> None:
        self._host.emit(Overheard(wanted.file), peer)

    def refill(self, file: int, via: Via, pieces: tuple[int, ...] | None = None) -> None:
        self.proceed(self.begin(file, self.needs_of(file, pieces), "refill", via))

    def relay(self, get: Get, requester: int) -> None:
        """Get what a `Get` asks for along its route, and tell the serving side how that ends."""
        if isinstance(get, PieceGet):
            needs = Needs(dict(zip(get.pieces, get.sizes, strict=True)))
        else:
            needs = Needs({0: self.library.size_of(get.file) - get.offset})
        fetch = self.begin(get.file, needs, get.purpose, "route")
        fetch.relayed_for = requester, get.fetch
        self.ask(fetch, get.route[0], needs.claim(list(needs.unasked)), get.route[1:])

    def needs_of(self, file: int, chosen: Sequence[int] | None) -> Needs:
        library = self._host.port.library
        if library.pieces == 1:
            return Needs({0: library.size_of(file)})
        pieces = chosen or library.pieces_for(self.id)
        return Needs(dict(zip(pieces, library.piece_sizes(file, pieces), strict=True)), library.coded and not chosen)

    def begin(
        self, file: int, needs: Needs, purpose: Purpose, via: Via | Literal["route"], request: int | None = None
    ) -> OpenFetch:
        self.begun += 1
        fetch = OpenFetch(self.begun, file, purpose, via, needs, sum(needs.unasked.values()), request)
        self.fetches[fetch.number] = fetch
        self.step(fetch, "begin", detail="relay" if via == "route" else purpose)
        return fetch

    # Choosing the next sources

    def proceed(self, fetch: OpenFetch) -> None:
        """Find a source for each unasked piece. End the fetch if that leaves nothing to wait for."""
        host, needs = self._host, fetch.needs
        fetch.state = "idle"
        if fetch.timer:
            self.set_timer(fetch, None)
        if needs.unasked and host.running and fetch.via not in ("route", "nobody"):
            if held := host.store.held(fetch.file):
                self.take(fetch, None if fetch.file in host.store else held, "self", self.id, 0)
            if needs.unasked and fetch.via != "station" and (offers := self.offers(fetch)):
                for holder, claim in needs.share(offers).items():
                    self.ask(fetch, holder, claim)
            if needs.unasked:
                self.look_further(fetch)
        if fetch.number in self.fetches and fetch.state == "idle" and not (fetch.parts and host.running):
            self.finish(fetch)

    def look_further(self, fetch: OpenFetch) -> None:
        host = self._host
        if fetch.via != "station" and self.network.max_hops > 1 and not fetch.searched and host.adverts:
            self.search(fetch)
        elif fetch.deadline:
            self.wait(fetch)
        elif fetch.parts and (under_way := next((part for part in fetch.parts if part.cellular), None)):
            overtakes = fetch.player and not self.library.coded and min(fetch.needs.unasked) < max(under_way.claim)
            if overtakes and under_way.transfer is not None:
                self.stop_transfer(under_way.transfer, under_way.source)  # Its end asks for all again, in order.
        elif fetch.via != "peers" and host.station is not None:
            if not fetch.parts:
                fetch.via = "station"
            self.ask(fetch, host.station, fetch.needs.claim_all(), cellular=True)

    def offers(self, fetch: OpenFetch) -> dict[int, list[int]]:
        """Return the devices to ask, each with the pieces that it may be asked for."""
        host = self._host
        self.step(fetch, "look")
        if not (host.adverts or host.profile.choosers):
            return {}
        network, needs, file = host.port.network, fetch.needs, fetch.file
        if len(fetch.failed) >= network.holders and not fetch.deadline:
            return {}
        split = host.port.library.pieces > 1
        holders = {
            peer: pieces
            for peer, advert in host.adverts.items()
            if (whole := file in advert) or (split and (part := advert.pieces(file)))
            if peer not in fetch.failed and (not network.friends_only or peer in self.ties)
            if (pieces := needs.among(None if whole else part))
        }
        chooser, offers = self.deciding(host.profile.choosers), dict[int, list[int]]()
        while True:
            holder = chooser.choose_source(file, sorted(holders))
            if holder is None or holder in (self.id, *fetch.failed, *offers) or holder in network.stations:
                return offers
            holder = host.known_agent(holder)
            # A protocol may guess at a device that advertises nothing, which is then taken to have the whole file.
            offers[holder] = self.allowed(file, holder, holders.pop(holder, []) or needs.among(None))
            enough = len(offers) >= min(network.holders, len(needs.unasked))
            if not holders or (enough and needs.covered_by(offers.values())):
                return offers

    def allowed(self, file: int, holder: int, offered: list[int]) -> list[int]:
        if not (slots := self._host.profile.piece_choosers):
            return offered
        chosen = list(map(index, self.deciding(slots).choose_pieces(file, holder, tuple(offered))))
        if wrong := set(chosen).difference(offered):
            raise ValueError(f"choose_pieces returned piece {min(wrong)}, which is not among the pieces that it got")
        return chosen

    def deciding(self, slots: list[int]) -> Protocol:
        return self._host.slots[slots[0]] if slots else self

    def ask(
        self, fetch: OpenFetch, source: int, claim: Claim, route: tuple[int, ...] = (), *, cellular: bool = False
    ) -> None:
        number = fetch.number
        if self._host.port.library.pieces > 1:
            number = self.begun = self.begun + 1
        self.parts[number] = part = Part(number, fetch.number, source, cellular, route, claim)
        part.again = cellular and fetch.asked_station
        fetch.asked_station |= cellular
        fetch.parts.append(part)
        self.send_get(number)

    def send_get(self, number: int) -> None:
        part, network = self.parts[number], self.network
        fetch = self.fetches[part.fetch]
        if part.cellular:
            if self.station is None or part.tries >= network.station_tries:
                self.give_up(part, "silent")
                return
            part.source = self.station
        elif part.tries >= network.peer_tries:
            self.give_up(part, "silent")
            return
        part.tries += 1
        step, route = ("station", None) if part.cellular else ("ask", part.route)
        self.step(fetch, step, part.source, "" if number == fetch.number else str(number), route)
        self.send(part.source, self.question(fetch, part))
        self.set_timer(part, self.after(network.timeout_s, self.send_get, number))

    def question(self, fetch: OpenFetch, part: Part) -> Get:
        library = self._host.port.library
        if library.pieces == 1:
            offset = library.size_of(fetch.file) - part.claim[0]
            return Get(part.number, fetch.file, offset, fetch.purpose, part.route)
        pieces, sizes = tuple(part.claim), tuple(part.claim.values())
        return PieceGet(part.number, fetch.file, 0, fetch.purpose, part.route, pieces, sizes, part.again)

    def give_up(self, part: Part, reason: str) -> None:
        """Move on from the source of a part. After the station, nobody is left to ask."""
        fetch = self.close_part(part)
        if part.cellular:
            fetch.via = "nobody"
        else:
            self.step(fetch, "give_up", part.source, reason)
            fetch.failed[part.source] = reason in ("silent", "busy", "broken", "unreachable")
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
        """At the deadline, fall back to the station for all but the bytes that are already arriving."""
        fetch = self.fetches[number]
        fetch.deadline, fetch.via = None, "station"
        self.step(fetch, "deadline")
        self.stop_asking(fetch)
        self.proceed(fetch)

    def stop_asking(self, fetch: OpenFetch) -> None:
        for part in [part for part in fetch.parts if part.transfer is None]:
            self.close_part(part)

    def settle(self, fetch: OpenFetch) -> None:
        """Go on with a fetch that has got some pieces, unless it is busy with the others."""
        if not (fetch.needs.unasked or fetch.parts):
            self.finish(fetch)
        elif fetch.state == "idle" or not fetch.needs.unasked:
            self.proceed(fetch)

    # Answers

    def asked(self, number: int, source: int) -> Part | None:
        part = self.parts.get(number)
        return part if part and part.transfer is None and part.source == source else None

    @on(Wait)
    def be_patient(self, wait: Wait, source: int) -> None:
        if part := self.asked(wait.fetch, source):
            fetch, part.tries = self.fetches[part.fetch], 0
            self.step(fetch, "queued", source)
            transfer_s = 8 * self.library.size_of(fetch.file) / self.network.rate_bps
            self.set_timer(part, self.after(self.network.timeout_s + transfer_s, self.send_get, part.number))

    @on(Refuse)
    def move_on(self, refuse: Refuse, source: int) -> None:
        if part := self.asked(refuse.fetch, source):
            self.give_up(part, refuse.reason)

    @on(Found)
    def follow(self, found: Found, relay: int) -> None:
        if self.network.friends_only and relay not in self.ties:
            return
        fetch = self.fetches.get(found.fetch) if found.path[0] == self.id else None
        if fetch and fetch.state == "searching" and relay not in fetch.failed:
            fetch.state = "idle"
            self.set_timer(fetch, None)
            self.ask(fetch, relay, fetch.needs.claim_all(), found.path[2:])

    @on(Advertised)
    def reconsider(self, event: Advertised, peer: int) -> None:
        if self.fetches:
            for fetch in [f for f in self.fetches.values() if f.needs.unasked and f.state != "searching"]:
                advert = self.advert(peer)
                if fetch.file in advert or fetch.needs.among(advert.pieces(fetch.file)):
                    fetch.failed.pop(peer, None)
                    self.proceed(fetch)
                elif self.network.max_hops > 1 and fetch.state == "waiting" and fetch.timer is None:
                    self.try_again(fetch.number)

    @on(TransferStarted)
    def receive(self, event: TransferStarted, sender: int) -> None:
        transfer = event.transfer
        if transfer.purpose == "push":
            return
        part = self.asked(transfer.fetch, sender)
        if part and (transfer.file, transfer.size) == (self.fetches[part.fetch].file, sum(part.claim.values())):
            part.transfer = event.id
            self.step(self.fetches[part.fetch], "receive", sender)
            self.set_timer(part, None)
        else:
            self.stop_transfer(event.id, sender)

    @on(TransferAdvanced)
    def advance(self, event: TransferAdvanced, sender: int) -> None:
        if (part := self.parts.get(event.transfer.fetch)) and part.transfer == event.id:
            self.credit_part(part, event.transfer, event.delivered)

    @on(TransferEnded)
    def received(self, event: TransferEnded, sender: int) -> None:
        transfer = event.transfer
        if transfer.receiver != self.id:
            return
        if transfer.purpose == "push":
            self.accept(transfer, event.delivered)
        elif (part := self.parts.get(transfer.fetch)) and part.transfer == event.id:
            self.credit_part(part, transfer, event.delivered)
            if not part.claim or part.cellular:
                self.settle(self.close_part(part))
            else:
                self.give_up(part, "broken")

    def credit_part(self, part: Part, transfer: Transfer, delivered: int) -> None:
        fetch, size, part.credited = self.fetches[part.fetch], delivered - part.credited, delivered
        if not (isinstance(transfer, PieceTransfer) and transfer.cached):
            self.credit(fetch, part.claim, size, transfer.origin, transfer.sender, transfer.hops)
            return
        if fetch.needs.interchangeable:
            fetch.needs.mixed.update(transfer.cached)
        for cached, run in groupby(list(part.claim), set(transfer.cached).__contains__):
            if amount := min(size, sum(part.claim[piece] for piece in run)):
                self.credit(fetch, part.claim, amount, "edge" if cached else "backhaul", transfer.sender, 0)
                size -= amount

    def accept(self, push: Transfer, delivered: int) -> None:
        """Announce what came unasked, and give it to a request that waits for it, as from where it came."""
        pieces: tuple[int, ...] = (0,) * (delivered == push.size)
        if isinstance(push, PieceTransfer):
            ends = accumulate(self.library.piece_sizes(push.file, push.pieces))
            pieces = tuple(piece for piece, end in zip(push.pieces, ends, strict=True) if end <= delivered)
        if not pieces:
            return
        whole = len(pieces) == self.library.pieces
        event = Fetched(push.file, push.origin, pushed=True) if whole else PiecesFetched(push.file, pieces, pushed=True)
        self.emit(event, push.sender)
        for fetch in self.fetches.values():
            if fetch.file == push.file and fetch.deadline:
                if whole:
                    self.stop_asking(fetch)
                if fetch.needs.unasked:
                    self.take(fetch, None if whole else pieces, push.origin, push.sender, push.hops)
                    self.settle(fetch)
                    return

    @on(Left)
    def abandon(self, event: Left, _: int) -> None:
        for fetch in list(self.fetches.values()):
            self.finish(fetch)

    @on(CacheChanged)
    def look_in_cache(self, event: CacheChanged, _: int) -> None:
        store = self._host.store
        for fetch in list(self.fetches.values()):
            if fetch.state == "waiting" and (fetch.file in store or fetch.needs.among(store.held(fetch.file))):
                self.proceed(fetch)
