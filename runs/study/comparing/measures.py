"""What a comparison measures in each run, and in each reference."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd

from d2demu.runs.record.result import Result
from d2demu.runs.record.summary import OFFLOADED, SOURCES
from d2demu.runs.record.tables import keeps
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.comparing.coverage import TooLarge, coverage_of
from d2demu.runs.study.comparing.references import (
    coded_offloading_of,
    coded_placement,
    greedy_placement,
    offloading_of,
    upper_bound,
)
from d2demu.runs.study.experiments import Row

METRICS: Final = (
    *("net_offloading", "offloading", "byte_offloading", "radio_saving", "backhaul_saving"),
    *("refills", "backhaul_refills", "control", "copies", "fill", "break_even_s", "drift", "delay_s", "stall_s"),
    *("energy_j", "receive_j", "idle_j", "total_j", "fairness", "unserved", "air_excess"),
)
OVER_TIME: Final = ("fill", "break_even_s", "drift")
"""The metrics that need a run's tables of requests and transfers."""
TERMS: Final = ("oracle", "free")
_STEPS: Final = 200


def measure_run(result: Result) -> Row:
    """Return a run's digest, its `TERMS`, and what `Prices.applied_to` turns into its `METRICS`."""
    agents, summary = result.agents(), result.summary
    is_station = agents["role"] == "base_station"
    row: dict[str, object] = {**figures_of(summary), "fairness": jain_index(agents["sent_bytes"][~is_station].tolist())}
    if keeps(result.manifest["record"], "requests"):
        row |= _over_time(result, agents["agent"][is_station].tolist())
    return row | {term: term in summary["terms"] for term in TERMS} | {"digest": summary["digest"]}


def _over_time(result: Result, stations: Sequence[int]) -> dict[str, object]:
    """Return the drift of gross offloading, and as text the bytes saved and spent in each step of the run."""
    duration_s, warm_up_s = result.summary["duration_s"], result.summary["warm_up_s"]
    requests, transfers = result.requests(warm_up=True), result.transfers()
    requests["saved"] = requests[[f"{source}_bytes" for source in OFFLOADED]].sum(axis=1)
    received = requests[[f"{source}_bytes" for source in SOURCES]].sum(axis=1)
    requests["asked"] = received.where(requests["served"].isin(SOURCES), requests["size"])
    ended_s = (requests["time"] + requests["delay"].fillna(0)).clip(upper=duration_s)
    unasked = transfers[transfers["purpose"] != "request"]
    cellular = unasked["sender"].isin(stations)
    refills, copies = unasked[cellular], unasked[~cellular]

    def by_step(rows: pd.DataFrame, column: str) -> list[int]:
        sums = np.histogram(rows["time"], _STEPS, (0, duration_s), weights=rows[column].astype(float))[0]
        return [int(amount) for amount in sums]

    timeline = {
        "step_s": duration_s / _STEPS,
        "asked": int(requests["asked"].sum()),
        "fill": [int(rows["delivered"][rows["time"] < warm_up_s].sum()) for rows in (refills, copies)],
        "saved": by_step(requests.assign(time=ended_s), "saved"),
        "refills": by_step(refills, "delivered"),
        "copies": by_step(copies, "delivered"),
    }
    measured = requests[requests["time"] >= warm_up_s]
    halves = measured.iloc[: len(measured) // 2], measured.iloc[len(measured) // 2 :]
    shares = [half["saved"].sum() / half["asked"].sum() for half in halves if half["asked"].sum()]
    return {
        "drift": shares[1] - shares[0] if len(shares) == 2 else None,
        "warm_up_requests": len(requests) - len(measured),
        "timeline": json.dumps(timeline),
    }


def figures_of(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the metrics that follow from a summary. Traffic is a share of the bytes that users asked for."""
    served, files, control = summary["served_bytes"], summary["file_bytes"], summary["control_bytes"]
    asked, requests = sum(served.values()), summary["requests"]
    if not asked:
        return dict.fromkeys(METRICS)

    def unasked(channel: str, answered: int) -> int:
        # A push that ended a waiting request already counts as that request's.
        sent = files[channel]
        return int(sent["refill"] + max(0, sent["push"] - max(0, answered - sent["request"])))

    refills = unasked("cellular", served["edge"] + served["backhaul"])
    radio = summary["offloaded_bytes"] - refills - control["cellular"]
    backhaul_refills = unasked("backhaul", served["backhaul"])
    backhaul = summary["offloaded_bytes"] + served["edge"] - backhaul_refills
    return {
        "net_offloading": (radio - control["d2d"]) / asked,
        "offloading": summary["offloading"],
        "byte_offloading": summary["byte_offloading"],
        "radio_saving": radio / asked,
        "backhaul_saving": (backhaul - control["backhaul"]) / asked,
        "refills": refills / asked,
        "backhaul_refills": backhaul_refills / asked,
        "control": (control["d2d"] + control["cellular"]) / asked,
        "copies": unasked("d2d", served["peer"] + served["helper"]) / asked,
        "delay_s": summary["delay_s"]["mean"],
        "stall_s": summary["streaming"]["stall_s"]["mean"] if "streaming" in summary else None,
        "energy_j": summary["energy_j"] / requests,
        **{name: summary["energy"][name] / requests for name in ("receive_j", "idle_j", "total_j")},
        "air_excess": summary["air_load"]["excess"],
        "unserved": (summary["served"]["failed"] + summary["served"]["open"]) / requests,
    }


def jain_index(amounts: Sequence[int]) -> float | None:
    """Return 1 if all are equal, and 1 / n if one has everything. If nobody has anything, there is no value."""
    return sum(amounts) ** 2 / len(amounts) / sum(amount**2 for amount in amounts) if any(amounts) else None


def measure_references(seed: int, table: Mapping[str, object], folder: str, inputs: Sequence[Path]) -> list[Row]:
    """Return a row for each reference, or none if the scenario is too large. `inputs` only key the stored result."""
    resolved = ResolvedScenario(validate({**table, "seed": seed}, "scenario", Path(folder)))
    try:
        by_requests = coverage_of(resolved)
    except TooLarge:
        return []
    sizes = resolved.catalogue.sizes
    problems = [by_requests] if sizes.min() == sizes.max() else [by_requests, by_requests.weighted(sizes)]
    found = {
        "greedy": [offloading_of(problem, greedy_placement(problem)) for problem in problems],
        "bound": [upper_bound(problem) for problem in problems],
    }
    if resolved.catalogue.coded:
        found["greedy"].append(coded_offloading_of(problems[-1], coded_placement(problems[-1])))
    return [{"reference": name, "offloading": own[0], "net_offloading": own[-1]} for name, own in found.items()]
