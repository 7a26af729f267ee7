"""A run on a street map resumes like any other."""

import shutil

from interrupting import assert_unbroken, carry_on, start

from d2demu.runs import run
from d2demu.runs.scenario.loading import validate
from support import ROOT


def test_walkers_buses_and_commuters_carry_on_where_they_stopped(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "town", tmp_path / "town")
    shutil.copy(folder / "map.osm", folder / "second.osm")
    moves = {
        "walkers": {"model": "streets", "places": {"model": "file", "file": "map.osm"}, "speed": 30},
        "buses": {"model": "route", "stops": {"model": "file", "file": "line.csv"}, "speed": 30},
        "commuters": {"model": "working_day", "leave_home": [0, 20], "work": 10, "evening": 10, "speed": 100},
    }
    device = {"count": 4, "cache": 3, "request_every": 10, "protocols": ["preload"]}
    groups = {name: device | {"mobility": keys | {"file": ["map.osm", "second.osm"]}} for name, keys in moves.items()}
    table = {
        "duration": 60,
        "world": {"area": [5600, 3700]},
        "radio": {"range": 400, "discovery": "link"},
        "groups": groups | {"cells": {"role": "base_station", "placement": {"model": "file", "file": "stations.csv"}}},
        "protocols": {"preload": {"files": "random", "groups": {"buses": {"files": "first"}}}},
    }
    scenario, out = validate(table, "town", folder), tmp_path / "run"
    assert not start(scenario, out, 25, record="all", stop_s=30).complete
    resumed, unbroken = carry_on(out), run(scenario, out=tmp_path / "unbroken", record="all")
    assert resumed.summary["resumed_at"] == 25
    assert_unbroken(resumed, unbroken)
    assert (out / "streets.json").read_bytes() == (tmp_path / "unbroken" / "streets.json").read_bytes()
