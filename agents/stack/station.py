"""A base station's service: many transfers at once, from its own cache or over the backhaul."""

from d2demu.agents.events import Fetched, Left, Overheard, Served
from d2demu.agents.protocol import Via, on
from d2demu.agents.stack.serving import Uploading
from d2demu.agents.stack.signals import Get, Refuse, TransferEnded, Wait
from d2demu.world.orders import Purpose, Transfer


class StationServing(Uploading, stable_id="StationServing"):
    """Both sides of a base station: it serves its cell, and refills its cache."""

    def start(self) -> None:
        super().start()
        self._host.serving = self._host.fetching = self

    @on(Get)
    def answer(self, get: Get, device: int) -> None:
        if (device, get.fetch) in self.promised:
            self.send(device, Wait(get.fetch))
            return
        if get.purpose == "request" and not get.offset:
            self._host.emit(Overheard(get.file), device)
        if not self.willing(get, device):
            self.send(device, Refuse(get.fetch, "unwilling"))
            return
        transfer = self.promise(get, device)
        if transfer.origin == "edge":
            self.emit(Served(get.file), device)
        elif self.backhaul_s(get.file):
            self.send(device, Wait(get.fetch))
        self.prepare(transfer)

    def offer(self, device: int, file: int) -> None:
        self.prepare(self.promise_push(device, file))

    def prepare(self, transfer: Transfer) -> None:
        if transfer.origin == "backhaul" and (delay_s := self.backhaul_s(transfer.file)):
            self.after(delay_s, self.transmit, transfer)
        else:
            self.transmit(transfer)

    def transmit(self, transfer: Transfer) -> None:
        if self.promised.get((transfer.receiver, transfer.fetch)) == transfer:
            if transfer.origin == "backhaul":
                self.arrive(transfer.file, transfer.purpose)
            self._host.port.medium.order(self._host, transfer)

    def refill(self, file: int, via: Via) -> None:
        if file in self._host.store:
            self.emit(Fetched(file, "self"))
        else:
            self.after(self.backhaul_s(file), self.arrive, file, "refill")

    def backhaul_s(self, file: int) -> float:
        return self.network.backhaul_delay_s + 8 * self.library.size_of(file) / self.network.backhaul_rate_bps

    def arrive(self, file: int, purpose: Purpose) -> None:
        """Take a whole file off the backhaul, so that the station's protocols can cache it."""
        self._host.port.ledger.count_backhaul(self._host, self.library.size_of(file), purpose)
        self._host.emit(Fetched(file, "backhaul"), self.id)

    @on(TransferEnded)
    def sent(self, event: TransferEnded, _: int) -> None:
        self.settle(event.transfer, event.delivered)

    @on(Left)
    def abandon(self, event: Left, _: int) -> None:
        for transfer in list(self.promised.values()):
            self.settle(transfer, 0)
