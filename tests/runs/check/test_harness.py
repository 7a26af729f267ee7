"""The harness drives one protocol as the engine would."""

import pytest

from d2demu.agents import Fetched, Message, Params, PeerFound, PeerLost, Protocol, on
from d2demu.agents.protocols.plain import LRU
from d2demu.agents.testing import Harness
from d2demu.runs import Emulation


class Hello(Message):
    luck: float


class GreeterParams(Params):
    pause: float = 1.0


class Greeter(Protocol):
    params: GreeterParams

    def start(self):
        self.durable["boots"] = self.durable.get("boots", 0) + 1
        self.log = []
        self.timer = self.every(self.params.pause, self.greet)

    def greet(self):
        self.log.append((self.now, self.random.random()))
        self.broadcast(Hello(self.log[-1][1]))

    @on(PeerFound)
    def found(self, event, peer):
        self.send(peer, Hello(len(self.advert(peer))))
        self.fetch(3)

    @on(PeerLost)
    def lost(self, event, peer):
        self.record("lost", peer=peer)

    @on(Hello)
    def hush(self, hello, sender):
        self.timer.cancel()


def test_timers_and_draws_are_those_of_a_real_run():
    model = Emulation({"duration": 3.2, "groups": {"phones": {"count": 1, "protocols": [Greeter]}}})
    model.run_until(3.2)
    harness = Harness(Greeter)
    harness.advance(3.2)
    assert len(harness.protocol.log) == 3
    assert harness.protocol.log == model.agent(0).protocol(Greeter).log
    assert harness.take() == [(None, Hello(luck)) for _, luck in harness.protocol.log]


def test_peers_come_and_go_and_a_delivery_can_cancel_a_timer():
    harness = Harness(Greeter, params={"pause": 5})
    harness.meet(4, files=[1, 2])
    assert (harness.protocol.peers, harness.take(), harness.fetched) == ((4,), [(4, Hello(2.0))], [3])
    harness.lose(4)
    harness.deliver(Hello(0), sender=4)
    harness.advance("1min")
    assert (harness.now, harness.sent, harness.records) == (60, [], [("lost", {"peer": 4})])
    with pytest.raises(ValueError, match="not a peer"):
        harness.lose(4)


def test_a_restart_forgets_timers_and_keeps_what_is_durable():
    harness = Harness(Greeter)
    harness.advance(0.5)
    harness.restart()
    harness.advance(1)
    assert ([time for time, _ in harness.protocol.log], len(harness.sent)) == ([1.5], 1)
    assert harness.protocol.durable == {"boots": 2}


def test_a_built_in_cache_can_be_driven_by_events():
    harness = Harness(LRU.parts["ue"][0], cache=2)
    for file in (1, 2, 1, 3):
        harness.raise_event(Fetched(file, "peer"))
    assert sorted(harness.protocol.cache) == [1, 3]
