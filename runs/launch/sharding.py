"""How many workers a run can keep busy, and which agents each one holds. Neither changes the result.

A round lasts as long as its slowest turn, and rounds are of two kinds. In those of beacons and ticks, a worker's work
follows its share of the devices. In those of requests, the worker of a base station also answers its whole cell. So
giving that worker fewer devices shortens the second kind and lengthens the first, and it is done only if that pays.
"""

import math
import os
from dataclasses import dataclass

import numpy as np

from d2demu.runs.launch.hosts.placement import MAX_WORKERS, usable_cores
from d2demu.runs.scenario.model_errors import blaming_models
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.geography import Geometry
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.streams import Floats, Ints

_LOUVAIN_PAIRS = 100_000

# Processor seconds with the compiled core, from bench/sharing.py and bench/round_cost.py. Only their ratios matter.
_BEACON_S, _HEARING_S, _REQUEST_S = 0.8e-6, 0.4e-6, 190e-6
_ROUND_S, _TURN_S, _START_S = 120e-6, 70e-6, 0.7
_STATIONS_PART = 0.2
"""How much of a request's cost falls on the base station."""
_UNEVENNESS = 1.15
"""How much longer a round's slowest turn is than its share of the work, by chance and by what workers do twice."""
_UNFORESEEN_ROUNDS, _SPARE_ROUNDS = 100, 20
"""The rounds in a virtual second that are allowed for protocols' timers and a shared air, and without those. They also
keep a small world, whose beacons cost less than is assumed, in one process."""
_LEAST_GAIN = 1.1
"""How much faster a run must be expected to go, to be given more workers."""


@dataclass(frozen=True)
class _Load:
    """What one virtual second asks of a single process."""

    beacons_s: float
    requests_s: float
    rounds: float

    def path_s(self, devices: Floats, stations: Floats) -> float:
        """Return the time of the rounds' slowest turns, given each worker's shares of the devices and the stations."""
        requests = (1 - _STATIONS_PART) * devices + _STATIONS_PART * stations
        return float(_UNEVENNESS * (self.beacons_s * devices.max() + self.requests_s * requests.max()))

    def shares(self, stations: Floats) -> Floats:
        """Return each worker's share of the devices: equal, or such that all do as much in a round of requests."""
        equal, held = np.full(len(stations), 1 / len(stations)), stations * _STATIONS_PART / (1 - _STATIONS_PART)
        # The devices fill up the least loaded workers to one level. A worker that is above it gets none.
        level = ((1 + np.sort(held).cumsum()) / np.arange(1, len(held) + 1)).min()
        return min(equal, np.maximum(level - held, 0), key=lambda devices: self.path_s(devices, stations))


def assign_agents(resolved: ResolvedScenario, workers: int) -> list[int]:
    """Return each agent's worker, cut so that agents that meet tend to be together, and all have as much to do."""
    order = _by_community(resolved) if resolved.origins is None else _by_place(resolved)
    owner = np.empty(resolved.count, dtype=np.int64)
    owner[order] = np.arange(resolved.count) * workers // resolved.count
    if resolved.origins is not None and resolved.is_station.any():
        shares = _load(resolved).shares(_shares_of(owner[resolved.is_station], workers))
        devices = order[~resolved.is_station[order]]
        owner[devices] = np.searchsorted(shares.cumsum() * len(devices), np.arange(len(devices)) + 0.5)
    return list(owner.tolist())


def busy_workers(resolved: ResolvedScenario) -> int:
    """Return how many workers would make this run faster on this machine: 0 unless at least two would."""
    if resolved.origins is None or resolved.network.discovery != "beacons" or os.name != "posix":
        return 0
    load, places = _load(resolved), np.flatnonzero(resolved.is_station[_by_place(resolved)])
    best, best_s = 0, resolved.duration_s * (load.beacons_s + load.requests_s)
    for workers in range(2, min(usable_cores(), MAX_WORKERS) + 1):
        stations = _shares_of(places * workers // resolved.count, workers)
        second_s = load.path_s(load.shares(stations), stations) + load.rounds * (_ROUND_S + workers * _TURN_S)
        if _LEAST_GAIN * (total_s := _START_S + resolved.duration_s * second_s) < best_s:
            best, best_s = workers, total_s
    return best


def _shares_of(owners: Ints, workers: int) -> Floats:
    """Return the share of some agents that each worker holds. The shares of no agents are equal."""
    return np.bincount(owners, minlength=workers) / len(owners) if len(owners) else np.full(workers, 1 / workers)


def _load(resolved: ResolvedScenario) -> _Load:
    """Estimate the load as if the devices were spread evenly, and sent beacons."""
    network, range_m = resolved.network, resolved.scenario.radio.range
    width_m, height_m = np.maximum(np.ptp(_first_positions(resolved), axis=0), 2 * range_m + 1)
    degree = network.devices * math.pi * range_m**2 / (width_m * height_m)
    requests = sum(demand.expected(resolved.duration_s) for demand in resolved.demand.values()) / resolved.duration_s
    unforeseen = any(resolved.protocols.installed.values()) or resolved.world.air.coupled
    rounds = 2 / network.beacon_every_s + 1 / resolved.scenario.world.tick + 3 * requests
    return _Load(
        beacons_s=network.devices * (_BEACON_S + degree * _HEARING_S) / network.beacon_every_s,
        requests_s=requests * _REQUEST_S,
        rounds=min(1 / network.latency_s, rounds + (_UNFORESEEN_ROUNDS if unforeseen else _SPARE_ROUNDS)),
    )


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
