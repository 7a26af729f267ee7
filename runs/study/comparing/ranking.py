"""From the runs of a comparison to its ranked table and its paired differences."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Final

import numpy as np
import pandas as pd

from d2demu.runs.study.comparing.candidates import Candidate
from d2demu.runs.study.comparing.measures import METRICS, TERMS
from d2demu.runs.study.intervals import ESTIMATE, gain_interval, mean_interval, paired_interval, sample

REFERENCES: Final = {"greedy": "centralised greedy placement", "bound": "upper bound on fixed placements"}


def rank(runs: pd.DataFrame, candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Return each protocol's means and terms, best net offloading first. Those that cache at stations come last."""
    by_name = {candidate.name: candidate for candidate in candidates}
    groups = runs.groupby("protocol", sort=False)
    table = groups[list(METRICS)].mean()
    table["break_even_s"] = table["break_even_s"].where(groups["break_even_s"].count() == groups.size())
    ends = [mean_interval(sample(runs, "net_offloading", protocol=name)) for name in table.index]
    table["net_low"], table["net_high"] = [end.low for end in ends], [end.high for end in ends]
    table[list(TERMS)] = groups[list(TERMS)].any()
    table["oracle"] |= np.array([by_name[name].told for name in table.index], dtype=bool)
    table["ranked_on"] = ["backhaul" if by_name[name].at_stations else "air" for name in table.index]
    table = table.sort_values(["ranked_on", "net_offloading"], ascending=[True, False]).reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    on_backhaul = table["backhaul_saving"].rank(method="first", ascending=False, na_option="bottom")
    table.insert(1, "backhaul_rank", on_backhaul.astype(int))
    table["terms"] = [
        ", ".join(filter(None, [*(term for term in TERMS if row[term]), by_name[row["protocol"]].terms]))
        for row in table.to_dict("records")
    ]
    return table


def label_of(row: Mapping[Any, Any]) -> str:
    """Return the name of a ranking's protocol with its advantages, such as "geographic (oracle, free)"."""
    marks = ", ".join(term for term in TERMS if row[term])
    return f"{row['protocol']} ({marks})" if marks else str(row["protocol"])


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
