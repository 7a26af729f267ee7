"""The paper's claims, each under both readings."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from d2demu.agents.protocols.shapley.params import SHAPLEY_POLICIES
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Claim, Sample, Tables, curve, sample
from d2demu.runs.study.papers.shapley.central import SLOTS
from d2demu.runs.study.papers.shapley.experiments import BASELINES, MOVE_S, RADII, READINGS, choice
from d2demu.runs.study.papers.shapley.measures import SCORE_BINS

NAMES = {"sv": "SV", "influence": "SV:influence", "connectivity": "SV:connectivity"}
_WORLD = "independent cascade, 249 m links, 3 communities"
_REAL = "independent cascade, 249 m links, the given ties"
_WALK = f"{MOVE_S} s of walking at correlation 0.5"
SPEED = "paper_speed"
GAINS = {"4": (0.12, 0.19, 0.21), "6": (0.13, 0.14, 0.16)}
"""By figure: the paper's gain of SV:influence over each of the first three `BASELINES`."""
DELAYS_MS = {"sv": 3.86, "connectivity": 3.77, "influence": 3.58, "degree": 3.54}
COMMON_SCORES = {"sv": 0.4, "influence": 0.8}
"""The score, over the maximum, that the paper says most UEs have."""
LOST_UES = 4


def _pooled(table: pd.DataFrame, column: str, *labels: str) -> Sample:
    """Return each replication's mean over all points of the sweep, and over these choices."""
    return table[table["choice"].isin(labels)].groupby("seed")[column].mean().astype(float)


def share_near(table: pd.DataFrame, score: float) -> Sample:
    """Return each row's share of UEs in the two bins of its histogram that meet at this score."""
    counts, edge = table[[f"score_{k}" for k in range(SCORE_BINS)]], round(score * SCORE_BINS)
    return counts.iloc[:, edge - 1 : edge + 1].sum(axis=1) / counts.sum(axis=1)


def _radius(table: pd.DataFrame, reading: str) -> list[Claim]:
    def speed(*radii: float) -> Sample:
        return _pooled(table, SPEED, *(choice(p, reading, d).label for p in SHAPLEY_POLICIES for d in radii))

    middle = {"d = 30 to 50%": speed(0.3, 0.4, 0.5)}
    order = {
        NAMES[policy]: _pooled(table, SPEED, *(choice(policy, reading, d).label for d in RADII))
        for policy in ("influence", "connectivity", "sv")
    }
    # A median would not do: the printed scores gather at 1 and at two thirds, with few between.
    scores = [
        study.bound(
            "3",
            f"Most UEs' {NAMES[policy]} is around {paper} of the maximum ({reading})",
            sample(table.assign(near=share_near(table, paper)), "near", choice=choice(policy, reading).label),
            at_least=0.5,
            unit="%",
            rests_on=f"around means within {1 / SCORE_BINS}; {_WORLD}",
        )
        for policy, paper in COMMON_SCORES.items()
    ]
    return [
        study.ranking("2", f"Speed rises to a peak ({reading})", middle | {"10%": speed(0.1)}, rests_on=_WORLD),
        study.ranking("2", f"Speed falls after it ({reading})", middle | {"90%": speed(0.9)}, rests_on=_WORLD),
        study.ranking("2", f"Order of speeds ({reading})", order, rests_on=_WORLD),
        *scores,
    ]


def _sizes(table: pd.DataFrame, reading: str, figures: tuple[str, str], rests_on: str) -> list[Claim]:
    (counts, speeds), label = figures, choice("influence", reading).label
    found = [
        study.trend(
            figure,
            f"{name} with users ({reading})",
            curve(table, column, "users", choice=label),
            "rises",
            rests_on=rests_on,
        )
        for figure, name, column in ((counts, "Influenced UEs rise", "influenced"), (speeds, "Speed rises", SPEED))
    ]
    for column, name in (("influenced", "Influenced UEs"), ("reach", "Reach")):
        found += [
            study.gain(
                counts,
                f"{name}, SV:influence over {baseline} ({reading})",
                _pooled(table, column, label),
                _pooled(table, column, baseline),
                paper=paper,
                rests_on=rests_on,
            )
            for baseline, paper in zip(BASELINES, GAINS[counts], strict=False)
        ]
        rivals = {"SV:influence": _pooled(table, column, label), "random": _pooled(table, column, "random")}
        found.append(
            study.ranking(counts, f"{name} against random seeds, our test ({reading})", rivals, rests_on=rests_on)
        )
    lowest = {"SV:influence": _pooled(table, "lowest_id", label), "random": _pooled(table, "lowest_id", "random")}
    text = f"The seed is its community's lowest id more often than by chance, our test ({reading})"
    found.append(study.ranking(counts, text, lowest, unit="%", rests_on=rests_on))
    order = {"degree": "degree", "SV:influence": label, "betweenness": "betweenness"}
    paces = {name: _pooled(table, SPEED, key) for name, key in order.items()}
    return [*found, study.ranking(speeds, f"Order of speeds ({reading})", paces, rests_on=rests_on)]


