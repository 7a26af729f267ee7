"""`compare` on settled caches: the warm-up, prices, the first fill, and protocols with an advantage."""

import pandas as pd
import pytest

from d2demu.agents import Fetched, PiecesFetched, Protocol, on
from d2demu.runs import InputError, compare, load_scenario, run, sweep
from d2demu.runs.study.comparing.candidates import CommonScenario
from d2demu.runs.study.comparing.measures import METRICS, figures_of
from d2demu.runs.study.comparing.notes import on_stalls
from support import ROOT

SMALL = ROOT / "tests/agents/protocols/small/complement.toml"
QUICK = {"replications": 1, "references": False, "workers": 0}


class Refiller(Protocol):
    """Fetches file 0 at the start and file 1 at 12 s, and keeps both."""

    writes_cache = True

    def start(self):
        self.after(0.5, self.fetch, 0, "station")
        self.after(12, self.fetch, 1, "station")

    @on(Fetched)
    def keep(self, event, _):
        self.cache.put(event.file)


class Peeker(Refiller):
    def stop(self):
        self.true_demand()


class Conjurer(Protocol):
    writes_cache = True

    def start(self):
        self.cache.put(0)


class Exaggerator(Protocol):
    """Fetches one piece, and stores the whole file."""

    writes_cache = True

    def start(self):
        self.after(0.5, self.fetch, 0, "station", [0])

    @on(PiecesFetched)
    def keep(self, event, _):
        self.cache.put(0)


class Modest(Exaggerator):
    def keep(self, event, _):
        self.cache.put(0, pieces=event.pieces)


def scripted(**library):
    """One user asks for file 0 at these times, in a run of 20 s."""
    script = {"model": "script", "requests": [[time, 0, 0] for time in (3.05, 4, 11, 14, 15, 16)]}
    groups = {"users": {"count": 1, "cache": 2, "demand": script}, "cell": {"role": "base_station"}}
    return {"duration": 20, "radio": {"discovery": "link"}, "library": {"files": 2, **library}, "groups": groups}


def test_prices_the_fill_and_the_break_even_time_match_a_case_worked_by_hand(tmp_path):
    def row(**prices):
        done = compare(scripted(), [Refiller], out=tmp_path, **QUICK, **prices)
        assert done.warm_up_s == 10
        return done.summary()["ranking"][0], done

    # After the warm-up come four hits and one refill. The fill is one file, beside six that were asked for.
    full, _ = row()
    assert [full[key] for key in ("offloading", "net_offloading", "fill", "break_even_s")] == pytest.approx(
        [1, 3 / 4, 1 / 6, 3.1], abs=1e-4
    )
    cheap, done = row(refill_price=0.2)
    assert (cheap["net_offloading"], cheap["fill"], done.computed) == pytest.approx((0.95, 0.2 / 6, 0), abs=1e-4)
    dear, done = row(refill_price=4)
    assert dear["break_even_s"] is None
    assert any("too short for these to pay for their fill: Refiller" in note for note in done.notes)
    assert [path.name for path in done.figures] == [
        f"{name}.{ending}" for name in ("compare", "prices") for ending in ("png", "svg", "pdf")
    ]


@pytest.mark.parametrize("price", [-1, float("nan"), float("inf"), "1", True])
def test_a_price_is_a_number_from_zero(price):
    with pytest.raises(InputError, match="copy_price: expected a number from 0"):
        compare(scripted(), ["lru"], copy_price=price)


def test_a_written_warm_up_is_kept_even_if_it_is_zero_and_a_short_one_is_noted(tmp_path):
    done = compare(load_scenario(scripted(), {"results.warm_up": 0}), ["lru"], seed=3, out=tmp_path, **QUICK)
    assert (done.warm_up_s, done.ranking["offloading"][0]) == (0, pytest.approx(5 / 6))
    assert [note.partition(":")[0] for note in done.notes[:2]] == ["Not settled", "The warm-up is too short"]


def test_reading_the_truth_and_storing_what_never_came_are_marked(tmp_path):
    protocols = [Refiller, Peeker, Conjurer, Exaggerator, Modest]
    done = compare(scripted(pieces=4), protocols, out=tmp_path, **QUICK)
    terms = dict(zip(done.ranking["protocol"], done.ranking["terms"], strict=True))
    assert terms == {"Refiller": "", "Peeker": "oracle", "Conjurer": "free", "Exaggerator": "free", "Modest": ""}
    assert "Peeker (oracle)" in (tmp_path / "compare.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_terms_do_not_depend_on_workers():
    overrides = {"duration": 3, "groups.users.protocols": "geographic"}
    assert [run(SMALL, overrides=overrides, workers=n).summary["terms"] for n in (0, 2)] == [["free", "oracle"]] * 2


@pytest.mark.slow
def test_a_sweep_measures_what_compare_does(tmp_path):
    overrides = {"duration": 8, "results.warm_up": 2, "groups.users.demand": {"order": "shuffled"}}
    done = compare(SMALL, ["complement", "ccsb"], overrides=overrides, copy_price=0.1, out=tmp_path / "a", **QUICK)
    assert done.ranking["ranked_on"].tolist() == ["air", "backhaul"]
    ranked = done.runs.iloc[0]
    assert ranked["net_offloading"] == pytest.approx(
        ranked["byte_offloading"] - ranked["control"] - ranked["refills"] - 0.1 * ranked["copies"]
    )
    assert ranked["copies"] > 0
    common = CommonScenario(load_scenario(SMALL, overrides), 2)
    metrics = {name: {"compare": name, "copy_price": 0.1} for name in METRICS} | {"bare": "refills"}
    study = {"scenario": common.candidate("complement").scenario, "replications": 1, "metrics": metrics}
    swept = sweep(study, out=tmp_path / "b", workers=0).runs.iloc[0]
    assert swept[list(METRICS)].astype(float).tolist() == pytest.approx(ranked[list(METRICS)].tolist(), nan_ok=True)
    assert swept["bare"] == ranked["refills"]


WALKERS = {
    "duration": 300,
    "world": {"area": [120, 90]},
    "radio": {"range": 30, "discovery": "link"},
    "library": {"files": 100},
    "groups": {
        "phones": {"count": 12, "cache": 4, "request_every": 5, "mobility": {"model": "waypoint", "speed": [1, 2]}},
        "cell": {"role": "base_station"},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["dgpa", "partition", "shapley", "ufc"])
def test_among_walkers_a_scheme_keeps_four_fifths_of_its_gross_and_its_important_users(scheme):
    result = run(CommonScenario(load_scenario(WALKERS)).candidate(scheme).scenario, workers=0, record="summary")
    figures = figures_of(result.summary)
    assert figures["net_offloading"] > 0.8 * figures["byte_offloading"] > 0.1
    assert result.summary["terms"] == []
    if scheme in ("dgpa", "ufc"):
        appointed = result.records("appointed")
        offices = appointed[appointed["time"] >= 150].groupby("epoch")["device"].agg(frozenset)
        assert len(offices) > 1 == offices.nunique()


def test_short_stalls_are_noted_only_where_fewer_requests_are_served():
    rows = [("best", 50, 0.7), ("starved", 20, 1.0), ("close", 49, 0.72), ("slow", 70, 0.9), ("idle", None, 1.0)]
    table = pd.DataFrame(rows, columns=["protocol", "stall_s", "unserved"])
    [note] = on_stalls(table)
    assert note.startswith("The time stalled flatters these: starved. ")
    assert on_stalls(table.drop(index=1)) == on_stalls(table.iloc[4:]) == []
