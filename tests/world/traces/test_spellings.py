"""A file that is saved another way reads like the clean one, and a damaged one is refused at its line."""

import bz2
import gzip
import io
import lzma
import random
import re
import zipfile
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from d2demu.world.errors import InputError
from d2demu.world.traces import TraceFile, inspect_file
from d2demu.world.traces.formats import FORMATS, read

T = 1706695200  # 31 January 2024, 10:00 UTC
PAIRS = [(11, 14), (14, 27), (11, 27), (8, 11), (27, 30), (8, 30), (8, 14), (14, 30)]
TABLES = {
    "sociopatterns": ("t i j", [f"{T + 20 * (k // 2 + k)} {a} {b}" for k, (a, b) in enumerate(PAIRS)]),
    "intervals": ("a b start end", [f"{a} {b} {70 * k + 0.5} {70 * k + 95.25}" for k, (a, b) in enumerate(PAIRS)]),
    "events": (
        "time a b state",
        [f"{k + 30.5 * n} {a} {b} {s}" for n, s in enumerate(["up", "down"]) for k, (a, b) in enumerate(PAIRS)],
    ),
    "one-events": (
        "time action a b state",
        [f"{k + 30.5 * n} CONN {a} {b} {s}" for n, s in enumerate(["up", "down"]) for k, (a, b) in enumerate(PAIRS)],
    ),
    "positions": (
        "time id x y",
        [f"{T + 10 * t} {n} {100.5 + 300 * n + 9 * t} {250.25 - 7 * t}" for t in range(4) for n in range(3)],
    ),
    "edges": ("source target weight", [f"{a} {b} {0.125 * k + 0.0625}" for k, (a, b) in enumerate(PAIRS)]),
    "requests": (
        "user file rating time",
        [f"{a} {b + 500} {k % 4 + 1.5} {T + 977 * k}" for k, (a, b) in enumerate(PAIRS)],
    ),
    "metadata": ("id 2 3", [f"{3 * k + 5} {'AB'[k % 2]}x {'FM'[k % 3 == 0]}" for k in range(8)]),
}
ROWS = {name: rows for name, (_, rows) in TABLES.items()} | {
    "one-movement": [
        "0 30 0 1000 0 1000",
        *(f"{10 * t} {n} {100.5 + 300 * n + 9 * t} 250.25" for t in range(4) for n in range(3)),
    ],
    "bonnmotion": [
        " ".join(f"{50.5 * t} {100.5 + 90 * n} {250.25 + 40 * t}" for t in range(2 + n % 3)) for n in range(6)
    ],
}
OTHERS = {
    "ns2": [
        line
        for n in range(3)
        for line in (
            f"$node_({n}) set X_ {100.5 * n}",
            f"$node_({n}) set Y_ 20.5",
            f'$ns_ at 1.5 "$node_({n}) setdest 300.5 400.5 2.5"',
        )
    ],
    "wkt": [f"LINESTRING ({100.5 * k} 0, {100.5 * k + 100.5} 0, 50.5 300.25)" for k in range(6)],
    "osm": [
        '<osm version="0.6"><node id="1" lat="50" lon="10"/><node id="2" lat="50.001" lon="10"/>',
        '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="path"/><tag k="name" v="Zoë"/></way></osm>',
    ],
    "geojson": ['{"type": "LineString",', '"coordinates": [[10, 50], [10, 50.001]]}'],
    "sumo-net": [
        '<net><edge id="e" from="a" to="Zoë"/>',
        '<junction id="a" x="0" y="0"/><junction id="Zoë" x="80" y="0"/></net>',
    ],
    "gml": ["graph [", 'node [ id 1 label "Zoë" ]', 'node [ id 2 label "Al" ]', "edge [ source 1 target 2 ]", "]"],
    "graphml": [
        "<graphml>",
        "<graph>",
        '<node id="Zoë"/>',
        '<node id="Al"/>',
        '<edge source="Al" target="Zoë"/>',
        "</graph>",
        "</graphml>",
    ],
    "gexf": [
        "<gexf>",
        "<graph><nodes>",
        '<node id="Zoë"/>',
        '<node id="Al"/>',
        '</nodes><edges><edge source="Al" target="Zoë"/>',
        "</edges></graph>",
        "</gexf>",
    ],
    "sumo-fcd": [
        "<fcd-export>",
        '<timestep time="0">',
        '<vehicle id="é" x="100.5" y="300"/>',
        "</timestep>",
        "</fcd-export>",
    ],
}
ASKED = [0, 1, 0, 2, 7, 0, 1, 9, 2, 0, 1, 4]
NAMED = {
    "haggle": [f"{a} {b} {900 * k} {900 * k + 120 * (k % 3)} 1 0" for k, (a, b) in enumerate(PAIRS)],
    "sightings": [f"d{b} {T + 900 * k} {T + 900 * k + 120 * (k % 3)}" for k, (_, b) in enumerate(PAIRS)],
    "webcachesim": [f"{37 * k + 3} {file} {file % 3 + 1}" for k, file in enumerate(ASKED)],
    "wikipedia": [f"{k // 3} {(file - 5) * 10**17 + 3} jpeg {4000 + file} 0.00{k}1" for k, file in enumerate(ASKED)],
    "cabspotting": [f"45.5{k}17 -122.6{k}21 {k % 2} {T - 60 * k}" for k in range(6)],
    "track": ["time lat lon", *(f"{T + 60 * k} 45.5{k}17 -122.6{k}21" for k in range(6))],
    "adjacency-matrix": ["0 1 1 0", "1 0 0 0", "1 0 0 1", "0 0 1 0"],
    "adjacency-list": ["1 3 5", "2 3 4 5 6", "3 1 2", "4 2", "5 1 2", "6 2", "7"],
    "pajek": ["*Vertices 3", "1 Zoë", "2 Al", "3 Bo", "*Edges", "1 2 0.25", "3 2 1.5"],
}
LOGGED = {
    "geolife": [
        *("Geolife trajectory", "WGS 84", "Altitude is in Feet", "Reserved 3", "0,2,255,My Track,0,0,2,8421376", "0"),
        *(f"30.500{k}1,114.300{k}1,0,85,42156.333{k},2015-06-01,08:00:0{k}" for k in range(5)),
    ],
    "gpx": [
        '<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Zoë</name><trkseg>',
        *(f'<trkpt lat="30.50{k}1" lon="114.3"><time>2015-06-01T08:0{k}:00Z</time></trkpt>' for k in range(3)),
        "</trkseg></trk></gpx>",
    ],
}
SAMPLES = ROWS | OTHERS | NAMED | LOGGED | {"places": ["name,lat,lon", "Zoë,50,10", "Al,50.001,10.002"]}


