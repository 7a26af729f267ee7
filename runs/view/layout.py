"""Places for the agents of a contact trace: those that spend much time together stand close."""

import numpy as np

from d2demu.runs.explain.outline import Outline
from d2demu.world.ids import unpack_id
from d2demu.world.streams import Floats, Ints

SIZE = np.array([1600.0, 1000.0])
_MOST_FOR_SPRINGS = 499
"""From 500 nodes on, networkx loops over them in Python."""


def graph_layout(outline: Outline, pairs: Ints, lasted_s: Floats) -> Floats:
    """Return x and y within `SIZE`. Stations stand along the top, and devices that meet nobody along the bottom."""
    places = np.zeros((outline.agents, 2))
    met, ends = np.unique(np.concatenate(unpack_id(pairs)), return_inverse=True)
    stations = [agent for group in outline.groups if group.role == "base_station" for agent in group.agents]
    alone = np.setdiff1d(np.arange(outline.agents), np.concatenate([met, stations]))
    places[stations] = _rows(len(stations), 0.02, 0.06)
    places[alone] = _rows(len(alone), 0.96 if len(met) else 0.15, 1.0)
    if len(met):
        weights = np.sqrt(lasted_s)
        arrange = _springs if len(met) <= _MOST_FOR_SPRINGS else _diffusion
        found = _spread(arrange(len(met), ends[: len(pairs)], ends[len(pairs) :], weights / weights.mean()))
        places[met] = (0.03, 0.09) + found * (0.94, 0.83)
    return np.asarray(places * SIZE)


def _springs(count: int, a: Ints, b: Ints, weights: Floats) -> Floats:
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(count)
    graph.add_weighted_edges_from(zip(a.tolist(), b.tolist(), weights.tolist(), strict=True))
    found = nx.spring_layout(graph, k=2 / np.sqrt(count), iterations=120, seed=1)
    return np.array([found[node] for node in range(count)])


def _diffusion(count: int, a: Ints, b: Ints, weights: Floats) -> Floats:
    """Return random places, pulled towards their neighbours' mean until only the graph's coarse shape is left."""
    here, there, weights = np.concatenate([a, b]), np.concatenate([b, a]), np.tile(weights, 2)
    degree = np.bincount(here, weights, count)
    random = np.random.default_rng(1)
    places = random.normal(size=(2, count))
    for _ in range(30):
        places += [np.bincount(here, weights * axis[there], count) / degree for axis in places]
        places = np.linalg.qr((places - places.mean(axis=1, keepdims=True)).T)[0].T
    return np.asarray(places.T + random.normal(size=(count, 2)) * 0.05 / np.sqrt(count))


def _spread(places: Floats) -> Floats:
    """Return places in the unit square, part of the way to their ranks, so that strays do not squeeze the rest."""
    ranks = places.argsort(axis=0).argsort(axis=0) / max(len(places) - 1, 1)
    return np.asarray(0.7 * ranks + 0.3 * (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-12))


def _rows(count: int, top: float, bottom: float) -> Floats:
    """Return a grid of places across the picture, between two heights."""
    lines = max(1, round(np.sqrt(count * (bottom - top) * SIZE[1] / SIZE[0])))
    across = max(1, -(-count // lines))
    line, column = np.divmod(np.arange(count), across)
    return np.column_stack([(column + 0.5) / across, top + (line + 0.5) / lines * (bottom - top)])
