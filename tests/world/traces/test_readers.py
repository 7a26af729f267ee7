"""What each format means, and which option settles each doubt."""

import gzip
import io
import math
import zipfile
from itertools import groupby

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from d2demu.world.errors import InputError
from d2demu.world.traces import (
    TraceFile,
    inspect_file,
    read_contacts,
    read_map,
    read_metadata,
    read_movement,
    read_requests,
    read_social,
    text,
)

with_files = settings(max_examples=60, suppress_health_check=list(HealthCheck))


def intervals(trace):
    rows = zip(
        trace.a, trace.b, trace.start_us / 1e6 + trace.origin_s, trace.end_us / 1e6 + trace.origin_s, strict=True
    )
    return [(trace.labels[a], trace.labels[b], round(start, 6), round(end, 6)) for a, b, start, end in rows]


def samples(tracks):
    return np.column_stack([tracks.node, tracks.time_s, tracks.x, tracks.y]).round(4).tolist()


def ties(graph):
    return {(graph.labels[a], graph.labels[b]): w for a, b, w in zip(graph.a, graph.b, graph.weight, strict=True)}


@with_files
@given(
    st.lists(st.tuples(st.permutations([1, 2, 10]), st.integers(0, 40), st.integers(1, 12)), min_size=1, max_size=25)
)
def test_merged_intervals_cover_exactly_the_seconds_of_the_rows(saved, rows):
    expected = []
    for pair in ((1, 2), (1, 10), (2, 10)):
        covered = {
            t for nodes, start, length in rows if set(nodes[:2]) == set(pair) for t in range(start, start + length)
        }
        for linked, run in groupby(range(60), covered.__contains__):
            seconds = list(run)
            expected += [(seconds[0], *pair, seconds[-1] + 1)] * linked
    path = saved("a b start end\n" + "".join(f"{n[0]} {n[1]} {start} {start + length}\n" for n, start, length in rows))
    assert intervals(read_contacts(path)) == [(str(a), str(b), start, end) for start, a, b, end in sorted(expected)]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("20 1 2\n40 2 1\n80 1 2", {}, [("1", "2", 0, 40), ("1", "2", 60, 80)]),
        ("20 0 1", {}, [("0", "1", 0, 20)]),
        ("20 1 2\n40 2 3\n60 3 4", {}, [("1", "2", 0, 20), ("2", "3", 20, 40), ("3", "4", 40, 60)]),
        ("300 1 2\n600 1 2", {"window": "5min"}, [("1", "2", 0, 600)]),
        ("0 1 0 10", {}, [("0", "1", 0, 10)]),
        ("0 1 0 10\n1 2 5 15\n2 3 20 30", {}, [("0", "1", 0, 10), ("1", "2", 5, 15), ("2", "3", 20, 30)]),
        ("1 2 100 200 1 0\n1 3 350 350 1 0", {}, [("1", "2", 100, 200), ("1", "3", 230, 350)]),
        ("a b start end\n1 2 100 200\n1 3 350 350", {"window": 5}, [("1", "2", 100, 200), ("1", "3", 345, 350)]),
        ("5 7 1700000020\n7 9 1700000020", {}, [("5", "7", 17e8, 17e8 + 20), ("7", "9", 17e8, 17e8 + 20)]),
        ("t,i,j\n1700000020000,1.0,2.0", {}, [("1", "2", 17e8, 17e8 + 20)]),
        ("node1,node2,start (min),duration_ms\nx,y,2,500", {}, [("x", "y", 120, 120.5)]),
        ("a,b,start,end\n,,min,min\n1,2,1,2", {}, [("1", "2", 60, 120)]),
        ("minutes,a,b\n2,5,7", {}, [("5", "7", 100, 120)]),
        ("second_of_day,a,b\n120,5,7", {}, [("5", "7", 100, 120)]),
        ("Time Node A Node B\n20 1 2", {}, [("1", "2", 0, 20)]),
        ("Each user and file by time\n20 1 2\n40 1 2", {}, [("1", "2", 0, 40)]),
        ("0,1,2\n1700000020,5,7", {}, [("5", "7", 17e8, 17e8 + 20)]),
        ("date,time,a,b\n1970-01-02,00:00:20,1,2", {}, [("1", "2", 86400, 86420)]),
        ("t,a,b\n1970-01-01T02:00:20+02:00,a,b", {}, [("a", "b", 0, 20)]),
        ("t,a,b\n01/02/1970 00:00:20,1,2", {"dates": "month_first"}, [("1", "2", 86400, 86420)]),
        ("a;b;start;end\n1;2;1,500;2,500", {"decimal": ","}, [("1", "2", 1.5, 2.5)]),
        ("a;b;start;end\n1;2;1.500;2.500,5", {}, [("1", "2", 1500, 2500.5)]),
        ("wer,wen,wann\n1,2,20", {"columns": {"time": "WANN", "a": 1, "b": "wen"}}, [("1", "2", 0, 20)]),
        ("7 7\n20 1 2\n40 1 2", {"skip": 1}, [("1", "2", 0, 40)]),
        ("1 CONN p1 c2 up\n2 C M1 p1\n3 S p1 c2 M1\n9 DE p1 c2 M1 D", {}, [("c2", "p1", 1, 9)]),
        ("1 CONN 1 2 up bt\n2 CONN 1 2 up wifi\n3 CONN 1 2 down bt\n5 CONN 2 1 down wifi", {}, [("1", "2", 1, 5)]),
        (
            "0 CONN 1 2 down\n1 CONN 1 2 up\n2 CONN 1 2 up\n3 CONN 1 2 up\n3 CONN 1 2 down\n4 CONN 1 2 down",
            {},
            [("1", "2", 1, 4)],
        ),
    ],
)
def test_contacts_are_read_as_written(saved, content, options, expected):
    assert intervals(read_contacts(TraceFile(file=saved(content), **options))) == expected


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        ("", None, "no data"),
        ('{"a": 1, "b": 2}', None, "JSON"),
        ("20 1 2\n40 1", "contacts", "line 2: .* 3 cells"),
        ("7 0 100.5 200\n7 10 110.5 200\n7 20 120.5 200", "movement", "could be .* or "),
        ("t,i,j\n", None, "no rows"),
        ("source,target\n", None, "no rows"),
        ("<html><body>404</body></html>", None, "web page"),
        (b"\x89PNG\0\0\0\x01", None, "not text"),
        (gzip.compress(b"20 1 2\n" * 50, mtime=0)[:-9], None, "cut short"),
        ("t,a,b\n01/02/2024 10:00,1,2", None, 'line 2: .* dates = "day_first"'),
        ("t,a,b\n2024-02-01 10:00,1,2\n2024-02-30 10:00,1,2", None, "line 3: .* not a date"),
        ("t,a,b\n45322.4166666667,1,2", None, "time_unit"),
        ("t,a,b\n20240131990000,1,2", None, "time_unit"),
        ("t,a,b\n1.38598E+09,1,2\n1.38599E+09,1,2", None, "rounded"),
        ("a;b;start;end\n1;2;1,500;2,500", None, 'line 2: "1,500" .* decimal = ","'),
        ("a,b,start,end\n1,2,0,5,7,5\n1,3,2,5,9,5", None, "header has 4 names, but rows have 6"),
        ("a b start end\n1 2 9 5", None, "line 2: .* before it starts"),
        ("time,timestamp,a,b\n1,2,3,4", None, "could both be"),
        ("20 1 2\n40 1 3\n60 2 3x\n80 1 2", "contacts", 'line 3: "3x"'),
        ("2O ann bob\n40 ann cy\n60 bob cy\n80 ann bob", "contacts", 'line 1: "2O"'),
        ("oops ann bob\n40 ann cy\n60 bob cy\n80 ann bob", "contacts", 'line 1: "oops"'),
        ("20 5 7 -60\n40 5 9 -70\n60 7 9 -80", "contacts", "columns = "),
        ("20 5 7 60\n40 5 9 70\n60 7 9 80\n80 5 7 60", "contacts", "columns = "),
        ("time,user,file\n1,2,3", "contacts", "not recognised as contacts"),
        ("source,target\nann,bob\nbob,cy\ncy,ANN\ndee,ann", None, "line 4: .* only in case"),
        ("left,right\nann,bob\nbob,cy\ncy,ann", None, "header = true"),
        ("a,b,weight\n1,2,0.5\n2,1,0.7", None, "line 3: .* line 2.* directed = true"),
        ("a,b,weight\n1,2,-1", None, "negative"),
        ("id,class\n1,A\n2,B\n1,B", None, "line 4: .* another value"),
        ("time,id,x,y\n0,1,5,5\n0,1,900,5", None, "line 3: .* line 2"),
        ("time,id,lat,lon\n0,1,116.3,39.9", None, "not a latitude"),
        ("$node_(0) set X_ 5\n", None, "no starting position"),
        ('<graphml><graph><node id="a"/>\n<edge source="a" target="z"/></graph></graphml>', None, 'line 2: .* "z"'),
        ("LINESTRING (0 0, 500 0\nLINESTRING (0 0, 0 500)", None, "line 1"),
        ("LINESTRING (0 0, 500 0)\nLINESTRING (0 0, 0)", None, "line 2"),
        ("LINESTRING (0 0, 500 0)\nLINESTING (0 0, 0 500)", None, "line 2"),
        ("1 2\n2 3", "contact", 'Did you mean "contacts"'),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_the_cause(saved, content, kind, message):
    with pytest.raises(InputError, match=message):
        inspect_file(saved(content), kind)


