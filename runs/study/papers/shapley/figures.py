"""Figs. 2 to 9, with the readings side by side."""

from collections.abc import Sequence
from itertools import product

import pandas as pd

from d2demu.agents.protocols.shapley.params import PAPER_RADIUS, SHAPLEY_POLICIES
from d2demu.runs.study.paper import Figure, Histogram, Lines, Tables, side_by_side
from d2demu.runs.study.papers.shapley.claims import NAMES
from d2demu.runs.study.papers.shapley.experiments import BASELINES, RADII, READINGS, choice
from d2demu.runs.study.papers.shapley.measures import LAST_SLOT, SCORE_BINS

_SERIES = (*NAMES.values(), *BASELINES)
_SPEED = "Speed (members a slot)"


def _by_reading(
    table: pd.DataFrame, policies: Sequence[str], radii: Sequence[float] = (PAPER_RADIUS,), seeds: str = "again"
) -> pd.DataFrame:
    """Return the rows of these policies, with columns for their keys. A baseline's appear under both readings."""
    keys = [
        (choice(policy, reading, radius, seeds).label, reading, NAMES.get(policy, policy), round(100 * radius))
        for reading, policy, radius in product(READINGS, policies, radii)
    ]
    return pd.DataFrame(keys, columns=["choice", "reading", "policy", "radius"]).merge(table, on="choice")


def _histogram(rows: pd.DataFrame, centres: dict[str, float], edges: Sequence[float], xlabel: str) -> list[Histogram]:
    counts = rows.melt(["reading", "policy"], list(centres), "bin", "count")
    counts["centre"] = counts["bin"].map(centres)
    return side_by_side(Histogram(counts, "centre", "policy", edges, "count", xlabel=xlabel), "reading")


def _sizes(table: pd.DataFrame, names: tuple[str, str], world: str) -> list[Figure]:
    rows = _by_reading(table, (*SHAPLEY_POLICIES, *BASELINES))

    def panels(column: str, ylabel: str) -> list[Lines]:
        return side_by_side(Lines(rows, "users", column, "policy", xlabel="UEs", ylabel=ylabel), "reading")

    counts = panels("influenced", "Influenced: UEs with any file") + panels("reach", "Reach: UEs with their own file")
    # Drops differ far more than policies do, so only differences within a drop show a policy's effect.
    keys, measures = ["reading", "users", "seed"], ["influenced", "reach"]
    by_chance = rows["policy"] == "random"
    both = rows[~by_chance].merge(rows.loc[by_chance, keys + measures], on=keys, suffixes=("", "_random"))
    gains = both.assign(**{key: both[key] - both[f"{key}_random"] for key in measures})
    paired = [
        panel
        for column, ylabel in (("influenced", "More influenced UEs"), ("reach", "More reach"))
        for panel in side_by_side(
            Lines(gains, "users", column, "policy", xlabel="UEs", ylabel=ylabel, level=0), "reading"
        )
    ]
    return [
        Figure(names[0], f"UEs that receive a file, {world}", counts, series=_SERIES),
        Figure(f"{names[0]}-paired", f"Against random seeds in the same drop, {world}", paired, series=_SERIES),
        Figure(names[1], f"Offloading speed, {world}", panels("speed", _SPEED), series=_SERIES),
    ]


def _staleness(table: pd.DataFrame) -> list[Lines]:
    policies, keys = (*SHAPLEY_POLICIES, *BASELINES[:3]), ["reading", "policy", "pace", "seed"]
    again, kept = (_by_reading(table, policies, seeds=seeds).set_index(keys) for seeds in ("again", "kept"))
    lost = (again[["influenced", "reach"]] - kept[["influenced", "reach"]]).reset_index()
    return [
        panel
        for column, ylabel in (("influenced", "Influenced UEs lost"), ("reach", "Reach lost"))
        for panel in side_by_side(
            Lines(lost, "pace", column, "policy", xlabel="Users' speed (m/s)", ylabel=ylabel, level=0), "reading"
        )
    ]


def figures(tables: Tables) -> list[Figure]:
    radii = tables["radii"]
    swept = _by_reading(radii, SHAPLEY_POLICIES, RADII)
    speeds = Lines(swept, "radius", "speed", "policy", xlabel="d (% of the diameter)", ylabel=_SPEED)
    scores = _histogram(
        _by_reading(radii, SHAPLEY_POLICIES),
        {f"score_{k}": (k + 0.5) / SCORE_BINS for k in range(SCORE_BINS)},
        [k / SCORE_BINS for k in range(SCORE_BINS + 1)],
        "Score over the maximum",
    )
    delays = _histogram(
        _by_reading(radii, (*SHAPLEY_POLICIES, "degree")),
        {f"slot_{slot}": slot for slot in range(1, LAST_SLOT + 1)},
        [slot + 0.5 for slot in range(LAST_SLOT + 1)],
        "Delay (ms, at 1 ms a slot)",
    )
    return [
        Figure("fig2", "Offloading speed against the distance d", side_by_side(speeds, "reading"), series=_SERIES),
        Figure("fig3", "Shapley values and offloading powers", scores, series=_SERIES),
        *_sizes(tables["sizes"], ("fig4", "fig5"), "with random ties"),
        *(_sizes(tables["real"], ("fig6", "fig7"), "with real ties") if "real" in tables else ()),
        Figure("fig8", "Offloading delay of a member", delays, series=_SERIES),
        Figure("fig9", "What keeping the seeds loses after users move", _staleness(tables["moving"]), series=_SERIES),
    ]
