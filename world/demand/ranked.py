"""Zipf laws: a request draws a rank, and an order of the files turns the rank into a file.

Orders follow from the seed and their names, not from the group. So groups agree on what is popular after a shift,
and a community has one taste although its members are in several groups.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import NOTHING, Audience, Choice, Law, Weighted, zipf_weights
from d2demu.world.demand.library import Exponent
from d2demu.world.demand.shuffle import shuffled
from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, derive, stream
from d2demu.world.units import Period, PositiveCount, Share, to_micros

_KEPT_RANKS: Final = 4_000_000
"""How many entries of noisy orders are remembered. The rest are computed again when they are needed."""
_RANKS_AT_ONCE: Final = 8192


class Zipf(Drawn):
    """One Zipf law for the whole group."""

    exponent: Exponent | None = None
    plateau: Annotated[float, Field(ge=0, le=1e9, strict=True)] | None = None
    """The q of a Mandelbrot-Zipf law, in which rank r has the weight (r + q)^−exponent."""
    top: PositiveCount | None = None
    order: str | None = None
    shift_at: tuple[Period, ...] = ()
    shift_every: Period | None = None

    @model_validator(mode="after")
    def _one_kind_of_shift(self) -> Self:
        if self.shift_at and self.shift_every is not None:
            raise refuse("shift_every", "shift_at already says when popularity shifts. Remove one of them.")
        return self

    def law(self, audience: Audience) -> Law:
        """Return the law that all agents share, or raise `InputError` if it does not fit the library."""
        return _CommonLaw(self, audience)


class Tastes(Zipf):
    """A Zipf law over an order of the files that belongs to the user, its community or its type."""

    by: Literal["user", "community", "type"] = "user"
    types: Annotated[PositiveCount, Field(le=1 << 31)] | None = None
    noise: Annotated[float, Field(ge=0, strict=True)] | None = None
    common: Share = 0.0

    @model_validator(mode="after")
    def _types_are_counted(self) -> Self:
        if (self.by == "type") != (self.types is not None):
            raise refuse("types", 'by = "type" and types = N, the number of types, go together. Give both or neither.')
        return self

    def law(self, audience: Audience) -> Law:
        """Return each agent's own law, or raise `InputError` if it does not fit the library or the communities."""
        return _TasteLaw(self, audience)


class CommunityFile(Drawn):
    """The members of community `k` all ask for file `k`."""

    def law(self, audience: Audience) -> Law:
        """Return the law, or raise `InputError` if there are no communities, or too few files."""
        return _CommunityFileLaw(audience)


def _communities(crowd: Crowd) -> Ints:
    social = crowd.site.social
    if social is None or not social.community_names:
        raise InputError("this demand goes by community, but the scenario has none. Give it social communities.")
    return social.community[crowd.ids.start : crowd.ids.stop]


def _note_outsiders(communities: Ints, fate: str) -> tuple[str, ...]:
    outsiders = np.count_nonzero(communities < 0)
    return (f"Agents in no community {fate}: {outsiders:,} of {len(communities):,}.",) if outsiders else ()


