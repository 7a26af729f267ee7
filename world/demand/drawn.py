"""Generated demand: the keys that say when, joined to a law that says what.

Times and files come from separate streams, so a change of law moves no request in time.
"""

from collections.abc import Mapping
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from d2demu.world.demand.arrivals import Arrivals, CyclicArrivals, PoissonArrivals
from d2demu.world.demand.laws import NOTHING, Audience, Flash, Flashing, Law
from d2demu.world.demand.library import Catalogue, Library
from d2demu.world.demand.requests import BATCH_REQUESTS, Batch, Demand, Requests, require_files
from d2demu.world.errors import InputError
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats
from d2demu.world.units import MICROS, NEVER, PositiveCount, Seconds, to_micros

MAX_PATTERN: Final = 10_000_000
"""The most requests in one period or window, which are held in memory."""

_DAY_US: Final = 86_400 * MICROS
_FIRST_BATCH: Final = 64

Hour = Annotated[float, Field(ge=0, le=24, strict=True)]


class Drawn(Demand):
    """A demand whose times follow these keys. A subclass says what is asked for, by defining `law`."""

    when: Literal["poisson", "periodic", "window"] = "poisson"
    start_s: Seconds = Field(default=0.0, alias="start")
    stop_s: Seconds | None = Field(default=None, alias="stop")
    phase: Seconds | None = None
    count: PositiveCount = 1
    hours: tuple[tuple[Hour, Hour], ...] = ()
    flash: tuple[Flash, ...] = ()

    def law(self, audience: Audience) -> Law:
        """Return what the group's agents ask for."""
        raise InputError(f"{type(self).__name__} chooses no files. Define law(self, audience) in it.")

    @property
    def needs_rate(self) -> bool:  # type: ignore[override]
        """Whether the group makes no requests without `request_every`."""
        return self.when != "window"

    @field_validator("hours", mode="before")
    @classmethod
    def _one_or_more_pairs(cls, hours: object) -> object:
        return [hours] if isinstance(hours, list | tuple) and hours and isinstance(hours[0], int | float) else hours

    @field_validator("flash", mode="before")
    @classmethod
    def _one_or_more_flashes(cls, flash: object) -> object:
        return [flash] if isinstance(flash, Mapping | Flash) else flash

    @model_validator(mode="after")
    def _timing_agrees(self) -> Self:
        if self.stop_s is not None and to_micros(self.stop_s) <= to_micros(self.start_s):
            raise refuse("stop", f"{self.stop_s:g} s is not after start, {self.start_s:g} s. Give a later time.")
        if self.phase is not None and self.when != "periodic":
            raise refuse("phase", 'only periodic requests have a phase. Add when = "periodic".')
        if self.count != 1 and self.when == "poisson":
            raise refuse("count", 'Poisson requests have no fixed number. Add when = "window" or "periodic".')
        if self.hours and self.when == "window":
            raise refuse("hours", "a window's requests are all made between start and stop. Remove hours.")
        if any(begin == end or (begin, end) == (24, 0) for begin, end in self.hours):
            raise refuse("hours", "an active time begins where it ends. Give two different hours, such as [8, 18].")
        if self.when != "poisson" and any(flash.surge != 1 for flash in self.flash):
            raise refuse("flash", f'only Poisson requests can surge. Remove surge, or when = "{self.when}".')
        return self

    def start(self, crowd: Crowd, library: Library, catalogue: Catalogue, request_every_s: float | None) -> Requests:
        """Return the group's requests, or raise `InputError` if the law or a flash does not fit the library."""
        audience = Audience(crowd, library, catalogue)
        law = self.law(audience)
        if crowd.count and (named := len(law.popularity(crowd.ids[0], 0))) != catalogue.files:
            raise InputError(f"the law covers {named} files, but the library has {catalogue.files}. Cover each once.")
        for flash in self.flash:
            catalogue.require(flash.file, "flash")
        law = Flashing(law, self.flash) if self.flash else law
        requests = _Generated(self, audience, law, self._arrivals(crowd, request_every_s))
        if request_every_s is not None and not self.needs_rate:
            requests.notes += ('request_every does not apply with when = "window".',)
        return requests

    @property
    def during_us(self) -> range:
        """The times at which requests can be made."""
        start_us = to_micros(self.start_s)
        if self.stop_s is not None:
            return range(start_us, to_micros(self.stop_s))
        return range(start_us, start_us + 1 if self.when == "window" else NEVER)

    def _arrivals(self, crowd: Crowd, every_s: float | None) -> Arrivals | None:
        period_us = to_micros(every_s or 0) if self.needs_rate else len(self.during_us)
        if not period_us or not crowd.count:
            return None
        rng = crowd.stream("request times")
        if self.when == "poisson":
            return PoissonArrivals(crowd.count, period_us, rng)
        if crowd.count * self.count > MAX_PATTERN:
            raise InputError(
                f"count = {self.count:,} for {crowd.count:,} agents is more than the limit of {MAX_PATTERN:,} "
                "requests in one period or window. Lower it, or use Poisson requests."
            )
        shape = crowd.count, self.count
        offsets_us = rng.integers(0, period_us, shape) if self.phase is None else np.zeros(shape, np.int64)
        return CyclicArrivals(offsets_us, self.during_us.start + to_micros(self.phase or 0), period_us)

    def pace(self, time_us: int) -> tuple[float, int]:
        """Return the factor on the request rate at a time, and a later time until which it holds."""
        edges_us = [self.during_us.stop]
        factor, active = 1.0, not self.hours
        for flash in self.flash:
            if flash.surge != 1:
                edges_us += flash.during_us.start, flash.during_us.stop
                factor *= flash.surge if time_us in flash.during_us else 1
        for hours in self.hours:
            begin_us, end_us = (to_micros(hour * 3600) for hour in hours)
            since_us, length_us = (time_us - begin_us) % _DAY_US, (end_us - begin_us) % _DAY_US or _DAY_US
            edges_us += time_us - since_us + length_us, time_us - since_us + _DAY_US
            active |= since_us < length_us
        return factor * active, min(edge_us for edge_us in edges_us if edge_us > time_us)


