"""Protocols with one planted bug each, and their mended twins. Agent 0 serves, and the others ask."""

from d2demu.agents import Message, Protocol, always, eventually, on, sometimes


class Ask(Message):
    number: int = 0


class Answer(Message):
    number: int = 0


class Reject(Message):
    pass


class Client(Protocol):
    """Asks agent 0 until it is answered."""

    def start(self):
        self.answer = None
        if self.id:
            self.every(0.3 + self.id / 50, self.ask)

    def ask(self):
        if self.answer is None:
            self.send(0, Ask())

    @on(Answer)
    def hear(self, answer, sender):
        self.answer = answer.number


class NoDuplicateFilter(Client):
    def start(self):
        super().start()
        self.charged = []

    @on(Ask)
    def charge(self, ask, sender):
        if not self.is_repeat(sender):
            self.charged.append(sender)
        self.send(sender, Answer())

    def is_repeat(self, sender):
        return False


class NoDuplicateFilterMended(NoDuplicateFilter):
    def is_repeat(self, sender):
        return sender in self.charged


@always(NoDuplicateFilter)
def nobody_pays_twice(nodes):
    return all(len(set(node.charged)) == len(node.charged) for node in nodes)


class LostReject(Client):
    """Agent 0 holds the proposal of the highest id, and rejects the one that it held before."""

    def start(self):
        super().start()
        self.rejected = False

    @on(Ask)
    def weigh(self, ask, sender):
        held = self.durable.get("held", sender)
        self.durable["held"] = max(held, sender)
        if held != sender:
            self.send(min(held, sender), Reject())
        if sender >= held:
            self.send(sender, Answer())

    @on(Reject)
    def give_up(self, reject, sender):
        self.rejected = True


class LostRejectMended(LostReject):
    def ask(self):
        if not self.rejected:
            self.send(0, Ask())


@eventually(LostReject)
def one_is_matched(nodes):
    return sum(node.answer is not None and not node.rejected for node in nodes) <= 1


class ForgottenCounter(Client):
    def start(self):
        super().start()
        self.state = {}

    @on(Ask)
    def issue(self, ask, sender):
        self.state["last"] = self.state.get("last", 0) + 1
        self.send(sender, Answer(self.state["last"]))


class ForgottenCounterMended(ForgottenCounter):
    def start(self):
        super().start()
        self.state = self.durable


@always(ForgottenCounter)
def tickets_are_unique(nodes):
    tickets = [node.answer for node in nodes if node.answer]
    return len(set(tickets)) == len(tickets)


class StaleEpoch(Protocol):
    def start(self):
        self.epoch = self.highest = 0
        if self.id == 0:
            self.every(0.5, self.announce)

    def announce(self):
        self.broadcast(Answer(round(self.now * 10)))

    @on(Answer)
    def adopt(self, answer, sender):
        self.epoch = answer.number
        self.highest = max(self.highest, self.epoch)


class StaleEpochMended(StaleEpoch):
    def adopt(self, answer, sender):
        if answer.number > self.epoch:
            super().adopt(answer, sender)


@always(StaleEpoch)
def epochs_never_go_back(nodes):
    return all(node.epoch == node.highest for node in nodes)


class NoRetry(Client):
    def start(self):
        self.answer = None
        if self.id:
            self.after(0.3, self.ask)

    @on(Ask)
    def reply(self, ask, sender):
        self.send(sender, Answer())


class NoRetryMended(NoRetry):
    start = Client.start


@eventually(NoRetry)
def everyone_is_answered(nodes):
    return all(node.answer is not None for node in nodes if node.id)


class SplitBrain(Protocol):
    """Each second is a term. Agents stand in turn unless they have voted, and count a majority of those they see."""

    def start(self):
        self.votes, self.led = {}, set()
        self.after(1 - self.now % 1 + 0.1 * (self.id + 1), self.stand)

    def stand(self):
        self.after(1, self.stand)
        if self.cast(term := int(self.now)):
            self.broadcast(Ask(term))
            self.tally(Answer(term), self.id)

    def cast(self, term):
        fresh = term > self.durable.get("voted", -1)
        if fresh:
            self.durable["voted"] = term
        return fresh

    @on(Ask)
    def vote(self, ask, sender):
        if self.cast(ask.number):
            self.send(sender, Answer(ask.number))

    @on(Answer)
    def tally(self, answer, voter):
        self.votes.setdefault(answer.number, set()).add(voter)
        if 2 * len(self.votes[answer.number]) > self.electorate():
            self.led.add(answer.number)

    def electorate(self):
        return len(self.peers) + 1


class SplitBrainMended(SplitBrain):
    def electorate(self):
        return self.network.devices


@always(SplitBrain)
def one_leader_a_term(nodes):
    terms = [term for node in nodes for term in node.led]
    return len(set(terms)) == len(terms)


@sometimes(SplitBrain)
def another_than_the_first_leads(nodes):
    return any(node.led for node in nodes if node.id)


class SecondAnswer(NoRetryMended):
    def start(self):
        super().start()
        self.waiting = {0}

    def hear(self, answer, sender):
        self.strike_off(sender)
        super().hear(answer, sender)

    def strike_off(self, sender):
        self.waiting.remove(sender)


class SecondAnswerMended(SecondAnswer):
    def strike_off(self, sender):
        self.waiting.discard(sender)


class Storm(Protocol):
    def start(self):
        self.after(0.1, self.echo, Ask(), 0)

    @on(Ask)
    def echo(self, ask, sender):
        self.broadcast(ask)
