"""What the page needs before it can draw: the run's shape, and how far it has come."""

import numpy as np

from d2demu.runs.record.limits import Limits
from d2demu.runs.record.terms import terms_of
from d2demu.runs.view.chunks import chunk_seconds, positions
from d2demu.runs.view.layout import SIZE
from d2demu.runs.view.scene import Scene
from d2demu.runs.view.streets import has_streets
from d2demu.runs.view.violation import violation_of
from d2demu.world.ids import unpack_id


def overview(scene: Scene) -> dict[str, object]:
    """Return the run's groups, size, faults, totals, terms and violation, and which kinds of rows it recorded."""
    outline, scenario, mapped = scene.outline, scene.scenario, len(scene.snapshots) > 0
    tables = scenario["groups"]
    return {
        "name": scene.name,
        "error": scene.error,
        "seed": str(scenario["seed"]),
        "agents": outline.agents,
        "files": outline.files,
        "pieces": outline.pieces,
        "groups": [
            {"name": group.name, "role": group.role, "first": group.agents.start, "count": len(group.agents)}
            | {"cache": tables[group.name].get("cache", 0), "range": tables[group.name].get("range")}
            | {"protocols": [str(name).rpartition(":")[2] for name in tables[group.name].get("protocols", ())]}
            for group in outline.groups
        ],
        "labels": scene.labels,
        "duration": outline.duration_s,
        "warmUp": outline.warm_up_s,
        "reached": scene.reached_s,
        "latency": outline.latency_s,
        **dict.fromkeys(("chunk", "reel"), chunk_seconds(scene)),  # "reel" is its name in release 0.1
        "tick": float(np.median(np.diff(scene.snapshots))) if len(scene.snapshots) > 2 else scenario["world"]["tick"],
        "area": scenario["world"]["area"] if mapped else None,
        "bounds": _bounds(scene) if mapped else [0, 0, *SIZE.tolist()],
        "ties": [] if mapped else _ties(scene),
        "range": None if not mapped or scenario["radio"]["channel"].get("ignore_range") else scenario["radio"]["range"],
        "faults": [
            {key: fault.get(key) for key in ("kind", "start", "end", "agents", "link")}
            for fault in scenario.get("faults", ())
        ],
        "has": {kind: scene.has(kind) for kind in ("links", "cache")}
        | {"messages": scene.has(Limits()), "requests": scene.keeps("requests"), "streets": has_streets(scene)},
        "air": scene.has("positions") and scene.rows["air"] > 0,
        "events": scene.rows["events"] + scene.rows["copies"],
        "totals": scene.totals,
        "terms": terms_of(scene.log.result.summary),
        "violation": violation_of(scene),
    }


def _ties(scene: Scene) -> list[int]:
    """Return the ends of the pairs that were linked longest, which a graph layout draws behind the moment's links."""
    pairs, lasted_s = scene.time_linked
    longest = pairs[np.argsort(-lasted_s, kind="stable")[: min(4 * scene.outline.agents, 5_000)]]
    return [int(end) for pair in longest for end in unpack_id(pair)]


def _bounds(scene: Scene) -> list[float]:
    """Return the box that the agents use, by a few snapshots. A small crowd in a large area should fill the map."""
    known = scene.snapshots
    sample = np.unique(known[np.linspace(0, len(known) - 1, 2 if scene.outline.agents > 2_000 else 8).astype(int)])
    places = np.concatenate([positions(scene, time, time)[1][0] for time in sample])
    places = places[~np.isnan(places).any(axis=1)]
    area = np.array(scene.scenario["world"]["area"], dtype=np.float64)
    low, high = (places.min(axis=0), places.max(axis=0)) if len(places) else (np.zeros(2), area)
    if (high - low > 0.6 * area).all() or not (high > low).any():
        low, high = np.minimum(low, 0), np.maximum(high, area)
    return [*low.tolist(), *high.tolist()]
