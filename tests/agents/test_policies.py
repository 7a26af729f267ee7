import csv
import gzip
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from d2demu.agents.policies import Fifo, Lfu, Lru, Popular, RandomReplacement
from d2demu.runs import Emulation, run
from support import real

requests = st.lists(st.integers(0, 7), max_size=60)


def hits(policy, files):
    return [policy.request(file) for file in files]


@pytest.mark.parametrize(
    ("policy", "capacity", "expected"), [(Lru, 50, 2862), (Lru, 500, 32528), (Fifo, 50, 2765), (Fifo, 500, 30098)]
)
def test_movielens_gives_the_published_hit_counts(policy, capacity, expected):
    with gzip.open(real("requests/ml-latest-small/ratings.csv.gz"), "rt") as stream:
        rows = sorted(csv.DictReader(stream), key=lambda row: int(row["timestamp"]))
    assert sum(hits(policy(capacity), [int(row["movieId"]) for row in rows])) == expected


@given(requests, st.integers(0, 4))
def test_lru_hits_exactly_when_the_stack_distance_fits(files, capacity):
    def recent(place):
        return list(dict.fromkeys(reversed(files[:place])))[:capacity]

    assert hits(Lru(capacity), files) == [file in recent(place) for place, file in enumerate(files)]


@given(requests, st.integers(1, 4))
def test_popular_holds_the_most_requested_files(files, capacity):
    policy = Popular(capacity)
    hits(policy, files)
    counts = sorted(map(files.count, set(files)), reverse=True)
    assert sorted(map(files.count, policy.held), reverse=True) == counts[:capacity]


def test_lfu_drops_the_least_used_file_and_among_equals_the_oldest():
    policy = Lfu(3)
    hits(policy, [1, 1, 2, 3, 4])
    assert set(policy.held) == {1, 3, 4}


def test_random_replacement_drops_each_file_equally_often():
    def victim(seed):
        policy = RandomReplacement(3, Random(seed))
        hits(policy, [0, 1, 2])
        return policy.admit(3)

    assert np.bincount([victim(seed) for seed in range(900)]) == pytest.approx([300] * 3, abs=45)


@pytest.mark.parametrize(("name", "policy"), [("lru", Lru), ("lfu", Lfu), ("fifo", Fifo), ("popular", Popular)])
def test_an_emulated_node_hits_exactly_when_its_policy_would(name, policy):
    phone = {
        "count": 1,
        "cache": 4,
        "request_every": 1,
        "demand": {"when": "periodic", "phase": 0},
        "protocols": [name],
    }
    groups = {"phone": phone, "cell": {"role": "base_station"}}
    frame = run({"duration": 300, "library": {"files": 12}, "groups": groups}).requests()
    assert frame.served.eq("self").tolist() == hits(policy(4), frame.file)


def test_one_emulated_lru_node_agrees_with_ches_approximation():
    files, capacity = 1000, 50
    popularity = np.arange(1, files + 1) ** -0.8
    popularity /= popularity.sum()
    age = brentq(lambda t: (1 - np.exp(-popularity * t)).sum() - capacity, 1, 1e6)
    scenario = {
        "duration": 20_000 * 60,
        "radio": {"discovery": "link"},
        "results": {"warm_up": "10h"},
        "groups": {"phone": {"count": 1, "cache": capacity, "request_every": 60}, "cell": {"role": "base_station"}},
    }
    summary = Emulation(scenario).result().summary
    assert summary["offloading"] == pytest.approx(popularity @ (1 - np.exp(-popularity * age)), abs=0.01)
