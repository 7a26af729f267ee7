"""Figs. 2 to 4 of Liu, Sun and Zhang.

Users behave alike whatever is cached, so one run scores every policy and cache size. The paper's long runs are worked
out centrally. In shorter emulations, which must agree with them, the stations really fill their caches by CCSB, and
keep the others as shadows, chosen from the same messages and scored on the same requests.
"""

from dataclasses import replace
from functools import partial
from typing import Final

import pandas as pd

from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Experiment, Figure, Lines, Order, Paper, Runs, Sample, Stated, Tables
from d2demu.runs.study.papers.ccsb import central
from d2demu.runs.study.papers.ccsb.measures import THETA, THETAS, measure, shadows

READINGS: Final = {"repaired": "CCSB", "printed": "CCSB, printed"}
WORLDS: Final[dict[str, dict[str, object]]] = {
    "σ 0.6 to 1": {},
    "σ 1": {"groups.phones.mobility.thresholds": 1.0},
    "σ 0.8": {"groups.phones.mobility.thresholds": 0.8},
    "uniform Q": {"groups.phones.demand.tastes": "uniform"},
}
_EMULATED_SLOTS: Final = 20
_CHOSEN: Final = "σ 0.6 to 1; Zipf 0.8; ε 0.05"
_RATIO: Final = "Backhaul offloading ratio"


def experiments(order: Order) -> list[Experiment]:
    def worlds(slots: int) -> list[study.Point]:
        settings = {name: {"world": keys | {"duration": slots}, "thetas": (THETA,)} for name, keys in WORLDS.items()}
        return study.variants("world", settings)

    paper = study.Point({}, {"world": {"duration": 600 if order.quick else 6000}, "thetas": THETAS})
    emulated = {"duration": _EMULATED_SLOTS, "protocols.ccsb.shadows": shadows((THETA,))}
    return [
        study.Trials("paper", central.slots, [paper], 3 if order.quick else 8),
        study.Trials("worlds", central.slots, worlds(100), 3),
        Runs("emulated", "ccsb", study.variants("world", WORLDS), measure, 2, emulated, record="summary"),
        study.Trials("repeated", central.slots, worlds(_EMULATED_SLOTS), 2),
    ]


def _final(table: pd.DataFrame) -> pd.DataFrame:
    return table.query("slot == slot.max()")


def _leads(table: pd.DataFrame, column: str, scale: float = 1) -> pd.DataFrame:
    """Return the rows of the policies that are near PMAC or above it, with `column` less PMAC's in the same run."""
    pmac = table.loc[table["policy"] == "PMAC", ["theta", "slot", "seed", column]].rename(columns={column: "pmac"})
    paired = table[~table["policy"].isin(["PMAC", "Random"])].merge(pmac)
    return paired.assign(**{column: scale * (paired[column] - paired["pmac"])})


def figures(tables: Tables) -> list[Figure]:
    final, worlds = _final(tables["paper"]), _final(tables["worlds"])
    course = tables["paper"][tables["paper"]["theta"] == THETA]
    course = course.assign(thousands=course["offloaded"] / 1000)
    size = "Storage capability θ"
    stated = {"CCSB": 0.4, "PMAC": 0.3}
    levels = [Stated(final["slot"].max(), ratio, policy) for policy, ratio in stated.items()]
    points = {"ratio": [Stated(THETA, ratio, policy) for policy, ratio in stated.items()], "net_ratio": []}
    # Several policies differ by less than a line is wide, so their leads get panels of their own.
    over_pmac = [
        Lines(_leads(final, key, 100), "theta", key, "policy", xlabel=size, ylabel="Lead over PMAC (points)", level=0)
        for key in points
    ]
    totals = Lines(course, "slot", "thousands", by="policy", xlabel="Slot", ylabel="Files (thousands)")
    ahead = replace(totals, table=_leads(course, "thousands"), ylabel="Lead over PMAC (thousands)", level=0)
    return [
        Figure("fig2", "Cumulative offloaded backhaul traffic, θ = 0.2", [totals, ahead]),
        Figure(
            "fig3",
            "Offloading ratio over time, θ = 0.2",
            [
                Lines(course, "slot", column, by="policy", title=title, xlabel="Slot", ylabel=_RATIO, stated=levels)
                for column, title in (("ratio", "Since the start"), ("recent_ratio", "Since the point before"))
            ],
        ),
        Figure(
            "fig4",
            "Offloading ratio against cache size",
            [
                Lines(
                    final,
                    "theta",
                    column,
                    by="policy",
                    title=title,
                    xlabel=size,
                    ylabel=_RATIO,
                    stated=points[column],
                )
                for column, title in (("ratio", "Refills are free, as in the paper"), ("net_ratio", "Net of refills"))
            ]
            + over_pmac,
        ),
        Figure(
            "worlds",
            f"The first {worlds['slot'].max()} slots in other worlds, θ = 0.2",
            [Bars(worlds, "world", "ratio", by="policy", xlabel="Thresholds and tastes", ylabel=_RATIO)],
        ),
    ]


