"""`compare`: equal terms, the accounts, the tables and the command."""

import json

import pytest
from scipy import stats

from d2demu.agents import Fetched, Protocol, Requested, on
from d2demu.runs import InputError, load_scenario, run
from d2demu.runs.study.comparing import coverage
from d2demu.runs.study.comparing.candidates import CommonScenario
from d2demu.runs.study.comparing.comparison import compare
from d2demu.runs.study.comparing.measures import figures_of, jain_index
from d2demu.world.units import ByteBudget
from support import ROOT, d2demu

SMALL = ROOT / "tests/agents/protocols/small/complement.toml"
SHORT = {"duration": 8}


class Hoarder(Protocol):
    """Fetches file 0 from the station at the start, and keeps it."""

    writes_cache = True

    def start(self):
        self.after(0.5, self.fetch, 0, "station")

    @on(Fetched)
    def keep(self, event, _):
        if event.file == 0:
            self.cache.put(0)


class Giver(Protocol):
    def start(self):
        self.after(2, self.push, 0, 1)


class Broken(Protocol):
    @on(Requested)
    def fail(self, event, _):
        raise RuntimeError("planted")


def scripted(users, cell):
    """Agent 0 asks for file 0 twice, and then for file 1 twice."""
    script = {"model": "script", "requests": [[1, 0, 0], [1.5, 0, 0], [1.7, 0, 1], [8, 0, 1]]}
    groups = {"users": {"count": 1, "cache": 1, "demand": script} | users, "cell": {"role": "base_station"} | cell}
    scenario = {"duration": 20, "radio": {"discovery": "link"}, "library": {"files": 2}, "groups": groups}
    summary = run(scenario, workers=0, record="summary").summary
    return figures_of(summary), summary


def test_savings_on_the_radio_and_on_the_backhaul_are_counted_apart():
    figures, summary = scripted({"protocols": [Hoarder]}, {"cache": 2})
    control = summary["control_bytes"]["cellular"] / 4e6
    assert 0 < control < 1e-4
    # Two own hits cost one refill, and the station's cache saves the backhaul a third.
    expected = {"offloading": 0.5, "refills": 0.25, "radio_saving": 0.25 - control, "backhaul_saving": 0.5, "copies": 0}
    assert {key: figures[key] for key in expected} == pytest.approx(expected)


def test_a_push_that_ends_a_wait_is_not_also_a_refill():
    figures, summary = scripted({"protocols": [], "deadline": 3}, {"protocols": [Giver]})
    assert summary["file_bytes"]["cellular"]["push"] == 1e6
    assert (figures["refills"], figures["offloading"], figures["backhaul_saving"]) == (0, 0, 0)


def test_fairness_runs_from_one_over_n_to_one():
    assert [jain_index(sent) for sent in ([5, 5], [8, 0, 0, 0], [1, 3], [0, 0])] == [1, 0.25, 0.8, None]


def test_every_built_in_protocol_gets_the_same_storage_and_requests():
    common = CommonScenario(load_scenario("campus", {"duration": 2, "library.files": 5000}))
    candidates = {candidate.name: candidate.scenario for candidate in common.candidates(None)}
    assert {"ccsb", "dgpa", "partition", "shapley", "ufc", "popular_shared", "complement", "lru"} <= candidates.keys()
    assert "preload" not in candidates
    for name, scenario in candidates.items():
        slots = {key: group.cache * group.count for key, group in scenario.groups.items()}
        at_stations = slots.pop("cells")
        users = scenario.protocols[name].get("important_users", 226)
        assert 0.98 * 2820 <= at_stations + sum(slots.values()) * users / 226 <= 2820, name
        assert (at_stations == 2820) == (name == "ccsb")
    lru, ufc = (
        run(candidates[name], workers=0).requests(warm_up=True)[["time", "agent", "file"]] for name in ("lru", "ufc")
    )
    assert len(lru) > 10
    assert lru.equals(ufc)


def test_ids_do_not_betray_popularity_and_oracles_are_named():
    common = CommonScenario(load_scenario("campus"))
    laws = [source.popularity(common.resolved.groups[name][0], 0) for name, source in common.resolved.demand.items()]
    assert laws[0].argmax() == laws[1].argmax() != 0
    common = CommonScenario(load_scenario("ufc"))
    assert common.candidate("ufc").scenario.groups["users"].cache == 20 // 6
    assert [common.candidate(name).told for name in ("ufc", "lru")] == [True, False]


