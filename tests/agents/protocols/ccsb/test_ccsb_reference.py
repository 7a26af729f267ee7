"""The emulation against a centralised Algorithm 1, which shares only the history and the keyed draws with it."""

import math
from random import Random

import networkx as nx
import numpy as np
import pytest

from d2demu.agents.protocols.ccsb import CcsbStation
from d2demu.agents.protocols.ccsb.learning import AS_GROUP, AS_USER
from d2demu.runs import Emulation
from d2demu.world.streams import derive

USERS, TYPES, FILES, SIZE, SLOTS, EPSILON = 24, 6, 30, 7, 20, 0.3
THRESHOLDS = (0.5, 0.7, 1.0)
CELLS = range(3)
SETTINGS = {
    "duration": SLOTS,
    "library.files": FILES,
    "groups.phones.count": USERS,
    "groups.phones.mobility.types": TYPES,
    "groups.phones.mobility.thresholds": THRESHOLDS,
    "groups.phones.demand.traffic": [1, 4],
    "groups.cells.count": len(CELLS),
    "groups.cells.cache": SIZE,
    "protocols.ccsb.epsilon": EPSILON,
}
PLANS = [{"policy": policy} for policy in ("ccsb", "oracle", "pmac", "mpc", "random")] + [{"reading": "printed"}]


def true_groups(w, types, cells):
    graph = nx.empty_graph(USERS)
    for x in range(USERS):
        for y in range(x):
            if cells[x] == cells[y] and min(w[x, y], w[y, x]) >= THRESHOLDS[cells[x]]:
                graph.add_edge(x, y)
    groups = []
    for members in sorted(map(sorted, nx.connected_components(graph))):
        influence = w[np.ix_(members, members)].sum(axis=0) if len(members) > 1 else [1]
        groups.append((members, math.ceil(np.average(types[members], weights=influence) - 0.5 - 1e-9)))
    return groups


def shares(counts):
    counts = np.where(counts.sum(axis=-1, keepdims=True) > 0, counts, 1)
    return counts / counts.sum(axis=-1, keepdims=True)


class Centre:
    def __init__(self, plan, seed, types, habits):
        self.policy, self.printed = plan.get("policy", "ccsb"), "reading" in plan
        self.seed, self.types, self.habits = seed, types, habits
        self.moves, self.asked = np.zeros((TYPES, 3, 3)), np.zeros((TYPES, FILES))
        self.seen, self.requests, self.popular = np.zeros(TYPES), np.zeros(TYPES), np.zeros((3, FILES))

    def means(self):
        if self.policy == "oracle":
            return self.habits.moves, self.habits.tastes, self.habits.traffic
        traffic = np.where(self.seen > 0, self.requests / np.maximum(self.seen, 1), 1)
        return shares(self.moves), shares(self.asked), traffic

    def actors(self, groups):
        return [([user], self.types[user]) for user in range(USERS)] if self.policy == "pmac" else groups

    def draws(self, cell, *key):
        bits = Random(derive(self.seed, "protocol", "CcsbStation", USERS + cell, *key)).getrandbits(64)
        return np.random.default_rng(bits)

    def place(self, slot, here, groups, cells):
        p, q, d = self.means()
        value = sum(
            p[kind, cells[members[0]], here] * q[kind] * (d[kind] if self.printed else d[self.types[members]].sum())
            for members, kind in self.actors(groups)
        )
        value = {"mpc": self.popular[here], "random": self.draws(here, "random", slot).random(FILES)}.get(
            self.policy, value
        )
        best = sorted(range(FILES), key=lambda file: (-round(value[file], 9), file))[:SIZE]
        pool, cache = [file for file in range(FILES) if file not in best], set()
        for a, b in self.draws(here, "explore", slot).random((SIZE, 2)):
            if self.policy in ("ccsb", "pmac") and a < EPSILON:
                cache.add(file := pool[int(b * len(pool))])
                if not self.printed:
                    pool.remove(file)
            else:
                cache.add(best.pop(0))
        return cache

    def learn(self, groups, before, after, files):
        for members, kind in self.actors(groups):
            self.moves[kind, before[members[0]], after[members[0]]] += 1
            self.seen[kind] += self.printed
            for user in members:
                self.seen[self.types[user]] += not self.printed
                self.requests[kind if self.printed else self.types[user]] += len(files[user])
                np.add.at(self.asked[kind], files[user], 1)
                np.add.at(self.popular[after[user]], files[user], 1)


@pytest.mark.parametrize(("seed", "plan"), list(enumerate(PLANS)), ids=str)
def test_groups_estimates_caches_and_hits_equal_a_centralised_algorithm(seed, plan):
    chosen = {f"protocols.ccsb.{key}": value for key, value in plan.items()}
    history = Emulation("ccsb", seed=seed, overrides=SETTINGS | {"protocols.ccsb.shadows": PLANS}).result()
    asked = history.requests().groupby([history.requests()["time"].astype(int), "agent"])["file"].agg(list)
    emulation = Emulation("ccsb", seed=seed, overrides=SETTINGS | chosen)
    emulation.run_until(0.05)
    phones = [emulation.agent(user).protocols[0] for user in range(USERS)]
    stations = [emulation.agent(USERS + cell).protocol(CcsbStation) for cell in CELLS]
    w = np.array([[phone.ties.get(other, 0) for other in range(USERS)] for phone in phones])
    types = np.array([phone.facts["type"] for phone in phones])
    centre, hits, largest = Centre(plan, seed, types, stations[0].true_habits()), 0, 0

    for slot in range(SLOTS):
        emulation.run_until(slot + 0.35)
        before = [phone.station - USERS for phone in phones]
        groups = true_groups(w, types, before)
        largest = max(largest, *(len(members) for members, _ in groups))
        caches = [centre.place(slot, cell, groups, before) for cell in CELLS]
        for station in stations:
            told = [(list(group.members), group.user_type) for cell in CELLS for group in station.groups_by_cell[cell]]
            assert sorted(told) == groups
            assert set(station.cache) == caches[station.cell]
        if centre.policy in ("ccsb", "pmac"):
            assert_estimates(stations[slot % 3].estimates, centre)
        emulation.run_until(slot + 0.9)
        after = [phone.station - USERS for phone in phones]
        assert all(len({after[user] for user in members}) == 1 for members, _ in groups)
        centre.learn(groups, before, after, asked[slot])
        hits += sum(file in caches[after[user]] for user in range(USERS) for file in asked[slot][user])

    result, shadows = emulation.result(), history.records("ccsb_slot")
    assert largest > 2
    assert result.summary["served"]["edge"] == result.records("ccsb_slot")["hits"].sum() == hits
    assert not result.records("ccsb_slot")["degraded"].any()
    place = PLANS.index(plan)
    assert shadows["shadow_hits"].str[place].sum() == hits
    assert shadows["shadow_refills"].str[place].sum() * 1000 == result.summary["file_bytes"]["backhaul"]["refill"]


def assert_estimates(estimates, centre):
    p, q, d = centre.means()
    view = AS_USER if centre.policy == "pmac" else AS_GROUP
    moves = [[[estimates.move_chance(view, k, i, j) for j in CELLS] for i in CELLS] for k in range(TYPES)]
    np.testing.assert_array_equal(moves, p)
    np.testing.assert_array_equal(estimates.tastes(view, range(TYPES)), q)
    assert [estimates.traffic(AS_GROUP if centre.printed else AS_USER, k) for k in range(TYPES)] == d.tolist()
