import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from d2demu.runs import InputError
from d2demu.runs.study.intervals import curve, gain_interval, mean_interval, means, paired_interval, sample


def draws(seed, n):
    rng = np.random.default_rng(seed)
    shared = rng.normal(10, 1, n)
    return pd.Series(1.2 * shared + rng.normal(0, 0.3, n)), pd.Series(shared)


@given(st.integers(0, 999), st.integers(2, 40))
def test_intervals_on_means_and_paired_differences_equal_scipys(seed, n):
    a, b = draws(seed, n)
    one, paired = mean_interval(a), paired_interval(a, b[::-1])
    assert (one.low, one.high) == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
    assert (paired.low, paired.high) == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


@given(st.integers(0, 999), st.integers(4, 40))
def test_a_gains_interval_ends_where_a_paired_t_test_starts_to_reject_it(seed, n):
    a, b = draws(seed, n)
    found = gain_interval(a, b)
    assert found.mean == pytest.approx(a.mean() / b.mean() - 1)
    assert [stats.ttest_rel(a, (1 + end) * b).pvalue for end in (found.low, found.high)] == pytest.approx([0.05] * 2)


def test_a_gain_over_a_baseline_that_may_be_zero_has_no_interval():
    assert math.isnan(gain_interval(pd.Series([1.0, 2, 3]), pd.Series([-1.0, 0.5, 1])).low)


def test_missing_values_are_not_counted_and_one_value_has_no_interval():
    assert mean_interval([1, math.nan, 3]).n == 2
    assert paired_interval(pd.Series({1: 5.0, 2: 7.0}), pd.Series({2: 1.0, 3: 0.0})).mean == 6
    assert math.isnan(mean_interval([4]).low)


TABLE = pd.DataFrame({"x": [2, 2, 2, 1, 1, 1], "seed": [7, 8, 9] * 2, "y": [4, 6, 11, 1, None, 2]})


def test_means_by_group_equal_scipys():
    found = means(TABLE, "y", ["x"])
    assert found[["x", "n"]].to_numpy().tolist() == [[2, 3], [1, 2]]
    for row, values in zip(found.itertuples(), ([4, 6, 11], [1, 2]), strict=True):
        assert (row.low, row.high) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_curve_runs_from_the_lowest_x():
    assert [values[9] for values in curve(TABLE, "y", "x")] == [2, 11]


def test_rows_of_one_replication_are_never_pooled_as_if_independent():
    with pytest.raises(InputError, match="these vary: x"):
        sample(TABLE, "y")
    with pytest.raises(InputError, match="several values"):
        means(TABLE, "y", [])


def test_a_selection_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match="no row has x = 3"):
        sample(TABLE, "y", x=3)
