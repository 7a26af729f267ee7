import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_shards import Gossip, merged, single_queue

from d2demu.broker import NEVER, Frame
from d2demu.broker.errors import WireError
from d2demu.broker.rounds import Grant, Rounds


@st.composite
def jobs(draw):
    owners = draw(st.lists(st.integers(0, 4), min_size=1, max_size=7))
    spark = st.tuples(st.integers(0, 40), st.integers(0, len(owners) - 1))
    return {
        "owners": owners,
        "sparks": draw(st.lists(spark, max_size=5)),
        "latency": draw(st.integers(1, 5)),
        "life": draw(st.integers(0, 8)),
        "end": draw(st.sampled_from([30, 60, 10_000])),
        "budget": draw(st.sampled_from([1, 3, 1000])),
        "wire_all": draw(st.booleans()),
    }


def play(job, workers, shuffle=list, overshoot_us=0):
    shards = [Gossip(json.dumps(job), index, workers) for index in range(workers)]
    rounds = Rounds([shard.next_time() for shard in shards], job["latency"])
    times_us = []
    while turns := rounds.begin():
        times_us.append(rounds.now_us)
        for worker, horizon_us, bodies in shuffle(turns):
            shard = shards[worker]
            assert bodies or shard.next_time() < horizon_us, "woken for nothing"
            for body in bodies:
                shard.accept(body)
            frames = shard.advance(min(horizon_us + overshoot_us, NEVER))
            rounds.report(worker, shard.next_time(), frames)
    assert times_us == sorted(times_us)
    return merged(shard.finish() for shard in shards)


@settings(max_examples=250)
@given(jobs(), st.integers(1, 5), st.randoms(use_true_random=True))
def test_any_sharding_and_any_order_of_answers_equals_a_single_queue(job, workers, random):
    assert play(job, workers, lambda turns: random.sample(turns, len(turns))) == single_queue(job)


def test_the_comparison_catches_a_horizon_one_microsecond_too_far():
    job = {"owners": [0, 1, 2], "sparks": [(0, 0), (0, 1), (1, 2)], "latency": 2, "life": 10}
    job |= {"end": 999, "budget": 1000, "wire_all": False}
    assert play(job, 3) == single_queue(job)
    with pytest.raises(AssertionError, match="came late"):
        play(job, 3, overshoot_us=1)


def test_a_lone_worker_has_no_horizon():
    assert Rounds([5], 10).begin() == [Grant(0, NEVER, [])]
    assert Rounds([NEVER, 5], 10).begin() == [Grant(1, NEVER, [])]


def test_only_workers_due_before_the_horizon_are_woken():
    assert Rounds([100, 109, 110], 10).begin() == [Grant(0, 110, []), Grant(1, 110, [])]


def test_a_lone_busy_worker_runs_up_to_the_next_event_of_another_and_no_further():
    assert Rounds([100, 500, 900], 10).begin() == [Grant(0, 500, [])]


def test_a_waiting_frame_bounds_the_others_and_waits_until_it_is_due():
    rounds = Rounds([0, NEVER], 10)
    rounds.begin()
    rounds.report(0, 20, [Frame(1, 500, b"x")])
    assert rounds.begin() == [Grant(0, 500, [])]
    rounds.report(0, NEVER, [])
    assert rounds.begin() == [Grant(1, NEVER, [b"x"])]


def test_a_frame_dated_never_is_delivered_before_the_run_is_over():
    rounds = Rounds([3, NEVER], 10)
    rounds.begin()
    rounds.report(0, NEVER, [Frame(1, NEVER, b"x")])
    assert rounds.begin() == [Grant(1, NEVER, [b"x"])]
    rounds.report(1, NEVER, [])
    assert (rounds.begin(), rounds.now_us) == ([], 3)


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ((1, NEVER, []), "not its turn"),
        ((0, 99, []), "back in time"),
        ((0, NEVER, [Frame(2, 110, b"")]), "does not exist"),
        ((0, NEVER, [Frame(-1, 110, b"")]), "does not exist"),
        ((0, NEVER, [Frame(1, 109, b"")]), "sooner than the latency"),
    ],
)
def test_an_answer_that_breaks_the_rules_is_refused(answer, complaint):
    rounds = Rounds([100, NEVER], 10)
    rounds.begin()
    with pytest.raises(WireError, match=complaint):
        rounds.report(*answer)


def test_a_round_cannot_begin_before_the_last_is_reported():
    rounds = Rounds([0], 1)
    rounds.begin()
    with pytest.raises(RuntimeError, match="still waits"):
        rounds.begin()


def test_a_latency_of_zero_is_refused_since_tied_workers_would_wait_for_ever():
    with pytest.raises(ValueError, match="latency"):
        Rounds([0, 0], 0)
