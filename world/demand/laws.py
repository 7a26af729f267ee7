"""What a request asks for, whenever it is made: the interface, and the laws that are built from other laws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from d2demu.world.demand.library import Catalogue, Library
from d2demu.world.errors import InputError
from d2demu.world.parts import Settings
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, cumulative
from d2demu.world.units import Count, Period, Seconds, Share, to_micros

NOTHING: Final = -1
"""The file drawn for an agent that wants none. It makes no request."""


@dataclass(frozen=True)
class Audience:
    """Who a law is for, and what there is to ask for."""

    crowd: Crowd
    library: Library
    catalogue: Catalogue
    part: tuple[str, ...] = ()
    """The law's name within a mix, which keeps its draws apart from those of the other parts."""


class Choice(NamedTuple):
    """The files of some requests, and for each an index into `Law.tags` if the law has any."""

    file: Ints
    tag: Ints | None = None


class Law:
    """The probabilities with which agents, named by their ids, choose files."""

    tags: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        """Return a file for each request."""
        raise NotImplementedError

    def popularity(self, agent: int, time_us: int) -> Floats:
        """Return the probabilities that `draw` follows."""
        raise NotImplementedError

    def facts(self, agent: int, time_us: int) -> Mapping[str, object]:
        """Return what the agent knows about its own demand."""
        return {}

    def common_facts(self, time_us: int) -> Mapping[str, object]:
        """Return what base stations know about the demand that all agents share."""
        return {}


class Weighted(Law):
    """One law for all agents at all times: file `i` in proportion to `weights[i]`."""

    def __init__(self, weights: ArrayLike) -> None:
        self._weights = np.array(weights, dtype=np.float64)
        if self._weights.ndim != 1 or not 0 < self._weights.sum() < np.inf or self._weights.min() < 0:
            raise InputError("weights must be a list of finite numbers, none below 0 and at least one above.")
        self._cumulative = cumulative(self._weights)

    def pick(self, count: int, rng: np.random.Generator) -> Ints:
        """Return `count` independent draws."""
        return np.searchsorted(self._cumulative, rng.random(count), side="right")

    def shares(self) -> Floats:
        """Return the weights, scaled to a sum of 1."""
        return np.asarray(self._weights / self._weights.sum())

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        """Return an independent draw for each request."""
        return Choice(self.pick(len(agent), rng))

    def popularity(self, agent: int, time_us: int) -> Floats:
        """Return the shares, which are the same for every agent and time."""
        return self.shares()


def zipf_weights(ranks: int, exponent: float, plateau: float = 0.0) -> Floats:
    """Return (r + plateau)^−exponent for r = 1 … `ranks`. A plateau above 0 makes it a Mandelbrot-Zipf law."""
    return (np.arange(1, ranks + 1, dtype=np.float64) + plateau) ** -exponent


class Blend(Law):
    """Each request follows one of several laws, and is tagged with its name."""

    def __init__(self, laws: Mapping[str, Law], shares: Sequence[float]) -> None:
        self.tags = tuple(laws)
        self.notes = tuple(dict.fromkeys(note for law in laws.values() for note in law.notes))
        self._laws = tuple(laws.values())
        self._which = Weighted(shares)

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        """Return a file for each request, tagged with the law that chose it."""
        tag = self._which.pick(len(agent), rng)
        file = np.empty_like(tag)
        for index, law in enumerate(self._laws):
            own = tag == index
            file[own] = law.draw(agent[own], time_us[own], rng).file
        return Choice(file, tag)

    def popularity(self, agent: int, time_us: int) -> Floats:
        """Return the mean of the laws' probabilities, weighted by their shares."""
        return np.asarray(self._which.shares() @ np.array([law.popularity(agent, time_us) for law in self._laws]))

    def facts(self, agent: int, time_us: int) -> Mapping[str, object]:
        """Return what the agent knows from each of the laws."""
        return self._by_name([law.facts(agent, time_us) for law in self._laws])

    def common_facts(self, time_us: int) -> Mapping[str, object]:
        """Return what base stations know from each of the laws."""
        return self._by_name([law.common_facts(time_us) for law in self._laws])

    def _by_name(self, facts: Sequence[Mapping[str, object]]) -> Mapping[str, object]:
        parts = zip(self.tags, facts, self._which.shares().tolist(), strict=True)
        return {name: {**known, "weight": weight} for name, known, weight in parts if known}


class Flash(Settings):
    """A flash crowd: for a while, `share` of the requests ask for one file, and all come `surge` times as often."""

    file: Count
    at: Seconds
    lasts: Period
    share: Share = 0.5
    surge: Annotated[float, Field(gt=0, le=1e6, strict=True)] = 1.0

    @property
    def during_us(self) -> range:
        """The times at which it draws requests."""
        return range(to_micros(self.at), to_micros(self.at) + to_micros(self.lasts))


class Flashing(Law):
    """A law with flash crowds on top. Where they overlap, each takes its share of what those before it left."""

    def __init__(self, usual: Law, flashes: Sequence[Flash]) -> None:
        self.tags = (*(usual.tags or ("usual",)), "flash")
        self.notes = usual.notes
        self._usual = usual
        self._flashes = flashes[::-1]

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        """Return a file for each request, tagged "flash" if a flash crowd chose it."""
        file, tag = self._usual.draw(agent, time_us, rng)
        file, tag = file.copy(), np.zeros_like(file) if tag is None else tag.copy()
        for flash in self._flashes:
            during = np.flatnonzero((time_us >= flash.during_us.start) & (time_us < flash.during_us.stop))
            taken = during[rng.random(len(during)) < flash.share]
            file[taken], tag[taken] = flash.file, len(self.tags) - 1
        return Choice(file, tag)

    def popularity(self, agent: int, time_us: int) -> Floats:
        """Return the usual probabilities, with the flash crowds of that time on top."""
        chances = self._usual.popularity(agent, time_us)
        for flash in self._flashes:
            if time_us in flash.during_us:
                chances = chances * (1 - flash.share)
                chances[flash.file] += flash.share
        return chances

    def facts(self, agent: int, time_us: int) -> Mapping[str, object]:
        """Return the usual law's facts, since nobody foresees a flash crowd."""
        return self._usual.facts(agent, time_us)

    def common_facts(self, time_us: int) -> Mapping[str, object]:
        """Return the usual law's common facts."""
        return self._usual.common_facts(time_us)
