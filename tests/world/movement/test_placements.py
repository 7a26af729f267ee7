import numpy as np
import pytest
from scipy import stats


def test_uniform_fills_the_area_or_a_rectangle_evenly(make):
    x, y = make.place("uniform", 5000, area=(300.0, 100.0)).T
    assert stats.kstest(x, "uniform", (0, 300)).pvalue > 0.001
    assert stats.kstest(y, "uniform", (0, 100)).pvalue > 0.001
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.05
    x, y = make.place({"model": "uniform", "x": ["0.1km", 150], "y": 7}, 5000).T
    assert stats.kstest(x, "uniform", (100, 50)).pvalue > 0.001
    assert set(y) == {7}


def test_a_disc_off_centre_is_filled_evenly_by_area(make):
    x, y = (make.place({"model": "disc", "centre": [510, 300], "radius": 50}, 5000) - [510, 300]).T
    assert stats.kstest((x**2 + y**2) / 2500, "uniform").pvalue > 0.001
    assert stats.kstest(np.arctan2(y, x), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001


def test_the_default_disc_is_the_largest_in_the_middle(make):
    assert 49 < np.hypot(*(make.place("disc", 2000, area=(300.0, 100.0)) - [150, 50]).T).max() <= 50


def test_clusters_are_gaussian_and_cut_off_at_the_edge(make):
    table = {"model": "clusters", "spread": 20, "centres": {"model": "points", "at": [[10, 500], [700, 500]]}}
    x, y = make.place(table, 6000).T
    assert (x < 300).mean() == pytest.approx(0.5, abs=0.03)
    assert stats.kstest(x[x < 300], stats.truncnorm(-0.5, np.inf, 10, 20).cdf).pvalue > 0.001
    assert stats.kstest(x[x > 300], stats.norm(700, 20).cdf).pvalue > 0.001
    assert stats.kstest(y, stats.norm(500, 20).cdf).pvalue > 0.001


def test_cluster_centres_follow_their_own_placement(make):
    table = {"model": "clusters", "clusters": 7, "spread": 0, "centres": {"model": "disc", "radius": 100}}
    centres = np.unique(make.place(table, 500), axis=0)
    assert len(centres) == 7
    assert np.hypot(*(centres - 500).T).max() <= 100


@pytest.mark.parametrize(
    ("table", "count", "expected"),
    [
        ("centre", 1, [[300, 200]]),
        ({"model": "points", "at": [5, -6]}, 2, [[5, -6], [5, -6]]),
        ({"model": "points", "at": [[1, 2], ["1km", 4]]}, 2, [[1, 2], [1000, 4]]),
        ("grid", 1, [[300, 200]]),
        ("grid", 6, [[100, 100], [300, 100], [500, 100], [100, 300], [300, 300], [500, 300]]),
        ({"model": "grid", "columns": 2, "x": [0, 40]}, 3, [[10, 100], [30, 100], [10, 300]]),
    ],
)
def test_fixed_placements_are_where_they_say(make, table, count, expected):
    np.testing.assert_allclose(make.place(table, count, area=(600.0, 400.0)), expected)


@pytest.mark.parametrize("model", ["uniform", "disc", "clusters"])
def test_the_seed_moves_agents_and_more_agents_do_not(make, model):
    np.testing.assert_array_equal(make.place(model, 10), make.place(model, 30)[:10])
    assert (make.place(model, 10) != make.place(model, 10, seed=2)).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "points", "at": [[1, 2], [3, 4]]}, "lists 2 points, but there are 3"),
        ({"model": "points", "at": [[1, 2, 3]]}, "is not a point"),
        ({"model": "uniform", "x": [5, 1]}, "least value first"),
        ({"model": "clusters", "centres": {"model": "points", "at": [-1, 5]}}, "outside the area"),
        ({"model": "clusters", "clusters": 2, "centres": {"model": "points", "at": [1, 5]}}, "Leave `clusters` out"),
        ("disk", 'Did you mean "disc"'),
    ],
)
def test_a_placement_that_cannot_work_is_refused(make, table, message):
    with pytest.raises(ValueError, match=message):
        make.place(table, 3)