class _CommonLaw(Law):
    def __init__(self, zipf: Zipf, audience: Audience) -> None:
        self._files = audience.catalogue.files
        self._top = zipf.top or self._files
        if self._top > self._files:
            raise InputError(f"top = {self._top} is more than the library's {self._files} files. Lower it.")
        self._exponent = audience.library.zipf if zipf.exponent is None else zipf.exponent
        self._ranks = Weighted(zipf_weights(self._top, self._exponent, zipf.plateau or 0.0))
        self._zipf = zipf
        self._shifts_us = np.unique(np.array([to_micros(time_s) for time_s in zipf.shift_at], dtype=np.int64))
        self._order_key = derive(audience.crowd.site.seed, "file order", zipf.order or "")
        self._announced: tuple[int, tuple[int, ...]] | None = None
        self._rankings: dict[tuple[int, int], Ints] = {}

    def _epoch(self, time_us: Ints) -> Ints:
        if self._zipf.shift_every is not None:
            return time_us // to_micros(self._zipf.shift_every)
        return np.searchsorted(self._shifts_us, time_us, side="right")

    def _common_file(self, epoch: Ints, rank: Ints) -> Ints:
        file = rank.copy()
        moved = (epoch > 0) | (self._zipf.order is not None)
        file[moved] = shuffled(self._order_key, self._files, epoch[moved], rank[moved])
        return file

    def _file(self, agent: Ints, epoch: Ints, rank: Ints) -> Ints:
        return self._common_file(epoch, rank)

    def _ranking(self, agent: int, time_us: int) -> Ints:
        """Return an agent's files, best first. A shuffle takes a millisecond, so recent ones are kept."""
        epoch = int(self._epoch(np.array([time_us]))[0])
        key = self._taste_of(agent), epoch
        if key not in self._rankings:
            if len(self._rankings) * self._top >= _KEPT_RANKS // 4:
                self._rankings.clear()
            self._rankings[key] = self._file(np.full(self._top, agent), np.full(self._top, epoch), np.arange(self._top))
        return self._rankings[key]

    def _taste_of(self, agent: int) -> int:
        return 0

    def _spread(self, ranking: Ints) -> Floats:
        chances = np.zeros(self._files)
        chances[ranking] = self._ranks.shares()
        return chances

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        return Choice(self._file(agent, self._epoch(time_us), self._ranks.pick(len(agent), rng)))

    def popularity(self, agent: int, time_us: int) -> Floats:
        return self._spread(self._ranking(agent, time_us))

    def common_facts(self, time_us: int) -> Mapping[str, object]:
        if not self._zipf.top:
            return {}
        epoch = self._epoch(np.array([time_us]))
        if self._zipf.order is None and not epoch[0]:
            return self._listing(range(self._top), 1.0)
        if self._announced is None or self._announced[0] != epoch[0]:
            files = self._common_file(epoch.repeat(self._top), np.arange(self._top))
            self._announced = int(epoch[0]), tuple(files.tolist())
        return self._listing(self._announced[1], 1.0)

    def _listing(self, favourites: Sequence[int], share: float) -> dict[str, object]:
        shifts = self._zipf.shift_every is not None or bool(self._zipf.shift_at)
        plateau = {"plateau": self._zipf.plateau} if self._zipf.plateau else {}
        return {"favourites": favourites, "exponent": self._exponent, "share": share, "shifts": shifts, **plateau}


