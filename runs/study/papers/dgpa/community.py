"""Figs. 4 and 5: the paper's community is emulated, and its rate formulas are applied to the deliveries."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pandas as pd

from d2demu.agents.protocols.dgpa.rates import Cell, Mode, link_rates_bps, printed_rates_bps, total_time_s
from d2demu.runs.record.result import Result
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Experiment, Figure, Lines, Order, Point, Row, Runs, Sample, Tables

IUS = (25, 200, 300, 400)
READINGS = ("repaired", "printed")
MODES: tuple[Mode, ...] = ("simultaneous", "asynchronous")
POLICIES = {"DGPA-SC": "learn", "MRU": "mru", "Random": "random", "No caching": "none", "Most popular": "popular"}
CONCURRENT = "DGPA-SC, concurrent"
DRAWS = 3
"""Each user makes this many requests. The k-th of each make up one of the paper's rounds of requests."""
PAPER_USERS = 800
_GROUPS = {"small": 267, "medium": 266, "large": 267}
_KEY = "protocols.dgpa."
_WORLD = "station 500 m away; ties with probability 0.7; caches of 1 to 3 files; no fading"
_RATES = {"repaired": "each path's own gain", "printed": "(3) and (4) as printed, at the mean D2D distance"}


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


def experiments(order: Order) -> list[Experiment]:
    # The quick study keeps the density, in a community of half the radius.
    shrink = 4 if order.quick else 1
    overrides: dict[str, object] = {"duration": "3.5h", f"{_KEY}batch": 256, f"{_KEY}record_every": 0}
    for name, count in _GROUPS.items():
        overrides[f"groups.{name}.count"] = round(count / shrink)
        overrides[f"groups.{name}.placement.radius"] = 200 / shrink**0.5
        overrides[f"groups.{name}.demand"] = {"when": "window", "start": "10min", "stop": "3h", "count": DRAWS}

    def point(reading: str, label: str, ius: int, **keys: object) -> Point:
        keys |= {"reading": reading, "policy": POLICIES.get(label, "learn"), "important_users": ius // shrink}
        return Point({"reading": reading, "policy": label, "ius": ius}, {_KEY + key: v for key, v in keys.items()})

    points = [point(reading, "DGPA-SC", ius) for reading in READINGS for ius in IUS]
    points += [point("repaired", rival, ius) for rival in ("MRU", "Random") for ius in IUS]
    points += [point("printed", rival, ius) for rival in ("MRU", "Random") for ius in IUS[1:]]
    points += [point(reading, "No caching", 200) for reading in READINGS]
    points += [point("repaired", "Most popular", 200)]
    points += [point("repaired", CONCURRENT, 200, schedule="concurrent", batch=16)]
    return [Runs("community", "dgpa", points, measure, 3 if order.quick else 5, overrides)]


def figures(tables: Tables) -> list[Figure]:
    everything = tables["community"]
    runs = everything[everything["policy"] != CONCURRENT]
    xlabel = "Important users" + f" per {PAPER_USERS} users" * (not _full_size(runs))
    links = {"d2d_bps": "D2D", "cellular_bps": "Cellular"}
    learnt = runs[runs["policy"] == "DGPA-SC"]
    rates = pd.concat([learnt.assign(link=link, rate=learnt[column]) for column, link in links.items()])

    def lines(column: str, ylabel: str, title: str = "", *, log_y: bool = False) -> list[Lines]:
        panel = Lines(runs, "ius", column, "policy", title=title, xlabel=xlabel, ylabel=ylabel, log_y=log_y)
        return study.side_by_side(panel, "reading")

    rate_lines = Lines(rates, "ius", "rate", "link", xlabel=xlabel, ylabel="Mean rate (bit/s)", log_y=True)
    times = [
        *lines("simultaneous_s", "Sum of link times (s)", "(a) simultaneous", log_y=True),
        *lines("asynchronous_s", "Sum of link times (s)", "(b) asynchronous"),
    ]
    both = everything[everything["policy"].isin(["DGPA-SC", CONCURRENT])].query("ius == 200 and reading == 'repaired'")
    both = both.assign(schedule=np.where(both["policy"] == CONCURRENT, "concurrent", "in turn"))
    costs = {"offloading": "Offloading", "learning_s": "Time to choose (s)", "control_mb": "Control traffic (MB)"}
    bars = [Bars(both, "schedule", y, xlabel="Schedule", ylabel=text) for y, text in costs.items()]
    return [
        Figure("fig4", "Fig. 4: rates with simultaneous links", study.side_by_side(rate_lines, "reading")),
        Figure("fig5", "Fig. 5: transmission time", times, share_y=False),
        Figure("offloading", "Requests of ordinary users that an IU serves", lines("offloading", "Offloading")),
        Figure("schedules", "In turn (256 steps to a probe) and concurrent (16), at 200 IUs", bars),
    ]


def claims(tables: Tables) -> list[Claim]:
    runs = tables["community"]

    def offloading(policy: str, reading: str = "repaired") -> Sample:
        return study.sample(runs, "offloading", policy=policy, reading=reading, ius=200)

    placements = [
        study.ranking(
            "–",
            f"DGPA-SC offloads more than {rival} at 200 IUs ({reading})",
            {policy: offloading(policy, reading) for policy in ("DGPA-SC", rival)},
            unit="%",
            rests_on=_WORLD,
        )
        for reading in READINGS
        for rival in ("MRU", "Random")
    ]
    return [claim for reading in READINGS for claim in _claims_of(runs, reading)] + placements


def _full_size(runs: pd.DataFrame) -> bool:
    return bool((runs["users"] == PAPER_USERS).all())


def _claims_of(runs: pd.DataFrame, reading: str) -> Iterator[Claim]:
    rests_on = f"{_RATES[reading]}; {_WORLD}"

    def at(column: str, ius: int, policy: str = "DGPA-SC") -> Sample:
        return study.sample(runs, column, reading=reading, policy=policy, ius=ius)

    def sized(claim: Claim) -> Claim:
        why = f"the paper's figure is for {PAPER_USERS} users; run the full study"
        return claim if _full_size(runs) else study.not_tested(claim.figure, claim.claim, paper=claim.paper, why=why)

    def order(figure: str, text: str, samples: dict[str, Sample], unit: str = "s") -> Claim:
        return study.ranking(figure, f"{text} ({reading})", samples, unit=unit, rests_on=rests_on)

    for link, column, stated in (("D2D", "d2d_bps", (1.57e5, 2.28e4)), ("Cellular", "cellular_bps", (1.26e4, 1.24e4))):
        for ius, rate in zip((25, 300), stated, strict=True):
            text = f"{link} rate at {ius} IUs ({reading})"
            yield sized(study.value("4", text, at(column, ius), paper=rate, unit="bit/s", rests_on=rests_on))
    falls = {"D2D": "d2d_bps", "cellular": "cellular_bps"}
    factors = {link: at(column, 25) / at(column, 300) for link, column in falls.items()}
    yield order("4", "From 25 to 300 IUs, the D2D rate falls by the larger factor", factors, "")

    for figure, mode, ius, gaps_s in (
        ("5a", "simultaneous", 200, (1.5e6, 1.7e6)),
        ("5a", "simultaneous", 300, (2.1e6, 2.5e6)),
        ("5b", "asynchronous", 400, (1.18e5, 2.25e5)),
    ):
        for rival, gap_s in zip(("MRU", "Random"), gaps_s, strict=True):
            text = f"Time saved over {rival} at {ius} IUs ({reading})"
            slower, own = at(f"{mode}_s", ius, rival), at(f"{mode}_s", ius)
            yield sized(study.difference(figure, text, slower, own, paper=gap_s, unit="s", rests_on=rests_on))
    for figure, column, text in (
        ("5a", "simultaneous_s", "simultaneous"),
        ("5b", "asynchronous_s", "asynchronous"),
        ("5b", "total_s", "asynchronous, with the filling of (8)"),
    ):
        times = {policy: at(column, 200, policy) for policy in ("No caching", "DGPA-SC")}
        yield order(figure, f"No caching takes longer at 200 IUs: {text}", times)
    yield order("5", "Simultaneous links take longer at 200 IUs", {mode: at(f"{mode}_s", 200) for mode in MODES})
