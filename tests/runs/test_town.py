"""Whole scenarios with maps, tracks and places, and parameters that a group sets for itself."""

import json
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pyproj
import pytest

from d2demu.runs import load, run
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.view.routes import answer
from d2demu.runs.view.source import Source
from d2demu.world.errors import InputError
from support import ROOT, d2demu, real

SAMPLES = ROOT / "tests" / "world" / "traces" / "samples"
EXAMPLE, PAGE = ROOT / "examples" / "town", (ROOT / "docs" / "town.md").read_text(encoding="utf-8")


def blocks(language):
    return [block.partition("```")[0] for block in PAGE.split(f"```{language}\n")[1:]]


def resolve(folder, groups, **tables):
    return ResolvedScenario(validate({"duration": 10, "groups": groups, **tables}, "town", Path(folder)))


def placed(file, **keys):
    return {"role": "base_station", "placement": {"model": "file", "file": file, **keys}}


def walkers(file, **keys):
    return {"count": 40, "mobility": {"model": "streets", "file": file, "speed": 0, **keys}}


def starts(resolved, group):
    return resolved.motions[group].positions(0)


def test_a_map_a_track_and_stations_in_degrees_line_up(tmp_path):
    (tmp_path / "cells.csv").write_text("lat,lon\n50.001,10.002\n50.1,10.002\n")
    (tmp_path / "taxi.csv").write_text("time,id,lat,lon\n0,a,50.001,10.002\n100,a,49.999,9.997\n")
    groups = {
        "walkers": walkers(str(SAMPLES / "streets.osm")),
        "taxi": {"mobility": {"model": "trace", "file": "taxi.csv"}},
    }
    alone, resolved = resolve(tmp_path, groups), resolve(tmp_path, groups | {"cells": placed("cells.csv")})
    near, far = starts(resolved, "cells")
    np.testing.assert_allclose(starts(resolved, "taxi")[0], near, atol=1e-6)
    assert np.linalg.norm(starts(resolved, "walkers") - near, axis=1).min() < 1e-6
    np.testing.assert_allclose(near, [357.4, 222.4], atol=0.1)  # 0.005° east and 0.002° north of the taxi's last fix
    assert np.linalg.norm(far - near) == pytest.approx(0.099 * 111_195, abs=1)
    np.testing.assert_array_equal(starts(alone, "walkers"), starts(resolved, "walkers"))
    assert any("1 of 2 places lie up to" in note for note in resolved.notes)


def test_places_in_metres_move_with_their_map_and_several_maps_are_joined(tmp_path):
    (tmp_path / "a.wkt").write_text("LINESTRING (5000 7000, 5100 7000)")
    (tmp_path / "b.wkt").write_text("LINESTRING (5100 7000, 5100 7300)")
    (tmp_path / "cells.csv").write_text("x,y\n5100,7300\n")
    groups = {
        "walkers": walkers(["a.wkt", "b.wkt"]),
        "cells": placed("cells.csv"),
        "far": placed("cells.csv", shift=False),
    }
    resolved = resolve(tmp_path, groups)
    assert set(map(tuple, starts(resolved, "walkers").tolist())) == {(0, 0), (100, 0), (100, 300)}
    assert [*starts(resolved, "cells").tolist(), *starts(resolved, "far").tolist()] == [[100, 300], [5100, 7300]]


def test_stations_in_degrees_line_up_with_a_sumo_network_only_if_it_names_its_projection(tmp_path):
    system, plain = "+proj=utm +zone=32 +ellps=WGS84", (SAMPLES / "streets.net.xml").read_text()
    located = plain.replace('"!"', f'"{system}"').replace('netOffset="0.00,0.00"', 'netOffset="-570000,-5540000"')
    lon, lat = pyproj.Proj(system)(570_100, 5_540_080, inverse=True)
    (tmp_path / "cells.csv").write_text(f"lat,lon\n{lat},{lon}\n")
    (tmp_path / "plain.xml").write_text(plain)
    (tmp_path / "located.xml").write_text(located)
    resolved = resolve(tmp_path, {"walkers": walkers("located.xml"), "cells": placed("cells.csv")})
    np.testing.assert_allclose(starts(resolved, "cells"), [[100, 80]], atol=1e-3)
    assert not any("nothing lines them up" in note for note in resolved.notes)
    resolved = resolve(tmp_path, {"walkers": walkers("plain.xml"), "cells": placed("cells.csv")})
    assert any("nothing lines them up" in note for note in resolved.notes)


