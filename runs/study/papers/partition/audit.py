"""The six-part hit ratio of a finished run: as emulated, as the demand makes it likely, and by the closed form.

The *live* chance of a request is the share of its user's demand that the caches of its cell, and its own, then hold.
Lists come from the scenario's demand and hits from the requests table, so neither rests on what a planner believed.
"""

from bisect import bisect_right
from collections import defaultdict
from functools import cache
from typing import Final, Generic, TypeVar

import numpy as np
import pandas as pd

from d2demu.agents.protocols.partition.formulas import PARTS, Preference
from d2demu.agents.protocols.partition.knowledge import given_lists
from d2demu.agents.protocols.partition.messages import Listing
from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import OFFLOADED
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.demand import Requests
from d2demu.world.demand.preferences import Preferences
from d2demu.world.errors import InputError
from d2demu.world.streams import Floats
from d2demu.world.units import MICROS, to_micros

T = TypeVar("T")
Held = frozenset[int]
LIVE: Final = [f"live_{part}" for part in PARTS]
_FOR_SELF: Final = {"SC": "SC", "SP": "SS", "DC": "DC", "DP": "DS"}
_FOR_OTHERS: Final = {"SC": "SC", "SP": "SN", "DC": "DC", "DP": "DN"}


class _Timelines(Generic[T]):
    """What each agent last recorded, at any time."""

    def __init__(self, times: "pd.Series[float]", agents: "pd.Series[int]", values: list[T], default: T) -> None:
        self.times: dict[int, list[float]] = defaultdict(list)
        self._values: dict[int, list[T]] = defaultdict(lambda: [default])
        for time, agent, value in zip(times, agents, values, strict=True):
            self.times[agent].append(time)
            self._values[agent].append(value)

    def at(self, agent: int, time: float) -> T:
        return self._values[agent][bisect_right(self.times.get(agent, ()), time)]


class _Chances:
    """The demand of a scenario whose users all follow the `preferences` model."""

    def __init__(self, result: Result) -> None:
        resolved = ResolvedScenario(load_scenario(result.scenario))
        self._sources = {agent: source for name, source in resolved.demand.items() for agent in resolved.groups[name]}
        self._epoch_us: dict[int, int] = {}
        for name in resolved.demand:
            demand = resolved.scenario.groups[name].demand
            if not isinstance(demand, Preferences) or demand.flash or resolved.scenario.library.requests:
                raise InputError(
                    f'groups.{name}.demand: six parts are known only for demand = "preferences", with no flash or log. '
                    "Read the partition_plan records instead."
                )
            self._epoch_us |= dict.fromkeys(resolved.groups[name], to_micros(demand.epoch))
        self._preference = cache(Listing.preference)
        self._common = cache(self._common_lists)
        self._parts = cache(self._parts_in_epoch)

    def parts(self, agent: int, time: float, own: Held, others: tuple[Held, ...]) -> Floats:
        """Return the chance, by part, that the agent asks for a file in its own cache or in one of the others."""
        time_us = to_micros(time)
        return self._parts(agent, (time_us - time_us % self._epoch_us[agent]) / MICROS, own, others)

    def _common_lists(self, source: Requests, time: float) -> list[Preference]:
        return [self._preference(listing) for listing in given_lists(source.common_facts(time))]

    def _parts_in_epoch(self, agent: int, time: float, own: Held, others: tuple[Held, ...]) -> Floats:
        source = self._sources[agent]
        files = np.array([*own, *(frozenset().union(*others) - own)], dtype=np.int64)
        parts = []
        for common, listing in zip(self._common(source, time), given_lists(source.facts(agent, time)), strict=True):
            personal = self._preference(listing).at(files)
            parts += [common.at(files).sum(), personal[: len(own)].sum(), personal[len(own) :].sum()]
        return np.array(parts)


