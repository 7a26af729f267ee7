import numpy as np
import pytest

from d2demu.agents.properties import properties_of
from d2demu.agents.protocols.ccsb import CcsbStation
from d2demu.runs import Emulation, load_scenario, run
from d2demu.runs.check.trial import Trial
from d2demu.runs.study.papers.ccsb import PAPER, THETAS, measure, shadows
from d2demu.world.errors import InputError
from support import ROOT, real

SMALL = ROOT / "tests" / "agents" / "protocols" / "small" / "ccsb.toml"
LOSSY = {"duration": 40, "radio.loss": 0.1, "groups.phones.count": 20, "protocols.ccsb.shadows": [{"policy": "oracle"}]}


def stations_of(emulation):
    return [emulation.agent(agent).protocol(CcsbStation) for agent in emulation.engine.resolved.site.stations]


def run_checking_properties(emulation):
    met = set()
    while emulation.now < emulation.duration:
        emulation.step()
        nodes = [node for node in stations_of(emulation) if emulation.agent(node.id).running]
        holding = {found for found in properties_of(CcsbStation) if found.holds(nodes)}
        assert [
            found.name for found in properties_of(CcsbStation) if found.mode == "always" and found not in holding
        ] == []
        met |= holding
    assert all(found in (holding if found.mode == "eventually" else met) for found in properties_of(CcsbStation))
    return emulation.result()


@pytest.mark.parametrize("reading", ["repaired", "printed"])
def test_with_a_tenth_of_messages_lost_requests_are_served_and_each_hit_is_counted_once(reading):
    result = run_checking_properties(Emulation(SMALL, overrides=LOSSY | {"protocols.ccsb.reading": reading}))
    served, scores = result.summary["served"], result.records("ccsb_slot")
    assert result.summary["dropped"]["lost"] > 100
    assert served["failed"] + served["open"] == 0
    assert (scores["hits"].sum(), scores["requests"].sum()) == (served["edge"], result.summary["requests"])


def test_a_few_trials_with_faults_break_no_property(d2demu_check):
    finding = d2demu_check(SMALL, 10, overrides={"check.hash_seeds": 0})
    assert "never held" not in str(finding)


def test_stations_need_a_common_clock_but_not_a_true_one():
    def with_fast_clocks(*agents):
        drift = {"kind": "drift", "agents": agents, "rate": 1.05, "end": 6}
        return Trial(load_scenario(SMALL, {"faults": [drift]})).run()

    verdict = with_fast_clocks(6)
    assert verdict.name == "only_earlier_slots_are_learnt_from"
    # The report that it sends at 3.1 s by its own clock is the first to arrive before its slot has begun.
    assert verdict.time_us == pytest.approx(3.1e6 / 1.05 + 1000, abs=1)
    assert with_fast_clocks(6, 7) is None


def test_a_station_that_was_away_catches_up_from_a_snapshot():
    away = {"model": "schedule", "spells": [{"member": 0, "leave": 3.5}, {"member": 0, "join": 6.7}]}
    emulation = Emulation(SMALL, overrides={"groups.cells.presence": away})
    result = run_checking_properties(emulation)
    first, second = stations_of(emulation)
    assert result.summary["control"]["Snapshot"]["messages"] >= 1
    assert result.records("ccsb_slot").query("agent == 7 and degraded")["slot"].tolist()[:3] == [4, 5, 6]
    assert first.estimates.pooled == second.estimates.pooled


def test_a_restarted_station_keeps_its_own_counts_and_fetches_those_of_others():
    emulation = Emulation(SMALL)
    emulation.run_until(5.5)
    host = emulation.agent(6)
    before = host.protocol(CcsbStation)
    after = CcsbStation()
    after._host, after.id, after.params = host, 6, before.params
    after.start()
    assert after.estimates.tallies[0] == before.estimates.tallies[0]
    assert 0 < after.estimates.requests < before.estimates.requests
    after.catch_up(stations_of(emulation)[1].estimates.tallies[1].snapshot(), 7)
    assert after.estimates.pooled == before.estimates.pooled


def test_the_codec_changes_nothing():
    assert len({run(SMALL, overrides=LOSSY, wire=wire).summary["digest"] for wire in ("remote", "all")}) == 1


@pytest.mark.slow
def test_worker_counts_change_nothing():
    runs = [
        run(SMALL, workers, overrides=LOSSY, wire=wire) for workers, wire in ((0, "remote"), (2, "all"), (3, "remote"))
    ]
    assert len({result.summary["digest"] for result in runs}) == 1


def test_only_the_oracle_reads_the_truth(monkeypatch):
    def forbidden(self):
        raise AssertionError("the truth was read")

    monkeypatch.setattr("d2demu.agents.Protocol.true_habits", forbidden)
    monkeypatch.setattr("d2demu.agents.Protocol.true_demand", forbidden)
    others = [{"policy": "pmac"}, {"policy": "mpc"}, {"policy": "random"}, {"reading": "printed"}]
    assert run(SMALL, overrides={"protocols.ccsb.shadows": others}).complete
    with pytest.raises(Exception, match="the truth was read"):
        run(SMALL, overrides={"protocols.ccsb.policy": "oracle"})


