"""Reliable sending, between real agents over a lossy medium."""

import pytest

from d2demu.agents import Protocol, on
from d2demu.agents.coordination import Answer, Messenger, Reliable, channel_named
from d2demu.runs import Emulation
from d2demu.runs.errors import RunError


class Note(Reliable):
    number: int


class Query(Reliable):
    is_question = True
    number: int


class Reply(Answer):
    number: int


class Talker(Messenger):
    def start(self):
        super().start()
        self.notes, self.replies, self.failures = [], [], []

    def say(self, to, message, relay=True):
        self.send_reliably(to, message, self.failed, relay=relay)

    def failed(self, message, receiver):
        self.failures.append((message.number, receiver))

    @on(Note)
    def note(self, note, sender):
        self.notes.append((sender, note.number))

    @on(Query)
    def query(self, query, sender):
        self.answer(sender, query, Reply(query.number + self.id))

    @on(Reply)
    def reply(self, reply, sender):
        self.replies.append((sender, reply.number))


class Rival(Talker):
    pass


class Polite(Talker):
    channel = 7


class Named(Talker):
    channel = channel_named("named")


class OtherNamed(Talker):
    channel = channel_named("other")


def network(loss=0.0, protocols=(Talker,)):
    """Devices 0 to 2 hear each other under station 5. Device 3 is under station 6, and 4 runs nothing."""
    model = Emulation(
        {
            "duration": 100,
            "radio": {"loss": loss, "discovery": "link"},
            "groups": {
                "a": {"count": 4, "protocols": list(protocols), "placement": at([0, 0], [5, 0], [9, 0], [900, 0])},
                "b": {"count": 1, "protocols": [Protocol], "placement": at([5, 5])},
                "s": {"role": "base_station", "count": 2, "protocols": [Talker], "placement": at([0, 9], [900, 9])},
            },
        }
    )
    model.run_until(1)
    return model


def at(*points):
    return {"model": "points", "at": list(points)}


def talker(model, agent):
    return model.agent(agent).protocol("Talker")


def say(model, agent, *arguments, after=0.0):
    talker(model, agent).after(after + 1 + model.now - talker(model, agent).now, talker(model, agent).say, *arguments)


@pytest.mark.parametrize("sender", [0, 3, 5, 6])
def test_every_receiver_handles_each_message_once_despite_loss(sender):
    model, receivers = network(loss=0.15), [agent for agent in (0, 1, 3, 5, 6) if agent != sender]
    for number in range(60):
        say(model, sender, receivers, Note(number), after=number / 100)
    model.run_until(20)
    for receiver in receivers:
        assert sorted(talker(model, receiver).notes) == [(sender, number) for number in range(60)]
    assert talker(model, 2).notes == talker(model, sender).failures == []


def test_each_answer_is_handled_once_and_needs_no_acknowledgement():
    model = network(loss=0.2)
    say(model, 0, [1, 2, 3, 6], Query(10))
    traffic = str(model.result().summary)
    assert sorted(talker(model, 0).replies) == [(1, 11), (2, 12), (3, 13), (6, 16)]
    assert "'Query'" in traffic
    assert "'Ack'" not in traffic


def test_the_sender_gives_up_on_the_deaf_and_on_the_distant_if_it_may_not_relay():
    model = network()
    say(model, 0, [1, 4], Note(1))
    say(model, 0, [1, 3], Note(2), False)
    model.run_until(2 + talker(model, 0).patience_s + 0.01)
    assert sorted(talker(model, 0).failures) == [(1, 4), (2, 3)]
    assert talker(model, 0).unacknowledged() == []


def test_the_filter_stays_small():
    model = network(loss=0.1)
    for number in range(400):
        say(model, 0, 1, Note(number), after=number / 10)
    model.run_until(60)
    assert len(talker(model, 1).notes) == 400
    assert len(talker(model, 1).durable["reliable.seen"][0][1]) <= 5


def test_a_restarted_sender_is_heard_and_a_restarted_receiver_still_filters():
    model = network()
    say(model, 0, 1, Note(1))
    model.run_until(5)
    talker(model, 0).start()
    talker(model, 1).start()
    talker(model, 0).after(5, talker(model, 0).send, 1, Note(1, seq=1))
    say(model, 0, 1, Note(2))
    model.run_until(20)
    assert talker(model, 1).notes == [(0, 2)]


def test_two_schemes_on_one_agent_need_channels_of_their_own():
    with pytest.raises(RunError, match="both use channel 0"):
        network(protocols=(Talker, Rival))
    model = network(protocols=(Talker, Polite))
    say(model, 0, 1, Note(1))
    model.run_until(5)
    assert (talker(model, 1).notes, model.agent(1).protocol(Polite).notes) == ([(0, 1)], [])


def test_schemes_with_different_names_share_an_agent():
    model = network(protocols=(Talker, Named, OtherNamed))
    model.agent(0).protocol(Named).send_reliably(1, Note(1))
    model.run_until(5)
    assert [protocol.notes for protocol in model.agent(1).protocols] == [[], [(0, 1)], []]
