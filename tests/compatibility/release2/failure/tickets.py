from collections.abc import Sequence

from d2demu.agents import Message, Protocol, always, eventually, on

DESK = 0


class Ask(Message):
    pass


class Ticket(Message):
    number: int


class Tickets(Protocol):
    """Agent 0 hands out numbered tickets, and each other agent asks for one."""

    def start(self) -> None:
        self.ticket: int | None = None
        self.issued = 0
        if self.id != DESK:
            self.after(self.id, self.ask)

    def ask(self) -> None:
        self.send(DESK, Ask())

    @on(Ask)
    def issue(self, ask: Ask, sender: int) -> None:
        self.issued += 1
        self.send(sender, Ticket(self.issued))

    @on(Ticket)
    def keep(self, ticket: Ticket, sender: int) -> None:
        self.ticket = ticket.number


@eventually(Tickets)
def everyone_has_a_ticket(nodes: Sequence[Tickets]) -> bool:
    return all(node.ticket is not None for node in nodes if node.id != DESK)


@always(Tickets)
def tickets_differ(nodes: Sequence[Tickets]) -> bool:
    held = [node.ticket for node in nodes if node.ticket is not None]
    return len(held) == len(set(held))


class Retrying(Tickets):
    def ask(self) -> None:
        if self.ticket is None:
            self.send(DESK, Ask())
            self.after(0.5, self.ask)


class Durable(Retrying):
    def start(self) -> None:
        super().start()
        stored = self.durable.get("issued")
        self.issued = stored if isinstance(stored, int) else 0

    def issue(self, ask: Ask, sender: int) -> None:
        super().issue(ask, sender)
        self.durable["issued"] = self.issued
