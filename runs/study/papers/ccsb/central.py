"""Algorithm 1 worked out centrally, for runs of the paper's 6,000 slots.

It takes its moves, requests and draws from the emulator's own world and streams, and sends no message. So it gives the
hits of the emulation with the same seed, at a small part of the cost. The study checks that it does.
"""

from collections.abc import Mapping, Sequence
from random import Random

import numpy as np
import pandas as pd

from d2demu.agents.protocols.ccsb.formulas import explore
from d2demu.agents.protocols.ccsb.params import CcsbParams
from d2demu.agents.protocols.ccsb.station import CcsbStation
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.papers.ccsb.measures import POLICIES, course, sizes
from d2demu.world.demand.social_groups import GroupRequests
from d2demu.world.streams import Floats, Ints, derive


class _Means:
    """The sample means of P, Q and D in one view of who acts."""

    def __init__(self, types: int, cells: int, files: int) -> None:
        self.moves, self.asked = np.zeros((types, cells, cells)), np.zeros((types, files))
        self.present, self.requests = np.zeros(types), np.zeros(types)

    def learn(self, kinds: Ints, origins: Ints, destinations: Ints, asking: Ints, files: Ints) -> None:
        np.add.at(self.moves, (kinds, origins, destinations), 1)
        np.add.at(self.asked, (asking, files), 1)
        self.present += np.bincount(kinds, minlength=len(self.present))
        self.requests += np.bincount(asking, minlength=len(self.present))

    def estimates(self) -> tuple[Floats, Floats, Floats]:
        traffic = np.where(self.present > 0, self.requests / self.present.clip(min=1), 1.0)
        return _shares(self.moves), _shares(self.asked), traffic


def _shares(counts: Floats) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(totals > 0, counts / totals.clip(min=1), 1 / counts.shape[-1]))


def _values(moves: Floats, tastes: Floats, kinds: Ints, origins: Ints, traffic: Floats | Ints) -> Floats:
    """Return (8) by cell and file, for actors of these types, in these cells and with this traffic."""
    return np.asarray((moves[kinds, origins] * traffic[:, None]).T @ tastes[kinds])


def slots(seed: int, world: Mapping[str, object], thetas: Sequence[float]) -> pd.DataFrame:
    """Return the `course` of every policy and cache size, in the bundled scenario with the overrides `world`."""
    scenario = load_scenario("ccsb", world, seed)
    resolved, params = ResolvedScenario(scenario), CcsbParams.model_validate(scenario.protocols["ccsb"])
    demand, epsilon = resolved.demand["phones"], params.epsilon
    assert isinstance(demand, GroupRequests)
    users, habits, stations = demand.ahead, demand.habits, resolved.site.stations
    (types, files), cells, own = habits.tastes.shape, len(stations), users.own_type
    as_groups, as_users, popularity = _Means(types, cells, files), _Means(types, cells, files), np.zeros((cells, files))
    counts = sizes(thetas)
    places = np.array(counts)

    def draws(name: str, shape: tuple[int, ...]) -> Floats:
        """Return what each station's own `draws` gives in this slot."""
        keys = (derive(seed, "protocol", CcsbStation.__name__, station, name, users.slot) for station in stations)
        return np.array([np.random.default_rng(Random(key).getrandbits(64)).random(shape) for key in keys])

    held = np.zeros((len(POLICIES), len(places), cells, files), dtype=np.bool_)
    requests, hits, refills, largest = [], [], [], []
    for _ in range(round(resolved.duration_s / params.slot)):
        batch = demand.next_batch()
        kinds, origins, leads = users.acting_type, users.origin, users.leader == np.arange(len(own))
        (moves, tastes, group_traffic), (own_moves, own_tastes, traffic) = as_groups.estimates(), as_users.estimates()
        values = {
            "Oracle": _values(habits.moves, habits.tastes, kinds, origins, habits.traffic[own]),
            "CCSB": _values(moves, tastes, kinds, origins, traffic[own]),
            "CCSB, printed": _values(moves, tastes, kinds[leads], origins[leads], group_traffic[kinds[leads]]),
            "PMAC": _values(own_moves, own_tastes, own, origins, traffic[own]),
            "MPC": popularity,
            "Random": draws("random", (files,)),
        }
        rankings = np.argsort(-np.array([values[policy] for policy in POLICIES]).round(9), kind="stable")
        before, held = held, rankings.argsort()[:, None] < places[:, None, None]
        coins = draws("explore", (files, 2))
        for row, keys in enumerate(POLICIES.values()):
            if keys["policy"] in ("ccsb", "pmac"):
                held[row], printed = False, keys.get("reading") == "printed"
                for column, cell in np.ndindex(len(places), cells):
                    chosen = explore(rankings[row, cell], counts[column], epsilon, coins[cell], repeats=printed)
                    held[row, column, cell].put(chosen, True)
        asked = np.bincount(users.destination[batch.agent] * files + batch.file, minlength=cells * files)
        requests.append(len(batch.file))
        hits.append(held.reshape(-1, cells * files).astype(np.float32) @ asked.astype(np.float32))
        refills.append((held & ~before).sum(axis=(2, 3)).ravel())
        largest.append(np.bincount(users.leader).max())
        popularity += asked.reshape(cells, files)
        as_groups.learn(kinds[leads], origins[leads], users.destination[leads], kinds[batch.agent], batch.file)
        as_users.learn(own, origins, users.destination, own[batch.agent], batch.file)
    table = course(np.array(requests), np.array(hits, dtype=np.int64), np.array(refills), thetas)
    return table.assign(largest_group=np.mean(largest))
