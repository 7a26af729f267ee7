"""Figs. 2 to 9, with the readings side by side."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from d2demu.agents.protocols.shapley.params import PAPER_RADIUS, SHAPLEY_POLICIES
from d2demu.runs.study.intervals import gain_interval
from d2demu.runs.study.paper import Bars, Custom, Figure, Histogram, Lines, Stated, Tables, look, sample, side_by_side
from d2demu.runs.study.papers.shapley.claims import COMMON_SCORES, DELAYS_MS, GAINS, LOST_UES, NAMES, SPEED
from d2demu.runs.study.papers.shapley.experiments import BASELINES, RADII, READINGS, choice
from d2demu.runs.study.papers.shapley.measures import LAST_SLOT, SCORE_BINS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SERIES = (*NAMES.values(), *BASELINES)
_SPEED = "Speed (UEs a slot)"


def _by_reading(
    table: pd.DataFrame, policies: Sequence[str], radii: Sequence[float] = (PAPER_RADIUS,), seeds: str = "again"
) -> pd.DataFrame:
    """Return the rows of these policies, with columns for their keys. A baseline's appear under both readings."""
    keys = [
        (choice(policy, reading, radius, seeds).label, reading, NAMES.get(policy, policy), round(100 * radius))
        for reading, policy, radius in product(READINGS, policies, radii)
    ]
    return pd.DataFrame(keys, columns=["choice", "reading", "policy", "radius"]).merge(table, on="choice")


def _histogram(
    rows: pd.DataFrame, centres: dict[str, float], edges: Sequence[float], xlabel: str, stated: dict[str, float]
) -> list[Histogram]:
    """Return a panel for each reading, with the paper's typical values marked on the horizontal axis."""
    marks = [Stated(x, 0, NAMES.get(policy, policy)) for policy, x in stated.items()]
    counts = rows.melt(["reading", "policy"], list(centres), "bin", "count")
    counts["centre"] = counts["bin"].map(centres)
    return side_by_side(Histogram(counts, "centre", "policy", edges, "count", xlabel=xlabel, stated=marks), "reading")


def _gains(axes: "Axes", table: pd.DataFrame, stated: Sequence[float]) -> None:
    """Draw the gain of SV:influence over each baseline, as in the claims, beside the paper's."""
    means = table.groupby(["choice", "seed"], as_index=False)[["influenced"]].mean()
    axes.bar(
        [place - 0.27 for place in range(len(stated))], [100 * x for x in stated], 0.25, color="#999", label="the paper"
    )
    for index, reading in enumerate(READINGS):
        own = sample(means, "influenced", choice=choice("influence", reading).label)
        found = [gain_interval(own, sample(means, "influenced", choice=baseline)) for baseline in BASELINES]
        reach = [[100 * (gain.mean - gain.low) for gain in found], [100 * (gain.high - gain.mean) for gain in found]]
        places, heights = [place + 0.27 * index for place in range(len(found))], [100 * gain.mean for gain in found]
        axes.bar(places, heights, 0.25, yerr=reach, capsize=2, color=look(index)["color"], label=reading)
    axes.set_xticks(range(len(BASELINES)), BASELINES)
    axes.grid(visible=False, axis="x")


def _sizes(table: pd.DataFrame, names: tuple[str, str], world: str) -> list[Figure]:
    rows = _by_reading(table, (*SHAPLEY_POLICIES, *BASELINES))

    def panels(column: str, ylabel: str) -> list[Bars]:
        # As lines, the policies would lie on each other.
        return side_by_side(Bars(rows, "users", column, "policy", xlabel="UEs", ylabel=ylabel), "reading")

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
            Lines(gains, "users", column, "policy", xlabel="UEs", ylabel=ylabel, level=0, apart=True), "reading"
        )
    ]
    paint = partial(_gains, table=table, stated=GAINS[names[0].removeprefix("fig")])
    over = Custom(paint, xlabel="Seeds chosen by", ylabel="More influenced UEs (%)", level=0)
    return [
        Figure(f"{names[0]}-gains", f"The gain of SV:influence over each baseline, {world}", [over]),
        Figure(names[0], f"UEs that receive a file, {world}", counts, series=_SERIES),
        Figure(f"{names[0]}-paired", f"Against random seeds in the same drop, {world}", paired, series=_SERIES),
        Figure(names[1], f"Offloading speed, {world}", panels(SPEED, _SPEED), series=_SERIES),
    ]


def _staleness(table: pd.DataFrame) -> list[Lines]:
    policies, keys = (*SHAPLEY_POLICIES, *BASELINES[:3]), ["reading", "policy", "pace", "seed"]
    again, kept = (_by_reading(table, policies, seeds=seeds).set_index(keys) for seeds in ("again", "kept"))
    lost = (again[["influenced", "reach"]] - kept[["influenced", "reach"]]).reset_index()
    lines = partial(Lines, lost, "pace", by="policy", xlabel="Users' speed (m/s)", level=0, apart=True)
    influenced = lines(y="influenced", ylabel="Influenced UEs lost", stated=[Stated(None, LOST_UES)])
    return side_by_side(influenced, "reading") + side_by_side(lines(y="reach", ylabel="Reach lost"), "reading")


def figures(tables: Tables) -> list[Figure]:
    radii = tables["radii"]
    swept = _by_reading(radii, SHAPLEY_POLICIES, RADII)
    speeds = Lines(swept, "radius", SPEED, "policy", xlabel="d (% of the diameter)", ylabel=_SPEED, apart=True)
    scores = _histogram(
        _by_reading(radii, SHAPLEY_POLICIES),
        {f"score_{k}": (k + 0.5) / SCORE_BINS for k in range(SCORE_BINS)},
        [k / SCORE_BINS for k in range(SCORE_BINS + 1)],
        "Score over the maximum",
        COMMON_SCORES,
    )
    timed = _by_reading(radii, (*SHAPLEY_POLICIES, "degree"))
    stated = [Stated(NAMES.get(policy, policy), delay) for policy, delay in DELAYS_MS.items()]
    means = Bars(timed, "policy", "delay", "policy", xlabel="Policy", ylabel="Mean delay (ms)", stated=stated)
    delays = _histogram(
        timed,
        {f"slot_{slot}": slot for slot in range(1, LAST_SLOT + 1)},
        [slot + 0.5 for slot in range(LAST_SLOT + 1)],
        "Delay (ms, at 1 ms a slot)",
        {},
    )
    return [
        Figure("fig2", "Offloading speed against the distance d", side_by_side(speeds, "reading"), series=_SERIES),
        Figure("fig3", "Shapley values and offloading powers", scores, series=_SERIES),
        *_sizes(tables["sizes"], ("fig4", "fig5"), "with random ties"),
        *(_sizes(tables["real"], ("fig6", "fig7"), "with real ties") if "real" in tables else ()),
        Figure("fig8", "Offloading delay of a member", [*delays, *side_by_side(means, "reading")], series=_SERIES),
        Figure("fig9", "What keeping the seeds loses after users move", _staleness(tables["moving"]), series=_SERIES),
    ]