def content(source, kind=None):
    fields = vars(read(source, kind))
    if "labels" in fields:  # a node may take its name from its file
        fields = fields | {"labels": tuple(re.sub(r"^file\d+$", "file", label) for label in fields["labels"])}
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items() if k not in ("notes", "facts")}


def text(lines):
    return "\n".join(lines) + "\n"


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as out:
        for name, body in (("README.txt", "about"), ("__MACOSX/._a", "?"), ("folder/a", data)):
            out.writestr(name, body)
    return archive.getvalue()


SAVINGS = {
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 with no mark": lambda s: s.encode("utf-16-be"),
    "latin-1": lambda s: s.encode("latin-1"),
    "gz": lambda s: gzip.compress(s.encode()),
    "bz2": lambda s: bz2.compress(s.encode()),
    "xz": lambda s: lzma.compress(s.encode()),
    "zstd": lambda s: pa.compress(s.encode(), "zstd", asbytes=True),
    "gz in a zip": lambda s: zipped(gzip.compress(s.encode())),
    "blank lines": lambda s: "\n" + s.replace("\n", " \n  \n"),
    "a comment on top": lambda s: "# exported in 2024\n" + s,
    "no last line end": str.rstrip,
}


def separated(mark):
    return lambda rows: [row.replace(" ", mark) for row in rows]


