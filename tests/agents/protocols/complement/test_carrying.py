"""Errands that are passed on."""

from itertools import permutations

import numpy as np
import pytest

from d2demu.agents.protocols.complement.carrying import MOST_LISTS, ErrandLists, chance_of_return
from d2demu.agents.protocols.complement.congestion import Congestion
from d2demu.agents.protocols.complement.messages import OpenRequests
from d2demu.runs import check, resume, run
from d2demu.runs.study.comparing.measures import figures_of
from support import ROOT

SMALL = ROOT / "tests/agents/protocols/small/complement.toml"
CARRY = {"protocols.complement.carry": True, "protocols.complement.copy_price": 0.1}


def errand(tmp_path, contacts, *, carry=True, discovery="link"):
    """Run a user 0 who asks for file 7 at 190 s, carriers 1 and 2 with caches full of favourites, and a holder 3."""
    (tmp_path / "contacts.csv").write_text("\n".join(["a,b,start,end", *contacts, "0,3,900,901", "1,2,900,901\n"]))

    def devices(count, protocol, cache, requests):
        demand = {"model": "script", "requests": requests}
        return {"count": count, "cache": cache, "protocols": protocol, "demand": demand}

    favourites = [[time, device, 1 if time % 5 else 2] for time in range(1, 30) for device in (1, 2)]
    scenario = {
        "world": {"contacts": str(tmp_path / "contacts.csv")},
        "radio": {"discovery": discovery, "beacon_every": 20},
        "protocols": {"complement": {"carry": carry, "margin": 1}},
        "groups": {
            "user": devices(1, "complement", 0, [[190, 0, 7]]) | {"deadline": 400},
            "carriers": devices(2, "complement", 2, favourites),
            "holder": devices(1, "lru", 1, [[2, 3, 7]]),
            "cell": {"role": "base_station"},
        },
    }
    result = run(scenario, workers=0)
    rows = result.requests()
    return rows["served"][rows["agent"] == 0].item(), result.summary


@pytest.mark.parametrize(("carry", "served"), [(True, "peer"), (False, "backhaul")])
def test_a_peer_that_only_heard_of_a_request_brings_the_file(tmp_path, carry, served):
    contacts = ["0,2,0,180", "0,1,185,200", "1,2,210,220", "2,3,230,250", "0,2,300,320"]
    assert errand(tmp_path, contacts, carry=carry)[0] == served


def test_nobody_copies_a_file_for_a_user_whom_it_has_never_met(tmp_path):
    served, summary = errand(tmp_path, ["0,1,185,200", "1,2,210,220", "2,3,230,250"])
    assert (served, summary["file_bytes"]["d2d"]["refill"]) == ("backhaul", 0)


def test_nobody_copies_a_file_that_the_user_has_got_meanwhile(tmp_path):
    served, summary = errand(tmp_path, ["0,1,0,220", "0,3,200,210", "1,3,230,250"])
    assert (served, summary["file_bytes"]["d2d"]["refill"]) == ("peer", 0)


def test_a_file_is_handed_over_without_waiting_for_a_beacon_and_that_is_no_copy(tmp_path):
    served, summary = errand(tmp_path, ["0,1,0,235", "1,3,215,235"], discovery="beacons")
    sent = summary["file_bytes"]["d2d"]
    # The carrier copies the file, and at 900 s the favourite that made room for it.
    assert (served, sent) == ("peer", {"request": 0, "push": 1_000_000, "refill": 2_000_000})
    assert figures_of(summary)["copies"] == pytest.approx(2 / summary["requests"])


def test_the_newest_list_wins_in_any_order_of_arrival():
    lists = [OpenRequests(5, stamp, 2, files, (50,) * len(files)) for stamp, files in enumerate([(1,), (1, 2), (2,)])]
    for order in permutations([*lists, lists[0]]):
        heard = ErrandLists()
        for entry in order:
            heard.take(entry, 10)
        assert list(heard.among({1, 2}, 20)) == [(5, 2, 40)]


def test_lists_are_bounded_in_number_in_distance_and_in_time():
    heard = ErrandLists()
    for user in range(100):
        heard.take(OpenRequests(user, 0, 1 + user % 3, (user,), (user,)), 0)
    assert len(heard.lists) == MOST_LISTS
    passed = [(entry.user, entry.hops, entry.left_s) for entry in heard.to_pass_on(97, 93)]
    assert passed == [(94, 3, (1,)), (96, 2, (3,)), (99, 2, (6,))]
    assert (heard.to_pass_on(0, 100), heard.lists) == ([], {})


def test_the_chance_of_a_return_is_that_of_gaps_with_a_power_law():
    gaps = 1 + np.random.default_rng(1).pareto(0.3, 400_000)
    longer = gaps[gaps > 2000]
    assert chance_of_return(2000, 1000) == pytest.approx((longer < 3000).mean(), abs=0.005)


def test_one_swap_in_five_requests_doubles_the_price():
    congestion, factors = Congestion(), []
    for request in range(200):
        congestion.relax()
        if request % 5 == 0:
            congestion.count_swap()
        factors.append(congestion.surcharge)
    assert np.mean(factors[100:]) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_it_passes_check_and_gives_one_digest_on_any_workers_and_after_a_resume(tmp_path):
    overrides = CARRY | {"duration": 10, "radio.loss": 0.1}
    assert check(SMALL, trials=4, overrides=overrides | {"check.hash_seeds": 0}, workers=0).violation is None
    summaries = [run(SMALL, workers=count, overrides=overrides).summary for count in (0, 2)]
    assert "PassedErrands" in summaries[0]["control"]
    assert summaries[0]["digest"] == summaries[1]["digest"]

    def interrupt(done_s, _):
        if done_s > 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(SMALL, workers=0, overrides=overrides, out=tmp_path / "run", checkpoint_every="2s", progress=interrupt)
    resumed = resume(tmp_path / "run").summary
    assert resumed["resumed_at"]
    assert resumed["digest"] == summaries[0]["digest"]
