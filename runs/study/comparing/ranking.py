"""From the runs of a comparison to its ranked table, its paired differences and its plot."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Final

import numpy as np
import pandas as pd

from d2demu.runs.study.comparing.measures import METRICS
from d2demu.runs.study.figures import Custom, Figure, literal, look
from d2demu.runs.study.intervals import ESTIMATE, gain_interval, mean_interval, paired_interval, sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REFERENCES: Final = {"greedy": "centralised greedy placement", "bound": "upper bound on fixed placements"}
_FLOOR: Final = -0.25
"""A bar that reaches further down runs off the panel, so that one wasteful protocol does not flatten the rest."""


def rank(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each protocol's means, best net offloading first."""
    table = runs[list(METRICS)].astype(float).groupby(runs["protocol"], sort=False).mean()
    table = table.sort_values("net_offloading", ascending=False, kind="stable").reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    return table


def differences(runs: pd.DataFrame, order: Sequence[str], baseline: str) -> pd.DataFrame:
    """Return each metric of each other protocol less the baseline's, seed by seed, and the same as a share of it."""
    rows = []
    for name in (name for name in order if name != baseline):
        for metric in METRICS:
            own, base = (sample(runs, metric, protocol=protocol) for protocol in (name, baseline))
            # A share of a negative figure would have the wrong sign.
            gain = gain_interval(own, base if base.mean() > 0 else 0 * base)
            head = {"protocol": name, "baseline": baseline, "metric": metric}
            shares = {"relative": gain.mean, "relative_low": gain.low, "relative_high": gain.high}
            rows.append(head | asdict(paired_interval(own, base)) | shares)
    heads = ["protocol", "baseline", "metric", *ESTIMATE, "relative", "relative_low", "relative_high"]
    return pd.DataFrame(rows, columns=heads)


def reference_means(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each reference's offloading, and its share of the bytes with an interval."""
    found = [
        {"reference": name, "offloading": own["offloading"].mean(), "net_offloading": net.mean}
        | {"low": net.low, "high": net.high, "n": net.n}
        for name, own in (rows.groupby("reference", sort=False) if len(rows) else ())
        for net in [mean_interval(own["net_offloading"])]
    ]
    return pd.DataFrame(found, columns=["reference", "offloading", "net_offloading", "low", "high", "n"])


def figure(title: str, runs: pd.DataFrame, order: Sequence[str], references: pd.DataFrame) -> Figure:
    """Return the savings over the air and on the backhaul, side by side."""
    count = runs["seed"].nunique()
    method = f"means of {count} paired seeds, with 95% intervals" if count > 1 else "one seed"
    air = partial(_paint, runs, "net_offloading", order, references)
    backhaul = partial(_paint, runs, "backhaul_saving", order, references.iloc[:0])
    panels = [
        Custom(air, title="Over the air", xlabel="Net offloading (% of requested bytes)"),
        Custom(backhaul, title="On the backhaul", xlabel="Net saving (% of requested bytes)"),
    ]
    return Figure("compare", f"{title}: {method}", panels)


def _paint(runs: pd.DataFrame, metric: str, order: Sequence[str], references: pd.DataFrame, axes: "Axes") -> None:
    found = [mean_interval(sample(runs, metric, protocol=name)) for name in order]
    shown = np.maximum([interval.mean for interval in found], _FLOOR)
    spread = np.nan_to_num([interval.high - interval.mean if interval.mean > _FLOOR else 0 for interval in found])
    colours = [look(5 if place else 0)["color"] for place in range(len(order))]
    axes.barh(range(len(order)), 100 * shown, 0.7, color=colours, xerr=100 * spread, error_kw={"linewidth": 0.8})
    for place, interval in enumerate(found):
        end = 100 * max(0, shown[place] + spread[place])
        label = f"{100 * interval.mean:.1f}".replace("-", "−")
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axes.annotate(label, (end, place), (3, 0), textcoords="offset points", va="center", size=7.5, bbox=backing)
    for (name, level), dashes in zip(references[["reference", "net_offloading"]].to_numpy(), ("--", ":"), strict=False):
        label = f"Reference: {REFERENCES[name]}"
        axes.axvline(100 * level, color="#444444", linestyle=dashes, linewidth=1, label=label, zorder=1)
    axes.set_yticks(range(len(order)), [literal(name) for name in order])
    axes.set_ylim(len(order) - 0.4, -0.6)
    axes.margins(x=0.18)
    if shown.min() <= _FLOOR:
        axes.set_xlim(left=100 * _FLOOR)
    axes.grid(visible=False, axis="y")
