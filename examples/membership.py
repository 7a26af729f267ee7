"""Who is alive, by gossip, after Das, Gupta and Motivala, "SWIM".

Each node probes the others in turn, and the probes carry its whole view. A silent node is suspected, and later declared
dead. A node refutes either by raising its incarnation number.
"""

from collections.abc import Sequence

from d2demu.agents import Exchanging, Message, Record, eventually, history, on, on_reply, sometimes

ALIVE, SUSPECT, DEAD = range(3)
Opinion = tuple[int, int]
"""An incarnation and a status. The greater opinion is the newer."""
PERIOD_S, SUSPICION_S = 0.25, 0.6


class Ping(Message):
    view: tuple[Opinion, ...]


class Pong(Message):
    view: tuple[Opinion, ...]


class Membership(Exchanging):
    def start(self) -> None:
        self.view: list[Opinion] = [(0, ALIVE)] * self.network.devices
        self.announce(self.durable.get("incarnation", -1) + 1)
        self._turn = 0
        self.after(self.random.uniform(0, PERIOD_S), self.probe)

    def announce(self, incarnation: int) -> None:
        self.durable["incarnation"] = incarnation
        self.view[self.id] = (incarnation, ALIVE)
        self.record("announced", incarnation=incarnation)

    def probe(self) -> None:
        self.after(PERIOD_S, self.probe)
        self._turn += 1
        if targets := self.targets():
            target = targets[(self.id + self._turn) % len(targets)]
            self.ask(target, Ping(tuple(self.view)), self.probed, timeout=0.05, tries=2)

    def targets(self) -> list[int]:
        """The dead are probed too, or two sides of a partition would never meet again."""
        return [member for member in range(len(self.view)) if member != self.id]

    @on_reply(Pong)
    def probed(self, pong: Pong | None, member: int) -> None:
        if pong:
            self.merge(pong.view)
        else:
            self.believe(member, (self.view[member][0], SUSPECT))

    @on(Ping)
    def answer(self, ping: Ping, sender: int) -> None:
        self.merge(ping.view)
        self.send(sender, Pong(tuple(self.view)))

    def merge(self, view: Sequence[Opinion]) -> None:
        for member, opinion in enumerate(view):
            if member != self.id:
                self.believe(member, opinion)
            elif opinion > self.view[member]:
                self.refute(opinion)

    def refute(self, opinion: Opinion) -> None:
        self.announce(opinion[0] + 1)

    def believe(self, member: int, opinion: Opinion) -> None:
        if opinion > self.view[member]:
            self.view[member] = opinion
            if opinion[1] == SUSPECT:
                self.after(SUSPICION_S, self.give_up, member, opinion[0])

    def give_up(self, member: int, incarnation: int) -> None:
        self.believe(member, (incarnation, DEAD))


@eventually(Membership)
def all_are_believed_alive(nodes: Sequence[Membership]) -> bool:
    return all(status == ALIVE for node in nodes for _, status in node.view)


@history(Membership)
def no_incarnation_is_used_twice(records: Sequence[Record]) -> bool:
    used = [(record.agent, record["incarnation"]) for record in records if record.name == "announced"]
    return len(used) == len(set(used))


@sometimes(Membership)
def one_is_declared_dead(nodes: Sequence[Membership]) -> bool:
    return any(status == DEAD for node in nodes for _, status in node.view)
