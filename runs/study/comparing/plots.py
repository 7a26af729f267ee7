"""A comparison's plots: the savings, and how the ranking changes with the prices."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Final

import numpy as np
import pandas as pd

from d2demu.runs.study.comparing.prices import Prices
from d2demu.runs.study.comparing.ranking import REFERENCES, label_of
from d2demu.runs.study.figures import Custom, Figure, literal, look
from d2demu.runs.study.intervals import mean_interval, sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR: Final = -0.25
"""A bar that reaches further down runs off the panel, so that one wasteful protocol does not flatten the rest."""
_MOST_LINES: Final = 8
_SPANS: Final = {"refill_price": 1.0, "copy_price": 0.5}
_NET: Final = "Net offloading (% of requested bytes)"


def figures(
    title: str, runs: pd.DataFrame, table: pd.DataFrame, references: pd.DataFrame, prices: Prices
) -> list[Figure]:
    """Return the savings over the air and on the backhaul, and net offloading against each price."""
    count = runs["seed"].nunique()
    seeds = f"means of {count} paired seeds" if count > 1 else "one seed"
    air = partial(_paint, runs, "net_offloading", table, references)
    backhaul = partial(_paint, runs, "backhaul_saving", table.sort_values("backhaul_rank"), references.iloc[:0])
    savings = [
        Custom(air, title="Over the air", xlabel=_NET),
        Custom(backhaul, title="On the backhaul", xlabel="Net saving (% of requested bytes)"),
    ]
    drawn = [Figure("compare", f"{title}: {seeds}{', with 95% intervals' * (count > 1)}", savings)]
    lines = table[(table["ranked_on"] == "air") & table["net_offloading"].notna()]
    if lines.empty:
        return drawn
    # More lines than this could not be told apart, so it draws those that rank best at some end of an axis.
    ends = [_net_at(lines, prices, replace(prices, **{key: end})) for key in _SPANS for end in _span(prices, key)]
    best = pd.concat([end.rank(ascending=False) for end in ends], axis=1).min(axis=1)
    shown = lines.loc[sorted(best.nsmallest(_MOST_LINES).index)]
    panels = [
        Custom(
            partial(_paint_price, shown, prices, key),
            xlabel=f"Price of {what} (bytes of a request)",
            ylabel="Net offloading (%)",
        )
        for key, what in (("refill_price", "a refilled byte"), ("copy_price", "a copied byte"))
    ]
    which = f", the best {len(shown)} of {len(lines)}" * (len(shown) < len(lines))
    return [*drawn, Figure("prices", f"{title}: {seeds}{which}", panels)]


def _span(prices: Prices, key: str) -> tuple[float, float]:
    return 0.0, max(_SPANS[key], getattr(prices, key))


def _net_at(table: pd.DataFrame, charged: Prices, prices: Prices) -> "pd.Series[float]":
    """Return the net offloading at other prices than the table was charged."""
    refills, copies = prices.refill_price - charged.refill_price, prices.copy_price - charged.copy_price
    return table["net_offloading"] - refills * table["refills"] - copies * table["copies"]


def _paint_price(table: pd.DataFrame, prices: Prices, key: str, axes: "Axes") -> None:
    steps = np.linspace(*_span(prices, key), 41)
    nets = 100 * np.column_stack([_net_at(table, prices, replace(prices, **{key: price})) for price in steps])
    for place, (row, net) in enumerate(zip(table.to_dict("records"), nets, strict=True)):
        axes.plot(steps, net, label=literal(label_of(row)), markevery=(place, 10), markersize=4, **look(place))
    axes.axvline(getattr(prices, key), color="#444444", linestyle=":", linewidth=1, label="Price in the ranking")
    if nets.min() < 100 * _FLOOR < nets.max():
        axes.set_ylim(bottom=100 * _FLOOR)


def _paint(runs: pd.DataFrame, metric: str, table: pd.DataFrame, references: pd.DataFrame, axes: "Axes") -> None:
    order = table["protocol"].tolist()
    found = [mean_interval(sample(runs, metric, protocol=name)) for name in order]
    shown = np.maximum([interval.mean for interval in found], _FLOOR)
    spread = np.nan_to_num([interval.high - interval.mean if interval.mean > _FLOOR else 0 for interval in found])
    colours = [look(5 if place else 0)["color"] for place in range(len(order))]
    axes.barh(range(len(order)), 100 * shown, 0.7, color=colours, xerr=100 * spread, error_kw={"linewidth": 0.8})
    for place, interval in enumerate(found):
        end = 100 * max(0, shown[place] + spread[place], *references["net_offloading"])  # clear of their lines
        label = f"{100 * interval.mean:.1f}".replace("-", "−")
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axes.annotate(label, (end, place), (3, 0), textcoords="offset points", va="center", size=7.5, bbox=backing)
    for (name, level), dashes in zip(references[["reference", "net_offloading"]].to_numpy(), ("--", ":"), strict=False):
        label = f"Reference: {REFERENCES[name]}"
        axes.axvline(100 * level, color="#444444", linestyle=dashes, linewidth=1, label=label, zorder=1)
    axes.set_yticks(range(len(order)), [literal(label_of(row)) for row in table.to_dict("records")], size=7.5)
    axes.set_ylim(len(order) - 0.4, -0.6)
    axes.margins(x=0.18)
    if shown.min() <= _FLOOR:
        axes.set_xlim(left=100 * _FLOOR)
    axes.grid(visible=False, axis="y")