def decimal_commas(mark):
    return lambda rows: [row.replace(".", ",").replace(" ", mark) for row in rows]


LAYOUTS = {f"separator {mark!r}": separated(mark) for mark in (",", ";", "\t", "|", "::", ", ", "   ", " ; ")}
LAYOUTS |= {f"decimal commas with {mark!r}": decimal_commas(mark) for mark in (";", "\t", " ")}
LAYOUTS |= {
    "quoted decimal commas": lambda rows: ['"' + row + '"' for row in decimal_commas('","')(rows)],
    "trailing separators": lambda rows: [row + ",," for row in separated(",")(rows)] + [",,,"],
    "sep line": lambda rows: ["sep=;", *separated(";")(rows)],
    "inline comment": lambda rows: [*rows[:-1], rows[-1] + " # the last"],
}
EDITS = {
    "title": lambda rows: ["Trace of the spring study", "", *rows],
    "title with a year": lambda rows: ["Field study 2024", *rows],
    "one word on top": lambda rows: ["Export", *rows],
    "comments": lambda rows: [rows[0], "# a note", "% another", *rows[1:]],
    "repeated row": lambda rows: [*rows, rows[2]],
    "written twice": lambda rows: rows + rows,
}


def test_every_format_has_a_sample():
    assert SAMPLES.keys() == FORMATS.keys()


@pytest.mark.parametrize("name", SAMPLES)
def test_encodings_line_ends_and_packings_read_alike(name, saved):
    clean = content(saved(text(SAMPLES[name])))
    assert clean["format"] == name
    for saving, change in SAVINGS.items():
        assert content(saved(change(text(SAMPLES[name])))) == clean, saving


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ROWS)
def test_separators_and_decimal_marks_read_alike(name, layout, saved):
    assert content(saved(text(LAYOUTS[layout](ROWS[name])))) == content(saved(text(ROWS[name])))


@pytest.mark.parametrize("name", NAMED)
def test_known_layouts_read_alike_with_other_separators_and_titles(name, saved):
    clean = content(saved(text(NAMED[name])))
    changes = {f"separator {mark!r}": separated(mark) for mark in ",;\t"} | {"title": EDITS["title"]}
    for change, rewrite in (changes | {"decimal commas": decimal_commas(";")}).items():
        assert content(saved(text(rewrite(NAMED[name])))) == clean, change
    assert content(TraceFile(file=saved(text(NAMED[name])), format=name)) == clean


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", [*ROWS, "ns2", "wkt"])
def test_titles_comments_and_repeats_read_alike(name, edit, saved):
    clean = content(saved(text(SAMPLES[name])))
    assert content(saved(text(EDITS[edit](SAMPLES[name])))) == clean
    if name in ROWS:
        assert content(saved(text(EDITS[edit](separated(",")(ROWS[name]))))) == clean


@pytest.mark.parametrize("name", ["ns2", "wkt"])
def test_scripts_and_maps_read_alike_with_decimal_commas_and_tabs(name, saved):
    clean = text(OTHERS[name])
    assert content(saved(clean.replace(".", ",").replace(" ", "\t"))) == content(saved(clean))


