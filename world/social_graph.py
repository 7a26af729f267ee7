"""The social graph of a run, and the records that it is put together from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from d2demu.world.ids import pack_id
from d2demu.world.streams import Floats, Ints
from d2demu.world.traces.cells import natural_order

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False)
class Membership:
    """For each device in id order, the index of its community in `names`, or -1 for none."""

    community: Ints
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def named(cls, count: int, name_of: Mapping[int, str], notes: tuple[str, ...] = ()) -> Self:
        """Return the communities that these devices name."""
        names = natural_order(set(name_of.values()))
        index = {name: place for place, name in enumerate(names)}
        community = np.full(count, -1, dtype=np.int64)
        community[list(name_of)] = [index[name] for name in name_of.values()]
        return cls(community, tuple(names), notes)


@dataclass(frozen=True, eq=False)
class TieList:
    """Ties from `a` to `b`. Devices are numbered from 0 in id order, without the base stations."""

    a: Ints
    b: Ints
    weight: Floats
    directed: bool = False
    planted: Membership | None = None
    """The communities that the graph was built around."""
    attributes: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    labels: Mapping[str, int] | None = None
    """The device that each name in the graph's file was given to."""
    notes: tuple[str, ...] = ()


class SocialGraph:
    """Weighted ties and disjoint communities, by agent id.

    Ties of an agent to itself are dropped, and of repeated ties the strongest stays.
    """

    def __init__(
        self,
        a: Ints,
        b: Ints,
        weight: Floats,
        *,
        directed: bool,
        community: Ints,
        community_names: tuple[str, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> None:
        self.directed = directed
        self.community = community
        """For each agent, an index into `community_names`, or -1."""
        self.community_names = community_names
        self.notes = notes
        if not directed:
            a, b, weight = np.concatenate([a, b]), np.concatenate([b, a]), np.concatenate([weight, weight])
        order = np.flatnonzero(a != b)
        order = order[np.argsort(pack_id(a, b)[order])]
        a, b = a[order], b[order]
        firsts = np.flatnonzero(np.diff(pack_id(a, b), prepend=-1))
        self._starts: Ints = np.searchsorted(a[firsts], np.arange(len(community) + 1))
        self._others: Ints = b[firsts]
        self._weights: Floats = np.maximum.reduceat(weight[order], firsts)

    @property
    def tie_count(self) -> int:
        """The number of ties; an undirected one counts once."""
        return len(self._others) // (1 if self.directed else 2)

    def ties_of(self, agent: int) -> dict[int, float]:
        """Return the weights of the agent's own outgoing ties, in id order."""
        row = slice(self._starts[agent], self._starts[agent + 1])
        return dict(zip(self._others[row].tolist(), self._weights[row].tolist(), strict=True))

    def to_networkx(self) -> "nx.Graph[int]":
        """Return every agent as a node, with its `community` if it has one, and every tie with its `weight`."""
        import networkx as nx

        graph: nx.Graph[int] = nx.DiGraph() if self.directed else nx.Graph()
        for agent, index in enumerate(self.community.tolist()):
            graph.add_node(agent, **({"community": self.community_names[index]} if index >= 0 else {}))
        owners = np.repeat(np.arange(len(self.community)), np.diff(self._starts))
        graph.add_weighted_edges_from(zip(owners.tolist(), self._others.tolist(), self._weights.tolist(), strict=True))
        return graph
