"""How a device votes in its important neighbours' trials."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from d2demu.agents import on
from d2demu.agents.coordination.parts import EpochPart
from d2demu.agents.protocols.dgpa.formulas import closeness, similarities, vote
from d2demu.agents.protocols.dgpa.messages import Holds, Noted, Probe, Vote
from d2demu.agents.protocols.dgpa.params import DgpaParams
from d2demu.world.arithmetic import add_up

if TYPE_CHECKING:
    from d2demu.agents.protocols.dgpa.user import DgpaUser

DRAW_BLOCK = 128
"""Requests are drawn in keyed blocks of this many trials, so that neither `batch` nor a repeated probe moves them."""
PRIOR_REQUESTS = 20
"""A voter trusts everyone's pooled demand as much as this many requests of its own."""


@dataclass(slots=True)
class _Draws:
    slot: int
    block: int
    places: list[int]


class Voter(EpochPart, stable_id="Voter"):
    """Answers each `Probe` with the requests that this user would make, and whether the IU should serve them."""

    _node: "DgpaUser"
    params: DgpaParams

    def start(self) -> None:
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

    def weigh_important_neighbours(self) -> None:
        """Work out `shares`, once the appointment is known."""
        lists, candidacy = self._node.graph.neighbour_lists, self._node.candidacy
        degrees = {peer: len(theirs) for peer, theirs in lists.items()}
        ius = () if candidacy.appointed else sorted(lists.keys() & (candidacy.important or ()))
        self.shares = similarities({iu: closeness(lists, lists[iu], degrees) for iu in ius})

    @on(Holds)
    def note_holdings(self, holds: Holds, iu: int) -> None:
        if len(holds.files) > len(self.holdings.get(iu, ())):
            self.holdings[iu] = holds.files
            self._signs.clear()
        self._node.answer(iu, holds, Noted())

    @on(Probe)
    def cast_vote(self, probe: Probe, iu: int) -> None:
        if self._node.candidacy.important is None:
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
        self._node.answer(iu, probe, reply)

    def _sign(self, iu: int, file: int) -> int:
        if (iu, file) not in self._signs:
            holders = [holder for holder, files in self.holdings.items() if file in files]
            self._signs[iu, file] = 1 if vote(self.shares, iu, holders) > 0 else -1
        return self._signs[iu, file]

    def _popularity(self, probe: Probe) -> list[float]:
        """Return l_f for each file on the ballot, given that the request is for one of them."""
        pooled = probe.shares or (0.0,) * len(probe.ballot)
        weights = [self.taste.get(file, 0.0) + PRIOR_REQUESTS * p for file, p in zip(probe.ballot, pooled, strict=True)]
        total = add_up(weights) or 1.0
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
                random = self._node.keyed_random("request", iu, probe.slot, block)
                draws = _Draws(probe.slot, block, random.choices(range(len(weights)), weights, k=DRAW_BLOCK))
                self._draws[iu] = draws
            places += draws.places[offset : offset + probe.count - len(places)]
        return places
