"""Telling from a run's figures that its relay searches flooded a crowd."""

from collections.abc import Mapping
from typing import Any

from d2demu.agents import Network

_CROWD = 10
"""The copies that each transmission delivers, on average, where pruning begins to pay."""


def flood_notes(summary: Mapping[str, Any], network: Network) -> list[str]:
    """Return a note if floods made most of a crowd's transmissions, or else nothing."""
    if network.search == "pruned" or network.max_hops < 3 or "Search" not in summary["control"]:
        return []
    searches, total = summary["control"]["Search"]["messages"], sum(k["messages"] for k in summary["control"].values())
    if 2 * searches <= total or summary["messages"]["sent"] < _CROWD * total:
        return []
    return [
        f"Relay searches flooded a crowd: they were {searches:,} of {total:,} transmissions. "
        'Set fetching.search = "pruned" to find the same holders with fewer messages.'
    ]