def test_a_misspelt_option_gets_the_nearest_name(saved):
    path = saved("when,left,right\n20,1,2")
    with pytest.raises(InputError, match='Did you mean "right"'):
        read_contacts(TraceFile(file=path, columns={"a": "left", "b": "rigth"}))
    with pytest.raises(InputError, match='Did you mean "intervals"'):
        read_contacts(TraceFile(file=path, format="interval"))
    with pytest.raises(ValidationError, match='Did you mean "time"'):
        TraceFile(file=path, columns={"tiem": 1})


def test_tables_without_headers_are_told_apart_at_full_size(saved):
    rng = np.random.default_rng(0)
    n = 400
    time, pair = np.sort(rng.integers(0, 90_000, n)), np.array([rng.choice(40, 2, replace=False) for _ in range(n)])
    edges, file = np.array(nx.gnm_random_graph(60, n, seed=1).edges), rng.zipf(1.3, n) % 5000
    walk = (rng.integers(0, 900, (8, 1, 2)) + rng.integers(-9, 9, (8, 50, 2)).cumsum(axis=1)).reshape(-1, 2)
    node, step = np.divmod(np.arange(n), 50)
    by_time = np.argsort(step, kind="stable")
    for columns, expected in [
        ((time // 20 * 20, pair), "contacts with columns = { time = 1, a = 2, b = 3 }"),
        ((time, pair), "contacts with columns = { time = 1, a = 2, b = 3 }"),
        ((pair, time + 17 * 10**8), "contacts with columns = { a = 1, b = 2, time = 3 }"),
        ((pair, time, time + rng.integers(1, 300, n)), "{ a = 1, b = 2, start = 3, end = 4 }"),
        ((time, time + rng.integers(1, 300, n), pair), "{ start = 1, end = 2, a = 3, b = 4 }"),
        ((edges,), "social with columns = { a = 1, b = 2 }"),
        ((edges, rng.integers(1, 30, n)), "{ a = 1, b = 2, weight = 3 }"),
        ((edges, 20 * rng.integers(1, 30, n)), "{ a = 1, b = 2, weight = 3 }"),
        ((step[by_time], node[by_time], walk[by_time]), "{ time = 1, id = 2, x = 3, y = 4 }"),
        ((np.arange(n), edges, time % 2), "{ a = 2, b = 3, weight = 4 }"),
        ((step, node, walk), "{ time = 1, id = 2, x = 3, y = 4 }"),
        ((node, step, walk), "{ id = 1, time = 2, x = 3, y = 4 }"),
        ((time, file), "{ time = 1, file = 2 }"),
        ((time, pair[:, 0], file), "{ time = 1, user = 2, file = 3 }"),
        ((time, file, file * 37 + 4000), "{ time = 1, file = 2, size = 3 }"),
        ((pair[:, 0], file, rng.integers(1, 6, n), time + 9 * 10**8), "{ user = 1, file = 2, time = 4 }"),
    ]:
        path = saved("\n".join(" ".join(map(str, row)) for row in np.column_stack(columns)))
        assert expected in inspect_file(path)["notes"][0]


def test_a_later_setdest_cuts_a_move_short_and_a_set_jumps(saved):
    script = """$node_(0) set X_ 0.0\n$node_(0) set Y_ 0.0\n$node_(0) set Z_ 0.0\n$god_ set-dist 0 1 1
        $ns_ at 10 "$node_(0) setdest 100 0 2"\n$ns_ at 20 "$node_(0) setdest 20 30 1"
        $ns_ at 60 "$node_(0) set X_ 500"\n$ns_ at 60 "$node_(0) set Y_ 600"
        $ns_ at 70 "$node_(0) setdest 0 600 1"\n$ns_ at 80 "$node_(0) setdest 0 0 0" """
    path = [
        [0, 0, 0],
        [10, 0, 0],
        [20, 20, 0],
        [50, 20, 30],
        [60, 20, 30],
        [60, 500, 600],
        [70, 500, 600],
        [80, 490, 600],
    ]
    assert [row[1:] for row in samples(read_movement(saved(script)))] == path


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("#3D\n0 10 20 1 5 30 40 1\n0 50 60 1", [[0, 0, 10, 20], [0, 5, 30, 40], [1, 0, 50, 60]]),
        ("0 10 20\n0 30 40", [[0, 0, 10, 20], [1, 0, 30, 40]]),
        ("0 0 0 100 500 0", [[0, 0, 0, 0], [0, 100, 500, 0]]),
        ("0 10 0 100 0 100\n0 7 10 20", [[0, 0, 10, 20]]),
        ("0 10 0 100 0 100\ntime id x y\n0 7 10 20\n5 7 30 20", [[0, 0, 10, 20], [0, 5, 30, 20]]),
        ("0 0 10.5 20\n0 1 30.5 40", [[0, 0, 10.5, 20], [1, 0, 30.5, 40]]),
        ("id,t,x_km,y_km\nbus,100,0.001,0.002", [[0, 0, 1, 2]]),
        (
            "0 0 0 0\n0 1 10 0\n100 0 500 0\n100 1 510 0",
            [[0, 0, 0, 0], [0, 100, 500, 0], [1, 0, 10, 0], [1, 100, 510, 0]],
        ),
    ],
)
def test_movement_is_read_as_written(saved, content, expected):
    assert samples(read_movement(saved(content))) == expected


