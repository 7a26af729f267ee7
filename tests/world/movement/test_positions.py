import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.world.errors import InputError
from d2demu.world.movement import Motion
from d2demu.world.movement.positions import AgentPositions


class Formula(Motion):
    def __init__(self, formula):
        self.formula = formula

    def positions(self, time_s):
        return self.formula(time_s)

    def facts(self, index, time_s):
        return {"index": index}


def eastwards():
    field = AgentPositions(4)
    field.add(range(1, 4), Formula(lambda t: [[t, 0], [t, 10], [np.nan, np.nan]]))
    return field


def test_an_order_starts_where_the_agent_is_and_ends_its_model():
    field = eastwards()
    field.positions(0)
    field.order(1, 2.5, (2.5, 8), 2)
    np.testing.assert_array_equal(field.positions(4), [[np.nan] * 2, [2.5, 3], [4, 10], [np.nan] * 2])
    assert field.positions(100)[1].tolist() == [2.5, 8]
    assert (field.facts(0, 100), field.facts(1, 100), field.facts(2, 100)) == ({}, {}, {"index": 1})


def test_an_order_does_not_bring_back_an_absent_agent():
    field = eastwards()
    field.order(3, 1, (5, 5), None)
    assert np.isnan(field.positions(2)[3]).all()


def test_an_order_that_comes_late_is_an_error_and_not_a_different_path():
    field = eastwards()
    field.positions(2)
    with pytest.raises(ValueError, match="cannot go back"):
        field.order(1, 1.5, (5, 5), 1)


ORDERS = st.tuples(st.integers(0, 1), st.tuples(*[st.integers(0, 6)] * 2), st.sampled_from([None, 0.5, 3]))


@given(st.lists(st.none() | ORDERS, max_size=40))
def test_orders_agree_with_stepping_by_hand_and_moving_says_when_to_look(make, script):
    field = AgentPositions(2)
    field.add(range(2), make.start("static", 2, placement={"model": "points", "at": [0, 0]}))
    here, goals, seen = np.zeros((2, 2)), {}, None
    for second, order in enumerate(script + [None] * 20):
        if order:
            agent, target, speed = order
            field.order(agent, second, target, speed)
            goals[agent] = np.array(target), speed or math.inf
            if speed is None:
                here[agent] = target
        if field.moving:
            seen = field.positions(second)
        np.testing.assert_allclose(seen, here, atol=1e-9)
        for agent, (target, speed) in goals.items():
            way = target - here[agent]
            here[agent] += way * min(1, speed / max(np.linalg.norm(way), 1e-12))
    assert not field.moving


def test_replacing_a_slow_order_lets_the_field_come_to_rest(make):
    field = AgentPositions(1)
    field.add(range(1), make.start("static", 1))
    field.order(0, 0, (5000, 0), 0.001)
    field.order(0, 1, (7, 7), None)
    assert field.positions(1).tolist() == [[7, 7]]
    assert not field.moving


@pytest.mark.parametrize(("target", "speed"), [((math.nan, 0), 1), ((0, 0), 0), ((0, 0), -1), ((0, 0), math.nan)])
def test_an_impossible_order_is_refused(target, speed):
    with pytest.raises(ValueError, match="cannot move"):
        eastwards().order(1, 0, target, speed)


@pytest.mark.parametrize(("answer", "message"), [([1, 2], r"shape \(2, 2\)"), ([[1, 2], [np.inf, 0]], "infinity")])
def test_a_wrong_answer_from_ones_own_model_is_named(answer, message):
    field = AgentPositions(2)
    field.add(range(2), Formula(lambda _: answer))
    with pytest.raises(InputError, match=f"Formula.positions.*{message}"):
        field.positions(0)
