"""Serving: a device sends its files one at a time, in the order in which they were asked for."""

from itertools import accumulate

from msgspec.structs import replace

from d2demu.agents.events import Left, Pushed, Served
from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack.fetching import Fetching
from d2demu.agents.stack.signals import Get, PieceGet, Refusal, Refuse, Relayed, TransferEnded, Wait
from d2demu.agents.store import pieces_text
from d2demu.world.orders import Origin, PieceTransfer, Transfer


class Uploading(Protocol, stable_id="Uploading"):
    """What devices and stations share: the transfers that they have promised, by (receiver, fetch number)."""

    def start(self) -> None:
        self.promised: dict[tuple[int, int], Transfer] = {}
        self.pushes = 0

    def willing(self, get: Get, peer: int) -> bool:
        host = self._host
        return all(host.slots[slot].will_serve(get.file, peer, get.purpose) for slot in host.profile.refusers)

    def holds(self, wanted: Get | Transfer) -> bool:
        """Return whether all of it is in the cache. Whoever has a whole file can make any coded piece of it."""
        store = self._host.store
        if wanted.file in store:
            return True
        return isinstance(wanted, PieceGet | PieceTransfer) and store.held(wanted.file).issuperset(wanted.pieces)

    def promise(self, get: Get, peer: int) -> Transfer:
        """Return the transfer that answers a `Get`, and remember it until it ends."""
        origin: Origin
        if self.role == "base_station":
            origin, hops = "edge" if self.holds(get) else "backhaul", 0
        else:
            origin, hops = "helper" if self.role == "helper" else "peer", 1
        transfer: Transfer
        if isinstance(get, PieceGet):
            *marks, size = accumulate(get.sizes)
            playing = self.library.bitrate_bps and get.purpose == "request"
            cached = self.cached(get) if origin == "backhaul" else ()
            origin = "edge" if cached == get.pieces else origin
            head = (self.id, peer, get.file, 0, size, get.fetch, get.purpose, origin, hops)
            transfer = PieceTransfer(*head, get.pieces, tuple(marks) if playing else (), cached)
        else:
            size = self.library.size_of(get.file) - get.offset
            transfer = Transfer(self.id, peer, get.file, get.offset, size, get.fetch, get.purpose, origin, hops)
        self.promised[peer, get.fetch] = transfer
        return transfer

    def cached(self, get: PieceGet) -> tuple[int, ...]:
        """Return the pieces that a station gives from its cache. Its coded ones stand in for others once a request."""
        held = self._host.store.held(get.file)
        if self.library.coded and get.purpose == "request" and not get.again:
            return get.pieces[: len(held)]
        return tuple(piece for piece in get.pieces if piece in held)

    def push_as_get(self, peer: int, file: int, pieces: tuple[int, ...] | None) -> Get:
        """Return the `Get` that a push answers, as if the peer had sent it."""
        if peer == self.id or peer in self.network.stations:
            raise ValueError(f"a file is pushed to another device, and agent {peer} is none")
        self.pushes += 1
        if self.library.pieces == 1:
            return Get(-self.pushes, file, 0, "push")
        pieces = pieces or tuple(self.library.pieces_for(peer))
        return PieceGet(-self.pushes, file, 0, "push", (), pieces, tuple(self.library.piece_sizes(file, pieces)))

    def settle(self, transfer: Transfer, delivered: int) -> None:
        """Forget a promise, kept or not."""
        self.promised.pop((transfer.receiver, transfer.fetch), None)
        if transfer.purpose == "push":
            self.emit(Pushed(transfer.file, delivered == transfer.size), transfer.receiver)


class Serving(Uploading, stable_id="Serving"):
    """The sending side of a device."""

    def start(self) -> None:
        super().start()
        self._host.serving = self
        self.queue: list[Transfer] = []
        """The transfers that are ready. The first is on the air."""

    @on(PieceGet)
    @on(Get)
    def answer(self, get: Get, peer: int) -> None:
        host = self._host
        if (peer, get.fetch) in self.promised:
            self.send(peer, Wait(get.fetch))
        elif reason := self.refusal(get, peer):
            self.send(peer, Refuse(get.fetch, reason))
        elif self.holds(get):
            if self.queue:
                self.send(peer, Wait(get.fetch))
            self.emit(Served(get.file), peer)
            self.enqueue(self.promise(get, peer))
        else:
            self.promise(get, peer)
            self.send(peer, Wait(get.fetch))
            host.protocol(Fetching).relay(get, peer)

    def refusal(self, get: Get, peer: int) -> Refusal | None:
        if self._host.selfish:
            return "selfish"
        if self.network.friends_only and peer not in self.ties:
            return "stranger"
        if not self.holds(get) and not get.route:
            return "stale"
        if len(self.promised) > self.network.queue:
            return "busy"
        return None if self.willing(get, peer) else "unwilling"

    def offer(self, peer: int, file: int, pieces: tuple[int, ...] | None = None) -> None:
        store = self._host.store
        if file not in store and not (pieces and store.held(file).issuperset(pieces)):
            what = f"{pieces_text(pieces)} of file {file}" if pieces else f"file {file}"
            if held := store.held(file):
                raise ValueError(
                    f"cannot push {what}: this device holds only {pieces_text(held)}. Give those as `pieces`."
                )
            raise ValueError(f"cannot push {what}: it is not in this device's cache")
        self.enqueue(self.promise(self.push_as_get(peer, file, pieces), peer))

    @on(Relayed)
    def pass_on(self, event: Relayed, _: int) -> None:
        """Pass on a file that was fetched for another device, or say that it did not come."""
        transfer, outcome = self.promised[event.promise], event.outcome
        if outcome.served in ("peer", "helper"):
            self.enqueue(replace(transfer, origin=outcome.served, hops=outcome.hops + 1))
        else:
            self.settle(transfer, 0)
            self.send(transfer.receiver, Refuse(transfer.fetch, "unreachable"))

    def enqueue(self, transfer: Transfer) -> None:
        self.queue.append(transfer)
        if len(self.queue) == 1:
            self.send_next()

    def send_next(self) -> None:
        host = self._host
        while self.queue:
            transfer = self.queue[0]
            if host.running and (transfer.hops > 1 or self.holds(transfer)):
                host.port.medium.order(host, transfer)
                return
            self.settle(self.queue.pop(0), 0)
            if transfer.purpose != "push":
                self.send(transfer.receiver, Refuse(transfer.fetch, "stale"))

    @on(TransferEnded)
    def sent(self, event: TransferEnded, _: int) -> None:
        if self.queue and event.transfer == self.queue[0]:
            self.settle(self.queue.pop(0), event.delivered)
            self.send_next()

    @on(Left)
    def abandon(self, event: Left, _: int) -> None:
        self.send_next()
