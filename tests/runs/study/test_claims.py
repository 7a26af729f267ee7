import pandas as pd
import pytest

from d2demu.runs.study.paper import bound, difference, gain, not_tested, on_true_demand, ranking, trend, value

YES, TREND, NO, UNKNOWN = "reproduced", "trend only", "not reproduced", "inconclusive"


def near(mean, noise=0.0):
    """Return four values whose interval is mean ± 1.84 noise."""
    return pd.Series([mean - noise, mean + noise] * 2)


@pytest.mark.parametrize(
    ("mean", "noise", "verdict"),
    [(109, 1, YES), (91, 1, YES), (111, 1, UNKNOWN), (113, 1, NO), (87, 1, NO), (100, 6, UNKNOWN), (100, 5, YES)],
)
def test_a_value_is_reproduced_only_when_near_and_precise(mean, noise, verdict):
    assert value("1", "", near(mean, noise), paper=100).verdict == verdict
    assert value("1", "", -near(mean, noise), paper=-100).verdict == verdict


@pytest.mark.parametrize(
    ("change", "noise", "verdict"),
    [
        *((19, 0.5, YES), (5, 1, TREND), (60, 1, TREND), (20, 5, TREND), (0.5, 1, NO), (-9, 1, NO), (9, 9, UNKNOWN)),
        *((0.01, 0.0001, NO), (4, 0.1, NO), (4, 1, UNKNOWN), (3, 4, UNKNOWN)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_gains_and_differences_are_a_trend_only_from_a_quarter_of_the_claimed_size(change, noise, verdict, sign):
    values = 100 + sign * near(change, noise)
    assert gain("1", "", values, near(100), paper=sign * 0.2).verdict == verdict
    assert difference("1", "", values, near(100), paper=sign * 20).verdict == verdict


def test_a_gain_beyond_an_open_ended_claim_reproduces_it():
    verdicts = [gain("1", "", near(mean, 1), near(100), paper=0.3, or_more=True).verdict for mean in (160, 110, 50)]
    assert verdicts == [YES, TREND, NO]


@pytest.mark.parametrize(("mean", "noise", "verdict"), [(127.5, 0.1, TREND), (130.5, 1, TREND), (130.5, 0.1, YES)])
def test_an_open_ended_claim_has_no_tolerance(mean, noise, verdict):
    assert gain("1", "", near(mean, noise), near(100), paper=0.3, or_more=True).verdict == verdict


@pytest.mark.parametrize("sign", [1, -1])
def test_the_share_of_the_claimed_effect_is_shown_with_its_interval(sign):
    claim = difference("1", "", 100 + sign * near(10, 1), near(100), paper=sign * 20)
    assert (claim.share.mean, claim.share_text) == (0.5, "50% [41%, 59%]")
    assert ranking("1", "", {"A": near(2), "B": near(1)}).share_text == ""


def test_a_claim_on_true_demand_says_so_first():
    claims = on_true_demand(value("1", "", near(1), paper=1, rests_on=text) for text in ("", "Zipf"))
    assert [claim.rests_on for claim in claims] == ["oracle (true demand)", "oracle (true demand); Zipf"]


@pytest.mark.parametrize(
    ("samples", "verdict"),
    [
        ([near(3.2, 9), near(3.1, 9), near(3, 9)], YES),
        ([near(9), near(8.9, 1), near(1)], TREND),
        ([near(9), near(9.1, 1), near(1)], UNKNOWN),
        ([near(9), near(1), near(2)], NO),
        ([near(0.1 + 0.2), near(0.3)], NO),
        ([near(2, 5), near(1)], UNKNOWN),
    ],
)
def test_a_ranking_needs_every_paired_gap(samples, verdict):
    assert ranking("1", "", dict(zip("ABC", samples, strict=False))).verdict == verdict


@pytest.mark.parametrize(
    ("levels", "noise", "verdict"),
    [([1, 2, 2, 9], 1, YES), ([1, 12, 9], 1, TREND), ([9, 10, 1], 1, NO), ([1, 1], 0, NO), ([1, 2], 5, UNKNOWN)],
)
def test_a_trend_needs_its_ends_and_no_step_back(levels, noise, verdict):
    samples = [*map(near, levels[:-1]), near(levels[-1], noise)]
    assert trend("1", "", samples, "rises").verdict == verdict
    assert trend("1", "", [-values for values in samples], "falls").verdict == verdict


@pytest.mark.parametrize(("mean", "verdict"), [(45, YES), (41, UNKNOWN), (39, UNKNOWN), (37, NO), (55, NO)])
def test_a_bound_must_hold_over_the_whole_interval(mean, verdict):
    assert bound("1", "", near(mean, 1), at_least=40, at_most=50).verdict == verdict


@pytest.mark.parametrize("n", [0, 1])
def test_fewer_than_two_replications_decide_nothing(n):
    high, low = near(2.0)[:n], near(1.0)[:n]
    claims = [
        value("1", "", high, paper=2),
        gain("1", "", high, low, paper=1, or_more=True),
        difference("1", "", high, low, paper=1),
        ranking("1", "", {"A": high, "B": low}),
        trend("1", "", [low, high], "rises"),
        bound("1", "", high, at_least=0),
    ]
    assert {claim.verdict for claim in claims} == {UNKNOWN}


def test_a_claim_shows_both_figures_and_the_interval():
    claim = gain("4", "Faster", near(112, 1), near(100), paper=0.12)
    assert (claim.paper, claim.measured) == ("+12%", "+12% [+10.2%, +13.8%]")
    assert not_tested("6", "More", paper="+13%", why="needs --social").verdict == "not tested"
