"""How many workers a run can keep busy, and which agents each one holds. Neither changes the result."""

import math
import os

import numpy as np

from d2demu.runs.launch.hosts.placement import usable_cores
from d2demu.runs.scenario.model_errors import blaming_models
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.geography import Geometry
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.streams import Floats, Ints

_LOUVAIN_PAIRS = 100_000
_DELIVERIES_PER_ROUND = 500
"""A round through the broker costs about 100 deliveries, so a worker pays off only with several times that."""
_DELIVERIES_PER_WORKER = 2_000_000
"""What makes up for a worker's start."""


def assign_agents(resolved: ResolvedScenario, workers: int) -> list[int]:
    """Return each agent's worker: equal shares, cut so that agents that meet tend to be together."""
    order = _by_community(resolved) if resolved.origins is None else _by_place(resolved)
    owner = np.empty(resolved.count, dtype=np.int64)
    owner[order] = np.arange(resolved.count) * workers // resolved.count
    return list(owner.tolist())


def busy_workers(resolved: ResolvedScenario) -> int:
    """Return how many workers would make this run faster on this machine: 0 unless at least two would."""
    scenario, network = resolved.scenario, resolved.network
    if resolved.origins is None or network.discovery != "beacons":
        return 0
    width_m, height_m = np.maximum(np.ptp(_first_positions(resolved), axis=0), 2 * scenario.radio.range + 1)
    degree = network.devices * math.pi * scenario.radio.range**2 / (width_m * height_m)
    rates = (
        len(resolved.groups[name]) / group.request_every
        for name, group in scenario.groups.items()
        if group.request_every
    )
    requests_per_s = sum(rates)
    deliveries_per_s = network.devices * (1 + degree) / network.beacon_every_s + 10 * requests_per_s
    rounds_per_s = min(1 / network.latency_s, 2 / network.beacon_every_s + 3 * requests_per_s)
    workers = min(
        usable_cores(),
        int(deliveries_per_s / rounds_per_s / _DELIVERIES_PER_ROUND),
        int(deliveries_per_s * resolved.duration_s / _DELIVERIES_PER_WORKER),
    )
    return workers if workers > 1 and os.name == "posix" else 0


def _by_place(resolved: ResolvedScenario) -> Ints:
    positions = _first_positions(resolved)
    return np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")


@blaming_models(0)
def _first_positions(resolved: ResolvedScenario) -> Floats:
    assert isinstance(resolved.world.geography, Geometry)
    return np.nan_to_num(resolved.world.geography.movement.positions(0))


def _by_community(resolved: ResolvedScenario) -> Ints:
    import networkx as nx

    contacts = resolved.site.contacts
    assert contacts is not None
    devices = np.flatnonzero(~resolved.is_station)
    pairs, meetings = np.unique(pack_id(contacts.a, contacts.b), return_counts=True)
    strongest = np.argsort(-meetings, kind="stable")[:_LOUVAIN_PAIRS]
    graph: nx.Graph[int] = nx.empty_graph(len(devices))
    ends = [end.tolist() for end in unpack_id(pairs[strongest])]
    graph.add_weighted_edges_from(zip(*ends, meetings[strongest].tolist(), strict=True))
    members = [node for community in nx.community.louvain_communities(graph, seed=0) for node in sorted(community)]
    return np.concatenate([np.flatnonzero(resolved.is_station), devices[members]])