@pytest.mark.parametrize("fixes", [[(60.17, 24.94), (60.21, 25.08)], [(-16.8, 179.99), (-16.75, -179.95)]])
def test_degrees_become_great_circle_metres(saved, fixes):
    tracks = read_movement(
        saved("time,id,latitude,longitude\n" + "".join(f"{t},1,{a},{b}\n" for t, (a, b) in enumerate(fixes)))
    )
    (lat0, lon0), (lat1, lon1) = np.radians(fixes)
    haversine = math.sin((lat1 - lat0) / 2) ** 2 + math.cos(lat0) * math.cos(lat1) * math.sin((lon1 - lon0) / 2) ** 2
    assert math.hypot(tracks.x[1], tracks.y[1]) == pytest.approx(2 * 6_371_008.8 * math.asin(haversine**0.5), rel=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        "time,id,x,y\n0,1,24.94,60.17\n60,1,24.95,60.17",
        "0 24.94 60.17 60 24.95 60.17",
        '<fcd-export><timestep time="0"><vehicle id="a" x="24.94" y="60.17"/>'
        '<person id="b" x="24.95" y="60.17"/></timestep></fcd-export>',
        "LINESTRING (24.94 60.17, 24.95 60.17)",
    ],
)
def test_degrees_are_never_silently_metres(saved, content):
    path = saved(content)
    with pytest.raises(InputError, match='coordinates = "degrees"'):
        inspect_file(path)
    assert inspect_file(TraceFile(file=path, coordinates="metres"))["x_m"] == [24.94, 24.95]
    assert inspect_file(TraceFile(file=path, coordinates="degrees"))["x_m"] == pytest.approx([0, 553], abs=1)


