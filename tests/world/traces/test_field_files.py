"""Invented files in the layouts that this field uses, each with the result that its author worked out."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from d2demu.world.errors import InputError
from d2demu.world.movement.trace import TraceMotion
from d2demu.world.traces import TraceFile, inspect_file, read_movement, read_social
from d2demu.world.traces.formats import KINDS

FOLDER = Path(__file__).with_name("samples")
FACTS = {
    "time_file_size.tr": {
        "requests": 80,
        "users": 0,
        "files": 35,
        "sizes": True,
        "span_s": 7685,
        "top_file_requests": 24,
    },
    "time_file_size_type.tr": {"requests": 40, "users": 0, "files": 13, "sizes": True, "span_s": 4},
    "comment_header_ms.csv": {"requests": 10, "users": 0, "files": 7, "sizes": True, "span_s": 0.9},
    "requests.csv.zst": {"requests": 3, "files": 2, "span_s": 9},
    "imote_six_columns.dat": {"kind": "contacts", "rows": 60, "nodes": 24, "pairs": 39, "span_s": 5400},
    "single_sightings.csv": {"nodes": 5, "pairs": 5},
    "one_device_sightings.dat": {"kind": "contacts", "rows": 24, "nodes": 6, "pairs": 5},
    "start_ms_duration_ms.txt": {"nodes": 5, "pairs": 8, "intervals": 22, "contact_time_s": 3081},
    "two_radios.txt": {"intervals": 1, "contact_time_s": 100},
    "track.plt": {"nodes": 1, "samples": 20, "span_s": 95},
    "one_cab.txt": {"nodes": 1, "samples": 12, "span_s": 660},
    "uid_header.csv": {"nodes": 2, "samples": 10, "span_s": 40},
    "fcd_empty_step.csv": {"nodes": 2, "samples": 8, "span_s": 3},
    "positions.parquet": {"nodes": 2, "samples": 4, "span_s": 10},
    "past_midnight.xml": {"nodes": 1, "samples": 3, "span_s": 2},
    "same_name_twice.csv": {"nodes": 5, "edges": 4, "directed": False},
    "adjacency_matrix.txt": {"nodes": 4, "edges": 3, "directed": False},
    "adjacency_list.txt": {"nodes": 7, "edges": 6},
    "pajek.net": {"nodes": 4, "edges": 3},
    "directed1.graphml": {"edges": 1, "directed": True},
}
HEADLESS = [name for name in FACTS if name.endswith((".tr", ".dat", "_ms.txt", "cab.txt", ".plt"))]


def present(name, time_s):
    return (~np.isnan(TraceMotion(read_movement(FOLDER / name)).positions(time_s)[:, 0])).tolist()


@pytest.mark.parametrize("name", FACTS)
def test_a_sample_gives_its_known_facts(name):
    facts = inspect_file(FOLDER / name)
    assert {key: facts[key] for key in FACTS[name]} == FACTS[name]
    named = inspect_file(TraceFile(file=FOLDER / name, format=facts["format"]), facts["kind"])
    assert named | {"notes": []} == facts | {"notes": []}


@pytest.mark.parametrize("name", HEADLESS)
def test_a_sample_is_refused_as_another_kind_and_the_advice_reads_it_rightly(name):
    facts = inspect_file(FOLDER / name)
    for kind in {"contacts", "movement", "social", "requests"}.intersection(KINDS) - {facts["kind"]}:
        with pytest.raises(InputError) as refusal:
            inspect_file(FOLDER / name, kind)
        for advice in re.findall(r"columns = \{[^N]*?\}", str(refusal.value)):
            advised = inspect_file(TraceFile(file=FOLDER / name, **tomllib.loads(advice)))
            assert {key: advised.get(key) for key in FACTS[name]} == FACTS[name]


@pytest.mark.parametrize(("name", "step_m"), [("one_cab.txt", 235.6), ("uid_header.csv", 14.7), ("track.plt", 6.9)])
def test_fixes_are_taken_as_degrees(name, step_m):
    tracks = read_movement(FOLDER / name)
    assert np.hypot(tracks.x[1] - tracks.x[0], tracks.y[1] - tracks.y[0]) == pytest.approx(step_m, abs=0.1)


def test_graphs_keep_their_names():
    matrix, pajek = read_social(FOLDER / "adjacency_matrix.txt"), read_social(FOLDER / "pajek.net")
    assert [matrix.labels[a] + matrix.labels[b] for a, b in zip(matrix.a, matrix.b, strict=True)] == ["12", "13", "34"]
    assert pajek.labels == ("Ash", "Birch", "Cedar", "Damson")


def test_window_is_the_length_of_a_single_sighting():
    assert inspect_file(TraceFile(file=FOLDER / "single_sightings.csv", window=7))["contact_time_s"] == 2 * 240 + 3 * 7


def test_two_fixes_in_a_second_are_refused_with_a_remedy_that_works():
    with pytest.raises(InputError, match=r'line 5: .* repeats = "drop"'):
        inspect_file(FOLDER / "two_fixes_in_a_second.one")
    facts = inspect_file(TraceFile(file=FOLDER / "two_fixes_in_a_second.one", repeats="drop"))
    assert (facts["nodes"], facts["samples"], facts["span_s"]) == (2, 6, 20)


@pytest.mark.parametrize(
    ("name", "times_s"),
    [
        ("vehicles_come_and_go.tcl", (5, 30, 65)),
        ("late_departure.csv", (0.5, 25, 50.5)),
        ("vehicle_and_person.xml", (600.5, 300, 0.5)),
    ],
)
def test_a_vehicle_exists_only_during_its_trip(name, times_s):
    assert [present(name, time_s) for time_s in times_s] == [[True, False], [False, False], [False, True]]


def test_an_ns2_warm_up_has_moved_the_node_by_time_0():
    tracks = read_movement(FOLDER / "negative_times.ns2")
    assert (tracks.origin_s, TraceMotion(tracks).positions(0).tolist()) == (0, [[140, 100]])


def test_a_slow_last_leg_is_noted():
    assert any("17 hours after the last command" in note for note in read_movement(FOLDER / "slow_leg.ns2").notes)
