"""The paper's claims, each under both readings."""

import pandas as pd

from d2demu.agents.protocols.shapley.params import SHAPLEY_POLICIES
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Claim, Sample, Tables, curve, sample
from d2demu.runs.study.papers.shapley.experiments import BASELINES, MOVE_S, RADII, READINGS, choice

NAMES = {"sv": "SV", "influence": "SV:influence", "connectivity": "SV:connectivity"}
_WORLD = "independent cascade, 249 m links, 3 communities"
_REAL = "independent cascade, 249 m links, the given ties"
_WALK = f"{MOVE_S} s of walking at correlation 0.5"
_GAINS = {"4": (0.12, 0.19, 0.21), "6": (0.13, 0.14, 0.16)}
_DELAYS_MS = {"sv": 3.86, "connectivity": 3.77, "influence": 3.58}


def _pooled(table: pd.DataFrame, column: str, *labels: str) -> Sample:
    """Return each replication's mean over all points of the sweep, and over these choices."""
    return table[table["choice"].isin(labels)].groupby("seed")[column].mean().astype(float)


def _radius(table: pd.DataFrame, reading: str) -> list[Claim]:
    def speed(*radii: float) -> Sample:
        return _pooled(table, "speed", *(choice(p, reading, d).label for p in SHAPLEY_POLICIES for d in radii))

    middle = {"d = 30 to 50%": speed(0.3, 0.4, 0.5)}
    order = {
        NAMES[policy]: _pooled(table, "speed", *(choice(policy, reading, d).label for d in RADII))
        for policy in ("influence", "connectivity", "sv")
    }
    medians = [
        study.value(
            "3",
            f"Median {NAMES[policy]} over the maximum ({reading})",
            sample(table, "median_score", choice=choice(policy, reading).label),
            paper=paper,
            rests_on=_WORLD,
        )
        for policy, paper in (("sv", 0.4), ("influence", 0.8))
    ]
    return [
        study.ranking("2", f"Speed rises to a peak ({reading})", middle | {"10%": speed(0.1)}, rests_on=_WORLD),
        study.ranking("2", f"Speed falls after it ({reading})", middle | {"90%": speed(0.9)}, rests_on=_WORLD),
        study.ranking("2", f"Order of speeds ({reading})", order, rests_on=_WORLD),
        *medians,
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
        for figure, name, column in ((counts, "Influenced UEs rise", "influenced"), (speeds, "Speed rises", "speed"))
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
            for baseline, paper in zip(BASELINES, _GAINS[counts], strict=False)
        ]
        rivals = {"SV:influence": _pooled(table, column, label), "random": _pooled(table, column, "random")}
        found.append(
            study.ranking(counts, f"{name} against random seeds, our test ({reading})", rivals, rests_on=rests_on)
        )
    order = {"degree": "degree", "SV:influence": label, "betweenness": "betweenness"}
    paces = {name: _pooled(table, "speed", key) for name, key in order.items()}
    return [*found, study.ranking(speeds, f"Order of speeds ({reading})", paces, rests_on=rests_on)]


def _delays(table: pd.DataFrame) -> list[Claim]:
    papers = {
        choice(policy, reading).label: (f"{NAMES[policy]} ({reading})", paper)
        for reading in READINGS
        for policy, paper in _DELAYS_MS.items()
    } | {"degree": ("degree", 3.54)}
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
            study.difference("9", f"UEs lost by keeping SV seeds ({reading})", again, kept, paper=4, rests_on=_WALK),
        ]
    others = loss(table, BASELINES[:3], "repaired")
    return [*found, study.bound("9", "UEs lost by keeping the baselines' seeds", others, at_most=6, rests_on=_WALK)]


def claims(tables: Tables) -> list[Claim]:
    found = [*_delays(tables["radii"]), *_staleness(tables["moving"])]
    for reading in READINGS:
        found += _radius(tables["radii"], reading) + _sizes(tables["sizes"], reading, ("4", "5"), _WORLD)
        if "real" in tables:
            found += _sizes(tables["real"], reading, ("6", "7"), _REAL)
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
    return sorted(found, key=lambda claim: claim.figure)
