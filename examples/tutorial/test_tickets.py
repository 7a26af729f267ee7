from tickets import Ask, Durable, Ticket

from d2demu.agents.testing import Harness


def test_a_phone_asks_until_it_has_a_ticket():
    phone = Harness(Durable, id=1)
    phone.advance("1.5s")
    assert phone.take() == [(0, Ask()), (0, Ask())]
    phone.deliver(Ticket(7), sender=0)
    phone.advance("1min")
    assert phone.take() == []


def test_tickets_survive_faults(d2demu_check):
    d2demu_check("tickets.toml", trials=50, overrides={"groups.phones.protocols": [Durable]})