def _delays(table: pd.DataFrame) -> list[Claim]:
    papers = {
        choice(policy, reading).label: (f"{NAMES[policy]} ({reading})" if policy in NAMES else policy, paper)
        for reading in READINGS
        for policy, paper in DELAYS_MS.items()
    }
    rests_on = f"{_WORLD}, 1 ms a slot"
    return [
        study.value(
            "8", f"Mean delay, {name}", sample(table, "delay", choice=key), paper=paper, unit="ms", rests_on=rests_on
        )
        for key, (name, paper) in papers.items()
    ]


def _staleness(table: pd.DataFrame) -> list[Claim]:
    def influenced(rows: pd.DataFrame, policies: tuple[str, ...], reading: str, seeds: str) -> Sample:
        return _pooled(rows, "influenced", *(choice(policy, reading, seeds=seeds).label for policy in policies))

    def loss(rows: pd.DataFrame, policies: tuple[str, ...], reading: str) -> Sample:
        return influenced(rows, policies, reading, "again") - influenced(rows, policies, reading, "kept")

    found = []
    for reading in READINGS:
        losses = [loss(rows, SHAPLEY_POLICIES, reading) for _, rows in table.groupby("pace")]
        again, kept = (influenced(table, SHAPLEY_POLICIES, reading, seeds) for seeds in ("again", "kept"))
        found += [
            study.trend("9", f"Kept seeds lose more at speed ({reading})", losses, "rises", rests_on=_WALK),
            study.difference(
                "9", f"UEs lost by keeping SV seeds ({reading})", again, kept, paper=LOST_UES, rests_on=_WALK
            ),
        ]
    others = loss(table, BASELINES[:3], "repaired")
    return [*found, study.bound("9", "UEs lost by keeping the baselines' seeds", others, at_most=6, rests_on=_WALK)]


def _slots(table: pd.DataFrame) -> list[Claim]:
    found, rests_on = [], f"{_WORLD}, 100 UEs, 10 resource blocks"
    for (name, words), reading in product(SLOTS.items(), READINGS):
        influenced = partial(sample, table, "influenced", slots=name)
        own, case = influenced(choice=choice("influence", reading).label), f"with {words} ({reading})"
        for baseline, paper in zip(BASELINES, GAINS["4"], strict=False):
            text = f"Influenced UEs, SV:influence over {baseline}, {case}"
            found.append(study.gain("4", text, own, influenced(choice=baseline), paper=paper, rests_on=rests_on))
        rivals = {"SV:influence": own, "random": influenced(choice="random")}
        text = f"Influenced UEs against random seeds, our test, {case}"
        found.append(study.ranking("4", text, rivals, rests_on=rests_on))
    return found


def _agreement(tables: Tables) -> Claim:
    """Return how often an emulated cascade differs from the central one of the same drop and choice."""
    columns, differing = ["influenced", "reach", "speed", SPEED, "delay", "median_score"], []
    for name, emulated in tables["emulated"].groupby("repeats"):
        keys = ["seed", "choice", "pace" if name == "moving" else "users"]
        central = emulated[keys].merge(tables[str(name)], how="left", on=keys)
        same = np.isclose(emulated[columns].astype(float), central[columns].astype(float), equal_nan=True).all(axis=1)
        differing.append(pd.Series(~same, emulated["seed"]))
    text = "Choices for which emulation and central model differ"
    return study.bound("–", text, pd.concat(differing).groupby("seed").mean(), at_most=0, unit="%")


def claims(tables: Tables) -> list[Claim]:
    found = [*_delays(tables["radii"]), *_staleness(tables["moving"])]
    for reading in READINGS:
        found += _radius(tables["radii"], reading) + _sizes(tables["sizes"], reading, ("4", "5"), _WORLD)
        if "real" in tables:
            found += _sizes(tables["real"], reading, ("6", "7"), _REAL)
    found += _slots(tables["slots"])
    if "real" not in tables:
        why = "the paper's data are not public: give --social and --communities"
        found += [
            study.not_tested(
                "6", "Influenced UEs over the baselines, with real ties", paper="+13%, +14%, +16%", why=why
            ),
            study.not_tested(
                "7", "Order of speeds, with real ties", paper="degree > SV:influence > betweenness", why=why
            ),
        ]
    return [*sorted(found, key=lambda claim: claim.figure), _agreement(tables)]
