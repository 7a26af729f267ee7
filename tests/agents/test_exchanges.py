"""`ask` sends until a reply comes, and ends exactly once."""

import pytest

from d2demu.agents import Exchanging, Message, on_reply
from d2demu.agents.testing import Harness


class Question(Message):
    number: int


class Reply(Message):
    number: int


class Asking(Exchanging):
    def start(self):
        self.ends = []
        self.ask(1, Question(7), self.answered, timeout=0.5, tries=3, match="number")

    @on_reply(Reply)
    def answered(self, reply, asked):
        self.ends.append((self.now, reply, asked))


def test_an_unanswered_exchange_is_retried_and_then_given_up():
    harness = Harness(Asking)
    harness.advance(10)
    harness.deliver(Reply(7), sender=1)
    assert harness.take() == [(1, Question(7))] * 3
    assert harness.protocol.ends == [(1.5, None, 1)]


def test_only_the_first_matching_reply_of_the_asked_agent_ends_it():
    harness = Harness(Asking)
    harness.deliver(Reply(6), sender=1)
    harness.deliver(Reply(7), sender=2)
    harness.advance(0.75)
    for _ in range(2):
        harness.deliver(Reply(7), sender=1)
    harness.advance(10)
    assert (len(harness.take()), harness.protocol.ends) == (2, [(0.75, Reply(7), 1)])


def test_an_exchange_that_could_never_end_well_is_refused():
    node = Harness(Asking).protocol
    with pytest.raises(TypeError, match="@on_reply"):
        node.ask(1, Question(1), node.start)
    with pytest.raises(ValueError, match="Question does not have"):
        node.ask(1, Question(1), node.answered, match="id")
    with pytest.raises(ValueError, match="1 try or more"):
        node.ask(1, Question(1), node.answered, tries=0)
