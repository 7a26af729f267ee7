"""The requests of users who move in social groups: each brings its own traffic, and takes on its group's taste."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from d2demu.world.demand.laws import zipf_weights
from d2demu.world.demand.library import Catalogue, Exponent, Library
from d2demu.world.demand.requests import Batch, Demand, Requests
from d2demu.world.errors import InputError
from d2demu.world.movement.social_groups import MAX_CHANCES, GroupMoves, SocialGroups
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, cumulative
from d2demu.world.units import OR_ONE_FOR_BOTH, Count, to_micros
from d2demu.world.user_groups import ASK_AT, Habits

Traffic = Annotated[Count, Field(le=10_000)]


class SocialGroupDemand(Demand):
    """In each slot, after the move, every user makes its own type's number of requests."""

    needs_rate: ClassVar[bool] = False
    has_habits: ClassVar[bool] = True

    tastes: Literal["zipf", "uniform"] = "zipf"
    exponent: Exponent | None = None
    traffic: Annotated[tuple[Traffic, Traffic], OR_ONE_FOR_BOTH] = (1, 10)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.traffic[0] > self.traffic[1]:
            raise refuse("traffic", "the least traffic is above the greatest. Swap them.")
        if self.exponent is not None and self.tastes != "zipf":
            raise refuse("exponent", 'only tastes = "zipf" have an exponent. Remove one of them.')
        return self

    def start(self, crowd: Crowd, library: Library, catalogue: Catalogue, request_every_s: float | None) -> Requests:
        """Return the group's requests, or raise `InputError` unless its mobility is "flocks" too."""
        mobility = crowd.site.mobility.get(crowd.group)
        if not isinstance(mobility, SocialGroups):
            raise InputError('these requests follow flocks. Give the group mobility = { model = "flocks" } too.')
        if mobility.types * catalogue.files > MAX_CHANCES:
            raise InputError(
                f"{mobility.types:,} tastes over {catalogue.files:,} files need too much memory. Use fewer."
            )
        rng = crowd.stream("flock tastes")
        if self.tastes == "uniform":
            tastes = rng.random((mobility.types, catalogue.files))
        else:
            law = zipf_weights(catalogue.files, library.zipf if self.exponent is None else self.exponent)
            tastes = rng.permuted(np.tile(law, (mobility.types, 1)), axis=1)
        traffic = crowd.stream("flock traffic").integers(*self.traffic, mobility.types, endpoint=True)
        habits = Habits(mobility.moves(crowd), tastes / tastes.sum(axis=1, keepdims=True), traffic)
        for matrix in (habits.moves, habits.tastes, habits.traffic):
            matrix.setflags(write=False)
        requests = GroupRequests(mobility, crowd, habits)
        if request_every_s is not None:
            requests.notes = ("request_every does not apply to flocks: `traffic` says how much they ask for.",)
        return requests


class GroupRequests(Requests):
    """A batch for each slot. `ahead` has the groups and moves of the latest batch's slot."""

    habits: Habits

    def __init__(self, mobility: SocialGroups, crowd: Crowd, habits: Habits) -> None:
        self.habits = habits
        self._mobility, self._crowd = mobility, crowd
        self.ahead = GroupMoves(mobility, crowd)
        self._rows = np.repeat(np.arange(crowd.count), habits.traffic[self.ahead.own_type])
        self._cumulative = cumulative(habits.tastes)
        self._rng = crowd.stream("request files")
        self._slot_us, self._ask_us = to_micros(mobility.slot), to_micros(mobility.slot * ASK_AT)

    def next_batch(self) -> Batch:
        self.ahead.advance(self.ahead.slot + 1)
        kinds, draws = self.ahead.acting_type[self._rows], self._rng.random(len(self._rows))
        file = np.empty_like(kinds)
        for kind in np.unique(kinds).tolist():
            same = kinds == kind
            file[same] = self._cumulative[kind].searchsorted(draws[same], side="right")
        time_us = self.ahead.slot * self._slot_us + self._ask_us
        return Batch(time_us + self._slot_us, np.full(len(file), time_us), self._rows + self._crowd.ids.start, file)

    @cached_property
    def _present(self) -> GroupMoves:
        """A second copy, since requests are drawn before their slot begins."""
        return GroupMoves(self._mobility, self._crowd)

    def popularity(self, agent: int, time_s: float) -> Floats:
        self._present.advance(to_micros(time_s) // self._slot_us)
        return np.asarray(self.habits.tastes[self._present.acting_type[agent - self._crowd.ids.start]])
