from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.agents.coordination import DemandEstimate


@given(st.lists(st.integers(0, 9)))
def test_shares_are_relative_frequencies(files):
    estimate = DemandEstimate()
    for file in files:
        estimate.observe(file)
    assert dict(estimate.top()) == pytest.approx({file: count / len(files) for file, count in Counter(files).items()})
    assert estimate.probability(10) == 0


@pytest.mark.parametrize("start_s", [0, 635, 1e6])
def test_a_request_counts_half_after_a_half_life(start_s):
    estimate = DemandEstimate(half_life_s=10)
    estimate.observe(1, start_s)
    estimate.observe(2, start_s + 10)
    assert estimate.probability(1) == pytest.approx(1 / 3)


def test_ties_go_to_the_file_seen_last_and_the_rarest_are_forgotten():
    estimate = DemandEstimate(limit=4)
    for file in (7, 7, 0, 1, 3, 2):
        estimate.observe(file)
    assert [file for file, _ in estimate.top()] == [7, 2, 3]


def test_an_estimate_is_outgrown_when_its_requests_have_doubled():
    estimate, marks = DemandEstimate(), []
    for _ in range(20):
        estimate.observe(0)
        if estimate.outgrown:
            estimate.mark()
            marks.append(estimate.observed)
    assert marks == [1, 2, 4, 8, 16]