class _TasteLaw(_CommonLaw):
    def __init__(self, tastes: Tastes, audience: Audience) -> None:
        super().__init__(tastes, audience)
        crowd = audience.crowd
        self._tastes = tastes
        self._first_id = crowd.ids.start
        self._key = derive(crowd.site.seed, "tastes", tastes.by, tastes.order or "", *audience.part)
        self._taste = np.arange(crowd.ids.start, crowd.ids.stop)
        if tastes.types is not None:
            self._taste = crowd.types(tastes.types)
        elif tastes.by == "community":
            self._taste = _communities(crowd)
            self.notes = _note_outsiders(self._taste, "follow the common law")
        self.tags = ("own", "common") if tastes.common else ()
        self._kept: dict[int, Ints] = {}
        self._listed: dict[tuple[int, int], Ints] = {}

    def _file(self, agent: Ints, epoch: Ints, rank: Ints) -> Ints:
        taste = self._taste[agent - self._first_id]
        if self._tastes.noise is not None:
            return self._common_file(epoch, self._noisy_rank(taste, rank, self._tastes.noise))
        own = taste >= 0
        file = np.empty_like(rank)
        file[own] = shuffled(self._key, self._files, pack_id(epoch[own], taste[own]), rank[own])
        file[~own] = self._common_file(epoch[~own], rank[~own])
        return file

    def _taste_of(self, agent: int) -> int:
        return int(self._taste[agent - self._first_id])

    def _noisy_rank(self, taste: Ints, rank: Ints, noise: float) -> Ints:
        """Return the common rank of the file that has `rank` in the order of `taste`."""
        common_rank = rank.copy()
        by_taste = np.argsort(taste)
        for same in np.split(by_taste, np.flatnonzero(np.diff(taste[by_taste])) + 1):
            if len(same) and taste[same[0]] >= 0:
                common_rank[same] = self._noisy_order(int(taste[same[0]]), noise)[rank[same]]
        return common_rank

    def _noisy_order(self, taste: int, noise: float) -> Ints:
        if taste in self._kept:
            return self._kept[taste]
        scores = np.arange(self._files) + stream(self._key, taste).normal(0, noise, self._files)
        order = np.argsort(scores)[: self._top].copy()
        if len(self._kept) * self._top < _KEPT_RANKS:
            self._kept[taste] = order
        return order

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        if not self._tastes.common:
            return super().draw(agent, time_us, rng)
        epoch, file = self._epoch(time_us), self._ranks.pick(len(agent), rng)
        common = rng.random(len(agent)) < self._tastes.common
        file[common] = self._common_file(epoch[common], file[common])
        file[~common] = self._file(agent[~common], epoch[~common], file[~common])
        return Choice(file, common.astype(np.int64))

    def popularity(self, agent: int, time_us: int) -> Floats:
        own, share = super().popularity(agent, time_us), self._tastes.common
        if not share:
            return own
        common = self._common_file(self._epoch(np.full(self._top, time_us)), np.arange(self._top))
        return (1 - share) * own + share * self._spread(common)

    def facts(self, agent: int, time_us: int) -> Mapping[str, object]:
        kind = {"type": int(self._taste[agent - self._first_id])} if self._tastes.by == "type" else {}
        if not self._tastes.top:
            return kind
        return {**self._listing(self._favourites(agent, time_us), 1 - self._tastes.common), **kind}

    def common_facts(self, time_us: int) -> Mapping[str, object]:
        facts = super().common_facts(time_us) if self._tastes.common else {}
        return facts and {**facts, "share": self._tastes.common}

    def _favourites(self, agent: int, time_us: int) -> tuple[int, ...]:
        # One short list costs nearly as much as hundreds, so those of the next agents and epochs come with it.
        lists = max(1, _RANKS_AT_ONCE // self._top)
        agents = min(lists, len(self._taste))
        epochs = lists // agents if self._zipf.shift_every else 1
        block, row = divmod(agent - self._first_id, agents)
        era, page = divmod(int(self._epoch(np.array([time_us]))[0]), epochs)
        if (era, block) not in self._listed:
            if len(self._listed) * lists * self._top > _KEPT_RANKS:
                self._listed.clear()
            ids = self._first_id + np.arange(block * agents, min((block + 1) * agents, len(self._taste)))
            epoch, who, rank = np.meshgrid(era * epochs + np.arange(epochs), ids, np.arange(self._top), indexing="ij")
            self._listed[era, block] = self._file(who.ravel(), epoch.ravel(), rank.ravel()).reshape(rank.shape)
        return tuple(self._listed[era, block][page, row].tolist())


class _CommunityFileLaw(Law):
    def __init__(self, audience: Audience) -> None:
        communities = _communities(audience.crowd)
        audience.catalogue.require(int(communities.max(initial=0)), "the last community")
        self.notes = _note_outsiders(communities, "want no file")
        self._wanted = np.where(communities < 0, NOTHING, communities).astype(np.int64)
        self._first_id = audience.crowd.ids.start
        self._files = audience.catalogue.files

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        return Choice(self._wanted[agent - self._first_id])

    def popularity(self, agent: int, time_us: int) -> Floats:
        return np.asarray(np.arange(self._files) == self._wanted[agent - self._first_id], dtype=np.float64)

    def facts(self, agent: int, time_us: int) -> Mapping[str, object]:
        file = int(self._wanted[agent - self._first_id])
        return {} if file == NOTHING else {"file": file}