def test_walkers_buses_and_trams_keep_to_their_own_edges_of_a_sumo_network_and_line_up(tmp_path):
    junctions = {"A": (500, 700), "B": (600, 700), "C": (600, 800), "D": (700, 800), "E": (700, 900), "F": (900, 900)}
    types = {"AB": "highway.footway", "BC": "", "CD": "highway.primary|railway.tram", "DE": "railway.tram"}
    types["EF"] = "railway.rail|usage.main"
    edges = [f'<edge id="{a}{b}" from="{a}" to="{b}" type="{kind}"/>' for (a, b), kind in types.items()]
    nodes = [f'<junction id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in junctions.items()]
    (tmp_path / "town.net.xml").write_text(f"<net>{''.join(edges + nodes)}</net>")
    line = {"model": "route", "file": "town.net.xml", "stops": {"model": "points", "at": [[0, 0], [400, 200]]}}
    groups = {
        "walkers": walkers("town.net.xml"),
        "buses": {"count": 2, "mobility": line},
        "trams": {"count": 2, "mobility": line | {"tags": ["railway=tram"]}},
    }
    resolved = resolve(tmp_path, groups)
    assert set(map(tuple, starts(resolved, "walkers").tolist())) == {(0, 0), (100, 0), (100, 100), (200, 100)}
    assert starts(resolved, "buses").tolist() == [[100, 0], [200, 100]]
    assert starts(resolved, "trams").tolist() == [[100, 100], [200, 200]]
    assert resolved.maps.streets(resolved.site)["credit"] == "© OpenStreetMap contributors"


def test_a_file_gives_the_centres_of_clusters(tmp_path):
    (tmp_path / "centres.csv").write_text("x,y\n10,20\n70,90\n")
    placement = {"model": "clusters", "spread": 0, "centres": {"model": "file", "file": "centres.csv"}}
    resolved = resolve(tmp_path, {"people": {"count": 30, "placement": placement}})
    assert set(map(tuple, starts(resolved, "people").tolist())) == {(10, 20), (70, 90)}


def test_an_empty_group_puts_its_map_under_a_track(tmp_path):
    (tmp_path / "taxi.csv").write_text("time,id,lat,lon\n0,a,50.001,10.002\n100,a,49.999,9.997\n")
    taxi = {"mobility": {"model": "trace", "file": "taxi.csv"}}
    resolved = resolve(tmp_path, {"taxi": taxi, "map": walkers(str(SAMPLES / "streets.osm")) | {"count": 0}})
    ends = np.reshape(resolved.maps.streets(resolved.site)["segments"], (-1, 2))
    assert np.linalg.norm(ends - starts(resolved, "taxi"), axis=1).min() < 0.1


def test_a_count_that_differs_from_the_file_is_refused():
    with pytest.raises(InputError, match=r"groups.cells.placement: stations.csv has 3 places, but there are 2"):
        resolve(SAMPLES, {"cells": placed("stations.csv") | {"count": 2}})


def whole_town():
    table = tomllib.loads("\n".join(blocks("toml")))
    table["groups"]["walkers"]["count"] = table["groups"]["commuters"]["count"] = 15
    table["groups"]["buses"]["protocols"] = ["preload"]
    table["protocols"] = {"preload": {"groups": {"buses": {"files": "first"}}}}
    return validate(table | {"duration": 300}, "town", EXAMPLE)


def test_the_manuals_town_repeats_from_its_folder_and_the_viewer_gets_its_streets(tmp_path):
    assert [blocks("toml")[0], *blocks("csv")] == [
        (EXAMPLE / name).read_text() for name in ("town.toml", "stations.csv")
    ]
    first = run(whole_town(), workers=0, out=tmp_path / "run", record="all")
    assert run(tmp_path / "run" / "scenario.toml", workers=0).summary["digest"] == first.summary["digest"]
    streets = answer(Source(tmp_path / "run"), "streets", {})
    assert (streets.credit, len(streets.segments)) == ("© OpenStreetMap contributors", 4 * (3 * 5 + 6 * 2))


@pytest.mark.slow
def test_a_town_gives_one_answer_on_workers_and_with_checkpoints(tmp_path):
    shared = run(whole_town(), workers=2, out=tmp_path / "run", checkpoint_every=100)
    assert shared.summary["digest"] == run(whole_town(), workers=0).summary["digest"]


@pytest.mark.slow
def test_the_manuals_three_commands_give_a_comparison_and_a_picture(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "town")
    scenario = folder / "town.toml"
    scenario.write_text(scenario.read_text().replace("count = 400", "count = 40").replace('"30min"', '"5min"'))
    (commands,) = blocks("sh")
    done = [d2demu(*shlex.split(line)[1:], cwd=folder) for line in commands.splitlines()]
    for process in done:
        assert process.returncode == 0, process.stderr
    assert "Ranking over 3 paired seeds" in done[0].stdout
    assert '"streets?"' in (folder / "town.html").read_text(encoding="utf-8")
    assert json.loads((folder / "results" / "town" / "summary.json").read_text())["devices"] == 40


@pytest.mark.slow
def test_link_ups_on_a_street_grid_are_within_five_percent_of_the_one():
    """At ticks of 1 s, to be quick. The benchmark has The ONE's 0.1 s."""
    bench, roads = runpy.run_path(str(ROOT / "bench" / "town.py")), real("movement/manhattan_roads.wkt")
    counts = [bench["grid_link_ups"](roads, seed, 1.0) for seed in range(1, 6)]
    assert np.mean(counts) == pytest.approx(np.mean(bench["THE_ONE"]), rel=0.05)


@pytest.mark.parametrize(("keys", "heavy"), [({}, True), ({"pause": 380}, False)])
def test_working_days_have_a_daily_rhythm_and_their_pauses_give_a_heavy_tail_between_contacts(keys, heavy):
    """380 s is the mean of the default pauses. Nights are left out, as they make any daily rhythm look heavy-tailed."""
    bench = runpy.run_path(str(ROOT / "bench" / "town.py"))
    pair, start_s, end_s = bench["working_days"](EXAMPLE / "map.osm", 60, 3, **keys)
    hours = start_s[start_s > 0] % 86_400 / 3600
    assert np.mean((hours >= 7) & (hours < 21)) > 0.98
    at_work = (start_s % 86_400 > 6 * 3600) & (end_s - start_s // 86_400 * 86_400 < 23 * 3600)
    pair_and_day = pair * 3 + (start_s // 86_400).astype(int)
    gaps_s = bench["gaps_s"](pair_and_day[at_work], start_s[at_work], end_s[at_work])
    # An exponential law with this median would leave 2⁻¹⁰ beyond ten times it. A heavy tail leaves far more.
    assert (np.mean(gaps_s > 10 * np.median(gaps_s)) > 20 * 2**-10) == heavy


CACHES = {name: {"count": 1, "cache": 3, "protocols": ["preload"]} for name in ("phones", "kiosks")}


def test_a_group_sets_its_own_parameters_and_the_folder_keeps_them(tmp_path):
    protocols = {"preload": {"files": "random", "groups": {"kiosks": {"files": "first"}}}}
    resolved = resolve(tmp_path, CACHES, protocols=protocols)
    assert [installed[0][1].files for installed in resolved.protocols.installed.values()] == ["random", "first"]
    run(resolved.scenario, workers=0, out=tmp_path / "run")
    assert load(tmp_path / "run").scenario["protocols"]["preload"]["groups"]["kiosks"]["files"] == "first"


@pytest.mark.parametrize(
    ("protocols", "complaint"),
    [
        ({"preload": {"groups": {"kiosk": {}}}}, 'groups.kiosk: there is no such group. Did you mean "kiosks"'),
        ({"preload": {"groups": {"kiosks": {"file": 1}}}}, "protocols.preload.groups.kiosks.file: unknown key"),
        ({"preload": {"groups": {"cell": {}}}}, "this group does not run it"),
        ({"preload": {"groups": ["kiosks"]}}, "write a table for each"),
        ({"dgpa": {"groups": {"kiosks": {}}}}, "must agree"),
    ],
)
def test_a_groups_parameters_are_never_ignored(tmp_path, protocols, complaint):
    with pytest.raises(InputError, match=complaint):
        resolve(tmp_path, CACHES | {"cell": {"role": "base_station"}}, protocols=protocols)
