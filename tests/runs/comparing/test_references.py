"""The references, against brute force, a linear solver, and the emulator."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, kron, vstack

from d2demu.agents import Protocol
from d2demu.runs import load_scenario, run
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.comparing.coverage import Coverage, coverage_of
from d2demu.runs.study.comparing.measures import measure_references
from d2demu.runs.study.comparing.references import (
    coded_offloading_of,
    coded_placement,
    greedy_placement,
    offloading_of,
    upper_bound,
)


def drawn(seed, devices, files, rows, most, common):
    rng = np.random.default_rng(seed)
    reach = rng.random((rows, devices)) < 0.45
    reach[np.arange(rows), rng.integers(0, devices, rows)] = True
    wanted = np.outer(np.arange(1, files + 1) ** -0.8, rng.random(rows)) if common else rng.random((files, rows)) ** 3
    return Coverage(csr_array(reach.astype(float)), wanted / wanted.sum(), rng.integers(0, most + 1, devices))


def by_hand(problem, placement):
    rows = [np.flatnonzero(row) for row in problem.reach.toarray()]
    return sum(problem.wanted[f, r] for r, row in enumerate(rows) for f in {f for i in row for f in placement[i]})


def brute_force(problem):
    choices = [combinations(range(len(problem.wanted)), room) for room in problem.capacities]
    return max(by_hand(problem, placement) for placement in product(*choices))


def in_bytes(problem, seed):
    """Return the problem with sizes, and with caches in bytes at most devices."""
    rng = np.random.default_rng(seed)
    counts_bytes = rng.random(len(problem.capacities)) < (0.7, 1)[seed % 2]
    capacities = np.where(counts_bytes, 7 * problem.capacities, problem.capacities)
    return replace(
        problem, capacities=capacities, sizes=rng.integers(1, 17, len(problem.wanted)), in_bytes=counts_bytes
    )


def rooms_by_hand(problem):
    rooms = np.ones((len(problem.wanted), len(problem.capacities)))
    if problem.sizes is not None:
        rooms[:, problem.in_bytes] = problem.sizes[:, None]
    return rooms


def relaxation(problem):
    (files, rows), devices = problem.wanted.shape, len(problem.capacities)
    covered = hstack([-kron(eye_array(files), problem.reach), eye_array(files * rows)])
    stored = hstack(
        [*(csr_array(np.diag(rooms)) for rooms in rooms_by_hand(problem)), csr_array((devices, files * rows))]
    )
    costs, limits = np.r_[np.zeros(files * devices), -problem.wanted.ravel()], np.zeros(files * rows)
    return -linprog(costs, vstack([covered, stored]), np.r_[limits, problem.capacities], bounds=(0, 1)).fun


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 4), st.integers(1, 6), st.booleans())
def test_brute_force_lies_between_the_greedy_placement_and_the_bound(seed, devices, files, rows, common):
    problem = drawn(seed, devices, files, rows, 2, common)
    placement, best = greedy_placement(problem), brute_force(problem)
    assert all(len(set(own)) == len(own) <= room for own, room in zip(placement, problem.capacities, strict=True))
    assert offloading_of(problem, placement) == pytest.approx(by_hand(problem, placement))
    assert best / 2 - 1e-12 <= by_hand(problem, placement) <= best + 1e-12 <= upper_bound(problem) + 2e-12


def test_the_three_can_all_differ():
    # Rows are the pairs of a triangle. Two files cannot both be in every pair, but half of each can.
    triangle = Coverage(csr_array(1 - np.eye(3)), np.full((2, 3), 1 / 6), np.ones(3, dtype=int))
    assert (brute_force(triangle), upper_bound(triangle)) == pytest.approx((5 / 6, 1))
    # Greedy gives device 0 the file that device 1 could also have supplied.
    trap = Coverage(csr_array([[1.0, 1], [1, 0]]), np.array([[0.6, 0], [0, 0.4]]), np.ones(2, dtype=int))
    assert (offloading_of(trap, greedy_placement(trap)), brute_force(trap)) == pytest.approx((0.6, 1))


@pytest.mark.parametrize("common", [True, False])
def test_the_bound_is_the_optimum_of_the_relaxation_or_just_above(common):
    problem = drawn(1, 8, 60, 20, 4, common)
    assert relaxation(problem) - 1e-9 <= upper_bound(problem) <= 1.01 * relaxation(problem)


def test_each_greedy_step_takes_the_largest_gain():
    problem = drawn(2, 5, 7, 12, 3, common=False)
    placement = [[] for _ in problem.capacities]
    while moves := [(i, f) for i, own in enumerate(placement) if len(own) < problem.capacities[i] for f in range(7)]:
        tried = {
            (i, f): by_hand(problem, [[*own, f] if k == i else own for k, own in enumerate(placement)])
            for i, f in moves
        }
        device, file = max(tried, key=tried.get)
        placement[device].append(file)
    assert offloading_of(problem, greedy_placement(problem)) == pytest.approx(by_hand(problem, placement))


@pytest.mark.parametrize("seed", range(12))
def test_in_bytes_brute_force_lies_between_the_greedy_placement_and_the_bound(seed):
    problem = in_bytes(drawn(seed, 3, 4, 5, 2, seed % 3), seed)
    subsets = [list(files) for count in range(5) for files in combinations(range(4), count)]
    rooms = zip(rooms_by_hand(problem).T, problem.capacities, strict=True)
    choices = [[files for files in subsets if own[files].sum() <= capacity] for own, capacity in rooms]
    placement, best = greedy_placement(problem), max(by_hand(problem, tried) for tried in product(*choices))
    assert all(own in fitting for own, fitting in zip(placement, choices, strict=True))
    assert best / 2 - 1e-12 <= by_hand(problem, placement) <= best + 1e-12 <= upper_bound(problem) + 2e-12


@pytest.mark.parametrize("seed", range(4))
def test_coded_pieces_fit_and_come_near_the_optimum_of_the_linear_program(seed):
    problem = replace(in_bytes(drawn(seed, 8, 40, 20, 4, seed < 2), seed), pieces=64)
    held, optimum = coded_placement(problem), relaxation(problem)
    assert ((held * rooms_by_hand(problem)).sum(axis=0) <= 64 * problem.capacities).all()
    assert 0.98 * optimum <= coded_offloading_of(problem, held) <= optimum + 1e-9
    assert optimum - 1e-9 <= upper_bound(problem) <= 1.02 * optimum


def test_coding_serves_the_whole_triangle():
    triangle = Coverage(csr_array(1 - np.eye(3)), np.full((2, 3), 1 / 6), np.ones(3, dtype=int), pieces=2)
    assert coded_placement(triangle).tolist() == [[1, 1, 1], [1, 1, 1]]


@pytest.mark.parametrize(("coded", "share"), [(False, 0), (True, 0.75)])
def test_three_helpers_with_a_quarter_of_a_file_each_serve_three_quarters_if_it_is_coded(coded, share):
    groups = {"helpers": {"role": "helper", "count": 3, "cache": "250B"}, "user": {"count": 1, "request_every": 1}}
    library = {"files": 1, "file_size": "1kB", "pieces": 4, "coded": coded}
    table = {"duration": 9, "world": {"area": [5, 5]}, "library": library, "groups": groups}
    greedy, bound = measure_references(1, table, ".", ())
    assert (greedy["offloading"], greedy["net_offloading"]) == (0, pytest.approx(share))
    assert bound["net_offloading"] == pytest.approx(0.75, abs=0.005)


class Fixed(Protocol):
    def start(self):
        self.cache.put(self.id % 4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fetching.deadline": 12, "groups.users.presence": {"model": "churn", "on": 30, "off": 10}},
        {"fetching.max_hops": 2, "groups.users.selfish": 0.3, "results.warm_up": 20},
        {"groups.users.deadline": 8, "social": {"ties": {"model": "random", "probability": 0.4}, "serve": "friends"}},
    ],
    ids=["at once", "deadline and churn", "relays and selfish", "friends"],
)
def test_a_placement_offloads_in_the_emulator_what_the_problem_says(changes):
    # Each user asks for one file only, so the expectation is exact.
    users = {"count": 14, "cache": 1, "request_every": 4, "demand": {"model": "tastes", "top": 1}, "protocols": [Fixed]}
    scenario = {
        "duration": 80,
        "world": {"area": [110, 110]},
        "radio": {"discovery": "link", "latency": "10us"},
        "library": {"files": 4, "file_size": 10},
        "groups": {"users": users | {"mobility": {"model": "waypoint", "speed": 2}}, "cell": {"role": "base_station"}},
    }
    emulated = run(scenario, workers=0, overrides=changes, record="summary").summary
    problem = coverage_of(ResolvedScenario(load_scenario(scenario, changes)))
    assert emulated["served"]["peer"] > 10 < emulated["served"]["backhaul"]
    expected = offloading_of(problem, [*([device % 4] for device in range(14)), []])
    assert expected == pytest.approx(emulated["offloading"], abs=1e-9)
