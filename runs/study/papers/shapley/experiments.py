"""The drops. Each scores many choices on one graph, and runs a cascade from every seed that any of them picks."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from d2demu.agents.protocols.shapley.params import PAPER_RADIUS, SHAPLEY_POLICIES, Choice
from d2demu.runs.study.paper import Experiment, Order, Runs, grid, vary
from d2demu.runs.study.papers.shapley.measures import measure
from d2demu.world.errors import InputError
from d2demu.world.traces import read_metadata, read_social

READINGS = ("printed", "repaired")
BASELINES = ("betweenness", "degree", "closeness", "random")
RADII = (0.1, 0.3, PAPER_RADIUS, 0.5, 0.7, 0.9)
MOVE_S = 120
"""How long users walk between the two choices of Fig. 9."""
_LARGEST_SAMPLE = 150
_COUNT = "groups.phones.count"


def choice(policy: str, reading: str = "repaired", radius: float = PAPER_RADIUS, seeds: str = "again") -> Choice:
    return Choice.model_validate({"policy": policy, "reading": reading, "radius": radius, "seeds": seeds})


def _choices(radii: Sequence[float], baselines: Sequence[str], seeds: Sequence[str] = ("again",)) -> list[Choice]:
    shapley = [choice(*keys) for keys in product(SHAPLEY_POLICIES, READINGS, radii, seeds)]
    return shapley + [choice(policy, seeds=rule) for policy, rule in product(baselines, seeds)]


def _comparing(choices: Sequence[Choice]) -> dict[str, object]:
    first, *others = (each.model_dump() for each in choices)
    return {
        "duration": 2 * MOVE_S - 1,
        "groups.phones.deadline": 2 * MOVE_S,
        **{f"protocols.shapley.{key}": setting for key, setting in first.items()},
        "protocols.shapley.compare": others,
    }


def _real_people(inputs: Mapping[str, Path], replications: int) -> Runs:
    if len(inputs) < 2:
        raise InputError("Figs. 6 and 7 need ties and their communities. Give both --social and --communities.")
    largest = min(len(read_social(inputs["social"]).labels), _LARGEST_SAMPLE)
    column = next(iter(read_metadata(inputs["communities"]).columns))
    world = {
        "world.area": [1000, 1000],
        "groups.phones.placement": {"model": "clusters", "clusters": 10, "spread": 100},
        "social.ties": {"model": "file", "file": str(inputs["social"]), "deal": "random"},
        "social.communities": {"model": "metadata", "file": str(inputs["communities"]), "column": column},
        "library.files": largest,
        "groups.phones.cache": largest,
    }
    sizes = sorted({-(-largest * third // 3) for third in (1, 2, 3)})
    settings = _comparing(_choices([PAPER_RADIUS], BASELINES)) | world
    return Runs("real", "shapley", vary("users", sizes, _COUNT), measure, replications, settings)


def experiments(order: Order) -> list[Experiment]:
    quick = order.quick
    # Links follow positions only at the tick, so each choice and its cascades see a graph that stands still.
    walking = _comparing(_choices([PAPER_RADIUS], BASELINES[:3], ("again", "kept"))) | {
        _COUNT: 60 if quick else 170,
        "world.tick": MOVE_S,
        "groups.phones.mobility": {"model": "walk", "correlation": 0.5},
        "groups.phones.demand.start": MOVE_S,
    }
    sizes = vary("users", (50, 100) if quick else (50, 100, 150, 200), _COUNT)
    speeds = vary("pace", (1.0, 10.0) if quick else (1.0, 3.0, 10.0), "groups.phones.mobility.speed")
    found: list[Experiment] = [
        Runs("radii", "shapley", grid(), measure, 4 if quick else 50, _comparing(_choices(RADII, ["degree"]))),
        Runs("sizes", "shapley", sizes, measure, 4 if quick else 32, _comparing(_choices([PAPER_RADIUS], BASELINES))),
        Runs("moving", "shapley", speeds, measure, 4 if quick else 10, walking),
    ]
    return [*found, _real_people(order.inputs, 2 if quick else 14)] if order.inputs else found
