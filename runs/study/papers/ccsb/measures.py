"""The policies of the study, and the course of each one's hits and refills."""

from collections.abc import Sequence
from itertools import product
from typing import Final

import numpy as np
import pandas as pd

from d2demu.runs.errors import RunError
from d2demu.runs.record.result import Result
from d2demu.world.streams import Ints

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
_POINTS: Final = 60


def sizes(thetas: Sequence[float]) -> list[int]:
    """Return the cache sizes M of (1)."""
    return [round(theta * FILES) for theta in thetas]


def shadows(thetas: Sequence[float]) -> list[dict[str, object]]:
    """Return a shadow cache for each policy and size."""
    return [{**keys, "cache": size} for keys in POLICIES.values() for size in sizes(thetas)]


def course(requests: Ints, hits: Ints, refills: Ints, thetas: Sequence[float]) -> pd.DataFrame:
    """Return, for each of the `shadows` and up to `_POINTS` slots, the figures so far and since the point before.

    The counts have a row for each slot, and `hits` and `refills` a column for each shadow.
    """
    ends = np.unique(np.linspace(0, len(requests), _POINTS + 1).round().astype(int))[1:]
    requests, hits, refills = (counts.cumsum(axis=0)[ends - 1] for counts in (requests, hits, refills))
    tables = [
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
        for place, (policy, theta) in enumerate(product(POLICIES, thetas))
    ]
    return pd.concat(map(pd.DataFrame, tables))


def measure(result: Result) -> pd.DataFrame:
    """Return the `course` of an emulation's shadows, with its groups and its control traffic."""
    scores, summary = result.records("ccsb_slot"), result.summary
    thetas = sorted({shadow["cache"] / FILES for shadow in result.scenario["protocols"]["ccsb"]["shadows"]})

    def by_slot(column: str) -> Ints:
        return np.asarray(pd.DataFrame(scores[column].tolist()).groupby(scores["slot"].to_numpy()).sum())

    requests, hits = by_slot("requests")[:, 0], by_slot("shadow_hits")
    real = list(product(POLICIES, thetas)).index(("CCSB", THETA))
    if (hits[:, real].sum(), requests.sum()) != (summary["served"]["edge"], summary["requests"]):
        raise RunError("the shadow of the real cache scored otherwise than the real one, so no shadow can be trusted.")
    slots = len(requests)
    return course(requests, hits, by_slot("shadow_refills"), thetas).assign(
        **{f"{way}_control_bytes_per_slot": size / slots for way, size in summary["control_bytes"].items()},
        groups=scores["groups"].sum() / slots,
        largest_group=scores.groupby("slot")["largest_group"].max().mean(),
    )
