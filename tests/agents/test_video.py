"""Videos, worked by hand. Each has 8 pieces of 1 MB, which play for 4 s each."""

import pytest

from d2demu.runs import run
from d2demu.runs.explain import explain
from probes import MB, asks, at


def viewing(rate, duration=100, holder=None, **library):
    """Agent 0 asks at 2 s. The first byte comes two latencies later, from a holder if there is one."""
    return {
        "duration": duration,
        "radio": {"rate": rate},
        "library": {"files": 1, "file_size": "8MB", "pieces": 8, "bitrate": "2Mbit/s", **library},
        "groups": {
            "viewer": at(0, demand=asks((2, 0, 0))),
            "source": at(10, cache=1, protocols=["preload"], **holder)
            if holder is not None
            else {"role": "base_station", "count": 1},
        },
    }


@pytest.mark.parametrize("holder", [None, {}])
@pytest.mark.parametrize("coded", [False, True])
def test_a_video_on_a_link_of_half_its_bitrate_stalls_before_each_later_piece(holder, coded):
    """A piece takes 8 s to come and 4 s to play, so each of the seven after the first is 4 s late."""
    result = run(viewing("1Mbit/s", holder=holder, coded=coded))
    [row] = result.requests().itertuples()
    assert (row.startup, row.stall, row.stalls, row.delay) == (8.02, 28, 7, 64.02)
    streaming = result.summary["streaming"]
    assert streaming["startup_s"] == dict.fromkeys(result.summary["delay_s"], 8.02)
    assert streaming["stall_s"] == dict.fromkeys(result.summary["delay_s"], 28)
    assert (streaming["started"], streaming["stalled"], streaming["stalls"]) == (1, 1, 7)
    assert any("best case" in note for note in result.summary["notes"]) == coded


@pytest.mark.parametrize("rate", [0.5, 1.1])
def test_a_video_plays_in_true_time_under_a_drifting_clock(rate):
    """The run ends 1.98 s into the third stall."""
    scenario = viewing("1Mbit/s", duration=32) | {"faults": [{"kind": "drift", "agents": [0], "rate": rate}]}
    [row] = run(scenario).requests().itertuples()
    assert (row.startup, row.stall, row.stalls) == (8.02, 9.98, 3)


@pytest.mark.parametrize("rate", ["2Mbit/s", "3Mbit/s"])
def test_a_video_on_a_link_of_its_bitrate_or_more_never_stalls(rate):
    [row] = run(viewing(rate, file_size=8 * MB + 8)).requests().itertuples()
    assert (row.stall, row.stalls) == (0, 0)


def test_a_video_of_one_piece_starts_when_it_is_whole():
    [row] = run(viewing("1Mbit/s", pieces=1)).requests().itertuples()
    assert (row.startup, row.stall) == (64.02, 0)


def test_a_user_who_stops_early_stops_the_transfer():
    """At twice the bitrate it starts after 2.02 s and plays 8 s. By then, five pieces have come."""
    result = run(viewing("4Mbit/s", watched=0.25))
    [row] = result.requests().itertuples()
    assert (row.served, row.delay, row.watched_bytes, row.backhaul_bytes) == ("backhaul", 10.02, 2 * MB, 5 * MB)
    assert result.summary["file_bytes"]["cellular"]["request"] == 5 * MB + 5000  # The stop takes one latency.


def test_stalls_count_only_in_what_is_watched():
    [row] = run(viewing("1Mbit/s", watched=0.3)).requests().itertuples()
    assert (row.stall, row.stalls, row.delay) == (8, 2, pytest.approx(24.02 + 0.4 * 4))


def test_a_stall_that_never_ends_counts_up_to_the_end_of_the_run_or_the_failure():
    cut = run(viewing("1Mbit/s", duration=17), record="all")
    left = run(viewing("1Mbit/s", holder={"presence": {"model": "schedule", "leave": 17}}), record="all")
    for result, served in ((cut, "open"), (left, "failed")):
        [row] = result.requests().itertuples()
        assert (row.served, row.stall, row.stalls) == (served, 2.98, 1)
        [stall] = explain(result).request(0).viewing.stalls
        assert (stall.start, stall.end, stall.piece) == (14.02, 17, None)


def test_a_video_that_never_starts_is_counted_apart():
    streaming = run(viewing("1Mbit/s", duration=9)).summary["streaming"]
    assert (streaming["started"], streaming["not_started"], streaming["startup_s"]["mean"]) == (0, 1, None)


def test_a_stall_is_blamed_on_the_rate_of_its_own_piece():
    """A second viewer halves the cell's 3 Mbit/s until 14 s. On average, the transfer is faster than the video."""
    scenario = viewing("3Mbit/s")
    scenario["radio"]["cell_capacity"] = "3Mbit/s"
    scenario["groups"]["viewer"] = at(0, demand=asks((2, 0, 0)), presence={"model": "schedule", "leave": 14})
    scenario["groups"]["other"] = at(500, demand=asks((2, 2, 0)))
    story = explain(run(scenario, record="all")).request(2 << 32)
    [transfer] = story.transfers
    assert 8 * transfer.size / (transfer.end - transfer.time) > 2e6
    assert story.viewing.stalls[0].cause == "Agent 1 sent it at 1.5 Mbit/s, and the video plays at 2."


def test_explain_says_why_a_video_stalled():
    slow = explain(run(viewing("1Mbit/s"))).request(0)
    assert "stalled 7 times, for 28 s" in slow.summary
    assert [(stall.start, stall.piece) for stall in slow.viewing.stalls[:2]] == [(14.02, 1), (22.02, 2)]
    assert slow.viewing.stalls[0].cause == "Agent 1 sent it at 1 Mbit/s, and the video plays at 2."

    scenario = viewing("4Mbit/s", holder={"presence": {"model": "schedule", "leave": 5}})
    scenario["groups"]["cell"] = {"role": "base_station", "count": 1}
    [stall] = explain(run(scenario | {"backhaul": {"delay": 9}})).request(0).viewing.stalls
    assert "given up on agent 1 at 5 s: its transfer broke" in stall.cause
    assert "over the backhaul" in stall.cause
