"""Beyond the paper: on a contact trace, do the IUs that (1) chooses serve more than IUs drawn at random?"""

from d2demu.runs import Result
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Experiment, Figure, Order, Row, Runs, Tables
from d2demu.world.errors import InputError

_SETTING = "30 IUs with caches of 10; requests wait up to 1 h; demand estimated; relearning every 8 h"


def measure(result: Result) -> Row:
    summary = result.summary
    return {
        "from_peers": summary["served"]["peer"] / summary["requests"],
        "offloading": summary["offloading"],
        "offloaded_mb": summary["offloaded_bytes"] / 1e6,
        "refill_mb": summary["file_bytes"]["cellular"]["refill"] / 1e6,
        "control_mb": sum(summary["control_bytes"].values()) / 1e6,
    }


def experiments(order: Order) -> list[Experiment]:
    if "contacts" not in order.inputs:
        if "social" in order.inputs:
            raise InputError("--social: these ties belong to a contact trace. Give it too, with --contacts.")
        return []
    overrides: dict[str, object] = {
        "world.contacts": str(order.inputs["contacts"]),
        "fetching.deadline": "1h",  # People are seldom in contact at the very moment of a request.
        "groups.phones.protocols": "dgpa",
        "protocols.dgpa": {"important_users": 30, "relearn_every": "8h", "record_every": 0},
    }
    if "social" in order.inputs:
        overrides["social.ties"] = {"model": "file", "file": str(order.inputs["social"])}
    points = study.vary("appoint", ["importance", "random"], "protocols.dgpa.appoint")
    return [Runs("trace", "replay", points, measure, 2 if order.quick else 4, overrides, "summary")]


def figures(tables: Tables) -> list[Figure]:
    if "trace" not in tables:
        return []
    bars = Bars(
        tables["trace"], "appoint", "from_peers", xlabel="Appointed by", ylabel="Share of requests served by peers"
    )
    return [Figure("trace", "Important users on the contact trace, by how they are appointed", [bars])]


def claims(tables: Tables) -> list[Claim]:
    text = "On a trace, chosen IUs serve more requests than random ones"
    if "trace" not in tables:
        return [study.not_tested("–", text, paper="chosen > random", why="give --contacts, and --social for its ties")]
    chosen, drawn = (study.sample(tables["trace"], "from_peers", appoint=way) for way in ("importance", "random"))
    return [study.ranking("–", text, {"chosen": chosen, "random": drawn}, unit="%", rests_on=_SETTING)]
