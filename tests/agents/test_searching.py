"""A pruned search finds what a flood finds, with fewer messages."""

import networkx as nx
import pytest

from d2demu.runs import resume, run
from probes import asks, assert_all_is_counted, at

PRUNED = {"fetching.search": "pruned"}
STADIUM = {
    "duration": 5,
    "world": {"area": [15, 15]},
    "library": {"files": 200, "file_size": "100kB"},
    "fetching": {"max_hops": 3, "deadline": 60},
    "groups": {"p": {"count": 80, "cache": 5, "request_every": 5}, "b": {"role": "base_station"}},
}


def town(side=70, duration=10, **keys):
    phones = {"count": 60, "cache": 2, "request_every": 2, "protocols": ["preload"], **keys}
    return {
        **STADIUM,
        "duration": duration,
        "world": {"area": [side, side]},
        "library": {"files": 100, "file_size": "10kB"},
        "fetching": {"max_hops": 4},
        "groups": {"p": phones, "b": {"role": "base_station"}},
    }


def test_in_a_stadium_pruning_saves_nine_messages_in_ten_and_the_flood_gets_a_note():
    flood, pruned = run(STADIUM).summary, run(STADIUM, overrides=PRUNED).summary
    assert 10 * pruned["messages"]["sent"] < flood["messages"]["sent"]
    assert pruned["served"] == flood["served"]
    assert ['fetching.search = "pruned"' in note for note in flood["notes"]] == [True]
    assert pruned["notes"] == []


def test_a_flood_among_few_neighbours_gets_no_note():
    summary = run(town(side=200)).summary
    assert summary["control"]["Search"]["messages"] > 500
    assert summary["notes"] == []


@pytest.mark.parametrize(("seed", "side", "max_hops"), [(1, 130, 3), (2, 110, 4), (3, 120, 6), (4, 90, 5), (5, 130, 2)])
def test_a_pruned_search_takes_the_shortest_path_that_a_graph_search_finds(seed, side, max_hops):
    demand = asks(*((1 + agent, agent, 0) for agent in range(60)))
    scenario = {
        "duration": 65,
        "world": {"area": [side, side]},
        "radio": {"discovery": "link"},
        "library": {"file_size": "1kB"},
        "fetching": {"max_hops": max_hops, "search": "pruned"},
        "groups": {
            "askers": {"count": 60, "demand": demand},
            "holder": {"count": 1, "cache": 1, "protocols": "preload"},
        },
        "protocols": {"preload": {"files": "first"}},
    }
    result = run(scenario, seed=seed, record="all")
    graph = nx.from_pandas_edgelist(result.table("links"), "a", "b")
    distance = nx.single_source_shortest_path_length(graph, 60, cutoff=max_hops)
    assert result.requests().hops.tolist() == [distance.get(agent, 0) for agent in range(60)]
    assert max(distance.values()) >= min(max_hops, 4)


def test_a_pruned_search_goes_round_a_selfish_device():
    groups = {
        "asker": at(0, demand=asks((1, 0, 0))),
        "selfish": at(21, selfish=1.0),
        "relays": at(20, 40),
        "holder": at(60, cache=1, protocols=["preload"]),
    }
    scenario = {"duration": 5, "groups": groups, "protocols": {"preload": {"files": "first"}}}
    assert run(scenario, overrides={"fetching.max_hops": 3, **PRUNED}).requests().hops.tolist() == [3]


def test_among_walkers_with_loss_the_hits_are_within_two_percent_of_a_floods():
    scenario = town(duration=20, mobility={"model": "waypoint", "speed": [0.5, 1.5]}) | {"radio": {"loss": 0.05}}
    flood, pruned = run(scenario), run(scenario, overrides=PRUNED)
    assert pruned.summary["served"]["peer"] == pytest.approx(flood.summary["served"]["peer"], rel=0.02)
    assert pruned.summary["mean_hops"] > 1.3
    assert 2 * pruned.summary["messages"]["sent"] < flood.summary["messages"]["sent"]
    assert_all_is_counted(pruned.summary)


@pytest.mark.slow
def test_a_run_that_stops_while_searches_wait_resumes_on_workers_with_the_same_digest(tmp_path):
    def stop(done, _):
        if done > 2:
            raise KeyboardInterrupt

    scenario = town(duration=4)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, overrides=PRUNED, out=tmp_path, checkpoint_every=0.55, progress=stop)
    resumed = resume(tmp_path, workers=2).summary
    assert resumed["resumed_at"] > 1
    assert resumed["digest"] == run(scenario, overrides=PRUNED).summary["digest"]
