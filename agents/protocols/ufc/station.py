"""The base station's part: it appoints the important users, and runs a proxy for each file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from d2demu.agents import on
from d2demu.agents.coordination import Appointment, Budget, Leader, Score, highest, hold, reported_betweenness
from d2demu.agents.protocols.ufc.formulas import Wish, centrality, importance
from d2demu.agents.protocols.ufc.matching import Placement, Proxy, files_choose, held_by, popularity_order, random_files
from d2demu.agents.protocols.ufc.messages import Commit, Exhausted, Filled, Propose, Reject, Wishes, WishesInBytes
from d2demu.agents.protocols.ufc.node import UfcNode


@dataclass
class Proposer:
    """What the station has heard from one important user."""

    slots: int | None = None
    proposals: int = 0
    held: int = 0
    last: int | None = None
    """The number of its last proposal, once it has run out of files."""
    wishes: tuple[Wish, ...] | None = None
    in_bytes: bool = False
    """Whether the `slots` that came with its wishes count bytes."""
    filled: tuple[int, int] = (-1, -1)
    """The proposals and rejections of its latest `Filled`."""

    @property
    def done(self) -> bool:
        """Whether nothing more can come from it unless it is rejected. Counts make the order of arrival harmless."""
        filled = self.filled == (self.proposals, self.proposals - self.held)
        return filled or self.held == self.slots or self.proposals == self.last or self.wishes is not None


class UfcStation(UfcNode, Leader, stable_id="UfcStation"):
    """Appoints the important users, holds or rejects their proposals, and commits the matching."""

    appointment = hold(Appointment)

    def reset(self) -> None:
        super().reset()
        self.quota = 0
        self.proposers: dict[int, Proposer] = {}
        self.proxies: dict[int, Proxy] = {}
        self.placement: Placement | None = None
        self.appointed_s = 0.0

    def choose(self, eligible: Mapping[int, Score]) -> Sequence[int]:
        """Return the users of highest importance, by centrality, similarity and battery, or random ones."""
        count = self.params.important_among(len(eligible))
        if self.params.appoint == "random":
            return self.appointment.at_random(eligible, count)
        paths = {user: score.betweenness for user, score in eligible.items()}
        if self.params.betweenness_at == "station":
            paths = reported_betweenness(self.appointment.scores)
        users = len(self.members)
        terms = {user: (centrality(paths[user], users), s.similarity, s.battery) for user, s in eligible.items()}
        scores = {user: importance(terms[user], self.params.weights) for user in terms}
        for user, (betweenness, similarity, battery) in terms.items():
            fields = {"betweenness": betweenness, "similarity": similarity, "battery": battery}
            self.record("score", epoch=self.epoch, device=user, **fields, importance=scores[user])
        return highest(scores, count)

    def roles_known(self) -> None:
        """Set each file's quota, and wait for proposals."""
        important = self.appointment.important or ()
        self.quota, self.appointed_s = self.params.quota_among(len(important)), self.now
        if self.params.policy in ("ufc", "random"):
            self.proposers = {user: Proposer() for user in sorted(important)}
        self.commit_when_done()

    def undecided(self) -> Iterable[int]:
        """Return the important users from which more may come."""
        return (user for user, proposer in self.proposers.items() if not proposer.done and user not in self.gone)

    def awaited(self) -> Iterable[int]:
        return [*super().awaited(), *self.undecided()]

    def lost(self, agent: int) -> None:
        super().lost(agent)
        self.commit_when_done()

    @on(Propose)
    def consider(self, proposal: Propose, user: int) -> None:
        proposer = self.proposers[user]
        proposer.slots, proposer.proposals, proposer.held = proposal.slots, proposer.proposals + 1, proposer.held + 1
        loser = self.proxies.setdefault(proposal.file, Proxy(self.quota)).consider(user, proposal.delay)
        if loser is not None:
            self.proposers[loser].held -= 1
            self.record("rejection", epoch=self.epoch, device=loser, file=proposal.file, displaced=loser != user)
            self.tell(loser, Reject(proposal.file))
        self.commit_when_done()

    @on(Exhausted)
    def note_last(self, exhausted: Exhausted, user: int) -> None:
        self.proposers[user].last = exhausted.proposals
        self.commit_when_done()

    @on(Filled)
    def note_filled(self, filled: Filled, user: int) -> None:
        proposer = self.proposers[user]
        proposer.filled = max(proposer.filled, (filled.proposals, filled.rejections))
        self.commit_when_done()

    @on(WishesInBytes)
    @on(Wishes)
    def note_wishes(self, wishes: Wishes, user: int) -> None:
        self.proposers[user].slots, self.proposers[user].wishes = wishes.slots, wishes.wishes
        self.proposers[user].in_bytes = isinstance(wishes, WishesInBytes)
        self.commit_when_done()

    def commit_when_done(self) -> None:
        """Once nobody is undecided, tell each member its files and end the epoch."""
        if self.appointment.important is None or self.placement is not None or any(True for _ in self.undecided()):
            return
        placement = self.placement = self.place()
        for user, files in placement.items():
            self.tell(user, Commit(tuple(files)))
        self.tell([user for user in self.members if user not in placement], Commit(()))
        proposals, held = (sum(getattr(s, count) for s in self.proposers.values()) for count in ("proposals", "held"))
        self.record(
            "matching",
            epoch=self.epoch,
            important=len(self.appointment.important),
            quota=self.quota,
            placed=sum(map(len, placement.values())),
            proposals=proposals,
            rejections=proposals - held,
            took=self.now - self.appointed_s,
        )
        self.finish_epoch()

    def place(self) -> Placement:
        """Return the files of each important user that is still here."""
        present = {user: proposer for user, proposer in self.proposers.items() if user not in self.gone}
        slots = {user: Budget(p.slots or 0, self.library if p.in_bytes else None) for user, p in present.items()}
        if self.params.policy == "random":
            # One draw for all epochs, or the baseline would pay for refills that bring it nothing.
            return random_files(self.library.files, slots, self.quota, self.keyed_random("files"))
        if self.params.reading == "printed":
            lists = {user: proposer.wishes or () for user, proposer in present.items()}
            return files_choose(popularity_order(lists), lists, slots, self.quota)
        return held_by(present, self.proxies)
