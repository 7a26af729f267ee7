"""The claims of the paper's section IV. It quotes no values, so each is an order or a direction.

The main claim, and that on refills, are judged on emulated hits. The others need many points, so they are judged on the
live ratio, which has the emulated caches but not the noise of single requests. The last claims tie the emulated hits
and the closed form to it.
"""

from dataclasses import replace
from typing import Final, Literal

import pandas as pd

from d2demu.agents.protocols.partition.formulas import PARTS
from d2demu.runs.study.paper import Claim, Sample, Tables, bound, curve, on_true_demand, ranking, sample, trend, value
from d2demu.runs.study.papers.partition.experiments import COUNTED, LOADS, WITH, WITHOUT
from d2demu.runs.study.papers.partition.worlds import CACHE, DEVICES, OCCASIONAL_EVERY

_LISTS: Final = "Lists drawn independently, each scaled to 0.25"
_POOL: Final = "Our pooling procedure"
_ROLES: Final = "Our division of roles"
_FROM_TWO: Final = "From N = 2, the first with a neighbour"


def _with_sums(table: pd.DataFrame) -> pd.DataFrame:
    kinds = {"common": ("SC", "DC"), "self": ("SS", "DS"), "neighbour": ("SN", "DN"), "all": PARTS}
    return table.assign(
        **{
            f"{prefix}_{kind}": table[[f"{prefix}_{part}" for part in parts]].sum(axis=1)
            for prefix in ("live", "slots")
            for kind, parts in kinds.items()
        }
    )


def claims(raw: Tables) -> list[Claim]:
    tables = {name: _with_sums(table) for name, table in raw.items()}
    expected = [
        replace(c, rests_on=f"expected hits or planned slots; {c.rests_on}")
        for c in (*_trends(tables), *_orders(tables))
    ]
    return on_true_demand([*_on_hits(tables), *expected, *_agreement(tables)])


def _on_hits(tables: Tables) -> list[Claim]:
    common, personal, dynamic, both = COUNTED

    def beats(text: str, *names: str) -> Claim:
        hits = {name: sample(tables["preferences"], "emulated", counted=name) for name in names}
        return ranking("–", text, hits, unit="%", rests_on=f"emulated hits; an often underloaded cell of 15; {_LISTS}")

    def by_load(text: str, column: str, unit: str) -> Claim:
        samples = {load: sample(tables["refills"], column, load=load) for load in LOADS[::-1]}
        rests_on = f"emulated; each neighbour is replaced once; the second cell refills every {OCCASIONAL_EVERY} epochs"
        return ranking("12–16", text, samples, unit=unit, rests_on=rests_on)

    return [
        beats("Personal and dynamic preferences beat common popularity in a small cache", both, common),
        beats("Personal preferences alone beat it", personal, common),
        beats("Dynamic preferences alone beat it", dynamic, common),
        beats("Both beat dynamic preferences alone", both, dynamic),
        by_load("The three cells do refill differently (files an epoch at peak)", "refills_per_epoch", ""),
        by_load("More frequent refills give more hits", "emulated", "%"),
    ]


def _trends(tables: Tables) -> list[Claim]:
    def along(
        figure: str, claim: str, name: str, column: str, way: Literal["rises", "falls"], rests_on: str = _LISTS
    ) -> Claim:
        table = tables[name].query("x > 1") if rests_on == _FROM_TWO else tables[name]
        return trend(figure, claim, curve(table, column, "x"), way, unit="%" * ("live" in column), rests_on=rests_on)

    return [
        along("12", "Always overloaded: SS falls with N", "always", "live_SS", "falls"),
        along("13", "Always overloaded: SC slots rise with N", "always", "slots_SC", "rises"),
        along("14", "Occasionally underloaded: SN falls with N", "occasional", "live_SN", "falls", _FROM_TWO),
        along("15", "Occasionally underloaded: SS slots fall with N", "occasional", "slots_SS", "falls"),
        along("16", "Often underloaded: self parts fall with N", "often", "live_self", "falls"),
        along(
            "16", "Often underloaded: neighbour parts do not grow with N", "often", "live_neighbour", "falls", _FROM_TWO
        ),
        along("18", "The hit ratio rises with nomadic devices", "nomads", "live", "rises"),
        along("19", "Neighbour slots rise with nomadic devices", "nomads", "slots_neighbour", "rises"),
        along("20", "The hit ratio rises with helpers", "pool", "live", "rises", _POOL),
        along("20", "Neighbour parts fall with helpers", "pool", "live_neighbour", "falls", _POOL),
        along("21", "Self slots rise with helpers", "pool", "slots_self", "rises", _POOL),
        along("22", "Mobile helper: common parts rise with N", "mobile", "live_common", "rises"),
        along("25", "Type-II UEs: the hit ratio falls with nomadic devices", "type2", "live", "falls"),
    ]


def _orders(tables: Tables) -> list[Claim]:
    def full(name: str, column: str = "live") -> Sample:
        return sample(tables[name], column, x=DEVICES)

    def other(setting: str) -> Sample:
        return sample(tables["others"], "live", setting=setting)

    def cooperation(holders: int) -> Claim:
        sides = {
            setting: sample(tables["cooperation"], "live", x=holders, setting=setting) for setting in (WITH, WITHOUT)
        }
        return ranking("24", f"Mobile helpers add to {holders} nomadic", sides, unit="%", rests_on=_ROLES)

    def helps(claim: str, setting: str, without: str, rests_on: str) -> Claim:
        return ranking("text", claim, {setting: other(setting), without: full(without)}, unit="%", rests_on=rests_on)

    static = {"SN": full("occasional", "slots_SN"), "SC + SS": CACHE - full("occasional", "slots_SN")}
    dynamic = {name: full(name, "slots_DC") for name in ("mobile", "often")}
    return [
        ranking("15", "Most slots are SN, at N = 15", static, rests_on=_LISTS),
        ranking("23", "A mobile helper has more DC slots than a nomadic one", dynamic, rests_on=_LISTS),
        cooperation(1),
        cooperation(10),
        helps("Social ties help", "social", "always", "4 friends"),
        helps("A group helps", "group", "mobile", "A group of 5"),
        helps("A known route helps", "route", "mobile", "3 cells"),
        bound(
            "text",
            "A target helper does as well as a nomadic one that refills often (ratio)",
            other("target") / full("often"),
            at_least=0.9,
            at_most=1.1,
            rests_on="14 nomadic devices",
        ),
    ]


def _agreement(tables: Tables) -> list[Claim]:
    every = pd.concat(tables.values())
    alone = pd.concat(tables[name] for name in ("always", "occasional", "often", "nomads", "mobile"))
    gaps = (alone["live"] - alone["closed"]).abs().groupby(alone["seed"].to_numpy()).max()
    return [
        *(
            value(
                "(24)",
                f"The partition fills the cache: {reading}",
                sample(tables[name], "slots_all", x=DEVICES),
                paper=CACHE,
            )
            for reading, name in (("repaired", "often"), ("printed", "printed"))
        ),
        bound(
            "(21)", "One helper: a replication's largest gap between closed form and live ratio", gaps, at_most=0.005
        ),
        bound(
            "all",
            "A replication's largest gap between emulated and live ratio, in any part, as a share of 4σ + 2",
            every.groupby("seed")["share_of_bound"].max(),
            at_most=1,
        ),
    ]
