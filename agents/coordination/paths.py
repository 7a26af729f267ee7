"""Shortest paths and betweenness by messages: Brandes's algorithm, from all origins at once.

Layer h of a device lists the origins that are exactly h hops away. It follows from its neighbours' layers h - 1, and
an empty layer is the last. Dependencies then flow back, a layer at a time. Each device sends about twice its
eccentricity in messages, which hold one entry for each device of its component.

Entries travel as packed arrays: a network has (devices x links) of them to add up, too many for a Python loop.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2demu.agents.coordination.epochs import InEpoch
from d2demu.agents.coordination.graph import NeighbourGraph, Neighbourhood
from d2demu.agents.protocol import on
from d2demu.world.arithmetic import add_up

__stable_module__ = "d2demu.agents.coordination.paths"

_ENTRY = np.dtype([("origin", "<i4"), ("tag", "<i4"), ("paths", "<f8")])
_SHARE = np.dtype([("origin", "<i4"), ("share", "<f8")])


class Layer(InEpoch):
    """The origins that are this many hops from me, each with its tag and its number of shortest paths."""

    hops: int
    entries: bytes


class Dependency(InEpoch):
    """For each origin that is this many hops from me: (1 + my dependency) / my number of shortest paths."""

    hops: int
    shares: bytes


class Route(NamedTuple):
    """What a device knows of one origin."""

    hops: int
    paths: float
    """How many shortest paths lead there."""
    next_hop: int
    """The neighbour with the lowest id on one of them."""
    tag: int


class _Columns(NamedTuple):
    """The routes of one layer, in order of origin."""

    origins: NDArray[np.int32]
    tags: NDArray[np.int32]
    next_hops: NDArray[np.int32]


class ShortestPaths(NeighbourGraph, stable_id="Pathfinder"):
    """A `NeighbourGraph` that also learns routes and betweenness. Every member calls `find_paths` in `graph_settled`.

    The results are exact unless some member's epoch is `degraded`.
    """

    _hooks = (*NeighbourGraph._hooks, "paths_found", "betweenness_found")

    def reset(self) -> None:
        """Forget the last epoch's routes and betweenness."""
        super().reset()
        self.betweenness: float | None = None
        """The sum, over ordered pairs of other devices, of the share of their shortest paths that pass here."""
        self.eccentricity: int | None = None
        """The hops to the farthest device that can be reached, once the paths are found."""
        self._layers: list[bytes] = []
        self._next_hops: list[bytes] = []
        self._layers_heard: dict[int, dict[int, bytes]] = {}
        self._shares_heard: dict[int, dict[int, bytes]] = {}
        self._depths: dict[int, int] = {}
        self._wants_betweenness = False
        self._level = 0
        self._dependency = 0.0

    def find_paths(self, tag: int = 0, *, betweenness: bool = True) -> None:
        """Begin. `paths_found` follows, and then `betweenness_found` if all members ask for it.

        `tag`, such as a community, goes into every other device's route to this one.
        """
        self._wants_betweenness = betweenness
        self._add_layer(np.array([(self.id, tag, 1.0)], _ENTRY), np.array([self.id]))
        self._advance()

    def paths_found(self) -> None:
        """Override it to act on `routes()` and `eccentricity`."""

    def betweenness_found(self) -> None:
        """Override it to act on `betweenness`."""

    def routes(self) -> dict[int, Route]:
        """Return a new table of the routes found so far, by hops and then id. It begins with this device."""
        return {
            origin: Route(hops, paths, next_hop, tag)
            for hops, (layer, next_hops) in enumerate(zip(self._layers, self._next_hops, strict=True))
            for (origin, tag, paths), next_hop in zip(
                np.frombuffer(layer, _ENTRY).tolist(), np.frombuffer(next_hops, "<i4").tolist(), strict=True
            )
        }

    def awaited(self) -> Iterable[int]:
        """Return the agents that are awaited, including the neighbours that the search for paths waits for."""
        return [*super().awaited(), *self._missing()]

    def lost(self, agent: int) -> None:
        """Give up on an agent, and carry on the search for paths without it."""
        super().lost(agent)
        self._advance()

    @on(Layer)
    def _take_layer(self, layer: Layer, peer: int) -> None:
        if layer.entries:
            self._layers_heard.setdefault(layer.hops, {})[peer] = layer.entries
        else:
            self._depths[peer] = layer.hops - 1
        self._advance()

    @on(Dependency)
    def _take_dependency(self, dependency: Dependency, peer: int) -> None:
        self._shares_heard.setdefault(dependency.hops, {})[peer] = dependency.shares
        self._advance()

    def _layer(self, hops: int) -> _Columns:
        entries = np.frombuffer(self._layers[hops], _ENTRY)
        return _Columns(entries["origin"], entries["tag"], np.frombuffer(self._next_hops[hops], "<i4"))

    def _missing(self) -> list[int]:
        """Return the neighbours whose message the next step needs."""
        if not self._busy():
            return []
        spreading = self.eccentricity is None
        hops = len(self._layers) - 1 if spreading else self._level + 1
        heard = (self._layers_heard if spreading else self._shares_heard).get(hops, {})
        depths, gone = self._depths, self._node.gone
        return [p for p in self.neighbours if p not in heard and depths.get(p, hops) >= hops and p not in gone]

    def _busy(self) -> bool:
        if self.eccentricity is None:
            return bool(self._layers)
        return self._wants_betweenness and self.betweenness is None

    def _advance(self) -> None:
        while self._busy() and not self._missing():
            if self.eccentricity is None:
                self._spread()
            else:
                self._gather()

    def _add_layer(self, entries: NDArray[Any], next_hops: NDArray[Any]) -> None:
        self._node.tell(self.neighbours, Layer(len(self._layers), entries.tobytes()))
        if len(entries):
            self._layers.append(entries.tobytes())
            self._next_hops.append(next_hops.astype("<i4").tobytes())

    def _spread(self) -> None:
        heard = sorted(self._layers_heard.pop(len(self._layers) - 1, {}).items())
        entries = np.frombuffer(b"".join(body for _, body in heard), _ENTRY)
        announcers = np.repeat([peer for peer, _ in heard], [len(body) // _ENTRY.itemsize for _, body in heard] or 0)
        paths = np.bincount(entries["origin"], entries["paths"], self.network.devices + len(self.network.stations))
        paths[np.frombuffer(b"".join(self._layers), _ENTRY)["origin"]] = 0
        new = np.flatnonzero(paths[entries["origin"]])
        origins, first = np.unique(entries["origin"][new], return_index=True)
        layer = entries[new[first]]
        layer["paths"] = paths[origins]
        self._add_layer(layer, announcers[new[first]])
        if not len(layer):
            self.eccentricity = self._level = len(self._layers) - 1
            self.paths_found()

    def _gather(self) -> None:
        if self._level:
            heard = sorted(self._shares_heard.pop(self._level + 1, {}).items())
            shares = np.frombuffer(b"".join(body for _, body in heard), _SHARE)
            sums = np.bincount(shares["origin"], shares["share"], self.network.devices + len(self.network.stations))
            layer = np.frombuffer(self._layers[self._level], _ENTRY)
            dependency = layer["paths"] * sums[layer["origin"]]
            self._dependency += add_up(dependency.tolist())
            if self._level > 1:
                own = np.empty(len(layer), _SHARE)
                own["origin"], own["share"] = layer["origin"], (1 + dependency) / layer["paths"]
                self._node.tell(self.neighbours, Dependency(self._level, own.tobytes()))
            self._level -= 1
        if not self._level:
            self.betweenness = self._dependency
            self.betweenness_found()


class Pathfinder(ShortestPaths, Neighbourhood, stable_id="Pathfinder"):
    """A `Member` with the methods of `ShortestPaths`, for a scheme that would rather inherit them."""
