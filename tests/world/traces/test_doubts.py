"""Files that have an obvious reading which is wrong. Each is read rightly, or refused with a remedy that works."""

import re
import tomllib
from datetime import UTC, datetime

import networkx as nx
import pytest

from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.errors import InputError
from d2demu.world.traces import TraceFile, inspect_file, read_contacts, read_requests, read_social

KARATE = nx.karate_club_graph()
EDGES = "".join(f"{b + 1} {a + 1}\n" for a, b in KARATE.edges)


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        ("a,b,start,duration\n1,2,1700000000000,5000", "contacts", '"duration" has no unit'),
        ("a,b,start_ms,end\n1,2,7000,7500", "contacts", '"end" has no unit'),
        ("a,b,start,end_min\n1,2,1,2", "contacts", '"start" has no unit'),
        ("a,b,start,duration (m)\n1,2,700,5", "contacts", "unit of .* is not one of"),
        ("time,a,b,state\n1,1,2,\n5,1,2,", "contacts", '"state" is empty'),
        ("time,i,j\n23:40:00,1,2\n23:59:40,1,2\n00:00:00,1,2", "contacts", "past midnight"),
        ("time,file,released\n10:00:00,7,2020-01-13", "requests", "may be the day"),
        ("time,id,x_km,y\n0,1,3.5,2.2", "movement", '"y" has no unit'),
        ("time,id,x,y\n0,1,237.6011,37.7712\n9,1,237.6012,37.7713", "movement", "look like degrees"),
        ("time,id,gps_lat,gps_lon\n0,1,48.21,2.35\n0,2,41.9,12.5\n0,3,52.5,13.4", "movement", "look like degrees"),
        ("time,id,lat,lon\n0,1,60.1,24.9\n1,1,0,0\n2,1,60.1,24.9", "movement", "line 3: .* no fix"),
        (",a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0", "social", "one half of the matrix"),
        ("34 78\n" + EDGES, "social", "line 1: .* count the nodes"),
        ("id,class,gender", "metadata", "no rows"),
        ("*Vertices 3\n*Edges\n1 2 NaN\n2 3 2", "social", "line 3: .* is not a number"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(saved, content, kind, message):
    with pytest.raises(InputError, match=message):
        inspect_file(saved(content), kind)


@pytest.mark.parametrize(
    ("content", "kind", "fact", "used", "ignored"),
    [
        ("time,a,b,length_of_contact\n100,1,2,7", "contacts", "contact_time_s", 7, 20),
        ("time,a,b,disconnectTime\n100,1,2,107", "contacts", "contact_time_s", 7, 20),
        ("time,a,b,connected\n100,1,2,1\n107,1,2,0", "contacts", "contact_time_s", 7, 27),
        ("time,a,b,event\n100,1,2,start\n107,1,2,end", "contacts", "contact_time_s", 7, 27),
        ("i,j,friends\n1,2,1\n1,3,0\n2,3,1", "social", "edges", 2, 3),
        ("i,j,friends\n1,2,TRUE\n1,3,FALSE\n2,3,TRUE", "social", "edges", 2, 3),
    ],
)
def test_a_column_that_may_change_the_meaning_is_never_just_ignored(saved, content, kind, fact, used, ignored):
    path = saved(content)
    with pytest.raises(InputError, match="may be the") as refusal:
        inspect_file(path, kind)
    remedies = [tomllib.loads(option) for option in re.findall(r"columns = \{.*?\}", str(refusal.value))]
    assert [inspect_file(TraceFile(file=path, **remedy), kind)[fact] for remedy in remedies] == [used, ignored]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("100 1 2 connect\n107 1 2 disconnect", {}),
        ("a,b,start,duration\n1,2,1700000000000,7000", {"time_unit": "ms"}),
        ("a,b,start,duration_s\n1,2,100000,7", {"time_unit": "ms"}),
        ("date,a,b,start,duration\n2024-01-31,1,2,10:00:00,00:00:07", {}),
        ("time,i,j,gender_i,gender_j\n100,1,2,0,1\n100,2,1,1,0", {"window": 7}),
    ],
)
def test_a_contact_of_seven_seconds_is_read_as_one(saved, content, options):
    trace = read_contacts(TraceFile(file=saved(content), **options))
    assert (trace.end_us - trace.start_us).tolist() == [7_000_000]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,file,time", "%Y-%m-%d,7,%H:%M:%S"),
        ("time,date,file", "%H:%M,%d.%m.%Y,7"),
        ("date,day,file,time", "%Y-%m-%d,%a,7,%H:%M"),
        ("date,time,file", "%Y%m%d,%H:%M,7"),
        ("time,file", "%Y%m%d%H%M%S,7"),
        ("time,file", "%Y%m%d%H%M,7"),
    ],
)
def test_days_are_not_lost_however_a_date_is_split_or_packed(saved, header, row):
    moments = [datetime(2024, 1, 31, 14, 5, tzinfo=UTC), datetime(2024, 2, 1, 9, 30, tzinfo=UTC)]
    log = read_requests(saved("\n".join([header, *(moment.strftime(row) for moment in moments)])))
    assert log.time_s.tolist() == [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("content", ["date,file\n20240131,7\n20240201,7", "day,time,file\n1,9:00,7\n2,9:00,7"])
def test_one_day_apart_is_86400_seconds(saved, content):
    assert inspect_file(saved(content), "requests")["span_s"] == 86_400


@pytest.mark.parametrize(
    "content", ["a;b\n5;1.212\n70;2.000\n1.212;2.000", 'a,b\n5,"1,212"\n70,"2,000"\n"1,212","2,000"']
)
def test_thousands_marks_are_no_part_of_an_id(saved, content):
    assert read_social(saved(content)).labels == ("5", "70", "1212", "2000")


@pytest.mark.parametrize(("symmetry", "directed"), [("symmetric", False), ("general", True)])
def test_the_size_line_of_matrix_market_is_no_tie(saved, symmetry, directed):
    graph = read_social(saved(f"%%MatrixMarket matrix coordinate pattern {symmetry}\n34 34 78\n{EDGES}"))
    assert (len(graph.labels), len(graph.a), graph.directed) == (34, 78, directed)


@pytest.mark.parametrize(("start", "noted"), [(0, False), (600, True)])
def test_movement_traces_whose_clocks_start_apart_are_noted(saved, start, noted):
    files = {"early": saved("time,id,x,y\n0,a,0,0\n9,a,9,0"), "late": saved(f"time,id,x,y\n{start},b,0,0")}
    groups = {name: {"mobility": {"model": "trace", "file": file}} for name, file in files.items()}
    assert any("late at" in note for note in ResolvedScenario(load_scenario({"groups": groups})).notes) == noted


def test_a_scenario_copied_from_a_web_page_reads_like_the_clean_one(saved):
    clean = 'duration = "1min"\n[groups.phones]\ncount = 3\n'
    pasted = "```toml\n" + clean.replace(" ", "\xa0") + "```\n"
    assert load_scenario(saved(pasted)).model_dump() == load_scenario(saved(clean)).model_dump()


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('[world]\ncontacts = "C:\\data\\school.csv"\n', "forward slashes"),
        ("seed = 1\nseed = 2\n", "only once"),
        ("[radio]\n[radio]\n", "only once"),
        ('[radio]\nchannel = { model = "shannon",\n  exponent = 3 }\n', "braces"),
        ("duration = “1min”", "curly"),
    ],
)
def test_a_syntax_error_in_a_scenario_gets_its_own_remedy(saved, text, remedy):
    with pytest.raises(InputError, match=remedy):
        load_scenario(saved(text))


