"""A small Raft, after Ongaro and Ousterhout, "In Search of an Understandable Consensus Algorithm".

It has elections and a replicated log, but no snapshots and no changes of membership.
"""

from collections.abc import Sequence

from d2demu.agents import Message, Protocol, Record, always, eventually, history, on, sometimes

Entry = tuple[int, str]
"""A term and a command."""
HEARTBEAT_S, ELECTION_S = 0.1, 0.3


class RequestVote(Message):
    term: int
    last_term: int
    length: int


class Vote(Message):
    term: int


class Append(Message):
    term: int
    start: int
    previous_term: int
    entries: tuple[Entry, ...]
    committed: int


class Appended(Message):
    term: int
    success: bool
    length: int


class Raft(Protocol):
    def start(self) -> None:
        self.term, self.voted_for, log = self.durable.get("state", (0, None, ()))
        self.log: list[Entry] = list(log)
        self.state = "follower"
        self.committed = 0
        self.votes: set[int] = set()
        self.next: dict[int, int] = {}
        self.matched: dict[int, int] = {}
        self._others = [agent for agent in range(self.network.devices) if agent != self.id]
        self._timeout = self.after(self.random.uniform(1, 2) * ELECTION_S, self.stand)
        self.every(HEARTBEAT_S, self.beat)

    def persist(self) -> None:
        self.durable["state"] = (self.term, self.voted_for, tuple(self.log))

    def is_majority(self, count: int) -> bool:
        return 2 * count > self.network.devices

    def term_at(self, length: int) -> int:
        return self.log[length - 1][0] if length else 0

    def wait(self) -> None:
        self._timeout.cancel()
        self._timeout = self.after(self.random.uniform(1, 2) * ELECTION_S, self.stand)

    def learn(self, term: int) -> None:
        if term > self.term:
            self.term, self.voted_for, self.state = term, None, "follower"
            self.persist()

    # Elections

    def stand(self) -> None:
        self.wait()
        if self.state != "leader":
            self.term, self.voted_for, self.state, self.votes = self.term + 1, self.id, "candidate", {self.id}
            self.persist()
            self.broadcast(RequestVote(self.term, self.term_at(len(self.log)), len(self.log)))

    @on(RequestVote)
    def consider(self, request: RequestVote, candidate: int) -> None:
        self.learn(request.term)
        if request.term == self.term and self.voted_for in (None, candidate) and self.is_up_to_date(request):
            self.voted_for = candidate
            self.persist()
            self.wait()
            self.send(candidate, Vote(self.term))

    def is_up_to_date(self, request: RequestVote) -> bool:
        return (request.last_term, request.length) >= (self.term_at(len(self.log)), len(self.log))

    @on(Vote)
    def count(self, vote: Vote, voter: int) -> None:
        if self.state == "candidate" and vote.term == self.term:
            self.votes.add(voter)
            if self.is_majority(len(self.votes)):
                self.state = "leader"
                self.next, self.matched = dict.fromkeys(self._others, len(self.log)), dict.fromkeys(self._others, 0)
                self.record("elected", term=self.term)
                self.propose()
                self.replicate()

    # The log

    def propose(self) -> None:
        self.log.append((self.term, f"{self.id}:{len(self.log)}"))
        self.persist()

    def beat(self) -> None:
        if self.state == "leader":
            if self.committed == len(self.log) and self.random.random() < 0.2:
                self.propose()
            self.replicate()

    def replicate(self) -> None:
        for follower in self._others:
            self.append_to(follower)

    def append_to(self, follower: int) -> None:
        start = self.next[follower]
        entries = tuple(self.log[start : start + 1])
        self.send(follower, Append(self.term, start, self.term_at(start), entries, self.committed))

    @on(Append)
    def append(self, message: Append, leader: int) -> None:
        self.learn(message.term)
        fits = message.start <= len(self.log) and self.term_at(message.start) == message.previous_term
        if message.term == self.term:
            self.state = "follower"
            self.wait()
        if message.term < self.term or not fits:
            self.send(leader, Appended(self.term, False, min(len(self.log), message.start - 1)))
            return
        end = message.start + len(message.entries)
        if tuple(self.log[message.start : end]) != message.entries:
            self.log[message.start :] = message.entries
            self.persist()
        self.commit(min(message.committed, end))
        self.send(leader, Appended(self.term, True, end))

    @on(Appended)
    def advance(self, reply: Appended, follower: int) -> None:
        self.learn(reply.term)
        if self.state != "leader" or reply.term != self.term:
            return
        before = self.next[follower]
        if reply.success:
            self.next[follower] = self.matched[follower] = max(self.matched[follower], reply.length)
            copies = 1 + sum(length >= reply.length for length in self.matched.values())
            if self.is_majority(copies) and self.may_commit(reply.length):
                self.commit(reply.length)
        else:
            self.next[follower] = max(self.matched[follower], min(before, reply.length))
        if before != self.next[follower] < len(self.log):
            self.append_to(follower)

    def may_commit(self, length: int) -> bool:
        """Counting copies proves nothing for an entry of an earlier term: see Figure 8 of the paper."""
        return self.term_at(length) == self.term

    def commit(self, length: int) -> None:
        while self.committed < length:
            self.record("applied", index=self.committed, entry=self.log[self.committed])
            self.committed += 1


@history(Raft)
def one_leader_a_term(records: Sequence[Record]) -> bool:
    terms = [record["term"] for record in records if record.name == "elected"]
    return len(terms) == len(set(terms))


@history(Raft)
def all_apply_the_same(records: Sequence[Record]) -> bool:
    first: dict[int, Entry] = {}
    applied = (record for record in records if record.name == "applied")
    return all(first.setdefault(record["index"], record["entry"]) == record["entry"] for record in applied)


@always(Raft)
def committed_entries_are_kept(nodes: Sequence[Raft]) -> bool:
    return all(node.committed <= len(node.log) for node in nodes)


@eventually(Raft)
def one_leads_and_all_commit(nodes: Sequence[Raft]) -> bool:
    return sum(node.state == "leader" for node in nodes) == 1 and all(node.committed for node in nodes)


@sometimes(Raft)
def a_leader_is_replaced(nodes: Sequence[Raft]) -> bool:
    return any(node.state == "leader" and node.term > node.log[0][0] for node in nodes)
