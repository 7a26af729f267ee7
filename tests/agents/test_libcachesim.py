"""The policies against libCacheSim, request by request."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from d2demu.agents.policies import Arc, Fifo, Gdsf, Lru, S3Fifo, Sieve
from d2demu.runs import run
from d2demu.world.demand.library import Catalogue

PEERS = {
    "lru": (Lru, "LRU"),
    "fifo": (Fifo, "FIFO"),
    "arc": (Arc, "ARC"),
    "s3fifo": (S3Fifo, "S3FIFO"),
    "sieve": (Sieve, "Sieve"),
    "gdsf": (Gdsf, "GDSF"),
}


def generated_log(seed, requests):
    """Return a capacity, sizes and requests. Sizes go beyond the capacity, or are round, or equal. Demand drifts."""
    rng = np.random.default_rng(seed)
    count, capacity = int(rng.choice([30, 200, 1500])), int(rng.choice([1000, 20_000, 10**6]))
    sizes = [
        rng.lognormal(np.log(capacity / 100), 2, count),
        rng.pareto(0.9, count) * capacity / 200,
        rng.choice([1, 2, 5, 10, 50, 100, 200], count, p=[0.3, 0.3, 0.2, 0.1, 0.04, 0.03, 0.03]) * capacity // 100,
        np.full(count, capacity // rng.choice([11, 25, 100])),
        rng.uniform(1, capacity / 8, count),
    ][seed % 5]
    weights = np.arange(1, count + 1) ** -rng.uniform(0.4, 1.3)
    files = rng.choice(count, requests, p=weights / weights.sum()) + np.arange(requests) // rng.choice([50, requests])
    scan = int(rng.integers(requests))
    files[scan : scan + requests // 10] = np.arange(len(files[scan : scan + requests // 10]))
    return capacity, np.clip(sizes, 1, 10 * capacity).astype(np.int64), (files % count).tolist()


@pytest.fixture(scope="module")
def peer_hits():
    def ask(name, capacity, sizes, files):
        requests = [(file, int(sizes[file])) for file in files]
        print(json.dumps([PEERS[name][1], capacity, requests]), file=peer.stdin, flush=True)
        return json.loads(peer.stdout.readline())

    command = [sys.executable, "-P", Path(__file__).with_name("libcachesim_peer.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        yield ask


@pytest.mark.parametrize(
    "seeds", [range(10), pytest.param(range(10, 110), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("name", PEERS)
def test_a_policy_in_bytes_hits_exactly_when_libcachesim_does(name, seeds, peer_hits):
    for seed in seeds:
        capacity, sizes, files = generated_log(seed, 2500)
        policy = PEERS[name][0](capacity).in_bytes(Catalogue(len(sizes), sizes))
        assert list(map(policy.request, files)) == peer_hits(name, capacity, sizes, files), seed
        assert policy.free == capacity - sizes[list(policy.held)].sum() >= 0


@pytest.mark.parametrize("name", PEERS)
def test_a_policy_in_files_hits_as_libcachesim_does_with_sizes_of_one(name, peer_hits):
    _, sizes, files = generated_log(1, 2500)
    assert list(map(PEERS[name][0](20).request, files)) == peer_hits(name, 20, np.ones_like(sizes), files)


@pytest.mark.parametrize("name", PEERS)
def test_one_device_on_a_log_with_sizes_hits_exactly_when_libcachesim_does(name, tmp_path, peer_hits):
    capacity, sizes, files = generated_log(2, 600)
    rows = [f"{10 * number},u,f{file},{sizes[file]}" for number, file in enumerate(files)]
    (tmp_path / "log.csv").write_text("\n".join(["time,user,file,size", *rows]))
    scenario = {
        "duration": 10 * len(files) + 10,
        "radio": {"discovery": "link"},
        "library": {"requests": {"file": str(tmp_path / "log.csv"), "map_times": "own"}},
        "groups": {
            "phone": {"count": 1, "cache": f"{capacity}B", "protocols": [name]},
            "cell": {"role": "base_station"},
        },
    }
    served = run(scenario).requests().served
    assert served.eq("self").tolist() == peer_hits(name, capacity, sizes, files)
    assert sizes[files].max() > capacity
    assert set(served) == {"self", "backhaul"}
