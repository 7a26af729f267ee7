"""What every device does: it reports its score and its wishes, votes, and downloads from its most similar IU."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from d2demu.agents import Requested, on
from d2demu.agents.coordination import Candidate, DemandEstimate, Pathfinder, Score
from d2demu.agents.protocols.dgpa.formulas import closeness, most_similar, similarities, vote
from d2demu.agents.protocols.dgpa.messages import Holds, Noted, Probe, Vote, Wishes
from d2demu.agents.protocols.dgpa.party import DgpaParty

DRAW_BLOCK = 128
"""Requests are drawn in keyed blocks of this many trials, so that neither `batch` nor a repeated probe moves them."""
PRIOR_REQUESTS = 20
"""A voter trusts everyone's pooled demand as much as this many requests of its own."""


@dataclass(slots=True)
class _Draws:
    slot: int
    block: int
    places: list[int]


class Voter(DgpaParty, Pathfinder, Candidate, stable_id="Voter"):
    def start(self) -> None:
        self.history = DemandEstimate(self.params.half_life or math.inf)
        self.unreported: Counter[int] = Counter()
        self.shares: dict[int, float] = {}
        """S of (14), by neighbouring IU. It steers downloads until the next appointment."""
        super().start()

    def reset(self) -> None:
        super().reset()
        self.taste: dict[int, float] = {}
        """This user's own demand as the epoch began: counts of requests, or the oracle's probabilities."""
        self.holdings: dict[int, tuple[int, ...]] = {}
        self._draws: dict[int, _Draws] = {}
        self._signs: dict[tuple[int, int], int] = {}

    @property
    def storage(self) -> int:
        """C of (1), in files."""
        return min(self.cache.capacity, self.library.files)

    # Reports

    @on(Requested)
    def count_request(self, event: Requested, _: int) -> None:
        if self.params.demand == "estimated":
            self.history.observe(event.file, self.now)
            self.unreported[event.file] += 1
            if self.history.outgrown:
                self.report_change()

    def epoch_begun(self) -> None:
        if self.params.demand == "oracle":
            law = self.true_demand()
            self.taste = {} if law is None else {file: p for file, p in enumerate(law.tolist()) if p}
            wishes = sorted(self.taste.items(), key=lambda wish: -wish[1])[
                : 4 * (self.params.candidates + self.storage)
            ]
        else:
            self.taste = {file: share * self.history.observed for file, share in self.history.top()}
            wishes = [(file, float(count)) for file, count in self.unreported.items()]
            self.unreported.clear()
            self.history.mark()
        if wishes:
            self.tell(self.leader, Wishes(tuple(wishes)))

    def graph_settled(self) -> None:
        if self.params.appoint == "random":
            self._score(0.0, ())
        elif self.params.schedule == "concurrent":
            self.find_paths()
        else:
            self._score(0.0, self.neighbours)

    def betweenness_found(self) -> None:
        self._score(self.betweenness or 0.0, ())

    def _score(self, betweenness: float, neighbours: tuple[int, ...]) -> None:
        score = Score(betweenness=betweenness, storage=self.storage, eligible=self.storage > 0, neighbours=neighbours)
        self.tell(self.leader, score)

    # Voting

    def roles_known(self) -> None:
        lists = self.neighbour_lists
        degrees = {peer: len(theirs) for peer, theirs in lists.items()}
        ius = () if self.appointed else sorted(lists.keys() & (self.important or ()))
        self.shares = similarities({iu: closeness(lists, lists[iu], degrees) for iu in ius})

    @on(Holds)
    def note_holdings(self, holds: Holds, iu: int) -> None:
        if len(holds.files) > len(self.holdings.get(iu, ())):
            self.holdings[iu] = holds.files
            self._signs.clear()
        self.answer(iu, holds, Noted())

    @on(Probe)
    def cast_vote(self, probe: Probe, iu: int) -> None:
        if self.important is None:
            return  # The appointment is still on its way, and the probe will be repeated.
        share, ballot = self.shares.get(iu, 0.0), probe.ballot
        if not share:
            reply = Vote(0.0)
        elif self.params.reading == "printed":
            wanted = zip(ballot, self._popularity(probe), strict=True)
            reply = Vote(share, expected=tuple(p * share * self._sign(iu, file) for file, p in wanted))
        else:
            places = self._drawn(probe, iu)
            marks = {place: (place + 1) * self._sign(iu, ballot[place]) for place in dict.fromkeys(places)}
            reply = Vote(share, drawn=tuple(map(marks.__getitem__, places)))
        self.answer(iu, probe, reply)

    def _sign(self, iu: int, file: int) -> int:
        if (iu, file) not in self._signs:
            holders = [holder for holder, files in self.holdings.items() if file in files]
            self._signs[iu, file] = 1 if vote(self.shares, iu, holders) > 0 else -1
        return self._signs[iu, file]

    def _popularity(self, probe: Probe) -> list[float]:
        """Return l_f for each file on the ballot, given that the request is for one of them."""
        pooled = probe.shares or (0.0,) * len(probe.ballot)
        weights = [self.taste.get(file, 0.0) + PRIOR_REQUESTS * p for file, p in zip(probe.ballot, pooled, strict=True)]
        total = sum(weights) or 1.0
        return [weight / total for weight in weights]

    def _drawn(self, probe: Probe, iu: int) -> list[int]:
        """Return the ballot place of the request drawn in each trial, or none if this user wants none of the files."""
        places: list[int] = []
        while len(places) < probe.count:
            block, offset = divmod(probe.first + len(places), DRAW_BLOCK)
            draws = self._draws.get(iu)
            if draws is None or (draws.slot, draws.block) != (probe.slot, block):
                weights = self._popularity(probe)
                if not any(weights):
                    return []
                # The key has no epoch in it, so that a network that has not changed learns the same caches again.
                random = self.keyed_random("request", iu, probe.slot, block)
                draws = _Draws(probe.slot, block, random.choices(range(len(weights)), weights, k=DRAW_BLOCK))
                self._draws[iu] = draws
            places += draws.places[offset : offset + probe.count - len(places)]
        return places

    def choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        return most_similar(self.shares, holders)