@pytest.mark.parametrize("name", [*TABLES, "ns2", "wkt", "one-movement"])
def test_unsorted_rows_read_alike(name, saved):
    top = int(name == "one-movement")
    for seed in range(5):
        rows = SAMPLES[name][:top] + random.Random(seed).sample(SAMPLES[name][top:], len(SAMPLES[name]) - top)
        assert content(saved(text(rows)), FORMATS[name].kind) == content(saved(text(SAMPLES[name])))


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("name", [name for name in TABLES if name != "metadata"])
def test_headers_and_index_columns_read_alike(name, mark, saved):
    header, rows = TABLES[name]
    numbered = [f"{k} {row}" for k, row in enumerate(rows)]
    clean = content(saved(text(rows)))
    for lines in (
        [header, *rows],
        ["A title", header.upper(), *rows],
        ["#" + header, *rows],
        [header, *rows[:3], header, *rows[3:]],
        numbered,
        [" " + header, *numbered],
        ["index " + header, *numbered],
        [" ".join(f"c{k}" for k in range(len(header.split()))), *rows],
    ):
        assert content(saved(text(separated(mark)(lines)))) == clean, lines[:2]
    reverse = [mark.join(row.split()[::-1]) for row in [header, *rows]]
    assert content(saved(text(reverse))) | {"format": name} == clean


@pytest.mark.parametrize("name", ["one-movement", "bonnmotion"])
def test_movement_rows_may_be_numbered(name, saved):
    assert content(saved(text(f"{k},{row}" for k, row in enumerate(separated(",")(ROWS[name]))))) == content(
        saved(text(ROWS[name]))
    )


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%Y-%m-%d %H:%M:%S+00:00",
    ],
)
@pytest.mark.parametrize("name", ["sociopatterns", "positions", "requests"])
def test_dates_read_like_unix_times(name, pattern, saved):
    header, rows = TABLES[name]
    for mark in " ,":
        for lines in (rows, [header, *rows]):
            dated = re.sub(
                r"\d{10}",
                lambda t: datetime.fromtimestamp(int(t[0]), UTC).strftime(pattern),
                text(separated(mark)(lines)),
            )
            assert content(saved(dated)) == content(saved(text(rows)))


@pytest.mark.parametrize("name", ["sociopatterns", "intervals", "events", "one-events", "edges"])
def test_names_read_like_numbers(name, saved):
    named = content(saved(re.sub(r"(?<![\d.])(8|11|14|27|30)(?![\d.])", r"p\1", text(ROWS[name]))))
    assert named == content(saved(text(ROWS[name]))) | {"labels": ("p8", "p11", "p14", "p27", "p30")}


@pytest.mark.parametrize("name", [name for name in ROWS if name != "metadata"])
def test_a_cut_or_corrupt_row_is_refused_at_its_line(name, saved):
    rows = ROWS[name]
    for at in range(name == "one-movement", len(rows)):
        cells = rows[at].split()
        damaged = [cells[:-1], [*cells[:-1], "n/a"], [cells[0] + "x", *cells[1:]], ["#REF!", *cells[1:]]]
        for row in damaged:
            with pytest.raises(InputError, match=f"line {at + 1}:"):
                read(saved(text([*rows[:at], " ".join(row), *rows[at + 1 :]])), FORMATS[name].kind)


@pytest.mark.parametrize("name", OTHERS)
def test_a_file_that_is_cut_short_is_refused(name, saved):
    with pytest.raises(InputError, match=r"line \d+"):
        read(saved(text(OTHERS[name])[:-3]))


JUNK = [
    "",
    " ",
    "\n",
    ",",
    ";",
    "\t",
    '"',
    "-",
    "0",
    "1e999",
    "9" * 30,
    "nan",
    "x",
    "(",
    ")",
    "[",
    "]",
    "<",
    "#",
    "é",
    "²",
    ":",
    "/",
    ".",
]


@settings(max_examples=400, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(list(SAMPLES)),
    st.lists(st.tuples(st.integers(0, 400), st.sampled_from([0, 1, 3, 15, 400]), st.sampled_from(JUNK)), max_size=3),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_damage_never_causes_a_crash(saved, name, edits, told):
    damaged = text(SAMPLES[name])
    for at, length, junk in edits:
        at %= len(damaged) + 1
        damaged = damaged[:at] + junk + damaged[at + length :]
    path = saved(damaged)
    try:
        outcome = inspect_file(TraceFile(file=path, format=name if told else None))["format"]
    except InputError as error:
        outcome = str(error)
    assert outcome in FORMATS or outcome.startswith(str(path))
