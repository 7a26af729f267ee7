"""What a reader of a ranking must be told, so as not to be misled by it."""

from typing import Final

import pandas as pd

from d2demu.runs.record.air_load import NOTED_EXCESS
from d2demu.runs.study.intervals import mean_interval

_SETTLED: Final = 0.1
"""Gross offloading has settled if the halves of the measured requests differ by less than this share of it."""
_LEAST_DRIFT: Final = 0.01
_MORE_UNSERVED: Final = 0.05


def on_settling(table: pd.DataFrame, runs: pd.DataFrame, places: int) -> list[str]:
    """Return notes on a run that is too short. The devices' caches have room for `places` files in all."""
    notes, moving = [], []
    for name, gross in zip(table["protocol"], table["byte_offloading"], strict=True):
        drift = mean_interval(runs["drift"][runs["protocol"] == name].astype(float))
        if abs(drift.mean) > max(_SETTLED * gross, _LEAST_DRIFT) and not drift.low <= 0 <= drift.high:
            moving.append(f"{name} {100 * drift.mean:+.1f}")
    if moving:
        notes.append(
            "Not settled: from the first half of the measured requests to the second, gross offloading moved by these "
            f"points: {', '.join(moving)}. Lengthen the run, unless its demand or contacts change that much."
        )
    if (early := runs["warm_up_requests"].mean()) < places:
        notes.append(
            f"The warm-up is too short: its {early:,.0f} requests cannot fill caches with room for {places:,} files, "
            "which favours the schemes that refill. Lengthen the run, or results.warm_up."
        )
    if owing := table["protocol"][table["break_even_s"].isna() & table["fill"].notna()].tolist():
        notes.append(f"The run is too short for these to pay for their fill: {', '.join(owing)}.")
    return notes


def on_advantages(table: pd.DataFrame) -> list[str]:
    """Return a note for each advantage that some protocol had."""
    meanings = {"oracle": "they knew what no real device knows", "free": "they stored files that they never received"}
    marked = {term: table["protocol"][table[term]].tolist() for term in meanings}
    return [f"Marked {term}, since {meanings[term]}: {', '.join(names)}." for term, names in marked.items() if names]


def on_overloading(table: pd.DataFrame) -> list[str]:
    """Return a note on the protocols that the ideal channel flatters."""
    rows = table[table["air_excess"] >= NOTED_EXCESS]
    shares = ", ".join(f"{name} {share:.0%}" for name, share in zip(rows["protocol"], rows["air_excess"], strict=True))
    remedy = 'The ideal channel flatters them: set radio.channel = "wifi"'
    return [f"No shared medium could carry this share of the D2D airtime: {shares}. {remedy}."] if shares else []


def on_stalls(table: pd.DataFrame) -> list[str]:
    """Return a note on the protocols that stall less than the one that serves most, but serve clearly fewer."""
    if (rows := table[table["stall_s"].notna()]).empty:
        return []
    best = rows.sort_values("unserved").iloc[0]
    flattered = rows[(rows["stall_s"] < best["stall_s"]) & (rows["unserved"] > best["unserved"] + _MORE_UNSERVED)]
    reason = f"Stalls count only once a video has started, and they leave more unserved than {best['protocol']}"
    return [f"The time stalled flatters these: {', '.join(flattered['protocol'])}. {reason}."] if len(flattered) else []


def on_the_bound(table: pd.DataFrame, levels: pd.DataFrame) -> list[str]:
    """Return a note on the protocols that exceed the bound."""
    bounds = levels["offloading"][levels["reference"] == "bound"]
    above = table["protocol"][table["offloading"] > bounds.max()].tolist() if len(bounds) else []
    reason = "The bound holds for the expected offloading of caches that never change, and these do change"
    return [f"Above the bound: {', '.join(above)}. {reason}."] if above else []
