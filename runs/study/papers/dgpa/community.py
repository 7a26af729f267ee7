"""Figs. 4 and 5: the paper's community is emulated, and its rate formulas are applied to the deliveries.

With fading and walking users, the times are those of the emulated transfers instead.
"""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from d2demu.agents.protocols.dgpa.rates import Cell, Mode, link_rates_bps, printed_rates_bps, total_time_s
from d2demu.runs.record.result import Result
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.paper import Experiment, Order, Point, Row, Runs

IUS = (25, 200, 300, 400)
READINGS = ("repaired", "printed")
MODES: tuple[Mode, ...] = ("simultaneous", "asynchronous")
POLICIES = {"DGPA-SC": "learn", "MRU": "mru", "Random": "random", "No caching": "none", "Most popular": "popular"}
RIVALS = ("MRU", "Random")
DENSITIES = (200, 400, 800)
"""Users in the same community, of whom a quarter are IUs."""
CONCURRENT = "DGPA-SC, concurrent"
DRAWS = 3
"""Each user makes this many requests. The k-th of each make up one of the paper's rounds of requests."""
PAPER_USERS = 800
_GROUPS = {"small": 267, "medium": 266, "large": 267}
_KEY = "protocols.dgpa."


def measure(result: Result) -> Row:
    scenario, agents, requests = result.scenario, result.agents(), result.requests()
    positions = ResolvedScenario(load_scenario(scenario)).origins
    assert positions is not None
    cell, size = Cell(positions, len(agents) - 1), int(requests["size"].iloc[0])
    requests = requests[requests["role"] == "ue"]
    if not requests["served"].isin(["peer", "backhaul"]).all():
        raise ValueError("some requests were not delivered, so the sum of their times would be too low")
    rates = printed_rates_bps if scenario["protocols"]["dgpa"]["reading"] == "printed" else link_rates_bps
    found: dict[str, list[float]] = defaultdict(list)
    for _, draw in requests.groupby(requests.groupby("agent").cumcount()):
        senders, receivers = draw["source"].to_numpy(np.int64), draw["agent"].to_numpy(np.int64)
        by_mode = {mode: rates(cell, senders, receivers, mode) for mode in MODES}
        for mode, rates_bps in by_mode.items():
            found[f"{mode}_s"].append(total_time_s(size, rates_bps))
        for kind, links in (("d2d", senders != cell.station), ("cellular", senders == cell.station)):
            if links.any():
                found[f"{kind}_bps"].append(float(by_mode["simultaneous"][links].mean()))
    filled = result.transfers().query("purpose == 'refill'")["receiver"].to_numpy(np.int64)
    fill_s = total_time_s(size, link_rates_bps(cell, np.full(len(filled), cell.station), filled, "asynchronous"))
    return {name: fmean(values) for name, values in found.items()} | {
        "fill_s": fill_s,
        "total_s": fill_s + fmean(found["asynchronous_s"]),
        "offloading": float((requests["served"] == "peer").mean()),
        "users": len(agents) - 1,
        "learning_s": float(result.records("epoch")["took"].sum()),
        "control_mb": sum(result.summary["control_bytes"].values()) / 1e6,
    }


def measure_transfers(result: Result) -> Row:
    """Return (5) from the emulated transfers to ordinary users, those that broke included."""
    requests, transfers = result.requests().query("role == 'ue'"), result.transfers()
    if not requests["served"].isin(["peer", "backhaul"]).all():
        raise ValueError("some requests were not delivered, so the sum of their times would be too low")
    transfers = transfers[transfers["purpose"] != "refill"]
    transfers = transfers[transfers["receiver"].isin(requests["agent"])]
    return {
        "asynchronous_s": (transfers["end"] - transfers["time"]).sum() / DRAWS,
        "offloading": float((requests["served"] == "peer").mean()),
        "epochs": len(result.records("epoch")),
    }


def _each_group(keys: Mapping[str, object]) -> dict[str, object]:
    return {f"groups.{name}.{key}": setting for name in _GROUPS for key, setting in keys.items()}


def experiments(order: Order) -> list[Experiment]:
    # The quick study keeps the density, in a community of half the radius.
    shrink = 4 if order.quick else 1
    radius_m = 200 / shrink**0.5

    def counts(users: int) -> dict[str, object]:
        return {f"groups.{name}.count": round(n * users / PAPER_USERS / shrink) for name, n in _GROUPS.items()}

    def asking(start: str, stop: str) -> dict[str, object]:
        return _each_group({"demand": {"when": "window", "start": start, "stop": stop, "count": DRAWS}})

    def point(reading: str, label: str, ius: int, users: int = PAPER_USERS, **keys: object) -> Point:
        keys |= {"reading": reading, "policy": POLICIES.get(label, "learn"), "important_users": ius // shrink}
        settings = counts(users) | {_KEY + key: setting for key, setting in keys.items()}
        return Point({"reading": reading, "policy": label, "ius": ius}, settings)

    shared = {f"{_KEY}batch": 256, f"{_KEY}record_every": 0} | _each_group({"placement.radius": radius_m})
    still = shared | {"duration": "3.5h"} | asking("10min", "3h")
    disc = {"model": "disc", "centre": [1500, 1000], "radius": radius_m}
    walking = {
        **shared,
        **asking("30s", "150s"),
        **_each_group({"mobility": {"model": "waypoint", "within": disc}}),
        "duration": "270s",
        "world.tick": 10,
        "radio.channel.fading": "rayleigh",
        # People who walk meet others than those they began beside, so ties cannot depend on the first distance.
        "social.ties": {"model": "random", "probability": 0.7},
        f"{_KEY}relearn_every": "1h",
    }
    points = [point(reading, "DGPA-SC", ius) for reading in READINGS for ius in IUS]
    points += [point("repaired", rival, ius) for rival in RIVALS for ius in IUS]
    points += [point("printed", rival, ius) for rival in RIVALS for ius in IUS[1:]]
    points += [point(reading, "No caching", 200) for reading in READINGS]
    points += [point("repaired", "Most popular", 200)]
    points += [point("repaired", CONCURRENT, 200, schedule="concurrent", batch=16)]
    most = [point("repaired", policy, IUS[-1]) for policy in ("DGPA-SC", *RIVALS)]
    densities = [point("repaired", policy, n // 4, n) for n in DENSITIES for policy in ("DGPA-SC", *RIVALS)]
    return [
        Runs("community", "dgpa", points, measure, 3 if order.quick else 5, still),
        Runs("savings", "dgpa", most, measure, 3 if order.quick else 16, still),
        Runs("density", "dgpa", densities, measure, 3 if order.quick else 10, still),
        Runs("walking", "dgpa", most, measure_transfers, 3 if order.quick else 8, walking),
    ]
