"""How far and how fast each choice's files spread, from the records of a run."""

import numpy as np
import pandas as pd

from d2demu.runs.record.result import Result

SCORE_BINS = 10
LAST_SLOT = 15
"""Later arrivals are counted with this slot in histograms, and with their own in means."""


def spread(result: Result) -> pd.DataFrame:
    """Return a row for each epoch and choice in which something was seeded.

    `influenced` counts the UEs that got any seed's file, and `reach` those that got their own community's; both
    include the seeds. `speed` sums, over cascades, the members reached over the slot of the last. `delay` is those
    members' mean slot, and `slot_1` onwards count them by slot.
    """
    received, seeded = result.records("received"), result.records("seeded")
    columns = ["epoch", "choice", "influenced", "reach", "speed", "delay"]
    if received.empty or seeded.empty:
        return pd.DataFrame(columns=columns)
    keys = ["epoch", "community", "seed"]
    rows = []
    for (epoch, choice), got in seeded[[*keys, "choice"]].merge(received, on=keys).groupby(["epoch", "choice"]):
        members = got[got["member"]]
        served = members[members["slot"] > 0]
        cascades = served.groupby(["community", "file"])["slot"]
        speed = (cascades.size() / cascades.max()).sum()
        counts = np.bincount(served["slot"].clip(upper=LAST_SLOT), minlength=LAST_SLOT + 1)
        figures = epoch, choice, got["agent"].nunique(), members["agent"].nunique(), speed, served["slot"].mean()
        slots = {f"slot_{slot}": counts[slot] for slot in range(1, LAST_SLOT + 1)}
        rows.append(dict(zip(columns, figures, strict=True)) | slots)
    return pd.DataFrame(rows)


def measure(result: Result) -> pd.DataFrame:
    """Return the last epoch's `spread`, with each choice's scores as shares of their maximum."""
    found, scores = spread(result), result.records("score")
    epoch = found["epoch"].max()
    found, scores = found[found["epoch"] == epoch].reset_index(drop=True), scores[scores["epoch"] == epoch]
    rows = []
    for choice in found["choice"]:
        shares = (scores[choice] / (scores[choice].max() or 1)).to_numpy()
        counts, _ = np.histogram(shares, SCORE_BINS, (0, 1))
        rows.append({"median_score": np.median(shares)} | {f"score_{k}": count for k, count in enumerate(counts)})
    return pd.concat([found.drop(columns="epoch"), pd.DataFrame(rows)], axis=1)
