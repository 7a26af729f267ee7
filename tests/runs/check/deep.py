"""Bugs that need several faults in order, planted in the examples. Each class changes one thing."""

from pathlib import Path

from d2demu.world.plugins import find

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
Raft = find(f"{EXAMPLES}/raft.py:Raft", "protocol", {})
Membership = find(f"{EXAMPLES}/membership.py:Membership", "protocol", {})
ALIVE, SUSPECT, DEAD = range(3)


class ForgetsItsVote(Raft):
    def persist(self):
        self.durable["state"] = (self.term, None, tuple(self.log))


class CommitsEarlierTerms(Raft):
    def may_commit(self, length):
        return True


class PrefersLongerLogs(Raft):
    def is_up_to_date(self, request):
        return request.length >= len(self.log)


class CountsOldVotes(Raft):
    def count(self, vote, voter):
        super().count(type(vote)(self.term), voter)


class TrustsOldReplies(Raft):
    def advance(self, reply, follower):
        self.learn(reply.term)
        super().advance(type(reply)(self.term, reply.success, min(reply.length, len(self.log))), follower)


class TruncatesOnlyInMemory(Raft):
    """Writes a log only when it has grown, so a replaced entry comes back after a crash."""

    def persist(self):
        stored = self.durable.get("state", (0, None, ()))[2]
        self.durable["state"] = (self.term, self.voted_for, (*stored, *self.log[len(stored) :]))


class ForgetsRefutations(Membership):
    """Stores its incarnation when it starts, but not when it refutes."""

    def refute(self, opinion):
        stored = self.durable["incarnation"]
        super().refute(opinion)
        self.durable["incarnation"] = stored


class ForgetsRestarts(Membership):
    """Stores its incarnation at its first start and when it refutes, but not when it restarts."""

    def start(self):
        stored = self.durable.get("incarnation", 0)
        super().start()
        self.durable["incarnation"] = stored


class NeverRefutesDeath(Membership):
    def refute(self, opinion):
        if opinion[1] != DEAD or self.view[self.id][0] == 0:
            super().refute(opinion)


EXAMPLE_OF = {bug.__name__: "raft" for bug in Raft.__subclasses__()}
EXAMPLE_OF |= {bug.__name__: "membership" for bug in Membership.__subclasses__()}
