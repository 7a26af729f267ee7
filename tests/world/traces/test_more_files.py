"""Folders, binary tables, graph layouts and cache traces, against the plain form or the library that wrote them."""

import io
import random
import subprocess
import sys
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import input_files
from d2demu.world.errors import InputError
from d2demu.world.traces import TraceFile, inspect_file, read_contacts, read_movement, read_social, text

FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2024-01-31 23:59:58", periods=6, freq="1500ms"),
        "id": ["Zoë, A", "bo"] * 3,
        "x": np.arange(6) * 1.125,
        "y": [100.25, 300] * 3,
    }
)


def written(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    return folder


def cab(lat):
    return "".join(f"{lat}1 -122.6{k}21 0 {1500000600 - 60 * k}\n" for k in range(5))


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def facts(source):
    return inspect_file(source) | {"notes": []}


def test_the_tracks_of_a_folder_share_a_clock_and_a_projection(tmp_path):
    files = {"new_a.txt": cab(45.501), "new_b.txt": cab(45.502), "new_c.txt": "", "_cabs.txt": "<cab/>", "README": "?"}
    for source in (written(tmp_path, files), tmp_path / "new_*.txt"):
        tracks = read_movement(source)
        assert (tracks.labels, tracks.span_s) == (("new_a", "new_b"), 240)
        assert tracks.y[5:] - tracks.y[:5] == pytest.approx(111.2, abs=0.1)


def test_a_scenario_depends_on_every_file_of_a_glob(tmp_path):
    written(tmp_path, {"a.txt": cab(45.501), "b.txt": cab(45.502), "c.csv": "?"})
    scenario = load_scenario({"groups": {"cabs": {"mobility": {"model": "trace", "file": f"{tmp_path}/*.txt"}}}})
    assert [file.name for file in input_files(ResolvedScenario(scenario))] == ["a.txt", "b.txt"]


def test_each_device_log_is_its_observers(tmp_path):
    logs = {"imote01.dat": "2 1500000000 1500000300", "imote02.dat": "1 1500000200 1500000400\n3 1500000900 1500000900"}
    trace = read_contacts(written(tmp_path, logs))
    assert (trace.labels, (trace.end_us - trace.start_us).tolist()) == (("1", "2", "3"), [400e6, 120e6])


def test_a_geolife_person_has_all_the_tracks_of_a_folder(tmp_path):
    files = {
        f"{person}/Trajectory/{day}.plt": f"30.5,114.3{day},0,85,4215{day}.3,2015-06-0{day},08:00:00"
        for person in ("000", "001")
        for day in (1, 2)
    }
    tracks = read_movement(written(tmp_path, files | {"001/labels.txt": "Start Time\tEnd Time\tMode"}))
    assert (tracks.labels, tracks.time_s.tolist()) == (("000", "001"), [0, 86400] * 2)


@pytest.mark.parametrize(
    ("second", "message"),
    [("time,x,y\n0,5,5\n9,oops,5\n12,7,5", r'b\.csv, line 3: "oops"'), ("time,y,x\n3,5,5", r"b\.csv, .* one header")],
)
def test_an_error_in_a_folder_names_its_file(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        read_movement(written(tmp_path, {"a.csv": "time,x,y\n3,100,200", "b.csv": second}))


@pytest.mark.parametrize(("second_start", "nodes"), [(1, 2), (5, 1)])
def test_gpx_tracks_are_one_node_unless_they_overlap(saved, second_start, nodes):
    point = '<trkpt lat="45.5" lon="9.1{0}"><time>2024-01-31T10:0{0}:00Z</time></trkpt>'
    tracks = "".join(f"<trk><trkseg>{point.format(k)}{point.format(k + 2)}</trkseg></trk>" for k in (0, second_start))
    found = inspect_file(saved(f"<gpx><metadata><time>2020-01-01T00:00:00Z</time></metadata>{tracks}</gpx>"))
    assert (found["nodes"], found["samples"], found["span_s"]) == (nodes, 4, 60 * (second_start + 2))


def test_a_column_that_may_name_nodes_keeps_a_file_from_being_one_track(saved):
    with pytest.raises(InputError, match='"bus" may be the "id"'):
        read_movement(saved("bus,time,lat,lon\n7,0,45.5,9.1\n8,1,45.6,9.2\n7,2,45.5,9.1"))


def test_parquet_and_xlsx_read_like_csv(saved):
    plain = facts(saved(FRAME.to_csv(index=False)))
    rows = [list(FRAME), *FRAME.itertuples(index=False)]
    assert facts(saved(FRAME.set_axis([9, 4, 7, 1, 0, 3]).assign(tags=[[1]] * 6).to_parquet())) == plain
    assert facts(saved(workbook(data=[["A title"], [], *rows]))) == plain
    both = saved(workbook(about=[["Notes"]], data=rows))
    with pytest.raises(InputError, match=r'"about", "data".* member'):
        inspect_file(both)
    assert facts(TraceFile(file=both, member="data")) == plain


PACKINGS = {
    "zstd": lambda frame: pa.compress(frame.to_csv(index=False).encode(), "zstd", asbytes=True),
    "parquet": lambda frame: frame.to_parquet(),
    "xlsx": lambda frame: workbook(data=[list(frame), *frame.itertuples(index=False)]),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_limits_hold_for_each_packing(saved, monkeypatch, packing):
    packed = PACKINGS[packing](pd.DataFrame({"time": 1, "file": ["x" * 30_000] * 200}))
    monkeypatch.setattr(text, "ANY_RATIO_BYTES", 1 << 20)
    with pytest.raises(InputError, match="300 times its size"):
        inspect_file(saved(packed))
    monkeypatch.setattr(text, "MAX_BYTES", 500_000)
    with pytest.raises(InputError, match="more than the limit"):
        inspect_file(saved(packed))


def test_the_limit_holds_for_the_sum_of_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2 * len(cab(45.501)))
    with pytest.raises(InputError, match="more than the limit"):
        inspect_file(written(tmp_path, dict.fromkeys("abc", cab(45.501))))


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_file_that_is_cut_short_is_refused(saved, packing):
    with pytest.raises(InputError, match="cut short"):
        inspect_file(saved(PACKINGS[packing](FRAME)[:-9]))


def test_entities_in_a_workbook_are_refused(saved):
    book = io.BytesIO(workbook(data=[["a", "b"], [1, 2]]))
    with zipfile.ZipFile(book, "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY e "lol">]><a>&e;</a>')
    with pytest.raises(InputError, match="not expanded"):
        inspect_file(saved(book.getvalue()))


@pytest.mark.parametrize(("encoding", "name"), [("windows-1251", "Иван"), ("Shift_JIS", "太郎"), ("GBK", "李明")])
def test_xml_is_read_in_the_encoding_that_it_declares(saved, encoding, name):
    xml = f'<?xml version="1.0" encoding="{encoding}"?><graphml><graph><node id="{name}"/></graph></graphml>'
    assert read_social(saved(xml.encode(encoding))).labels == read_social(saved(xml)).labels == (name,)


def test_a_plain_table_is_read_without_arrow_or_pandas(saved):
    code = "import sys, d2demu.world.traces as t; t.inspect_file(sys.argv[1]); "
    code += "print({'pandas', 'pyarrow'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code, saved("20 1 2")], text=True).strip() == "set()"


WRITERS = {
    "pajek": nx.write_pajek,
    "adjacency-list": nx.write_adjlist,
    "labelled matrix": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "matrix with a header": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, index=False),
    "bare matrix": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("layout", WRITERS)
def test_graphs_read_as_networkx_wrote_them(tmp_path, layout, directed):
    for seed in range(8):
        graph, path = nx.gnm_random_graph(8 + 3 * seed, 20 + 6 * seed, seed, directed), tmp_path / str(seed)
        WRITERS[layout](graph, path)
        read = read_social(TraceFile(file=path, directed=directed if layout == "adjacency-list" else None))
        assert (read.labels, read.directed) == (tuple(map(str, graph)), directed)
        assert set(zip(read.a, read.b, strict=True)) == set(graph.edges)


def test_pajek_mixes_arcs_edges_and_lists(saved):
    graph = read_social(saved("*Network x\n*Vertices 4\n*Arcs\n1 2 3 c Blue\n*Edgeslist\n3 1 4"))
    assert list(zip(graph.a, graph.b, graph.weight, strict=True)) == [
        (0, 1, 3), (0, 2, 1), (2, 0, 1), (2, 3, 1), (3, 2, 1)
    ]  # fmt: skip


def test_a_cache_trace_is_never_read_as_users(saved):
    rng, refusals = np.random.default_rng(0), 0
    for rows in (6, 12, 40, 400, 4000):
        for largest in (4, 900, 10**6):
            for extra in (0, 1, 2):
                file, size = rng.zipf(1.3, rows) % 3000, rng.integers(1, largest, 3000)
                file[3] = file[1]
                columns = [np.sort(rng.integers(0, 7 * rows, rows)), file, size[file], *[file % 3] * extra]
                path = saved("\n".join(" ".join(map(str, row)) for row in np.column_stack(columns)))
                try:
                    found = inspect_file(path, "requests")
                except InputError:
                    refusals += rows > 40
                    found = inspect_file(TraceFile(file=path, format="webcachesim"))
                assert (found["users"], found["files"]) == (0, len(set(file))), (rows, largest, extra)
    assert not refusals


def test_a_link_with_two_radios_lasts_while_either_is_up(saved):
    for seed in range(20):
        rng, rows, covered = random.Random(seed), [(0, 9, "up"), (1, 9, "up"), (2, 9, "down"), (3, 9, "down")], set()
        for peer in (2, 3, 2, 3):
            times = sorted(rng.sample(range(0, 200, 2), 6))
            for up, down in zip(times[::2], times[1::2], strict=True):
                rows += [(up, peer, "up"), (down + 1, peer, "down")]
                covered |= {(peer, second) for second in range(up, down + 1)}
        path = saved("".join(f"{time} CONN 1 {peer} {state}\n" for time, peer, state in sorted(rows)))
        assert inspect_file(path)["contact_time_s"] == len(covered) + 3, seed


def test_a_header_in_a_comment_may_have_another_separator(saved):
    found = inspect_file(saved("# time (ms), op [Put:0, Get:1], object id, size\n0;1;K;9825\n500;1;L;9956"))
    assert (found["users"], found["span_s"]) == (0, 0.5)


def test_a_mistyped_user_is_refused(saved):
    with pytest.raises(InputError, match=r'line 4: "Ann\."'):
        inspect_file(saved("time,user,file\n1,Ann,a\n2,Ann,b\n3,Ann.,a\n4,Bo,a"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1 CONN 1 2 up\n5 CONN 1 2 down", {"window": 60}),
        ("a b start end\n1 2 0 9", {"window": 60}),
        ("time,file\n1,a", {"directed": False}),
        ("time,file\n1,a", {"member": "a.csv"}),
        ("time,file\n2024-01-31,a", {"time_unit": "ms"}),
        ('<graphml><graph><node id="a"/></graph></graphml>', {"columns": {"a": 1}}),
    ],
)
def test_an_option_that_can_have_no_effect_is_noted(saved, content, options):
    notes = inspect_file(TraceFile(file=saved(content), **options))["notes"]
    assert any(f"option {next(iter(options))} has no effect" in note for note in notes)


def test_an_ns2_time_unit_is_applied_once(saved):
    script = '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 2000 "$node_(0) setdest 100 0 10"'
    assert read_movement(TraceFile(file=saved(script), time_unit="ms")).span_s == 12


@pytest.mark.parametrize(
    ("users", "first_file", "files", "rows", "burst"),
    [(5, 1000, 20, 3000, 1), (2, 1000, 3, 20, 1), (5, 1000, 300, 60, 25), (10**4, 1, 9, 12, 1), (2, 100, 8, 3, 1)],
)
def test_a_log_of_users_is_not_taken_for_a_cache_trace(saved, users, first_file, files, rows, burst):
    for seed in range(5):
        rng = random.Random(seed)
        asked = [(rng.randrange(users), first_file + rng.randrange(files)) for _ in range(rows)]
        lines = (f"{7 * time} {user} {file}" for time, (user, file) in enumerate(np.repeat(asked, burst, axis=0)))
        found = inspect_file(saved("\n".join(lines)), "requests")
        assert [found["users"], found["files"]] == [len(set(column)) for column in zip(*asked, strict=True)], seed


def test_pairs_with_large_ids_that_keep_meeting_are_contacts(saved):
    rng = random.Random(0)
    pairs = [sorted(rng.sample(range(1400, 1600), 2)) for _ in range(40)] * 2
    lines = (f"{20 * step} {a} {b}" for step, (a, b) in enumerate(np.repeat(pairs, 6, axis=0)))
    assert inspect_file(saved("\n".join(lines)))["kind"] == "contacts"


def test_a_header_in_a_comment_is_found_below_excels_separator_line(saved):
    found = inspect_file(saved("sep=,\n# time (ms), op, object id, size\n0,1,K,9825\n500,1,L,9956"))
    assert (found["users"], found["span_s"]) == (0, 0.5)


def test_a_few_small_sizes_that_follow_from_files_are_ambiguous(saved):
    with pytest.raises(InputError, match=r"could be .*user = 2.*size = 3"):
        inspect_file(saved("1 1 120\n2 2 64\n3 1 120\n4 3 14\n4 1 120"), "requests")


@pytest.mark.parametrize(("top", "directed"), [("source target", False), ("# Directed graph", True)])
def test_the_edge_lists_of_a_folder_are_one_graph(tmp_path, top, directed):
    graph = read_social(written(tmp_path, {"a": f"{top}\n1 2\n2 3\n", "b": f"{top}\n3 4\n4 1\n"}))
    assert (graph.labels, len(graph.a), graph.directed) == (("1", "2", "3", "4"), 4, directed)


def test_each_file_of_a_folder_is_a_node_of_its_own_or_is_named_as_left_out(tmp_path):
    names = ("a/x.csv", "a/x.txt", "b/x.csv", "license_plate_7.csv", ".hidden")
    tracks = read_movement(written(tmp_path, dict.fromkeys(names, "time,x,y\n0,0,0\n1,10,0\n")))
    assert tracks.labels == names[:3]
    assert tracks.notes[-1].endswith('such as "license_plate_7.csv": 1')


def test_files_that_may_have_different_decimal_marks_are_refused(tmp_path):
    written(tmp_path, {"a": "time;x;y\n0;1,250;100\n1;20,500;0\n", "b": "time,x,y\n5,1.5,100\n6,10.5,0\n"})
    with pytest.raises(InputError, match="decimal marks may differ"):
        read_movement(tmp_path)
    assert read_movement(TraceFile(file=tmp_path, decimal=",")).x.tolist() == [1.25, 20.5, 1.5, 10.5]


def test_an_empty_file_among_maps_is_left_out(tmp_path):
    found = inspect_file(
        written(tmp_path, {"a": "", "b": "LINESTRING (0 0, 100 0)", "c": "LINESTRING (100 0, 100 50)"})
    )
    assert (found["length_m"], found["notes"][-1]) == (150, "skipped empty files: 1")


@pytest.mark.parametrize("written_as", ["logs", "logs/*.txt"])
def test_an_override_finds_a_folder_or_glob_in_the_working_folder(tmp_path, monkeypatch, written_as):
    files = {
        "logs/a.txt": "time a b\n20 1 2\n",
        "other/logs/a.txt": "time a b\n20 8 9\n",
        "other/s.toml": "[groups.all]",
    }
    monkeypatch.chdir(written(tmp_path, files))
    scenario = load_scenario("other/s.toml", {"world.contacts": written_as})
    assert read_contacts(scenario.world.contacts).labels == ("1", "2")
