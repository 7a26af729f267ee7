"""A base station's service: many transfers at once, from its own cache or over the backhaul."""

from d2demu.agents.events import Fetched, Left, Overheard, PiecesFetched, Served
from d2demu.agents.protocol import Via, on
from d2demu.agents.stack.serving import Uploading
from d2demu.agents.stack.signals import Get, PieceGet, Refuse, TransferEnded, Wait
from d2demu.world.orders import PieceTransfer, Purpose, Transfer


class StationServing(Uploading, stable_id="StationServing"):
    """Both sides of a base station: it serves its cell, and refills its cache."""

    def start(self) -> None:
        super().start()
        self._host.serving = self._host.fetching = self

    @on(PieceGet)
    @on(Get)
    def answer(self, get: Get, device: int) -> None:
        if (device, get.fetch) in self.promised:
            self.send(device, Wait(get.fetch))
            return
        if get.purpose == "request" and not (get.again if isinstance(get, PieceGet) else get.offset):
            self._host.emit(Overheard(get.file), device)
        if not self.willing(get, device):
            self.send(device, Refuse(get.fetch, "unwilling"))
            return
        transfer = self.promise(get, device)
        if transfer.origin == "edge":
            self.emit(Served(get.file), device)
        if delay_s := self.delay_s(transfer):
            self.send(device, Wait(get.fetch))
        self.prepare(transfer, delay_s)

    def offer(self, device: int, file: int, pieces: tuple[int, ...] | None = None) -> None:
        transfer = self.promise(self.push_as_get(device, file, pieces), device)
        self.prepare(transfer, self.delay_s(transfer))

    def delay_s(self, transfer: Transfer) -> float:
        return self.backhaul_s(transfer.file, _uncached(transfer)) if transfer.origin == "backhaul" else 0

    def prepare(self, transfer: Transfer, delay_s: float) -> None:
        if delay_s:
            self.after(delay_s, self.transmit, transfer)
        else:
            self.transmit(transfer)

    def transmit(self, transfer: Transfer) -> None:
        if self.promised.get((transfer.receiver, transfer.fetch)) == transfer:
            if transfer.origin == "backhaul":
                self.arrive(transfer.file, transfer.purpose, _uncached(transfer))
            self._host.port.medium.order(self._host, transfer)

    def refill(self, file: int, via: Via, pieces: tuple[int, ...] | None = None) -> None:
        store = self._host.store
        lacking = tuple(sorted(store.missing(file) if pieces is None else set(pieces) - store.held(file)))
        if lacking and file not in store:
            self.after(self.backhaul_s(file, lacking), self.arrive, file, "refill", lacking)
        elif pieces and len(pieces) < self.library.pieces:
            self.emit(PiecesFetched(file, pieces))
        else:
            self.emit(Fetched(file, "self"))

    def backhaul_s(self, file: int, pieces: tuple[int, ...]) -> float:
        network, library = self._host.port.network, self._host.port.library
        return network.backhaul_delay_s + 8 * library.bytes_of(file, pieces) / network.backhaul_rate_bps

    def arrive(self, file: int, purpose: Purpose, pieces: tuple[int, ...]) -> None:
        """Take whole pieces off the backhaul, so that the station's protocols can cache them."""
        host, library = self._host, self._host.port.library
        host.port.ledger.count_backhaul(host, library.bytes_of(file, pieces), purpose)
        whole = len(pieces) == library.pieces or len(host.store.held(file).union(pieces)) >= library.pieces
        host.emit(Fetched(file, "backhaul") if whole else PiecesFetched(file, pieces), self.id)

    @on(TransferEnded)
    def sent(self, event: TransferEnded, _: int) -> None:
        self.settle(event.transfer, event.delivered)

    @on(Left)
    def abandon(self, event: Left, _: int) -> None:
        for transfer in list(self.promised.values()):
            self.settle(transfer, 0)


def _uncached(transfer: Transfer) -> tuple[int, ...]:
    """Return the pieces of a transfer that must cross the backhaul."""
    if isinstance(transfer, PieceTransfer):
        return tuple(sorted(set(transfer.pieces).difference(transfer.cached)))
    return (0,)