def test_degrees_over_a_whole_country_are_noticed_by_their_pace(saved):
    rows = [f"{60 * t} {n} {45 + 4 * n + 0.011 * t:.4f} {5 + 6 * n:.4f}" for t in range(5) for n in range(4)]
    with pytest.raises(InputError, match="look like degrees"):
        read_movement(saved("\n".join(rows)))
    with pytest.raises(InputError, match="lat = 3, lon = 4"):
        read_movement(TraceFile(file=saved("\n".join(rows)), coordinates="degrees"))


def test_walking_in_a_small_room_is_not_taken_for_degrees(saved):
    rows = [f"{t} {n} {3.123 + 9 * n + t:.3f} {5.456 + 4 * n:.3f}" for t in range(5) for n in range(3)]
    assert read_movement(saved("\n".join(rows))).x.min() == 3.123


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_edgelist, nx.write_weighted_edgelist]
)
def test_graphs_read_as_networkx_wrote_them(tmp_path, write, directed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(9, 20, seed=2, directed=directed), lambda n: f"é&{n}")
    nx.set_edge_attributes(graph, {edge: 0.5 + k for k, edge in enumerate(graph.edges)}, "weight")
    nx.set_node_attributes(graph, {node: f"club {node[-1]}" for node in graph}, "club")
    write(graph, tmp_path / "graph")
    is_list = "edgelist" in write.__name__
    read = read_social(TraceFile(file=tmp_path / "graph", directed=directed if is_list else None))
    assert read.directed == directed
    assert ties(read) == {(a, b) if directed else (min(a, b), max(a, b)): w for a, b, w in graph.edges(data="weight")}
    assert is_list or read.attributes["club"] == dict(graph.nodes(data="club"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a b\nb c", {("a", "b"): 1, ("b", "c"): 1}),
        ("Friends\nann bob\nbob cy\nbob ann", {("ann", "bob"): 1, ("bob", "cy"): 1}),
        ("Our friends\nfrom to\nann bob\nbob cy", {("ann", "bob"): 1, ("bob", "cy"): 1}),
        ("Ann Lee,Bo Li\nBo Li,Nan", {("Ann Lee", "Bo Li"): 1, ("Bo Li", "Nan"): 1}),
        ("# Directed graph: x\n# FromNodeId\tToNodeId\n2\t1\n1\t2", {("1", "2"): 1, ("2", "1"): 1}),
        ("Source,Target,Type\n2,1,Directed\n2,3,Undirected", {("2", "1"): 1, ("2", "3"): 1, ("3", "2"): 1}),
        ("0 1 1\n1 2 0\n2 3 1\n3 3 1", {("0", "1"): 1, ("2", "3"): 1}),
    ],
)
def test_edge_lists_are_read_as_written(saved, content, expected):
    assert ties(read_social(saved(content))) == expected


