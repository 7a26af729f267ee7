"""The studies of DGPA-SC and UFC, at two replications."""

import math
from dataclasses import replace

import pytest

from d2demu.runs import InputError, reproduce
from d2demu.runs.study.paper import Order
from d2demu.runs.study.reproducing import find_paper
from support import real


def briefly(name, out, **options):
    paper = find_paper(name)
    short = replace(paper, experiments=lambda order: [replace(e, replications=2) for e in paper.experiments(order)])
    done = reproduce(short, quick=True, out=out, workers=0, **options)
    assert done.failures == []
    return done


@pytest.mark.slow
def test_dgpas_study_times_the_station_by_shannons_formula_and_leaves_sized_claims_untested(tmp_path):
    done = briefly("dgpa", tmp_path)
    runs = done.tables["community"].query("reading == 'repaired'")
    # 150 ordinary users, about 500 m from a station of 46 dBm, with noise at -174 + 67 + 7 dBm.
    rate_bps = 5e6 * math.log2(10 ** (146 / 10) / 500**3)
    none = runs.query("policy == 'No caching'")
    assert none["asynchronous_s"].tolist() == pytest.approx([150 * 8e8 / rate_bps] * 2, rel=0.01)
    assert none["offloading"].tolist() == [0, 0]
    offloading = runs.groupby("policy")["offloading"].mean()
    assert offloading["DGPA-SC"] > offloading["Random"]
    assert {claim.verdict for claim in done.claims if "Time saved" in claim.claim} == {"not tested"}
    # Emulated transfers with fading and movement take about as long as (5) says that they would without.
    times = [done.tables[name]["asynchronous_s"].mean() for name in ("walking", "savings")]
    assert times[0] == pytest.approx(times[1], rel=0.2)
    assert {"fig2", "fig3", "fig4", "fig5", "savings"} <= {path.stem for path in done.figures}


@pytest.mark.slow
def test_ufcs_study_finds_blocking_pairs_only_as_printed_and_runs_on_the_trace(tmp_path):
    inputs = {
        "contacts": real("contacts/HighSchool2013_proximity_net.csv.gz"),
        "social": real("social/HighSchool2013_facebook_known_pairs.csv.gz"),
    }
    done = briefly("ufc", tmp_path, inputs=inputs)
    runs = done.tables["curves"]
    assert runs.query("scheme == 'UFC'").groupby("reading")["unstable"].max().to_dict() == {"printed": 1, "repaired": 0}
    at_210_m = 100 / math.log2(1 + 20 * 210**-4 / 1e-10)
    assert runs.query("scheme == 'No caching'")["delay"].mean() == pytest.approx(at_210_m, rel=0.06)
    assert (done.tables["trace"]["from_peers"] > 0).all()
    assert {path.stem for path in done.figures} == {"fig2", "fig3", "fig4", "trace"}


@pytest.mark.parametrize("name", ["dgpa", "ufc"])
def test_ties_without_their_trace_are_refused(name, tmp_path):
    with pytest.raises(InputError, match="--contacts"):
        find_paper(name).experiments(Order(inputs={"social": tmp_path}))
