"""Every built-in protocol with a budget in bytes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from interrupting import carry_on, start

from d2demu.agents.coordination import Budget
from d2demu.runs import Emulation, check, run
from d2demu.world.demand.library import Catalogue
from d2demu.world.errors import InputError

PLAIN = ["arc", "fifo", "gdsf", "lfu", "lru", "popular", "popular_shared", "random", "sieve"]
CASES = [
    *((name, {}) for name in ("ccsb", "complement", "dgpa", "partition", "shapley", "ufc", *PLAIN)),
    *((name, {"reading": "printed"}) for name in ("ccsb", "partition", "ufc")),
    *(("dgpa", {"policy": policy}) for policy in ("popular", "mru")),
    ("ufc", {"policy": "random"}),
    ("ufc", {"policy": "ruc"}),
]


def small(name, params, *, file_bytes=None):
    """Return a scheme's small scenario with files of 1 kB. With `file_bytes`, each place in a cache is that many."""
    own = Path(__file__).with_name("small") / f"{name}.toml"
    scenario = tomllib.loads((own if own.exists() else own.with_stem("complement")).read_text())
    scenario["library"]["file_size"] = "1kB"
    scenario["protocols"] = {name: scenario.get("protocols", {}).get(name, {}) | params}
    for group in scenario["groups"].values():
        if "protocols" in group:
            group["protocols"] = [name]
        if file_bytes and "cache" in group:
            group["cache"] = f"{group['cache'] * file_bytes}B"
    return scenario


def uneven(name, params):
    scenario = small(name, params, file_bytes=1300)
    sizes = [[700, 1900, 300, 1000, 50_000, 2500][file % 6] for file in range(scenario["library"]["files"])]
    scenario["library"]["file_size"] = {"model": "list", "sizes": sizes}
    return scenario, np.array(sizes)


def caches(scenario):
    emulation = Emulation(scenario)
    emulation.result()
    return [agent.protocols[0].cache for agent in emulation.agents if agent.protocols]


@pytest.mark.parametrize(("name", "params"), CASES, ids=str)
def test_with_equal_sizes_bytes_hold_what_files_do(name, params):
    by_files = [sorted(cache) for cache in caches(small(name, params))]
    assert [sorted(cache) for cache in caches(small(name, params, file_bytes=1000))] == by_files
    assert any(by_files)


@pytest.mark.parametrize(("name", "params"), [*CASES, ("dgpa", {"policy": "random"})], ids=str)
def test_with_uneven_sizes_caches_are_used_and_keep_their_budgets(name, params):
    scenario, sizes = uneven(name, params)
    held = [(sizes[list(cache)].sum(), cache.capacity) for cache in caches(scenario)]
    assert all(used <= capacity for used, capacity in held)
    assert any(used > capacity / 4 for used, capacity in held)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ccsb", "complement", "dgpa", "partition", "shapley", "ufc"])
def test_a_scheme_in_bytes_keeps_its_properties_under_faults(name):
    finding = check(uneven(name, {})[0], trials=3, workers=0)
    assert finding.violation is None, finding


@pytest.mark.parametrize("name", ["partition", "shapley"])
def test_a_scheme_that_weighs_caches_refuses_two_units(name):
    scenario = small(name, {})
    scenario["groups"]["more"] = {"role": "helper", "count": 1, "cache": "2kB", "protocols": [name]}
    with pytest.raises(InputError, match="some count files and some bytes"):
        run(scenario)


def test_s3fifo_is_refused_where_it_could_store_nothing():
    with pytest.raises(InputError, match="under a tenth of its cache"):
        run(small("s3fifo", {}, file_bytes=1000))


def test_a_budget_passes_over_files_that_are_too_large():
    library = Catalogue(5, np.array([6, 5, 3, 20, 1]))
    assert Budget(10, library).fill(range(5)) == [0, 2, 4]
    assert Budget(10, library).latest([0, 1, 2, 3, 4]) == [1, 2, 4]
    assert [Budget(capacity, library).files for capacity in (0, 1, 10, 1000)] == [0, 1, 2, 5]


@pytest.mark.parametrize("name", ["arc", "gdsf", "geographic", "s3fifo", "sieve", "ufc"])
def test_a_cache_in_bytes_resumes_from_a_checkpoint(name, tmp_path):
    scenario, _ = uneven(name, {})
    if name == "s3fifo":
        scenario["library"] |= {"files": 200, "file_size": 150, "zipf": 0.3}
    unbroken = run(scenario, workers=0)
    duration_s = unbroken.summary["duration_s"]
    assert not start(scenario, tmp_path, duration_s / 2, record="requests", stop_s=0.6 * duration_s, workers=1).complete
    assert carry_on(tmp_path, workers=2).summary["digest"] == unbroken.summary["digest"]
