"""The formulas of Soorki et al., "Social Community-Aware Content Placement in Wireless Device-to-Device
Communication Networks", as plain functions. Equation numbers are the paper's, and a prime marks a repaired form.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from d2demu.world.streams import Floats

Influence: TypeAlias = Mapping[int, Mapping[int, float]]
"""I_mn, as `influence[m][n]`, with an entry for each D2D link."""
Crossings: TypeAlias = Mapping[tuple[int, int], float]
"""A line graph of the hypergraph: the weight of each arc from one community to another."""

SLACK = 1e-9
"""Sums of the same lengths in another order differ by less than this."""


def one_hop_influence(routes: Iterable[tuple[int, int, float]]) -> dict[int, float]:
    """Return a UE's I_mn by neighbour, (2), from the next hop, the hop count and the tie for each mate in reach."""
    influence: dict[int, float] = {}
    for next_hop, hops, tie in routes:
        influence[next_hop] = influence.get(next_hop, 0.0) + tie / hops
    return influence


def d_influence(near: Iterable[int], holders: Collection[int], influence: Influence) -> float:
    """Return how many of the UEs `near` n expect a file from `holders` in one slot, (3).

    The paper prints I_mn, which need not be a link. This takes I_mj, and no more than 1.
    """
    return math.fsum(1 - math.prod(1 - min(1.0, influence[m].get(j, 0.0)) for m in holders) for j in near)


def exclusive_influence(near: Collection[int], holders: Collection[int], k: int, influence: Influence) -> float:
    """Return the part of the d-influence that is lost without holder k, (4)."""
    return d_influence(near, holders, influence) - d_influence(near, [m for m in holders if m != k], influence)


def coalition_value(
    coalition: Collection[int], near: Mapping[int, Collection[int]], influence: Influence, price: float = 1.0
) -> float:
    """Return v(S), (6), where `near[n]` is C_n,d and `price` is every α_n."""
    return price * math.fsum(d_influence(near[n], coalition, influence) for n in near if n not in coalition)


def radius_hops(share: float, diameter: int) -> int:
    """Return d, a share of the diameter rounded down."""
    return math.floor(share * diameter + SLACK)


def coverage_value(sizes: Iterable[int]) -> float:
    """Return a UE's exact Shapley value in the coverage game, (7′), from |A_n| for each n that it covers.

    Counting only the members of its community, both as n and in A_n, gives ψ of (9′).
    """
    return math.fsum(1 / size for size in sizes)


def printed_values(lengths: Floats, share: float) -> Floats:
    """Return (7), with α = 1, for each node of a weighted graph. d is a share of the largest finite distance.

    `lengths[m, n]` may be 0, and is infinite where there is no arc. As printed, a distance is a sum of weights, and
    C_n,d = {m : d_mn ≤ d} holds n itself.
    """
    apart = dijkstra(csgraph_from_dense(lengths, null_value=np.inf))
    near = apart <= share * apart[np.isfinite(apart)].max() + SLACK
    touches = np.isfinite(lengths).astype(np.float32) @ near.astype(np.float32) > 0
    return np.asarray((touches / (1 + near.sum(axis=0))).sum(axis=1), dtype=np.float64)


def crossings(own: int, paths: Iterable[tuple[float, Iterable[int]]]) -> dict[int, tuple[float, int]]:
    """Return one member's terms of w_i, (8), and w_c, Definition 6, towards each other community.

    `paths` has, for each tied mate in reach, the tie and the communities of the UEs on the way.
    """
    terms: dict[int, tuple[float, int]] = {}
    for tie, crossed in paths:
        others = [community for community in crossed if community != own]
        for community in sorted(set(others)):
            weight, count = terms.get(community, (0.0, 0))
            terms[community] = weight + tie * others.count(community), count + 1
    return terms


def community_values(communities: Sequence[int], line_graph: Crossings) -> dict[int, float]:
    """Return φ_j(D) by (7′) with d = 0, joining two communities if either's paths cross the other."""
    joined = {u: {u} for u in communities}
    for (u, v), weight in line_graph.items():
        if weight > 0:
            joined[u].add(v)
            joined[v].add(u)
    return {u: coverage_value(len(joined[v]) for v in joined[u]) for u in communities}


def offloading_power(value: float, community_total: float, community_value: float) -> float:
    """Return O_k, (9) and (9′): a member's share of its community's total, times φ_j(D)."""
    return value / community_total * community_value if community_total else 0.0


def closeness(hops: Collection[int], population: int) -> float:
    """Return Wasserman and Faust's closeness, from the hops to each other UE in reach."""
    return len(hops) ** 2 / ((population - 1) * sum(hops)) if hops else 0.0