def test_the_tables_follow_from_paired_runs_and_a_second_call_reuses_them(tmp_path):
    options = {"replications": 3, "baseline": "lru", "overrides": SHORT, "out": tmp_path, "workers": 0}
    done = compare(SMALL, ["lru", Hoarder, "complement"], **options)
    net = done.runs.pivot(index="seed", columns="protocol", values="net_offloading")
    assert done.ranking["protocol"].tolist() == net.mean().sort_values(ascending=False).index.tolist()
    gap = done.differences.set_index(["protocol", "metric"]).loc["complement", "net_offloading"]
    assert (gap["low"], gap["high"]) == pytest.approx(
        stats.ttest_rel(net["complement"], net["lru"]).confidence_interval()
    )
    assert gap["relative"] == pytest.approx(net["complement"].mean() / net["lru"].mean() - 1)
    greedy, bound = done.references["offloading"]
    assert done.references["reference"].tolist() == ["greedy", "bound"]
    assert 0 < greedy <= bound <= 1
    again = compare(SMALL, ["lru", Hoarder, "complement", "fifo"], **options)
    assert (done.computed, again.computed, again.reused) == (12, 3, 12)


def test_a_protocol_that_fails_is_not_ranked_and_huge_references_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(coverage, "MAX_CELLS", 10)
    with pytest.warns(RuntimeWarning, match="(?s)protocol = Broken.*RuntimeError: planted"):
        done = compare(SMALL, ["lru", Broken], replications=1, overrides=SHORT, out=tmp_path, workers=0)
    assert done.ranking["protocol"].tolist() == ["lru"]
    assert "planted" in done.failures[0].error
    assert done.references.empty
    assert [note for note in done.notes if "Broken is not ranked" in note or "references are left out" in note][1]
    json.dumps(done.summary(), allow_nan=False)


def test_schemes_that_need_a_station_are_left_out_where_there_is_none():
    common = CommonScenario(load_scenario(SMALL, {"groups.cell": None}))
    assert "ufc" not in [candidate.name for candidate in common.candidates(None)]
    assert any(note.startswith("ufc is left out") for note in common.notes)


@pytest.mark.parametrize(
    ("protocols", "options", "message"),
    [
        (["lruu"], {}, "lru"),
        (["lru", "lru"], {}, "List each once"),
        ([], {}, "no protocol to compare"),
        ([3], {}, "neither a name nor a class"),
        (["lru"], {"baseline": "fifo"}, "not among the protocols"),
        (["lru"], {"replications": 0}, "whole number from 1"),
        (["ufc"], {"overrides": {"groups.cell": None}}, "needs a base station"),
        (["lru"], {"overrides": {"protocols.complment.margin": 2}}, "complement"),
        (["lru"], {"overrides": {"groups.users.request_every": None}}, "nobody asks"),
        (["lru"], {"overrides": {"groups.users.cache": 0, "groups.kiosk.cache": 0}}, "nobody can store"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, protocols, options, message):
    with pytest.raises(InputError, match=message):
        compare(SMALL, protocols, out=tmp_path / "out", workers=0, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_ranks_a_users_own_protocol_with_all_the_others_on_dask(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from d2demu.agents.policies import Fifo\n"
        "from d2demu.agents.protocols.plain import plain_scheme\n"
        "MINE = plain_scheme(Fifo)\n"
    )
    arguments = ("compare", SMALL, "--replications", 2, "--set", "groups.users.protocols=mine.py:MINE", "--workers", 1)
    first = d2demu(*arguments, "--json", cwd=tmp_path)
    assert first.returncode == 0, first.stderr
    found = json.loads(first.stdout)
    net = {row["protocol"]: row["net_offloading"] for row in found["ranking"]}
    assert len(net) == 17
    assert net["MINE"] == net["fifo"] > 0
    assert (tmp_path / found["figures"][0]).read_bytes().startswith(b"\x89PNG")
    second = d2demu(*arguments, "--protocol", "lru,mine.py:MINE", cwd=tmp_path)
    assert "0 runs made, 6 reused" in second.stdout
    assert "References, not protocols" in second.stdout


def test_a_budget_in_files_is_noted_as_unequal_only_if_sizes_differ():
    def noted(overrides):
        return any("Storage is unequal" in note for note in CommonScenario(load_scenario(SMALL, overrides)).notes)

    uneven = {"library.file_size": {"model": "list", "sizes": [1000, 3000] * 6}, "library.files": 12}
    budgets = {"groups.users.cache": "4kB", "groups.kiosk.cache": "6kB"}
    assert [noted(overrides) for overrides in ({}, uneven, uneven | budgets)] == [False, True, False]


def test_every_protocol_gets_the_same_bytes_in_all():
    common = CommonScenario(load_scenario(SMALL, {"groups.users.cache": "40kB", "groups.kiosk.cache": "60kB"}))
    counts = {name: len(ids) for name, ids in common.resolved.groups.items()}
    total = 40_000 * counts["users"] + 60_000 * counts["kiosk"]
    ccsb, dgpa = (common.candidate(name).scenario.groups for name in ("ccsb", "dgpa"))
    assert sum(group.cache * counts[name] for name, group in ccsb.items()) == total
    assert (
        dgpa["users"].cache
        == dgpa["kiosk"].cache
        == total // common.candidate("dgpa").scenario.protocols["dgpa"]["important_users"]
    )
    assert all(isinstance(group.cache, ByteBudget) for group in (*ccsb.values(), *dgpa.values()) if group.cache)
