"""How far and how fast each choice's files spread, from the records of a run."""

import numpy as np
import pandas as pd

from d2demu.runs.record.result import Result
from d2demu.world.streams import Floats, Ints

SCORE_BINS = 10
LAST_SLOT = 15
"""Later arrivals are counted with this slot in histograms, and with their own in means."""


def slot_columns(slots: Ints) -> dict[str, int]:
    """Return how many members were served in each slot, as `slot_1` onwards."""
    counts = np.bincount(slots.clip(max=LAST_SLOT), minlength=LAST_SLOT + 1).tolist()
    return {f"slot_{slot}": counts[slot] for slot in range(1, LAST_SLOT + 1)}


def score_columns(scores: Floats) -> dict[str, float]:
    """Return the median and the histogram of the scores, as shares of their maximum."""
    shares = scores / (scores.max() or 1)
    counts = np.bincount((SCORE_BINS * shares).astype(np.int64).clip(max=SCORE_BINS - 1), minlength=SCORE_BINS)
    return {"median_score": float(np.median(shares))} | {f"score_{k}": count for k, count in enumerate(counts.tolist())}


def spread(result: Result) -> pd.DataFrame:
    """Return a row for each epoch and choice in which something was seeded.

    `influenced` counts the UEs that got any seed's file, and `reach` those that got their own community's; both
    include the seeds. `speed` sums, over cascades, the members reached over the slot of the last. `delay` is those
    members' mean slot, and `slot_1` onwards count them by slot. `paper_speed` is the paper's own measure: the mean
    growth of `influenced` from one slot to the next, up to the last in which it grows.
    """
    received, seeded = result.records("received"), result.records("seeded")
    columns = ["epoch", "choice", "influenced", "reach", "speed", "paper_speed", "delay"]
    if received.empty or seeded.empty:
        return pd.DataFrame(columns=columns)
    keys = ["epoch", "community", "seed"]
    rows = []
    for (epoch, choice), got in seeded[[*keys, "choice"]].merge(received, on=keys).groupby(["epoch", "choice"]):
        members = got[got["member"]]
        served = members[members["slot"] > 0]
        cascades = served.groupby(["community", "file"])["slot"]
        speed = (cascades.size() / cascades.max()).sum()
        first = got.groupby("agent")["slot"].min()
        paper_speed = (first > 0).sum() / max(first.max(), 1)
        figures = epoch, choice, len(first), members["agent"].nunique(), speed, paper_speed, served["slot"].mean()
        rows.append(dict(zip(columns, figures, strict=True)) | slot_columns(served["slot"].to_numpy(np.int64)))
    return pd.DataFrame(rows)


def measure(result: Result) -> pd.DataFrame:
    """Return the last epoch's `spread`, with each choice's scores as shares of their maximum."""
    found, scores = spread(result), result.records("score")
    epoch = found["epoch"].max()
    found, scores = found[found["epoch"] == epoch].reset_index(drop=True), scores[scores["epoch"] == epoch]
    rows = [score_columns(scores[choice].to_numpy(np.float64)) for choice in found["choice"]]
    return pd.concat([found.drop(columns="epoch"), pd.DataFrame(rows)], axis=1)