class _Generated(Requests):
    def __init__(self, demand: Drawn, audience: Audience, law: Law, arrivals: Arrivals | None) -> None:
        self.tags, self.notes = law.tags, law.notes
        self._demand, self._law, self._arrivals = demand, law, arrivals
        self._first_id, self._files = audience.crowd.ids.start, audience.catalogue.files
        self._rng = audience.crowd.stream("request files")
        self._time_us = demand.during_us.start
        self._wanted = _FIRST_BATCH

    def next_batch(self) -> Batch | None:
        start_us = self._time_us
        if self._arrivals is None or start_us >= self._demand.during_us.stop:
            return None
        factor, end_us = self._demand.pace(start_us)
        time_us = rows = np.empty(0, np.int64)
        if factor:
            end_us = min(end_us, start_us + 1 + int(min(self._wanted / self._arrivals.per_us / factor, NEVER)))
            time_us, rows = self._arrivals.between(start_us, end_us, factor)
            # Batches start small, so that a short run does not pay for requests that it never makes.
            self._wanted = min(2 * self._wanted, BATCH_REQUESTS)
        self._time_us = end_us
        agent = rows + self._first_id
        file, tag = self._law.draw(agent, time_us, self._rng)
        made = file != NOTHING
        require_files(file[made], self._files)
        return Batch(end_us, time_us[made], agent[made], file[made], None if tag is None else tag[made])

    def expected(self, duration_s: float) -> float:
        if self._arrivals is None:
            return 0.0
        demand, end_us = self._demand, min(to_micros(duration_s), self._demand.during_us.stop)

        def overlap_us(during_us: range) -> int:
            return max(0, min(end_us, during_us.stop) - max(demand.during_us.start, during_us.start))

        surges_us = sum((flash.surge - 1) * overlap_us(flash.during_us) for flash in demand.flash)
        active = min(1.0, sum((end - begin) % 24 or 24 for begin, end in demand.hours) / 24) if demand.hours else 1.0
        return self._arrivals.per_us * active * (overlap_us(demand.during_us) + surges_us)

    def popularity(self, agent: int, time_s: float) -> Floats:
        chances = self._law.popularity(agent, to_micros(time_s))
        # The sum is below 1 where some draws are NOTHING.
        return np.asarray(chances / (chances.sum() or 1))

    def facts(self, agent: int, time_s: float) -> Mapping[str, object]:
        return self._law.facts(agent, to_micros(time_s))

    def common_facts(self, time_s: float) -> Mapping[str, object]:
        return self._law.common_facts(to_micros(time_s))
