"""What a comparison measures in each run, and in each reference."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

from d2demu.runs.record.result import Result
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
    *("net_offloading", "offloading", "radio_saving", "backhaul_saving", "refills", "control", "copies"),
    *("delay_s", "energy_j", "receive_j", "idle_j", "total_j", "fairness", "unserved", "air_excess"),
)


def measure_run(result: Result) -> Row:
    """Return a run's `METRICS` and digest."""
    agents = result.agents()
    uploads = agents["sent_bytes"][agents["role"] != "base_station"].tolist()
    return {**figures_of(result.summary), "fairness": jain_index(uploads), "digest": result.summary["digest"]}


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
    backhaul = summary["offloaded_bytes"] + served["edge"] - unasked("backhaul", served["backhaul"])
    return {
        "net_offloading": (radio - control["d2d"]) / asked,
        "offloading": summary["offloading"],
        "radio_saving": radio / asked,
        "backhaul_saving": (backhaul - control["backhaul"]) / asked,
        "refills": refills / asked,
        "control": (control["d2d"] + control["cellular"]) / asked,
        "copies": (files["d2d"]["refill"] + files["d2d"]["push"]) / asked,
        "delay_s": summary["delay_s"]["mean"],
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
