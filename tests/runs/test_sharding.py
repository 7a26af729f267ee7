"""Which agents each worker holds, and how many workers a run gets if the user leaves that open."""

import math
from collections import Counter

import numpy as np
import pytest

from d2demu.runs import load_scenario
from d2demu.runs.launch import sharding
from d2demu.runs.launch.sharding import assign_agents, busy_workers
from d2demu.runs.scenario.resolved import ResolvedScenario


def phones(count, request_every, stations=1, duration=60):
    """Return phones with 20 neighbours each. The stations have the last ids."""
    side_m = math.sqrt(count * math.pi * 25**2 / 20)
    groups = {"phones": {"count": count, "cache": 10, "request_every": request_every, "protocols": ["lru"]}}
    groups |= {"cells": {"role": "base_station", "count": stations, "placement": "grid"}} if stations else {}
    table = {"duration": duration, "world": {"area": [side_m, side_m]}, "radio": {"range": 25}, "groups": groups}
    return ResolvedScenario(load_scenario(table))


@pytest.mark.parametrize(("request_every", "stations"), [(60, 1), (0.1, 0), (0.1, 4)])
def test_workers_get_as_many_devices_unless_one_has_much_more_to_answer(request_every, stations):
    assert Counter(assign_agents(phones(1000, request_every, stations), 2)[:1000]) == {0: 500, 1: 500}


def test_where_requests_are_most_of_the_work_the_worker_of_a_lone_station_gets_fewer_devices():
    resolved = phones(1000, 0.1)
    *devices, station = assign_agents(resolved, 2)
    # The station has a fifth of the work, so its worker needs 3/8 of the other four fifths to have half.
    assert Counter(devices) == {station: 375, 1 - station: 625}
    along = np.ptp(resolved.origins, axis=0).argmax()
    assert [devices[agent] for agent in np.argsort(resolved.origins[:1000, along])] == sorted(devices)


def test_among_many_workers_a_busy_station_has_one_to_itself():
    *devices, station = assign_agents(phones(700, 0.1), 8)
    assert Counter(devices) == {worker: 100 for worker in range(8) if worker != station}


@pytest.mark.parametrize("seed", range(20))
def test_every_agent_has_a_worker_however_few_there_are(seed):
    random = np.random.default_rng(seed)
    count, stations, workers = (int(random.integers(least, most)) for least, most in ((1, 30), (0, 6), (1, 40)))
    owner = assign_agents(phones(count, 10 ** random.uniform(-2, 2), stations), workers)
    assert len(owner) == count + stations
    assert set(owner) <= set(range(workers))


@pytest.mark.parametrize(
    ("count", "duration", "cores", "expected"),
    [(20_000, 60, 2, 2), (20_000, 60, 1, 0), (20_000, 1, 2, 0), (1000, 3600, 64, 0)],
    ids=["large", "one core", "too short to repay the start", "too little in a round"],
)
def test_workers_are_chosen_only_where_they_pay(monkeypatch, count, duration, cores, expected):
    monkeypatch.setattr(sharding, "usable_cores", lambda: cores)
    assert busy_workers(phones(count, 60, duration=duration)) == expected


def test_a_small_world_stays_in_one_process_however_long_and_quiet_it_is(monkeypatch):
    monkeypatch.setattr(sharding, "usable_cores", lambda: 2)
    assert busy_workers(phones(300, 3600, duration=86_400)) == 0


def test_a_large_machine_is_not_filled_with_workers_that_only_add_turns(monkeypatch):
    monkeypatch.setattr(sharding, "usable_cores", lambda: 128)
    assert 2 <= busy_workers(phones(20_000, 60)) <= 8