def test_metadata_columns_keep_their_names_and_omit_empty_cells(saved):
    table = read_metadata(saved(",Name,Team,Age\n0,ann,red,31\n1,bob,,40\n2,cy,blue,31"))
    assert table.columns == {"Team": {"ann": "red", "cy": "blue"}, "Age": {"ann": "31", "bob": "40", "cy": "31"}}


def requested(source):
    log = read_requests(source)
    return "".join(log.file_labels[file] for file in log.file)


def test_requests_at_one_time_keep_the_order_of_the_file(saved):
    assert requested(saved("time,file\n5,z\n1,y\n5,a\n1,b")) == "ybza"


def test_a_repeated_request_counts_only_where_the_log_could_hold_one(saved):
    coarse, fine = saved("time,file\n1,a\n1,a\n1,b"), saved("time,file\n1.25,a\n1.25,a\n1.5,b")
    assert [requested(coarse), requested(fine), requested(saved("time,user,file\n1,u,a\n1,u,a\n1,v,b"))] == [
        "aab",
        "ab",
        "ab",
    ]
    assert [requested(TraceFile(file=coarse, repeats="drop")), requested(TraceFile(file=fine, repeats="keep"))] == [
        "ab",
        "aab",
    ]


def test_a_file_has_its_largest_size_in_bytes(saved):
    log = read_requests(saved("time,url,size (kB),tags\n1,/a,1.5,x|y\n2,/b,2,x|y|z\n3,/a,0,x|z"))
    assert (log.size_bytes.tolist(), log.user) == ([1500, 2000], None)


