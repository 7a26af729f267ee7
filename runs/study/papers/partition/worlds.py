"""The paper's settings, as the `groups` and parameters of the bundled scenario.

Whoever leaves a cell swaps with a device that enters it, so a cell that is measured keeps its size: (1).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final, TypeAlias

Table: TypeAlias = dict[str, object]

DEVICES: Final = 15
CACHE: Final = 100
CIRCLE: Final = 5
EPOCH_S: Final = 10
"""An epoch is ten slots of one second."""
OCCASIONAL_EVERY: Final = 3
"""Epochs between the refills of an occasionally underloaded cell."""
_VISIT: Final = [1, *[0] * 9]
"""The first slot of each epoch in cell 1, where there is room for a refill, and the other nine in cell 0."""
_MAKE_WAY: Final = [0, *[1] * 9]


@dataclass(frozen=True)
class Crowd:
    count: int
    routes: Sequence[Sequence[int]] = ((0,),)
    """A cell for each slot. The devices take the routes in turn."""
    role: str = "ue"
    cache: int = 0
    asks: bool = True
    knows_route: bool = False


def helpers(count: int, routes: Sequence[Sequence[int]] = ((0,),), *, knows_route: bool = False) -> Crowd:
    return Crowd(count, routes, "helper", CACHE, knows_route=knows_route)


def world(loads: Sequence[str], crowds: Sequence[Crowd], devices: int = DEVICES, **params: object) -> Table:
    """Return the overrides for cells of these loads. In a small cell each device asks more often, for equal noise."""
    demand = {"model": "preferences", "when": "periodic", "phase": 0.7, "count": -(-DEVICES // devices)}
    groups = {f"crowd{n}": _group(crowd, demand) for n, crowd in enumerate(crowds) if crowd.count}
    places = [[500 + 1000 * cell, 500] for cell in range(len(loads))]
    groups["cells"] = {"role": "base_station", "count": len(loads), "placement": {"model": "points", "at": places}}
    settings: Table = {"groups": groups, "world.area": [1000 * len(loads), 1000]}
    return settings | {f"protocols.partition.{key}": value for key, value in {"load": list(loads), **params}.items()}


def _group(crowd: Crowd, demand: Mapping[str, object]) -> Table:
    moves = any(len(route) > 1 for route in crowd.routes)
    routes = [list(route) for route in crowd.routes]
    mobility: Table = {"model": "itinerary", "routes": routes, "slot": 1, "repeat": moves, "known": crowd.knows_route}
    group: Table = {"role": crowd.role, "count": crowd.count, "cache": crowd.cache, "mobility": mobility}
    return group | {"protocols": ["partition"]} | ({"request_every": 1, "demand": dict(demand)} if crowd.asks else {})


def _passers_by(count: int) -> Crowd:
    """Return mobile devices of which `count` are in cell 0 at any time, and none for two slots running."""
    return Crowd(2 * count, ((0, 1), (1, 0)))


def nomadic(load: str, devices: int = DEVICES, holders: int = 1, **params: object) -> Table:
    """Figs. 12 to 17, 20 and 21: nobody moves."""
    return world(
        [load], [helpers(holders), Crowd(devices - holders)], devices, occasional_every=OCCASIONAL_EVERY, **params
    )


def departing(load: str, epochs: int) -> Table:
    """A nomadic helper whose neighbours are replaced one by one, until after these epochs at peak all are new: (3)."""
    slots, neighbours = EPOCH_S * (1 + epochs), DEVICES - 1
    stays = [EPOCH_S + (2 * n + 1) * epochs * EPOCH_S // (2 * neighbours) for n in range(neighbours)]
    routes = [[cell] * stay + [1 - cell] * (slots - stay) for cell in (0, 1) for stay in stays]
    return world([load, "always"], [helpers(1), Crowd(2 * neighbours, routes)], occasional_every=OCCASIONAL_EVERY)


def partly_nomadic(nomads: int) -> Table:
    """Figs. 18 and 19. The helper is one of the nomads."""
    return world(["often", "often"], [helpers(1), Crowd(nomads - 1), _passers_by(DEVICES - nomads)])


def mobile(devices: int = DEVICES) -> Table:
    """Figs. 22 and 23: the helper changes cell in every slot, and cannot tell where it will go."""
    crowds = [helpers(1, [(0, 1)]), Crowd(1, [(1, 0)], asks=False), Crowd(2 * (devices - 1), [(0,), (1,)])]
    return world(["often", "often"], crowds, devices)


def cooperating(holders: int, *, visitors: bool = True, roles: bool = True) -> Table:
    """Fig. 24: ten nomadic devices and five mobile ones, of which two may be helpers."""
    guests = [helpers(1, [_VISIT]), helpers(1, [_VISIT], knows_route=True)] if visitors else [Crowd(2, [_VISIT])]
    elsewhere = [Crowd(2, [_MAKE_WAY], asks=False), Crowd(10, [(1,)], asks=False)]
    crowds = [helpers(holders), Crowd(10 - holders), *guests, _passers_by(3), *elsewhere]
    return world(["occasional", "often"], crowds, roles=roles)


def self_caching(nomads: int) -> Table:
    """Fig. 25: fifteen type-II UEs. The size of the cell is nothing to them, so nobody swaps."""
    return world(["always", "often"], [Crowd(nomads, cache=CACHE), Crowd(DEVICES - nomads, [_VISIT], cache=CACHE)])


def _circles(devices: int) -> Table:
    """Return ties among each five devices with adjacent ids."""
    parameters = {"l": devices // CIRCLE, "k": CIRCLE}
    return {"social.ties": {"model": "networkx", "generator": "caveman", "parameters": parameters}}


def social() -> Table:
    """A helper with four friends, in a cell that is always overloaded."""
    return nomadic("always") | _circles(DEVICES)


def group() -> Table:
    """A mobile helper with four companions."""
    travellers = [helpers(1, [(0, 1)]), Crowd(CIRCLE - 1, [(0, 1)]), Crowd(CIRCLE, [(1, 0)], asks=False)]
    return world(["often", "often"], [*travellers, Crowd(2 * (DEVICES - CIRCLE), [(0,), (1,)])]) | _circles(2 * DEVICES)


def target() -> Table:
    """A helper that refills in cell 1 for the fourteen nomads of cell 0."""
    elsewhere = [Crowd(1, [_MAKE_WAY], asks=False), Crowd(DEVICES - 1, [(1,)], asks=False)]
    return world(["always", "often"], [helpers(1, [_VISIT], knows_route=True), Crowd(DEVICES - 1), *elsewhere])


def route() -> Table:
    """A helper that refills in cell 3, then spends three slots with the fourteen nomads of each other cell."""
    helper = helpers(1, [(3, 0, 0, 0, 1, 1, 1, 2, 2, 2)], knows_route=True)
    residents = [Crowd(3 * (DEVICES - 1), [(0,), (1,), (2,)]), Crowd(DEVICES - 1, [(3,)], asks=False)]
    return world(["always", "always", "always", "often"], [helper, *residents])
