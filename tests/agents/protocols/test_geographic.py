"""Geographic placement, against a general optimiser and its closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize

from d2demu.agents.coordination import Budget
from d2demu.agents.protocols.geographic import caching_probabilities
from d2demu.runs import Emulation, run
from d2demu.world.demand.library import Catalogue

FILES, PLATEAU = 30, 2.0
POPULARITY = (np.arange(1, FILES + 1) + PLATEAU) ** -1.2
POPULARITY /= POPULARITY.sum()


def served(chances, holders, own, rooms=1):
    weights = POPULARITY * rooms
    return weights @ (1 - (1 - own * chances) * np.exp(-holders * chances)) / weights.sum()


def optimum(capacity, holders, own, rooms):
    full = {"type": "eq", "fun": lambda chances: chances @ rooms - capacity}
    start, bounds = np.full(FILES, capacity / rooms.sum()), [(0, 1)] * FILES
    return minimize(lambda b: -served(b, holders, own, rooms), start, bounds=bounds, constraints=full, tol=1e-13).x


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(("holders", "in_bytes"), [(0.4, False), (3, False), (3, True), (12, True)])
def test_the_probabilities_are_those_that_an_optimiser_finds(holders, in_bytes, own):
    rooms = np.random.default_rng(0).integers(1, 5, FILES) if in_bytes else np.ones(FILES)
    chances = caching_probabilities(POPULARITY, Budget(5, Catalogue(FILES, rooms) if in_bytes else None), holders, own)
    assert chances @ rooms == pytest.approx(5)
    assert chances == pytest.approx(optimum(5, holders, own, rooms), abs=2e-3)


def scenario(cache, own, side_m=1000):
    users = {"request_every": 1, "demand": {"exponent": 1.2, "plateau": PLATEAU, "order": "shuffled"}}
    holders = {"placement": {"model": "poisson", "density": 1500}, "cache": cache, "protocols": ["geographic"]}
    groups = (
        {"all": holders | users} if own else {"helpers": holders | {"role": "helper"}, "users": users | {"count": 1500}}
    )
    return {
        "duration": 3.1,
        "world": {"area": [side_m, side_m], "wrap": True},
        "radio": {"discovery": "link", "latency": "100us"},
        "results": {"warm_up": 0.1},
        "library": {"files": FILES, "file_size": 10},
        "groups": groups | {"cell": {"role": "base_station"}},
    }


@pytest.mark.parametrize(("cache", "own"), [(3, False), ("30B", True)])
def test_a_poisson_network_meets_the_closed_form(cache, own):
    emulation = Emulation(scenario(cache, own), record="summary")
    summary = emulation.result().summary
    protocols = [agent.protocols[0] for agent in emulation.agents if agent.protocols]
    holders = len(protocols) * np.pi * 25**2 / 1e6
    best = optimum(3, holders, own, np.ones(FILES))
    held = np.bincount([file for protocol in protocols for file in protocol.cache], minlength=FILES) / len(protocols)
    assert {len(protocol.cache) for protocol in protocols} == {3}
    assert held[np.argsort(-protocols[0].true_overall_demand())] == pytest.approx(best, abs=0.04)
    assert summary["offloading"] == pytest.approx(served(best, holders, own), abs=0.02)


def test_draws_of_uneven_files_nearly_fill_a_budget_in_bytes():
    uneven = {"library.file_size": {"model": "list", "sizes": [5, 10, 20, 500, 3] * 6}}
    emulation = Emulation(scenario("40B", True, side_m=200), overrides=uneven)
    emulation.result()
    assert {agent.protocols[0].cache.used for agent in emulation.agents if agent.protocols} <= set(range(35, 41))


def test_a_plateau_gives_the_mandelbrot_zipf_law():
    phone = {"count": 1, "request_every": 1, "demand": {"exponent": 1.2, "plateau": PLATEAU}}
    files = run({"duration": 5000, "library": {"files": FILES}, "groups": {"phone": phone}}).requests().file
    assert np.bincount(files) / len(files) == pytest.approx(POPULARITY, abs=0.015)
