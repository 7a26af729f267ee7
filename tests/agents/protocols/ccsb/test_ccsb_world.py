import numpy as np
import pytest
from scipy.stats import chi2

from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.movement.social_groups import GroupMoves

FEW = {
    "library.files": 6,
    "groups.phones.count": 12,
    "groups.phones.mobility.types": 3,
    "groups.phones.mobility.thresholds": [0.5, 0.8, 1.0],
    "groups.cells.count": 3,
    "groups.cells.cache": 2,
}


def assert_drawn_from(counts, chances):
    expected = counts.sum(axis=-1, keepdims=True) * chances
    seen = expected > 0
    freedom = seen.sum() - seen.any(axis=-1).sum()
    assert chi2.sf(((counts - expected)[seen] ** 2 / expected[seen]).sum(), freedom) > 1e-3


@pytest.mark.parametrize("tastes", ["zipf", "uniform"])
def test_users_bring_their_own_traffic_and_take_on_their_flocks_moves_and_taste(tastes):
    resolved = ResolvedScenario(load_scenario("ccsb", FEW | {"groups.phones.demand.tastes": tastes}, 3))
    requests, field = resolved.demand["phones"], resolved.world.geography.movement
    habits, migration = (
        requests.habits,
        GroupMoves(resolved.scenario.groups["phones"].mobility, resolved.crowd("phones")),
    )
    moves, asked = np.zeros((3, 3, 3)), np.zeros((3, 6))
    for slot in range(400):
        migration.advance(slot)
        batch, kinds = requests.next_batch(), migration.acting_type
        before, after = (field.facts(0, slot + phase)["cell"] for phase in (0.39, 0.4))
        moves[kinds[0], before, after] += 1
        np.add.at(asked, (kinds[batch.agent], batch.file), 1)
        assert set(batch.time_us) == {slot * 1_000_000 + 600_000}
        np.testing.assert_array_equal(np.bincount(batch.agent), habits.traffic[migration.own_type])
        np.testing.assert_array_equal(requests.popularity(0, slot + 0.6), habits.tastes[kinds[0]])
    assert_drawn_from(moves, habits.moves)
    assert_drawn_from(asked, habits.tastes)


def test_given_matrices_are_followed_and_a_user_knows_nothing_of_them():
    onwards = [[[0, 1, 0], [0, 0, 1], [1, 0, 0]]] * 3
    field = ResolvedScenario(
        load_scenario("ccsb", FEW | {"groups.phones.mobility.matrices": onwards}, 1)
    ).world.geography.movement
    facts = [field.facts(5, slot) for slot in range(7)]
    assert (np.diff([known["cell"] for known in facts]) % 3 == 1).all()
    assert set(facts[0]) == {"type", "cell", "station", "threshold"}
