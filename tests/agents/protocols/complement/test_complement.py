"""`complement` and `popular_shared` in whole runs."""

import pytest

from d2demu.agents.protocols.complement import Complement
from d2demu.agents.protocols.complement.congestion import Congestion
from d2demu.agents.protocols.complement.tally import Tally
from d2demu.runs import Emulation, check, load_scenario, run
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.comparing.coverage import coverage_of
from d2demu.runs.study.comparing.measures import figures_of
from d2demu.runs.study.comparing.references import greedy_placement, offloading_of
from support import ROOT, real

SMALL = ROOT / "tests/agents/protocols/small/complement.toml"
VILLAGE = {"groups.phones.count": 30, "world.area": [280, 280], "library.files": 100, "groups.phones.cache": 3}
"""The bundled static network, at a tenth of its size."""


def summary(scenario, overrides):
    return run(scenario, workers=0, overrides=overrides, record="summary").summary


def greedy(scenario, overrides):
    problem = coverage_of(ResolvedScenario(load_scenario(scenario, overrides)))
    return offloading_of(problem, greedy_placement(problem))


def caches(protocol, **users):
    """Return the caches of four users in one room, after 150 requests each."""
    group = {"count": 4, "cache": 1, "placement": "centre", "request_every": 10, "protocols": [protocol]} | users
    model = Emulation(
        {
            "duration": 1500,
            "radio": {"discovery": "link"},
            "library": {"files": 30, "zipf": 1.5},
            "groups": {"users": group, "cell": {"role": "base_station"}},
        }
    )
    model.run_for(1499)
    return sorted(file for device in range(4) for file in model.agent(device).cache)


def test_neighbours_share_out_the_best_files_where_the_rival_holds_one_four_times():
    assert caches("popular_shared") == [0, 0, 0, 0]
    held = caches("complement")
    assert held[:3] == [0, 1, 2]
    assert held[3] in (3, 4)


def test_users_who_serve_nobody_each_keep_the_best_file():
    assert caches("complement", selfish=1) == [0, 0, 0, 0]


def test_a_user_with_a_taste_of_its_own_keeps_its_favourite_though_others_drown_it():
    demand = {"model": "tastes", "exponent": 4, "common": 0.25}
    users = {"count": 8, "cache": 1, "placement": "centre", "request_every": 10, "demand": demand, "selfish": 1}
    groups = {"users": users | {"protocols": ["complement"]}, "cell": {"role": "base_station"}}
    scenario = {"duration": 1200, "radio": {"discovery": "link"}, "results": {"warm_up": 600}, "groups": groups}
    assert summary(scenario, {})["offloading"] > 0.6
    assert summary(scenario, {"groups.users.protocols": "popular_shared"})["offloading"] < 0.35


@pytest.mark.parametrize(("errands", "served"), [(True, "peer"), (False, "backhaul")])
def test_a_peer_brings_a_file_from_a_holder_that_the_user_never_meets(tmp_path, errands, served):
    # Device 1 meets the user 0, then the holder 2, then the user again. Its cache is full of its own favourites.
    (tmp_path / "contacts.csv").write_text("a,b,start,end\n0,1,0,200\n1,2,300,320\n0,1,400,420\n0,2,900,901\n")

    def device(protocol, cache, requests):
        return {"count": 1, "cache": cache, "protocols": protocol, "demand": {"model": "script", "requests": requests}}

    scenario = {
        "world": {"contacts": str(tmp_path / "contacts.csv")},
        "radio": {"discovery": "link"},
        "protocols": {"complement": {"errands": errands}},
        "groups": {
            "user": device("complement", 0, [[190, 0, 7]]) | {"deadline": 250},
            "carrier": device("complement", 2, [[time, 1, 1 if time % 5 else 2] for time in range(1, 30)]),
            "holder": device("lru", 1, [[2, 2, 7]]),
            "cell": {"role": "base_station"},
        },
    }
    rows = run(scenario, workers=0).requests()
    assert rows["served"][rows["agent"] == 0].tolist() == [served]


