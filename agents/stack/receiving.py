"""What becomes of the bytes that reach a fetch: who is credited with them, how they play, and how the fetch ends."""

from collections.abc import Iterable
from math import ceil

from d2demu.agents.events import Fetched, FetchFailed, PiecesFetched, Source
from d2demu.agents.protocol import Protocol
from d2demu.agents.stack.needs import Claim
from d2demu.agents.stack.open_fetch import DISTANCE, OpenFetch, Part
from d2demu.agents.stack.playing import Player
from d2demu.agents.stack.signals import Relayed
from d2demu.agents.timers import Timer
from d2demu.world.orders import Stop
from d2demu.world.units import MICROS


class Receiving(Protocol, stable_id="Receiving"):
    """A device's open fetches. `Fetching` adds where their bytes come from."""

    def start(self) -> None:
        self.fetches: dict[int, OpenFetch] = {}
        self.parts: dict[int, Part] = {}

    def step(
        self, fetch: OpenFetch, step: str, other: int = -1, detail: str = "", listed: Iterable[int] | None = None
    ) -> None:
        """Leave a trace for `d2demu explain`."""
        if (ledger := self._host.port.ledger).keeps_steps:
            ledger.step(self._host, fetch, step, other, detail, listed)

    def set_timer(self, owner: OpenFetch | Part, timer: Timer | None) -> None:
        if owner.timer:
            owner.timer.cancel()
        owner.timer = timer

    def close_part(self, part: Part) -> OpenFetch:
        """Forget a part, and return its fetch, to which whatever it did not deliver goes back."""
        fetch = self.fetches[part.fetch]
        del self.parts[part.number]
        fetch.parts.remove(part)
        if part.claim:
            fetch.needs.release(part.claim)
        if part.timer:
            self.set_timer(part, None)
        return fetch

    def stop_transfer(self, transfer: int, sender: int) -> None:
        self._host.port.medium.order(self._host, Stop(transfer, sender, self.id))

    def take(self, fetch: OpenFetch, offered: Iterable[int] | None, origin: Source, source: int, hops: int) -> None:
        """Give a fetch what it lacks of pieces that are here already. `None` offers the whole file."""
        needs = fetch.needs
        if claim := needs.claim_all() if offered is None else needs.claim(needs.among(offered)):
            self.credit(fetch, claim, sum(claim.values()), origin, source, hops)

    def credit(self, fetch: OpenFetch, claim: Claim, size: int, origin: Source, source: int, hops: int) -> None:
        """Count the next bytes of a claim. Where files are split, a fetch is served by its farthest source."""
        received, split = fetch.outcome.received, self._host.port.library.pieces > 1
        filled = fetch.needs.fill(claim, size)
        self.step(fetch, "bytes", source, str(size), filled if split else None)
        received[origin] = received.get(origin, 0) + size
        if size and not (split and fetch.served and DISTANCE[origin] < DISTANCE[fetch.served[0]]):
            fetch.served = origin, source, hops
        if fetch.player:
            self.play(fetch, fetch.player, source)

    def begin_viewing(self, fetch: OpenFetch, request: int) -> None:
        low, high = self.library.watched
        share = self.keyed_random("watched", request).uniform(low, high) if low < high else low
        fetch.player = Player(fetch.file, ceil(round(share * fetch.size, 6)) or 1, self._host.port.ledger.true_us())
        self._host.port.ledger.play(request, fetch.player.playback())

    def play(self, fetch: OpenFetch, player: Player, source: int) -> None:
        port = self._host.port
        buffered = player.buffered
        if pause := player.advance(port.library, fetch.needs.whole, port.ledger.true_us()):
            self.step(fetch, "stall" if player.stalls else "play", source, str(pause.length_us), [pause.piece])
        if player.buffered > buffered:
            assert fetch.request is not None
            port.ledger.play(fetch.request, player.playback())
        if player.watched < fetch.size and not fetch.stopping and player.has_all:
            wait_s = max(0, player.dry_us - port.ledger.true_us()) / MICROS
            fetch.stopping = self.after(wait_s, self.stop_watching, fetch.number)

    def stop_watching(self, number: int) -> None:
        self.step(self.fetches[number], "stop")
        self.finish(self.fetches[number])

    def finish(self, fetch: OpenFetch) -> None:
        """End a fetch. It has succeeded if it lacks nothing, or nothing that its user would watch."""
        host, outcome, needs = self._host, fetch.outcome, fetch.needs
        while fetch.parts:
            self.close_part(part := fetch.parts[0])
            if part.transfer is not None:
                self.stop_transfer(part.transfer, part.source)
        del self.fetches[fetch.number]
        if fetch.served and (fetch.stopping or not needs.unasked):
            outcome.served, outcome.source, outcome.hops = fetch.served
        self.step(fetch, "end", outcome.source, outcome.served if host.running else "left")
        for timer in (fetch.timer, fetch.deadline, fetch.stopping):
            if timer:
                timer.cancel()
        if fetch.relayed_for:
            host.emit(Relayed(fetch.relayed_for, outcome), self.id)
            return
        if fetch.request is not None:
            host.port.ledger.close_request(host, fetch.request, outcome)
        if outcome.served != "failed" and len(needs.whole) == host.port.library.pieces:
            host.emit(Fetched(fetch.file, outcome.served, fetch.request), outcome.source)
        elif fetch.served and (pieces := tuple(piece for piece in needs.whole if piece not in needs.mixed)):
            host.emit(PiecesFetched(fetch.file, pieces, fetch.request), fetch.served[1])
        if outcome.served == "failed":
            host.emit(FetchFailed(fetch.file, fetch.request), self.id)
