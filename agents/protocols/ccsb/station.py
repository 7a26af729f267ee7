"""A station that fills its cache anew in each slot, and scores it beside any shadow caches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2demu.agents import Overheard
from d2demu.agents.coordination import Budget, Stocker, hold
from d2demu.agents.protocols.ccsb.formulas import explore, explore_within, rank_files
from d2demu.agents.protocols.ccsb.observing import Observer
from d2demu.agents.protocols.ccsb.params import Policy, Reading, Shadow
from d2demu.agents.protocols.ccsb.policies import ccsb_values, oracle_values, pmac_values, printed_values
from d2demu.world.streams import Floats, Ints


class Variant(NamedTuple):
    """One way to fill a cache."""

    policy: Policy
    reading: Reading
    epsilon: float
    size: int


@dataclass
class Score:
    """A placement, and how it has fared."""

    slot: int
    groups: int
    largest_group: int
    degraded: bool
    learnt_from: int
    """The requests that had been counted, over all stations."""
    shadow_refills: list[int]
    refills: int = 0
    hits: int = 0


class CcsbStation(Observer, stable_id="CcsbStation"):
    """A station's decisions: lines 9 to 17 of Algorithm 1."""

    needs_common_clock = True

    stocker = hold(Stocker)

    def start(self) -> None:
        super().start()
        files = self.library.files
        self.variants = [self.variant(shadow) for shadow in (Shadow(), *self.params.shadows)]
        self.score: Score | None = None
        self.asked: list[int] = []
        """The requests since the last placement."""
        self.popularity = np.zeros(files)
        self.held = np.zeros((len(self.variants), files), dtype=np.bool_)
        """The files that each variant has chosen."""
        # Generated libraries number their files by popularity, so the lowest id would be a free hint.
        self.order = np.arange(files) if self.params.tie_break == "lowest" else self.draws("ties").permutation(files)

    def variant(self, shadow: Shadow) -> Variant:
        """Return a shadow cache's settings, with the real cache's where it gives none."""
        params = self.params
        policy, epsilon = shadow.policy or params.policy, params.epsilon if shadow.epsilon is None else shadow.epsilon
        size = self.cache.capacity if shadow.cache is None else shadow.cache
        return Variant(policy, shadow.reading or params.reading, epsilon if policy in ("ccsb", "pmac") else 0.0, size)

    def draws(self, *key: int | str) -> np.random.Generator:
        """Return a new NumPy stream for `key`."""
        return np.random.default_rng(self.keyed_random(*key).getrandbits(64))

    def observe(self, event: Overheard, device: int) -> None:
        super().observe(event, device)
        self.asked.append(event.file)
        if self.score and event.file in self.cache:
            self.score.hits += 1

    def place(self) -> None:
        # Exploring costs about 2εM refills a placement, so waiting for M requests bounds it at 2ε a request.
        least = Budget.of(self).files if self.params.min_requests is None else self.params.min_requests
        if self.score and self.estimates.requests - self.score.learnt_from < least:
            return
        self.close_score()
        chosen, before = self.choose(), self.held
        self.held = np.zeros_like(before)
        for row, files in zip(self.held, chosen, strict=True):
            row[files] = True
        sizes = [len(group.members) for group in self.groups_by_cell[self.cell]]
        refills = (self.held & ~before)[1:].sum(axis=1).tolist()
        self.score = Score(
            self.slot, len(sizes), max(sizes, default=0), self.degraded, self.estimates.requests, refills
        )
        self.score.refills = self.stocker.stock(chosen[0], f"chosen by {self.params.policy} in slot {self.slot}")
        self.stocker.drop_surplus()

    def choose(self) -> list[list[int]]:
        """Return the files of each variant. They share draws, so a shadow is what the real cache would be."""
        rankings: dict[tuple[Policy, Reading], Ints] = {}
        chosen = []
        for shadow, variant in zip((Shadow(), *self.params.shadows), self.variants, strict=True):
            policy, reading, epsilon, size = variant
            if (policy, reading) not in rankings:
                rankings[policy, reading] = rank_files(self.values(policy, reading), self.order)
            ranking, random, repeats = rankings[policy, reading], self.draws("explore", self.slot), reading == "printed"
            if shadow.cache is None and self.cache.unit == "bytes":
                chosen.append(explore_within(ranking, Budget.of(self), epsilon, random, repeats=repeats))
            else:
                chosen.append(explore(ranking, size, epsilon, random.random((size, 2)), repeats=repeats))
        return chosen

    def values(self, policy: Policy, reading: Reading) -> Floats:
        """Return what each file is worth to this cell under a policy."""
        if policy == "ccsb":
            formula = printed_values if reading == "printed" else ccsb_values
            return formula(self.groups_by_cell, self.estimates, self.cell)
        if policy == "pmac":
            return pmac_values(self.groups_by_cell, self.estimates, self.cell)
        if policy == "mpc":
            return self.popularity
        if policy == "random":
            return self.draws("random", self.slot).random(self.library.files)
        habits = self.true_habits()
        assert habits is not None
        return oracle_values(self.groups_by_cell, habits, self.cell)

    def stocked(self) -> None:
        """Empty the places that a printed placement wastes on a file picked twice."""
        self.stocker.drop_surplus()

    def close_score(self) -> None:
        """Record how the last placement fared."""
        counts = np.bincount(np.array(self.asked, dtype=np.int64), minlength=self.library.files)
        self.popularity += counts
        if self.score:
            self.record("ccsb_slot", **vars(self.score), requests=len(self.asked), shadow_hits=self.held[1:] @ counts)
        self.asked.clear()

    def stop(self) -> None:
        self.close_score()
