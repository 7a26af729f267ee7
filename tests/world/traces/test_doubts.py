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
