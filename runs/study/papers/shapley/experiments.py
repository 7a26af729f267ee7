"""The drops. Each scores many choices on one graph, and runs a cascade from every seed that any of them picks.

Most drops are worked out centrally. The first few of each kind are also emulated, to show that the two agree.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TypeVar

from d2demu.agents.protocols.shapley.params import PAPER_RADIUS, SHAPLEY_POLICIES, Choice
from d2demu.runs.study.paper import Experiment, Order, Point, Runs, Trials
from d2demu.runs.study.papers.shapley.central import drop, faded_drop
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
_Label = TypeVar("_Label")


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


def _real_people(inputs: Mapping[str, Path]) -> dict[int, dict[str, object]]:
    """Return the overrides for each number of users."""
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
    return {size: world | {_COUNT: size} for size in sorted({-(-largest * third // 3) for third in (1, 2, 3)})}


def _walking(users: int, pace: float) -> dict[str, object]:
    # Links follow positions only at the tick, so each choice and its cascades see a graph that stands still.
    return {
        _COUNT: users,
        "duration": 2 * MOVE_S - 1,
        "world.tick": MOVE_S,
        "groups.phones.mobility": {"model": "walk", "correlation": 0.5, "speed": pace},
        "groups.phones.demand.start": MOVE_S,
    }


def experiments(order: Order) -> list[Experiment]:
    quick = order.quick
    every, moving = _choices([PAPER_RADIUS], BASELINES), _choices([PAPER_RADIUS], BASELINES[:3], ("again", "kept"))

    def central(
        name: str, column: str, worlds: Mapping[_Label, Mapping[str, object]], choices: Sequence[Choice], drops: int
    ) -> Trials:
        shared = {"choices": [each.model_dump() for each in choices]}
        points = [Point({column: label}, shared | {"world": world}) for label, world in worlds.items()]
        return Trials(name, drop, points, max(4, drops // 25) if quick else drops)

    sizes = {users: {_COUNT: users} for users in ((50, 100) if quick else (50, 100, 150, 200))}
    paces = {pace: _walking(60 if quick else 170, pace) for pace in (1.0, 3.0, 10.0)}
    rivals = [choice("influence", reading).model_dump() for reading in READINGS]
    rivals += [choice(baseline).model_dump() for baseline in BASELINES]
    found: list[Experiment] = [
        central("radii", "users", {100: {}}, _choices(RADII, ["degree"]), 500),
        central("sizes", "users", sizes, every, 450),
        central("moving", "pace", paces, moving, 160),
        Trials("slots", faded_drop, [Point({}, {"choices": rivals, "draws": 4})], 10 if quick else 1500),
    ]
    # Each is labelled with the experiment and the point that it repeats.
    emulated = [Point({"repeats": "sizes", "users": users}, _comparing(every) | sizes[users]) for users in (50, 100)]
    emulated.append(Point({"repeats": "moving", "pace": 3.0}, _comparing(moving) | paces[3.0]))
    if order.inputs:
        people = _real_people(order.inputs)
        found.append(central("real", "users", people, every, 50))
        emulated.append(Point({"repeats": "real", "users": min(people)}, _comparing(every) | people[min(people)]))
    return [*found, Runs("emulated", "shapley", emulated, measure, 2 if quick else 3)]
