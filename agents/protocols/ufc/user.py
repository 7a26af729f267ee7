"""A device's part: it scores itself, and then either reports its demand or proposes to files."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from d2demu.agents import Requested, on
from d2demu.agents.coordination import Budget, Candidacy, DemandEstimate, Member, Score, ShortestPaths, Stocker, hold
from d2demu.agents.protocols.ufc import formulas
from d2demu.agents.protocols.ufc.messages import (
    Asked,
    Commit,
    Demand,
    Exhausted,
    Filled,
    Propose,
    Reject,
    Wishes,
    WishesInBytes,
)
from d2demu.agents.protocols.ufc.node import UfcNode
from d2demu.world.arithmetic import add_up


class UfcUser(UfcNode, Member, stable_id="UfcUser"):
    """A general user, or while `appointed` an important one with as many slots as its cache has."""

    graph = hold(ShortestPaths)
    candidacy = hold(Candidacy)
    stocker = hold(Stocker)

    def start(self) -> None:
        self.estimate = DemandEstimate(self.params.half_life or math.inf)
        super().start()

    def reset(self) -> None:
        super().reset()
        self.demands: dict[int, Demand] = {}
        self.wishes: list[formulas.Wish] | None = None
        self.proposals = 0
        self.proposed: dict[int, bool] = {}
        """With a cache in bytes: the files that it has proposed to, and whether each still holds the proposal."""
        self.committed = False

    # Scoring

    def graph_settled(self) -> None:
        """Send the station a score, or first work out the betweenness that it needs."""
        if self.params.appoint == "random":
            self.tell(self.leader, Score(eligible=self.eligible()))
        elif self.params.betweenness_at == "station":
            self.report_score(0.0, self.graph.neighbours)
        else:
            self.graph.find_paths()

    def betweenness_found(self) -> None:
        self.report_score(self.graph.betweenness or 0.0, ())

    def report_score(self, betweenness: float, neighbours: tuple[int, ...]) -> None:
        """Send the station the terms of this user's importance."""
        similarity = formulas.similarity(self.graph.neighbour_lists, len(self.members))
        self.tell(self.leader, Score(betweenness, similarity, 0.0, self.battery, self.eligible(), neighbours))

    def eligible(self) -> bool:
        """Return whether it has a cache and a neighbour, and meets (9)."""
        least = self.params.least_sum_rate
        fast = least is None or add_up(map(self.rate_from, self.graph.neighbours)) >= least
        return bool(self.graph.neighbours and Budget.of(self).files and fast)

    def rate_from(self, neighbour: int) -> float:
        """Return the link's bit/s, or the nominal rate while the neighbour is out of range."""
        return self.link_rate(neighbour) or self.network.rate_bps

    # A general user

    @on(Requested)
    def observe(self, event: Requested, _: int) -> None:
        if self.params.policy == "ruc":
            for holder in () if self.candidacy.appointed else self.linked(self.important_neighbours()):
                self.send(holder, Asked(event.file))
        elif self.params.policy == "ufc" and self.params.demand == "estimated":
            self.estimate.observe(event.file, self.now)
            if self.estimate.outgrown or self.now - self.began_s > self.estimate.half_life_s:
                self.report_change()

    def important_neighbours(self) -> list[int]:
        """Return the neighbours that are important users, in id order."""
        return sorted({*self.graph.neighbours}.intersection(self.candidacy.important or ()))

    def row(self, length: int | None) -> tuple[tuple[int, float], ...]:
        """Return its likeliest files, with their probabilities."""
        if self.params.demand == "estimated":
            return self.estimate.top(length)
        law = self.true_demand()
        if law is None:
            return ()
        files = np.sort(np.argsort(-law, kind="stable")[:length])
        return tuple(zip(files.tolist(), law[files].tolist(), strict=True))

    def roles_known(self) -> None:
        """As a general user, report demand to the important neighbours. As an important one, rank the files."""
        self.estimate.mark()
        if self.params.policy == "ufc" and self.candidacy.appointed:
            self.rank_files()
        elif self.params.policy == "ufc" and (holders := self.important_neighbours()):
            rates = tuple((holder, self.rate_from(holder)) for holder in holders)
            self.tell(holders, Demand(self.row(self.params.row_length), rates))
        elif self.params.policy == "random" and self.candidacy.appointed:
            self.send_wishes(())

    def choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        """Ask the fastest holder, as (11) does. Equally fast ones share the load."""
        if len(holders) > 1:
            rates = [self.link_rate(holder) for holder in holders]
            holders = [holder for holder, rate in zip(holders, rates, strict=True) if rate == max(rates)]
        return super().choose_source(file, holders)

    # An important user

    @property
    def ranking(self) -> bool:
        """Whether it is one of this epoch's important users, and has yet to rank the files."""
        return self.params.policy == "ufc" and self.id in (self.candidacy.important or ()) and self.wishes is None

    def unheard(self) -> list[int]:
        """Return the general neighbours whose demand it still needs."""
        needed = self.graph.neighbours if self.ranking else ()
        return sorted({*needed}.difference(self.candidacy.important or (), self.demands, self.gone))

    def awaited(self) -> Iterable[int]:
        return [*super().awaited(), *self.unheard()]

    def lost(self, agent: int) -> None:
        super().lost(agent)
        self.rank_files()

    @on(Demand)
    def take_demand(self, demand: Demand, user: int) -> None:
        self.demands[user] = demand
        self.rank_files()

    def rank_files(self) -> None:
        """Once every general neighbour's demand has come, rank the files and make a proposal for each slot."""
        if not self.ranking or self.unheard():
            return
        audience = [(demand.row, dict(demand.rates)[self.id]) for _, demand in sorted(self.demands.items())]
        self.wishes = formulas.wishes(audience, self.size_millibits)
        if self.params.reading == "printed":
            self.send_wishes(self.wishes)
        elif self.cache.unit == "bytes":
            self.propose_what_fits()
        elif not self.wishes:
            self.tell(self.leader, Exhausted(0))
        else:
            for _ in range(min(self.cache.capacity, len(self.wishes))):
                self.propose()

    def send_wishes(self, wishes: Iterable[formulas.Wish]) -> None:
        """Leave the placing to the station."""
        kind = WishesInBytes if self.cache.unit == "bytes" else Wishes
        self.tell(self.leader, kind(tuple(wishes), self.cache.capacity))

    def size_millibits(self, file: int) -> float:
        """Return the size that, over bit/s, gives milliseconds: rounding then keeps enough of a short delay."""
        return 8000.0 * self.library.size_of(file)

    def propose(self) -> None:
        """Propose to the best file that is left, and tell the station if it was the last."""
        if self.wishes and self.proposals < len(self.wishes):
            self._propose_to(self.wishes[self.proposals], self.cache.capacity)
            if self.proposals == len(self.wishes):
                self.tell(self.leader, Exhausted(self.proposals))

    def propose_what_fits(self) -> None:
        """Propose to the best untried files that fit beside those that hold a proposal, and tell the station so."""
        held = [file for file, holds in self.proposed.items() if holds]
        untried = {wish.file: wish for wish in self.wishes or () if wish.file not in self.proposed}
        for file in Budget.of(self).fill([*held, *untried])[len(held) :]:
            self.proposed[file] = True
            self._propose_to(untried[file], self.library.files)
        self.tell(self.leader, Filled(self.proposals, self.proposals - sum(self.proposed.values())))

    def _propose_to(self, wish: formulas.Wish, slots: int) -> None:
        self.proposals += 1
        self.record("proposal", epoch=self.epoch, file=wish.file, interest=wish.interest, delay=wish.delay)
        self.tell(self.leader, Propose(wish.file, wish.delay, slots))

    @on(Reject)
    def try_next(self, reject: Reject, _: int) -> None:
        if self.cache.unit == "files":
            self.propose()
        elif reject.file in self.proposed:
            self.proposed[reject.file] = False
            self.propose_what_fits()

    # The cache

    @on(Commit)
    def commit(self, commit: Commit, _: int) -> None:
        self.committed = True
        if self.params.policy != "ruc" or self.id not in (self.candidacy.important or (self.id,)):
            self.follow(commit.files)

    @on(Asked)
    def keep_latest(self, asked: Asked, user: int) -> None:
        if self.candidacy.appointed:
            others = (file for file in self.stocker.wanted if file != asked.file)
            self.follow(Budget.of(self).latest([*others, asked.file]))

    def follow(self, plan: Iterable[int]) -> None:
        """Make the cache hold these files."""
        self.stocker.stock(plan, f"placed by {self.params.policy} in epoch {self.epoch}")
        self.stocked()

    def stocked(self) -> None:
        if not (self.stocker.keeping and self.candidacy.appointed):
            self.stocker.drop_surplus()

    def refill_failed(self, file: int) -> None:
        self.stocker.refill_later(file)

    def stop(self) -> None:
        if self.candidacy.appointed:
            listed = [(wish.file, wish.interest, wish.delay) for wish in self.wishes or ()]
            self.record("holding", files=list(self.cache), slots=self.cache.capacity, wishes=listed)
        elif self.params.demand == "oracle" and self.station is not None and (rate := self.link_rate(self.station)):
            holders = [(self.advert(peer).files, self.rate_from(peer)) for peer in self.important_neighbours()]
            delay_ms = formulas.expected_delay(self.row(None), holders, rate, self.size_millibits)
            self.record("expected_delay", delay_ms=delay_ms)
