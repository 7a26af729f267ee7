import pytest

from d2demu.runs import run
from d2demu.runs.study.papers.partition import peak_requests, six_parts, worlds
from d2demu.runs.study.papers.partition.experiments import measure
from d2demu.world.errors import InputError

SHORT = {"library.files": 3000, "duration": 20}


@pytest.mark.parametrize("world", [worlds.partly_nomadic(4), worlds.mobile(), worlds.group(), worlds.target()])
def test_swaps_keep_fifteen_devices_in_the_helpers_cell_in_every_overloaded_slot(world):
    requests = peak_requests(run("partition", overrides=world | SHORT))
    assert requests.groupby("time")["agent"].nunique().tolist() == [15] * 9


def test_the_three_types_of_load_refill_differently_as_neighbours_are_replaced():
    refills = {}
    for load in ("always", "occasional", "often"):
        result = run("partition", overrides=worlds.departing(load, 3) | SHORT | {"duration": 40})
        transfers = result.transfers().query("purpose == 'refill' and time >= 10")
        refills[load] = sorted(set(transfers["time"] // 10))
    assert refills == {"always": [], "occasional": [3], "often": [1, 2, 3]}
    present = peak_requests(result).groupby("time")["agent"].agg(set)
    assert {len(agents) for agents in present} == {15}
    assert len(present.iloc[0] & present.iloc[-1]) <= 3


@pytest.mark.parametrize("preferences", ["given", "estimated"])
def test_only_given_preferences_mark_a_run_as_an_oracle(preferences):
    result = run(
        "partition",
        overrides=SHORT | {"duration": 1, "results.warm_up": 0, "protocols.partition.preferences": preferences},
    )
    assert ("oracle" in result.summary["terms"]) == (preferences == "given")


def test_the_six_parts_add_up_to_the_total():
    row = measure(run("partition", overrides=worlds.nomadic("often", holders=2) | SHORT))
    for prefix, total in (("", row["emulated"]), ("live_", row["live"]), ("closed_", row["closed"]), ("slots_", 200)):
        assert sum(row[prefix + part] for part in ("SC", "SS", "SN", "DC", "DS", "DN")) == pytest.approx(total)


def test_a_run_with_another_demand_has_no_six_parts():
    demand = {"model": "zipf", "top": 200}
    result = run("partition", overrides=SHORT | {"groups.helpers.demand": demand, "groups.phones.demand": demand})
    with pytest.raises(InputError, match=r"groups\.helpers\.demand"):
        six_parts(result)
