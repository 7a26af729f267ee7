"""Figs. 2 to 4 of Liu, Sun and Zhang.

Users behave alike whatever is cached, so one run scores every policy and cache size. The stations really fill their
caches by CCSB, and keep the others as shadows, chosen from the same messages and scored on the same requests.
"""

from functools import partial
from typing import Final

import numpy as np
import pandas as pd

from d2demu.runs.errors import RunError
from d2demu.runs.record.result import Result
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Experiment, Figure, Lines, Order, Paper, Runs, Sample, Tables

FILES: Final = 200
THETAS: Final = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
THETA: Final = 0.2
POLICIES: Final = {
    "Oracle": {"policy": "oracle"},
    "CCSB": {"policy": "ccsb"},
    "CCSB, printed": {"policy": "ccsb", "reading": "printed"},
    "PMAC": {"policy": "pmac"},
    "MPC": {"policy": "mpc"},
    "Random": {"policy": "random"},
}
READINGS: Final = {"repaired": "CCSB", "printed": "CCSB, printed"}
WORLDS: Final[dict[str, dict[str, object]]] = {
    "σ 0.6 to 1": {},
    "σ 1": {"groups.phones.mobility.thresholds": 1.0},
    "σ 0.8": {"groups.phones.mobility.thresholds": 0.8},
    "uniform Q": {"groups.phones.demand.tastes": "uniform"},
}
_POINTS: Final = 60
_CHOSEN: Final = "σ 0.6 to 1; Zipf 0.8; ε 0.05"
_RATIO: Final = "Backhaul offloading ratio"


def shadows(thetas: tuple[float, ...]) -> list[dict[str, object]]:
    return [{**keys, "cache": round(theta * FILES)} for keys in POLICIES.values() for theta in thetas]


def measure(result: Result) -> pd.DataFrame:
    """Return, for each shadow and up to `_POINTS` slots, the figures so far and since the point before."""
    scores, served = result.records("ccsb_slot"), result.summary["served"]
    thetas = sorted({shadow["cache"] / FILES for shadow in result.scenario["protocols"]["ccsb"]["shadows"]})
    labels = [(policy, theta) for policy in POLICIES for theta in thetas]
    slots = int(scores["slot"].max()) + 1
    ends = np.unique(np.linspace(0, slots, _POINTS + 1).round().astype(int))[1:]

    def so_far(column: str) -> np.ndarray:
        by_slot = pd.DataFrame(scores[column].tolist()).groupby(scores["slot"].to_numpy()).sum()
        return np.asarray(by_slot.cumsum().to_numpy()[ends - 1])

    requests, hits, refills = so_far("requests")[:, 0], so_far("shadow_hits"), so_far("shadow_refills")
    if (hits[-1, labels.index(("CCSB", THETA))], requests[-1]) != (served["edge"], result.summary["requests"]):
        raise RunError("the shadow of the real cache scored otherwise than the real one, so no shadow can be trusted.")
    control = {f"{way}_control_bytes_per_slot": size / slots for way, size in result.summary["control_bytes"].items()}
    world = {
        "groups": scores["groups"].sum() / slots,
        "largest_group": scores.groupby("slot")["largest_group"].max().mean(),
    }
    tables = [
        pd.DataFrame(
            {
                "policy": policy,
                "theta": theta,
                "slot": ends,
                "offloaded": hits[:, place],
                "ratio": hits[:, place] / requests,
                "recent_ratio": np.diff(hits[:, place], prepend=0) / np.diff(requests, prepend=0),
                "refills_per_request": refills[:, place] / requests,
                "net_ratio": (hits[:, place] - refills[:, place]) / requests,
            }
            | control
            | world
        )
        for place, (policy, theta) in enumerate(labels)
    ]
    return pd.concat(tables)


def experiments(order: Order) -> list[Experiment]:
    # A slot is some 550 real requests, and a run of 6,000 slots takes about six CPU minutes.
    paper = {"duration": 120 if order.quick else 6000, "protocols.ccsb.shadows": shadows(THETAS)}
    short = {"duration": 20 if order.quick else 100, "protocols.ccsb.shadows": shadows((THETA,))}
    return [
        Runs("paper", "ccsb", study.grid(), measure, 3, paper, record="summary"),
        Runs(
            "worlds", "ccsb", study.variants("world", WORLDS), measure, 2 if order.quick else 3, short, record="summary"
        ),
    ]


def _final(table: pd.DataFrame) -> pd.DataFrame:
    return table.query("slot == slot.max()")


def figures(tables: Tables) -> list[Figure]:
    final, worlds = _final(tables["paper"]), _final(tables["worlds"])
    course = tables["paper"][tables["paper"]["theta"] == THETA]
    course = course.assign(thousands=course["offloaded"] / 1000)
    size = "Storage capability θ"
    return [
        Figure(
            "fig2",
            "Cumulative offloaded backhaul traffic, θ = 0.2",
            [Lines(course, "slot", "thousands", by="policy", xlabel="Slot", ylabel="Files (thousands)")],
        ),
        Figure(
            "fig3",
            "Offloading ratio over time, θ = 0.2",
            [
                Lines(course, "slot", column, by="policy", title=title, xlabel="Slot", ylabel=_RATIO)
                for column, title in (("ratio", "Since the start"), ("recent_ratio", "Since the point before"))
            ],
        ),
        Figure(
            "fig4",
            "Offloading ratio against cache size",
            [
                Lines(final, "theta", column, by="policy", title=title, xlabel=size, ylabel=_RATIO)
                for column, title in (("ratio", "Refills are free, as in the paper"), ("net_ratio", "Net of refills"))
            ],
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
            order(f"The Oracle bounds CCSB, which beats PMAC ({reading})", "Oracle", ccsb, "PMAC"),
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
    return sorted(found, key=lambda claim: claim.figure)


PAPER = Paper(
    "Liu, Sun and Zhang, Context-Aware Caching With Social Behavior in MEC-enabled Wireless Cellular Networks",
    experiments,
    figures,
    claims,
)
