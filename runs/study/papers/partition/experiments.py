"""The runs behind Figs. 12 to 25, and what is measured in each."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Final

from d2demu.agents.protocols.partition.formulas import PARTS
from d2demu.runs.record.result import Result
from d2demu.runs.study.paper import Experiment, Order, Point, Row, Runs, variants
from d2demu.runs.study.papers.partition import worlds
from d2demu.runs.study.papers.partition.audit import hit_ratios, holder_plans, peak_requests
from d2demu.runs.study.papers.partition.worlds import EPOCH_S

LOADS: Final = ("always", "occasional", "often")
COUNTED: Final = {
    "Common popularity": ["SC"],
    "+ personal": ["SC", "SS", "SN"],
    "+ dynamic": ["SC", "DC"],
    "+ both": list(PARTS),
}
"""The parts that a helper counts, in the test of the paper's main claim."""
WITH, WITHOUT, NO_ROLES = "with mobile helpers", "nomadic helpers alone", "mobile helpers, no roles"


def measure(result: Result, *, first_slots: bool = True) -> Row:
    """Return the six parts of a run. Without `first_slots`, the slots that visitors spend elsewhere are left out."""
    requests, plans = peak_requests(result), holder_plans(result)
    if not first_slots:
        requests = requests[requests["time"] % EPOCH_S >= 1]
    ratios = hit_ratios(requests)
    strategies = set(plans.pop("strategy"))
    # A type-II UE has a ratio of its own, and the helpers of a pool each have a share of their cell's.
    planned = plans.mean() if strategies == {"type2"} else plans.sum()
    summary, epochs = result.summary, result.scenario["duration"] / EPOCH_S - 1
    return {
        **{part: ratios["emulated"][part] for part in PARTS},
        **{f"live_{part}": ratios["live"][part] for part in PARTS},
        **{f"closed_{part}": planned[f"hit_{part}"] for part in PARTS},
        **{f"slots_{part}": planned[f"slots_{part}"] for part in PARTS},
        "emulated": ratios["emulated"]["total"],
        "live": ratios["live"]["total"],
        "closed": planned["hit_ratio"],
        "share_of_bound": ((ratios["emulated"] - ratios["live"]).abs() / ratios["bound"]).max(),
        "requests": len(requests),
        "hits_per_epoch": requests["hit"].sum() / epochs,
        "refills_per_epoch": summary["file_bytes"]["cellular"]["refill"]
        / result.scenario["library"]["file_size"]["size"]
        / epochs,
        "control_bytes_per_epoch": sum(summary["control_bytes"].values()) / epochs,
        "strategies": " ".join(sorted(strategies)),
    }


def _axis(values: Iterable[int], world: Callable[[int], worlds.Table], **labels: object) -> list[Point]:
    return [Point({"x": value, **labels}, world(value)) for value in values]


def experiments(order: Order) -> list[Experiment]:
    sizes = (1, 3, 15) if order.quick else (1, 2, 3, 4, 5, 7, 9, 11, 13, 15)
    holders = (1, 10) if order.quick else (1, 2, 4, 6, 8, 10)
    nomads = (0, 15) if order.quick else (0, 3, 6, 9, 12, 15)
    replications, epochs = (2, 2) if order.quick else (3, 10)
    # Claims that are judged on single hits need more replications than those judged on their chances.
    hit_replications, hit_epochs = (2, worlds.OCCASIONAL_EVERY) if order.quick else (5, 7)

    def runs(name: str, points: list[Point], *, first_slots: bool = True) -> Runs:
        duration = {"duration": EPOCH_S * (1 + epochs)}
        return Runs(name, "partition", points, partial(measure, first_slots=first_slots), replications, duration)

    def on_hits(name: str, points: list[Point]) -> Runs:
        duration = {"duration": EPOCH_S * (1 + hit_epochs)}
        return replace(runs(name, points), replications=hit_replications, overrides=duration)

    cooperation = [
        *_axis(holders, worlds.cooperating, setting=WITH),
        *_axis(holders, partial(worlds.cooperating, visitors=False), setting=WITHOUT),
        *_axis((1, 10), partial(worlds.cooperating, roles=False), setting=NO_ROLES),
    ]
    others = {
        "social": worlds.social(),
        "group": worlds.group(),
        "target": worlds.target(),
        "route": worlds.route(),
        "no pool": worlds.nomadic("often", holders=worlds.DEVICES, pool=False),
    }
    counted = {name: worlds.nomadic("often", parts=parts) for name, parts in COUNTED.items()}
    return [
        on_hits("preferences", variants("counted", counted)),
        on_hits("refills", variants("load", {load: worlds.departing(load, hit_epochs) for load in LOADS})),
        *(runs(load, _axis(sizes, partial(worlds.nomadic, load))) for load in LOADS),
        runs("nomads", _axis(sizes, worlds.partly_nomadic)),
        runs("pool", _axis(sizes, partial(worlds.nomadic, "often", worlds.DEVICES))),
        runs("mobile", _axis(sizes, worlds.mobile)),
        runs("cooperation", cooperation, first_slots=False),
        runs("type2", _axis(nomads, worlds.self_caching), first_slots=False),
        runs("others", variants("setting", others), first_slots=False),
        runs("printed", _axis([worlds.DEVICES], partial(worlds.nomadic, "often", reading="printed"))),
    ]