def claims(tables: Tables) -> list[Claim]:
    final = _final(tables["paper"])
    rests_on = f"{_CHOSEN}; {final['slot'].max():,} slots"

    def ratio(policy: str, theta: float = THETA) -> Sample:
        return study.sample(final, "ratio", policy=policy, theta=theta)

    def order(claim: str, *policies: str) -> Claim:
        return study.ranking("2", claim, {policy: ratio(policy) for policy in policies}, unit="%", rests_on=rests_on)

    trend = partial(study.trend, "4", unit="%", rests_on=rests_on)
    found = []
    for reading, ccsb in READINGS.items():
        leads = [ratio(ccsb, theta) / ratio("PMAC", theta) - 1 for theta in THETAS[:-1]]
        own, sizes = ratio(ccsb), study.curve(final, "ratio", "theta", policy=ccsb)
        over = f"CCSB offloads over 30% more than PMAC ({reading})"
        share = f"CCSB offloads over 40% at θ = 0.2 ({reading})"
        found += [
            *study.on_true_demand([order(f"The Oracle bounds CCSB ({reading})", "Oracle", ccsb)]),
            order(f"CCSB beats PMAC ({reading})", ccsb, "PMAC"),
            study.gain("3", over, own, ratio("PMAC"), paper=0.3, or_more=True, rests_on=rests_on),
            study.bound("4", share, own, at_least=0.4, unit="%", rests_on=rests_on),
            trend(f"CCSB's ratio rises with θ ({reading})", sizes, "rises"),
            trend(f"Its gain over PMAC is largest in small caches ({reading})", leads, "falls"),
        ]
    found += [
        order("PMAC beats MPC", "PMAC", "MPC"),
        order("MPC beats random caching", "MPC", "Random"),
        study.ranking(
            "4",
            "CCSB beats MPC net of refills at θ = 0.2, our test",
            {policy: study.sample(final, "net_ratio", policy=policy, theta=THETA) for policy in ("CCSB", "MPC")},
            unit="%",
            rests_on=f"{rests_on}; files of one size",
        ),
        study.value("4", "PMAC offloads about 30% at θ = 0.2", ratio("PMAC"), paper=0.3, unit="%", rests_on=rests_on),
    ]
    return [*sorted(found, key=lambda claim: claim.figure), _agreement(tables)]


def _agreement(tables: Tables) -> Claim:
    keys, columns = ["seed", "world", "policy", "theta", "slot"], ["offloaded", "refills_per_request"]
    emulated, worked_out = (tables[name].set_index(keys)[columns] for name in ("emulated", "repeated"))
    differs = (emulated - worked_out).ne(0).any(axis=1).astype(float).groupby("seed").mean()
    text = "Counts of hits and refills in which emulation and central model differ"
    return study.bound("–", text, differs, at_most=0, unit="%")


PAPER = Paper(
    "Liu, Sun and Zhang, Context-Aware Caching With Social Behavior in MEC-enabled Wireless Cellular Networks",
    experiments,
    figures,
    claims,
)

__all__ = ["PAPER", "THETAS", "measure", "shadows"]