def test_streets_share_their_points(saved):
    streets = read_map(
        saved(
            'WKT,name\n"MULTILINESTRING ((0 0, 300 0),\n(300 0, 300 400))",A (old)\n'
            "POINT (1 1)\nLINESTRING Z (300 400 9, 0 0 9)"
        )
    )
    assert streets.points.tolist() == [[0, 0], [300, 0], [300, 400]]
    assert streets.segments.tolist() == [[0, 1], [0, 2], [1, 2]]


@pytest.mark.parametrize("entity", ['"lol"', 'SYSTEM "beside.txt"'])
def test_xml_entities_are_refused(saved, entity):
    with pytest.raises(InputError, match="not expanded"):
        read_social(
            saved(f'<!DOCTYPE graphml [<!ENTITY e {entity}>]><graphml><graph><node id="a">&e;</node></graph></graphml>')
        )


def test_a_bomb_is_refused_before_it_is_unpacked(saved):
    bomb = saved(gzip.compress(b"20 1 2\n" * 2**20) * 600)
    with pytest.raises(InputError, match="300 times its size"):
        read_contacts(bomb)


def test_the_limit_on_size_holds_for_plain_and_packed_files(saved, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    for content in (b"20 1 2\n" * 200, gzip.compress(b"20 1 2\n" * 200)):
        with pytest.raises(InputError, match="more than the limit"):
            read_contacts(saved(content))


def test_an_archive_of_several_files_needs_a_member(saved):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as out:
        out.writestr("data/day1.txt", "20 1 2")
        out.writestr("data/day2.txt", "20 3 4")
    with pytest.raises(InputError, match=r"day2.*member"):
        read_contacts(saved(archive.getvalue()))
    assert read_contacts(TraceFile(file=saved(archive.getvalue()), member="day2.txt")).labels == ("3", "4")


def test_a_file_is_read_once_until_it_or_its_options_change(saved):
    path = saved("20 1 2\n")
    first = read_contacts(path)
    assert read_contacts(str(path)) is first
    assert not first.start_us.flags.writeable
    assert read_contacts(TraceFile(file=path, window=5)).span_s == 5
    path.write_text("20 1 2\n40 1 2\n")
    assert read_contacts(path).span_s == 40