def test_ids_that_follow_popularity_are_no_help():
    short = VILLAGE | {"duration": "3min", "results.warm_up": 0, "groups.phones.demand": None}
    model = Emulation("static", overrides=short | {"library.zipf": 0})
    model.run_for(179)
    held = [file for device in range(30) for file in model.agent(device).cache]
    assert len(held) > 80
    assert 35 < sum(held) / len(held) < 65


@pytest.mark.slow
def test_it_passes_check_and_the_check_can_fail(monkeypatch):
    options = {"trials": 4, "overrides": {"duration": 10, "check.hash_seeds": 0}, "workers": 0}
    assert check(SMALL, **options).violation is None

    def merge_blindly(self, news):
        self._extend(news.logs[0], self.lengths[news.logs[0]], news.files)

    monkeypatch.setattr(Tally, "merge", merge_blindly)
    assert check(SMALL, **options).violation == "no_request_is_counted_twice"


@pytest.mark.slow
def test_any_number_of_workers_gives_one_digest():
    digests = {run(SMALL, workers=count, overrides={"radio.loss": 0.1}).summary["digest"] for count in (0, 2, 3)}
    assert len(digests) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "upset",
    [
        {},
        {"groups.phones.demand.shift_at": ["100min"]},
        {"groups.phones.presence": {"model": "schedule", "spells": [{"member": m, "leave": 6000} for m in range(9)]}},
    ],
    ids=["steady", "shift", "30% leave"],
)
def test_a_static_network_settles_near_the_greedy_placement_with_no_refills(upset):
    settings = VILLAGE | {"duration": "400min"} | upset
    found = summary("static", settings)
    assert figures_of(found)["refills"] == 0
    # 3,000 requests leave a standard error of 2% of the offloading.
    assert found["offloading"] > 0.94 * greedy("static", settings)


@pytest.mark.slow
def test_from_empty_caches_it_keeps_up_with_shared_counts_and_beats_lfu_on_a_day_at_the_workplace():
    day = {"world.contacts": real("contacts/workplace_InVS15_tij.dat.gz"), "duration": "12h"}
    net = {
        name: figures_of(summary("daytime", day | {"groups.phones.protocols": name}))["net_offloading"]
        for name in ("complement", "popular_shared", "lfu")
    }
    assert net["complement"] > 0.98 * net["popular_shared"] > 1.2 * net["lfu"]


def test_it_has_no_clock_so_a_network_without_requests_is_silent():
    model = Emulation(SMALL, overrides={"groups.users.request_every": None})
    model.run_for(20)
    assert model.agent(0).protocol(Complement).frequent.known
    assert not {"Hello", "News", "Errands"} & model.result().summary["control"].keys()


def test_a_station_that_is_given_the_name_keeps_what_its_cell_asks_for():
    overrides = {"duration": 8, "groups.cell.protocols": "complement", "groups.cell.cache": 12}
    assert summary(SMALL, overrides)["served"]["edge"] > 0


def test_a_higher_price_means_fewer_copies():
    copied = [
        summary(SMALL, {"duration": 10, "protocols.complement.copy_price": price})["file_bytes"]["d2d"]["refill"]
        for price in (0, 2, 1e6)
    ]
    assert copied[0] > copied[1] > copied[2] == 0


def test_slow_transfers_raise_the_price_until_they_are_forgotten():
    congestion = Congestion()
    congestion.observe(took_s=5, alone_s=1)
    assert congestion.slowdown == 3
    congestion.relax()
    assert congestion.slowdown == pytest.approx(2.6)


def test_it_keeps_the_pieces_of_a_video_that_was_left_early():
    library = {"files": 3, "file_size": "8MB", "pieces": 8, "bitrate": "8Mbit/s", "watched": [0.25, 0.25]}
    user = {"count": 1, "cache": "8MB", "demand": {"model": "script", "requests": [[1, 0, 2]]}}
    groups = {"user": user | {"protocols": ["complement"]}, "cell": {"role": "base_station"}}
    model = Emulation({"duration": 30, "radio": {"cellular_rate": "10Mbit/s"}, "library": library, "groups": groups})
    model.run_for(29)
    device = model.agent(0).protocol(Complement)
    assert device.cache.pieces(2)[:2] == (0, 1)
    assert (2 in device.cache, device.waiting) == (False, {})
