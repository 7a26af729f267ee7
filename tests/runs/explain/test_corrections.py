"""A repeat that gives another digest names the corrections that bear on its files, and no others."""

import json

import pytest

from d2demu.runs import RunError, load, run
from d2demu.runs.explain import explain
from d2demu.world.corrections import Correction, collected
from d2demu.world.traces import TraceFile, inspect_file
from support import ROOT

SAMPLES = ROOT / "tests/world/traces/samples"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("single_sightings.csv", {}, {Correction.SIGHTINGS}),
        ("two_radios.txt", {}, {Correction.TWO_RADIOS}),
        ("time_file_size.tr", {}, {Correction.CACHE_TRACE}),
        ("comment_header_ms.csv", {}, {Correction.LEGEND}),
        ("late_departure.csv", {}, {Correction.SUMO_TRIPS}),
        ("vehicles_come_and_go.tcl", {}, {Correction.SUMO_TRIPS}),
        ("vehicle_and_person.xml", {}, {Correction.SUMO_IDS}),
        ("slow_leg.ns2", {"time_unit": "ms"}, {Correction.NS2_UNIT}),
        ("directed1.graphml", {}, {Correction.GRAPHML_DIRECTION}),
        ("countries.csv", {}, {Correction.UNITS_ROW}),
        ("slow_leg.ns2", {}, set()),
    ],
)
def test_each_reading_reports_its_corrections_even_when_it_is_remembered(name, options, expected):
    for _ in range(2):
        with collected() as applied:
            inspect_file(TraceFile(file=SAMPLES / name, **options))
        assert applied == expected


@pytest.mark.parametrize(("end", "cause"), [(5, "release 1 dropped single sightings, which is"), (9, "code or")])
def test_a_failed_repeat_names_the_correction(tmp_path, end, cause):
    (tmp_path / "met.csv").write_text(f"a,b,start,end\n1,2,0,10\n2,3,5,{end}\n")
    scenario = {"world": {"contacts": str(tmp_path / "met.csv")}, "groups": {"phones": {"request_every": 2}}}
    request = run(scenario, out=tmp_path / "run").requests()["id"].iloc[0]
    summary = tmp_path / "run/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"digest": "0" * 32}))
    with pytest.raises(RunError, match=f"Likely cause: {cause}"):
        explain(load(tmp_path / "run")).request(request)