@pytest.mark.parametrize(
    "content",
    [
        "a,b,date,start,end\n1,2,2024-01-31,14:05:00,14:10:00\n1,3,2024-02-01,14:05:00,14:06:00",
        "Date,Start Time,End Time,a,b\n1/31/2024,2:05 PM,2:10 PM,1,2\n2/1/2024,2:05 PM,2:06 PM,1,3",
        "day;start;duration;a;b\n31.01.2024;14:05;00:05:00;1;2\n01.02.2024;14:05;00:01:00;1;3",
        "date start duration a b\n2024-01-31 14:05:00 300 1 2\n2024-02-01 14:05:00 60 1 3",
        "Date of the first contact, UTC\n2024-01-31 14:05 2024-01-31 14:10 1 2\n2024-02-01 14:05 2024-02-01 14:06 1 3",
        "a,b,start_date,start_time,end_date,end_time\n1,2,2024-01-31,14:05,2024-01-31,14:10\n"
        "1,3,2024-02-01,14:05,2024-02-01,14:06",
    ],
)
def test_an_intervals_date_may_have_a_column_of_its_own(saved, content):
    trace = read_contacts(saved(content))
    assert trace.origin_s == datetime(2024, 1, 31, 14, 5, tzinfo=UTC).timestamp()
    assert (trace.start_us / 1e6).tolist() == [0, 86400]
    assert (trace.end_us / 1e6).tolist() == [300, 86460]


@pytest.mark.parametrize("header", ["date,time", "day,time", "Date,Time (UTC)", "date,timestamp", "Datum,Uhrzeit"])
@pytest.mark.parametrize("more", ["", ",remark"])
def test_a_date_and_its_time_of_day_are_one_time_under_any_header(saved, header, more):
    lines = (row + more[:1] for row in ("2024-01-31,14:05:00,7,11", "2024-02-01,14:05:00,8,12"))
    log = read_requests(saved("\n".join([f"{header},user,file{more}", *lines])))
    assert log.time_s.tolist() == [datetime(2024, *day, 14, 5, tzinfo=UTC).timestamp() for day in ((1, 31), (2, 1))]
    assert (log.user_labels, log.file_labels) == (("7", "8"), ("11", "12"))


def test_quoted_dates_and_times_keep_their_columns_beside_an_empty_one(saved):
    log = read_requests(
        saved('date,time,user,file,remark\n"2024-01-31","14:05","7","11",\n"2024-02-01","14:05","8","12",')
    )
    assert (log.user_labels, log.file_labels, log.time_s[1] - log.time_s[0]) == (("7", "8"), ("11", "12"), 86400)


def test_a_length_after_a_date_is_not_its_time_of_day(saved):
    log = read_requests(saved("user,file,date,watched\n7,11,2024-01-31,00:05:00\n8,12,2024-02-01,00:45:00"))
    assert log.time_s[1] - log.time_s[0] == 86400


def test_names_that_spell_units_are_a_tie_like_any_other(saved):
    assert read_social(saved("source,target\nus,gb\nus,fr\nfr,de")).labels == ("de", "fr", "gb", "us")


def test_a_matrix_is_symmetric_however_its_weights_are_spelt(saved):
    graph = read_social(saved(",a,b,c\na,0,1,0\nb,1.0,0,2e0\nc,0,2,0"))
    assert (graph.directed, graph.weight.tolist()) == (False, [1, 2])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("time,file,size\n1,a,1.5\n2,b,2", "though it has fractions"),
        ("id,class,class\n1,a,x\n2,b,y", '2 columns are called "class"'),
    ],
)
def test_a_doubtful_column_is_noted(saved, content, note):
    assert any(note in text for text in inspect_file(saved(content))["notes"])
