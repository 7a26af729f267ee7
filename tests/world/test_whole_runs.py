"""What must hold in any run, whichever parts of the world are put together."""

import random

import numpy as np
import pytest

from d2demu.runs import load_scenario, run
from d2demu.runs.scenario.resolved import ResolvedScenario

DEVICES = 11
MOBILITY = [
    {"model": "waypoint", "speed": [2, 8], "pause": [0, 3]},
    {"model": "walk", "speed": 5, "step": 2},
    {"model": "gauss_markov", "speed": 4},
    {"model": "group", "size": 3, "leader": {"model": "waypoint", "speed": 6}},
    {"model": "cells", "slot": 3, "radius": 15},
    {"model": "itinerary", "slot": 4, "stops": [0, 1], "radius": 20, "speed": 9},
]
DEMAND = [
    {},
    {"model": "tastes", "by": "community", "common": 0.7},
    {"model": "shot_noise", "new_every": 4, "lifetime": 4},
]


def mixed(seed):
    pick = random.Random(seed).choice
    phones = {
        "count": DEVICES - 1,
        "cache": 3,
        "mobility": MOBILITY[seed % len(MOBILITY)],
        "request_every": 2,
        "demand": {"stop": 15, **pick(DEMAND)},
        "selfish": 0.2,
        "presence": pick([None, {"model": "churn", "on": 6, "off": 2}]),
        "battery": pick([None, {"capacity": 0.5, "level": [0.3, 1], "idle_power": 0.01}]),
    }
    return {
        "seed": seed,
        "duration": 40,
        "world": {"area": [60, 60]},
        "radio": {"loss": pick([0.0, 0.2]), "discovery": pick(["link", "beacons"])},
        "library": {"files": 25, "zipf": 1.3, "file_size": {"model": "uniform", "low": "1kB", "high": "3MB"}},
        "fetching": {"deadline": pick([0, 4]), "max_hops": 3},
        "social": {
            "ties": {"model": "random", "probability": 0.7, "directed": True},
            "communities": {"model": "random", "count": 2},
            "serve": "friends",
        },
        "groups": {
            "phones": phones,
            "kiosk": {"role": "helper", "count": 1, "cache": 4, "protocols": ["popular"]},
            "cells": {"role": "base_station", "count": 2, "placement": "grid"},
        },
    }


@pytest.mark.parametrize("seed", range(6))
def test_files_pass_only_between_willing_friends_and_every_byte_is_paid_for(seed, tmp_path):
    resolved = ResolvedScenario(load_scenario(mixed(seed)))
    result = run(mixed(seed), workers=0, out=tmp_path)
    requests, direct = result.requests(), result.transfers().query(f"sender < {DEVICES}")
    assert len(direct) > 0
    assert not direct.sender.isin(np.flatnonzero(resolved.selfish("phones"))).any()
    ties_of = resolved.social.ties_of
    pairs = zip(direct.sender, direct.receiver, strict=True)
    assert [(a, b) for a, b in pairs if b not in ties_of(a) or a not in ties_of(b)] == []
    assert (requests.peer_bytes + requests.helper_bytes).sum() <= direct.delivered.sum()
    assert result.summary["served"]["open"] == 0
    assert run(tmp_path / "scenario.toml", workers=0).summary["digest"] == result.summary["digest"]
