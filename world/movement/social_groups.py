"""Friends who meet in a cell move on together, and regroup in every slot."""

from collections.abc import Mapping
from typing import Annotated, Final, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Foreseeable, Mobility, Motion
from d2demu.world.movement.cells import Matrix, check_matrix
from d2demu.world.movement.values import in_disc
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, cumulative, keyed_uniform
from d2demu.world.units import MICROS, Metres, Period, PositiveCount, Share, to_micros
from d2demu.world.user_groups import ASK_AT, MOVE_AT, form_groups

MAX_CHANCES: Final = 50_000_000
"""The most entries in a matrix of habits, which is held in memory."""

Thresholds = Annotated[
    tuple[Annotated[Share, Field(gt=0)], ...],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,)),
]


class SocialGroups(Mobility):
    """In each slot, the friends in a cell form groups, and each group jumps by the Markov chain of its type."""

    slot: Period = 10.0
    types: PositiveCount = 64
    thresholds: Thresholds = (0.6, 0.7, 0.8, 0.9, 1.0)
    """How strong a tie must be, both ways, to bind two users. The cells take these in turn."""
    matrices: Annotated[tuple[Matrix, ...], Field(min_length=1)] | None = None
    radius: Metres = 0.0

    @model_validator(mode="after")
    def _be_stochastic(self) -> Self:
        if self.matrices:
            if len(self.matrices) != self.types:
                raise refuse("matrices", f"there are {len(self.matrices)} for {self.types} `types`. Give one for each.")
            for kind, matrix in enumerate(self.matrices):
                check_matrix(("matrices", kind), matrix, len(self.matrices[0]))
        return self

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if the stations, the groups or the tick do not allow it."""
        site = crowd.site
        if site.station_positions is None or not site.stations:
            raise InputError("flocks move between cells, and there are none. Add a group of base stations.")
        if sum(isinstance(model, SocialGroups) for model in site.mobility.values()) > 1:
            raise InputError("several groups move in flocks, but a flock cannot span groups. Make them one group.")
        longest_tick_us = to_micros(self.slot * ASK_AT) - to_micros(self.slot * MOVE_AT)
        if to_micros(site.tick_s) > longest_tick_us:
            raise InputError(
                f"with world.tick at {site.tick_s:g} s, users would make requests before their move took effect. "
                f"Lower it to {self.slot * (ASK_AT - MOVE_AT):g} s, a fifth of the slot."
            )
        return _GroupMotion(self, crowd, site.station_positions)

    def moves(self, crowd: Crowd) -> Floats:
        """Return the chance of each move, by type, cell and next cell."""
        cells = len(crowd.site.stations)
        if self.matrices and len(self.matrices[0]) != cells:
            raise InputError(
                f"`matrices` is for {len(self.matrices[0])} cells, but there are {cells} base stations. "
                "Give a row and a column for each."
            )
        if self.types * cells**2 > MAX_CHANCES:
            raise InputError(f"{self.types:,} types in {cells:,} cells need too much memory. Use fewer `types`.")
        drawn = np.array(self.matrices) if self.matrices else crowd.stream("moves").random((self.types, cells, cells))
        return np.asarray(drawn / drawn.sum(axis=2, keepdims=True))


class GroupMoves:
    """The social groups of some users, slot after slot. It follows from the seed alone, so all copies of it agree."""

    def __init__(self, model: SocialGroups, crowd: Crowd) -> None:
        site, ids = crowd.site, np.array(crowd.ids)
        cells = len(site.stations)
        self.thresholds = [model.thresholds[cell % len(model.thresholds)] for cell in range(cells)]
        self.own_type: Ints = crowd.types(model.types)
        self.slot = -1
        self.acting_type: Ints = self.own_type.copy()
        self.destination: Ints = (keyed_uniform(crowd.key("first cell"), ids) * cells).astype(np.int64)
        self.origin: Ints = self.destination
        self.leader: Ints = ids
        """The lowest id in each user's group."""
        self._ids, self._key = ids, crowd.key("flock moves")
        self._ties = {agent: site.social.ties_of(agent) if site.social else {} for agent in crowd.ids}
        self._types = dict(zip(crowd.ids, self.own_type.tolist(), strict=True))
        self._cumulative = cumulative(model.moves(crowd))

    def advance(self, slot: int) -> None:
        """Form the social groups of a slot, and choose where each goes."""
        while self.slot < slot:
            self.slot += 1
            self.origin = self.destination
            leaders, kinds = {}, {}
            for cell, threshold in enumerate(self.thresholds):
                for group in form_groups(self._ids[self.origin == cell].tolist(), self._ties, self._types, threshold):
                    for member in group.members:
                        leaders[member], kinds[member] = group.members[0], group.user_type
            self.acting_type = np.array([kinds[agent] for agent in self._types])
            self.leader = np.array([leaders[agent] for agent in self._types])
            draws = keyed_uniform(self._key, self.slot, self.leader)
            self.destination = (self._cumulative[self.acting_type, self.origin] < draws[:, None]).sum(axis=1)


class _GroupMotion(Foreseeable):
    def __init__(self, model: SocialGroups, crowd: Crowd, centres: Floats) -> None:
        self._moves = GroupMoves(model, crowd)
        self._centres, self._stations = centres, crowd.site.stations
        self._slot_us, self._move_us = to_micros(model.slot), to_micros(model.slot * MOVE_AT)
        self._offsets = in_disc(model.radius, *crowd.stream("flock spots").random((2, crowd.count)))
        if crowd.site.social is None or not crowd.site.social.tie_count:
            self.notes = ("There are no social ties, so every flock is one user.",)

    def _cells(self, time_s: float) -> Ints:
        slot, since_us = divmod(to_micros(time_s), self._slot_us)
        self._moves.advance(slot)
        return self._moves.origin if since_us < self._move_us else self._moves.destination

    def positions(self, time_s: float) -> Floats:
        return self._centres[self._cells(time_s)] + self._offsets

    def foresee(self, now_us: int, until_us: int) -> int:
        since_us = now_us % self._slot_us
        return now_us - since_us + (self._move_us if since_us < self._move_us else self._slot_us) - 1

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        xy.T[:] = self.positions(int(times_us[0]) / MICROS)

    def facts(self, index: int, time_s: float) -> Mapping[str, object]:
        cell = int(self._cells(time_s)[index])
        return {
            "type": int(self._moves.own_type[index]),
            "cell": cell,
            "station": self._stations[cell],
            "threshold": self._moves.thresholds[cell],
        }
