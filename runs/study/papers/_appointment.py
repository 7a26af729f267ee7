"""Beyond the papers: on a contact trace, do the important users that a scheme chooses serve more than random ones?"""

from collections.abc import Mapping

from d2demu.runs.record.result import Result
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Experiment, Figure, Order, Row, Runs, Tables
from d2demu.world.errors import InputError

_SETTING = "30 IUs with caches of 10; 1,000 files; a request each 30 min while present, which waits up to 1 h"


def measure(result: Result) -> Row:
    summary = result.summary
    return {
        "from_peers": summary["served"]["peer"] / summary["requests"],
        "offloading": summary["offloading"],
        "offloaded_mb": summary["offloaded_bytes"] / 1e6,
        "cellular_refill_mb": summary["file_bytes"]["cellular"]["refill"] / 1e6,
        "cellular_control_mb": summary["control_bytes"]["cellular"] / 1e6,
        "epochs": len(result.records("epoch")),
    }


def experiments(order: Order, scheme: str, params: Mapping[str, object]) -> list[Experiment]:
    """Return the runs of a scheme that has the parameters `important_users` and `appoint`, if there is a trace."""
    if "contacts" not in order.inputs:
        if "social" in order.inputs:
            raise InputError("--social: these ties belong to a contact trace. Give it too, with --contacts.")
        return []
    overrides: dict[str, object] = {
        "world.contacts": str(order.inputs["contacts"]),
        "fetching.deadline": "1h",  # People are seldom in contact at the very moment of a request.
        "groups.phones.presence": {"model": "contacts", "gap": "6h"},
        "groups.phones.demand": {"order": "shuffled"},
        "groups.phones.protocols": scheme,
        f"protocols.{scheme}": {"important_users": 30, **params},
    }
    if "social" in order.inputs:
        overrides["social.ties"] = {"model": "file", "file": str(order.inputs["social"])}
    if order.quick:
        overrides["duration"] = "3h"
    points = study.variants("ius", {"chosen": {}, "random": {f"protocols.{scheme}.appoint": "random"}})
    return [Runs("trace", "replay", points, measure, 2 if order.quick else 4, overrides, "summary")]


def figures(tables: Tables) -> list[Figure]:
    if "trace" not in tables:
        return []
    runs = tables["trace"].assign(percent=100 * tables["trace"]["from_peers"])
    bars = Bars(runs, "ius", "percent", xlabel="Important users", ylabel="Requests served by peers (%)")
    return [Figure("trace", "Chosen and random important users on the trace", [bars])]


def claims(tables: Tables) -> list[Claim]:
    text = "On a trace, chosen IUs serve more requests than random ones"
    if "trace" not in tables:
        return [study.not_tested("–", text, paper="chosen > random", why="give --contacts, and --social for its ties")]
    shares = {way: study.sample(tables["trace"], "from_peers", ius=way) for way in ("chosen", "random")}
    return [study.ranking("–", text, shares, unit="%", rests_on=_SETTING)]