def peak_requests(result: Result) -> pd.DataFrame:
    """Return the requests that count: those made in an overloaded cell, within reach of a cache.

    Each has its `station`, whether it was a `hit`, its `part`, and `live_SC` to `live_DN`. A helper is taken to
    reach its whole cell.
    """
    cells, loads, caches = (result.records(f"partition_{name}") for name in ("cell", "load", "cache"))
    if caches.empty:
        raise InputError(f"no cache was filled by the partition scheme in {result.folder}, so there are no parts.")
    cell = _Timelines(cells["time"], cells["agent"], cells["station"].tolist(), -1)
    overloaded = _Timelines(loads["since"], loads["agent"], loads["overloaded"].tolist(), default=False)
    held = _Timelines(caches["time"], caches["agent"], [Held(files) for files in caches["files"]], Held())
    sharers = caches.loc[caches["shared"], "agent"].unique().tolist()
    chances, requests = _Chances(result), result.requests()

    @cache
    def shared_in(station: int, time: float) -> tuple[Held, ...]:
        return tuple(held.at(helper, time) for helper in sharers if cell.at(helper, time) == station)

    counted, stations, live = [], [], []
    for row, (time, agent) in enumerate(zip(requests["time"].tolist(), requests["agent"].tolist(), strict=True)):
        station, own = cell.at(agent, time), held.at(agent, time)
        if overloaded.at(station, time) and (own or shared_in(station, time)):
            counted.append(row)
            stations.append(station)
            live.append(chances.parts(agent, time, own, shared_in(station, time)))
    frame = requests.iloc[counted].reset_index(drop=True)
    part = frame["tag"].map(_FOR_SELF).where(frame["served"] == "self", frame["tag"].map(_FOR_OTHERS))
    frame = frame[["id", "time", "agent", "file", "served"]].assign(
        station=stations, hit=frame["served"].isin(OFFLOADED), part=part
    )
    return frame.join(pd.DataFrame(np.reshape(live, (-1, len(PARTS))), columns=LIVE))


def hit_ratios(requests: pd.DataFrame) -> pd.DataFrame:
    """Return, for each part and the `total` of some `peak_requests`, the `emulated` and the `live` hit ratio.

    `bound` is how far chance may part them in a lossless run: (4σ + 2) / requests, where σ² = Σp(1 − p).
    """
    chances = requests[LIVE].set_axis(list(PARTS), axis=1)
    chances["total"] = chances.sum(axis=1)
    hits = requests.loc[requests["hit"], "part"].value_counts().reindex(PARTS, fill_value=0)
    hits["total"] = hits.sum()
    bound = 4 * (chances * (1 - chances)).sum().clip(lower=0) ** 0.5 + 2
    return pd.DataFrame({"emulated": hits, "live": chances.sum(), "bound": bound}) / len(requests)


def holder_plans(result: Result) -> pd.DataFrame:
    """Return, for each holder, the closed form and the partition of its plans, as means over the time at peak."""
    plans = result.records("partition_plan")
    start_s, end_s = result.scenario["results"]["warm_up"], result.scenario["duration"]
    by_holder = plans.groupby("agent")
    weight = (by_holder["since"].shift(-1).fillna(end_s) - plans["since"].clip(lower=start_s)).clip(lower=0)
    figures = plans.filter(regex="^(hit|slots)_").mul(weight, axis=0).groupby(plans["agent"]).sum()
    return figures.div(weight.groupby(plans["agent"]).sum(), axis=0).assign(strategy=by_holder["strategy"].last())


def six_parts(result: Result) -> pd.DataFrame:
    """Return `hit_ratios` for each cell, beside the `closed_form` and `slots` of the helpers that end the run there.

    Helpers that do not pool count the same files twice, so for them only the live ratio is to be believed.
    """
    plans, caches = holder_plans(result), result.records("partition_cache")
    requests = peak_requests(result)
    plans = plans[plans.index.isin(caches.loc[caches["shared"], "agent"])]
    last_cell = result.records("partition_cell").groupby("agent")["station"].last()
    tables = {}
    for station, rows in requests.groupby("station"):
        own, table = plans[last_cell[plans.index] == station], hit_ratios(rows)
        for column, prefix in (("closed_form", "hit"), ("slots", "slots")):
            sums = [own[f"{prefix}_{part}"].sum(min_count=1) for part in PARTS]
            table[column] = [*sums, sum(sums)]
        tables[station] = table
    return pd.concat(tables, names=["station", "part"])