def test_a_cache_of_the_whole_library_serves_everything_and_an_empty_one_nothing():
    assert run(SMALL, overrides={"groups.cells.cache": 8}).summary["served"]["edge"] == 72
    assert run(SMALL, overrides={"groups.cells.cache": 0}).summary["served"]["backhaul"] == 72


def test_a_station_that_has_seen_nothing_does_not_know_that_low_ids_are_popular():
    emulation = Emulation("campus", overrides={"groups.cells.protocols": "ccsb", "groups.phones.count": 5})
    emulation.run_until(4)
    assert all(station.cache.full and np.mean(list(station.cache)) > 150 for station in stations_of(emulation))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"groups.cells.cache": 9}, r"library\.files: a cache of 9"),
        ({"protocols.ccsb.shadows": [{"cache": 9}]}, r"protocols\.ccsb\.shadows.*cache.*only 8 files"),
        ({"protocols.ccsb.shadows": [{"policy": "mpc", "epsilon": 0.1}]}, "epsilon.*does not explore"),
        ({"protocols.ccsb.epsilon": 1.5}, r"protocols\.ccsb\.epsilon"),
        ({"protocols.ccsb.threshold": 0}, r"protocols\.ccsb\.threshold"),
        ({"radio.latency": "50ms"}, r"protocols\.ccsb\.slot.*1\.5 s or more"),
        ({"protocols.ccsb.policy": "oracle", "groups.phones.demand": "zipf"}, r"protocols\.ccsb\.policy.*true habits"),
        ({"groups.phones.mobility.matrices": [[[0.5, 0.4], [0, 1]]] * 3}, r"mobility\.matrices.*sums to 0\.9"),
        ({"groups.phones.mobility.matrices": [[[1]]] * 3}, r"groups\.phones\.mobility.*2 base stations"),
        ({"groups.phones.mobility.matrices": [[[1]]]}, r"mobility\.matrices.*one for each"),
        ({"groups.phones.mobility": "static"}, r"groups\.phones\.demand.*follow flocks"),
        ({"groups.phones.demand.traffic": [3, 1]}, r"demand\.traffic"),
        ({"world.tick": 1}, r"world\.tick.*0\.2 s"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_with_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        Emulation(SMALL, overrides=overrides)


@pytest.mark.parametrize("discovery", ["beacons", "link"])
def test_on_campus_under_churn_the_cells_learn_and_phones_keep_their_caches(discovery):
    overrides = {
        "duration": 120,
        "radio.discovery": discovery,
        "groups.cells.protocols": "ccsb",
        "groups.phones.count": 30,
        "groups.phones.request_every": 3,
        "groups.phones.presence": {"model": "churn", "on": 40, "off": 10},
        "groups.volunteers.count": 2,
    }
    result = run_checking_properties(Emulation("campus", overrides=overrides))
    late = result.requests().query("time > 60")["served"].value_counts()
    assert late["self"] > 0
    assert late["edge"] / (late["edge"] + late["backhaul"]) > 0.2  # Caching 50 of 500 files blindly gives 0.1.


@pytest.mark.slow
def test_on_the_high_school_trace_refills_cost_less_than_the_hits_save():
    overrides = {
        "duration": "5h",
        "world.contacts": str(real("contacts/HighSchool2013_proximity_net.csv.gz")),
        "social.ties": {"model": "file", "file": str(real("social/HighSchool2013_facebook_known_pairs.csv.gz"))},
        "groups.cells.protocols": "ccsb",
        "groups.cells.cache": 50,
    }
    result = run("replay", overrides=overrides)
    served, scores = result.summary["served"], result.records("ccsb_slot")
    assert scores["largest_group"].max() > 100
    assert served["edge"] > 0.15 * (served["edge"] + served["backhaul"])  # Caching blindly gives 0.05.
    assert scores["refills"].sum() < served["edge"]


def test_the_study_scores_every_policy_and_size_on_one_run():
    result = run("ccsb", overrides={"duration": 4, "protocols.ccsb.shadows": shadows(THETAS)}, record="summary")
    table = measure(result)
    final = table.query("slot == 4").set_index(["policy", "theta"])
    assert final.loc[("CCSB", 0.2), "offloaded"] == result.summary["served"]["edge"]
    assert final.xs(1.0, level="theta")["ratio"].eq(1).all()
    assert final.loc["Random", "ratio"].tolist() == pytest.approx(THETAS, abs=0.05)
    table = table.assign(seed=1, world="")
    claims = PAPER.claims(dict.fromkeys(("paper", "emulated", "repeated"), table))
    assert {(claim.figure, claim.verdict) for claim in claims} == {(figure, "inconclusive") for figure in "234–"}
