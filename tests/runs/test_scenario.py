import codecs
import re

import pytest

from d2demu.runs import InputError, load_scenario, run
from d2demu.runs.scenario import parse_override
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.resolved import ResolvedScenario
from support import ROOT

CLEAN = """# Café
duration = "10s"

[radio]
range = 30

[groups.phones]
count = 4
cache = 2
mobility = "waypoint"
request_every = "2s"
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.txt").write_text("20 1 2\n40 1 3\n60 2 3\n80 1 2\n")
    (tmp_path / "bad.txt").write_text("20 1 2\n40 1 3\n60 2 3\nlate 1\n80 1 2\n100 1 2\n")
    (tmp_path / "mine.py").write_text(
        "from d2demu.agents import Protocol\n\nclass Mine(Protocol): ...\nclass Other: ...\n"
    )
    (tmp_path / "broken.py").write_text("x = 1\ny = x / 0\n")
    (tmp_path / "s.toml").write_text(CLEAN, encoding="utf-8")
    return tmp_path / "s.toml"


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("radio.rnage=5", 'radio.rnage: unknown key. Did you mean "range"?'),
        ("raido.range=5", 'raido: unknown key. Did you mean "radio"?'),
        ("radio.discovery=beacon", "radio.discovery: 'beacon' is not a choice here. Did you mean \"beacons\"?"),
        ("groups.phones.role=hepler", 'Did you mean "helper"?'),
        ("groups.phone.cache=5", 'there is no group "phone". Did you mean "phones"?'),
        ("groups.phones.mobility=waypiont", 'groups.phones.mobility: there is no mobility model "waypiont". Did you'),
        ("groups.phones.mobility.sped=1", 'groups.phones.mobility.sped: unknown key. Did you mean "speed"?'),
        ("groups.phones.protocols=[lruu]", 'groups.phones.protocols: there is no protocol "lruu". Did you mean "lru"?'),
        ("groups.phones.protocols=[lru,fifo]", '"lru" and "fifo" would both write'),
        ("groups.phones.protocols=mine.py:Mien", 'defines no "Mien". Did you mean "Mine"?'),
        ("groups.phones.protocols=mine.py:Other", "is not a protocol"),
        ("groups.phones.protocols=absent.py:Mine", "cannot read"),
        ("groups.phones.protocols=broken.py:Mine", "broken.py, line 2: ZeroDivisionError"),
        (
            "protocols.preloda.files=first",
            'protocols.preloda: no group runs a protocol of this name. Did you mean "pre',
        ),
        ("protocols.preload.fiels=first", 'protocols.preload.fiels: unknown key. Did you mean "files"?'),
        ("protocols.preload.files=frist", 'Did you mean "first"?'),
        ("duration=10m", 'duration: "m" in "10m" is not a unit for a duration'),
        ("duration=", "duration: say how long"),
        ("duration=nan", "duration: nan is not finite"),
        ("radio.latency=0", "radio.latency: 0 is too short"),
        ("radio.range=5s", 'radio.range: "s" in "5s" is not a unit for a length'),
        ("radio.loss=10", "radio.loss: it should be less than or equal to 1, but got 10."),
        ("library.file_size=1mb", 'library.file_size: "mb" in "1mb" is not a unit for a size'),
        ("world.area=[100]", "world.area[1]: [100] has too few entries."),
        ("world.area=[100,0]", "world.area[1]: it should be greater than 0"),
        ("groups.phones.count=true", "groups.phones.count: expected a whole number"),
        ("groups.phones.count=2000000000", "groups.phones.count: it should be less than or equal to 10000000"),
        ("groups.phones.count=0", "groups: there are no agents"),
        ("groups.phones.count=", "groups.phones.count: say how many"),
        ("groups.phones.power=9m", "groups.phones.power: "),
        ("groups.phones.role=base_station", "groups.phones.request_every: this key is for devices"),
        ("fetching.timeout=15ms", "fetching.timeout: a reply needs two latencies"),
        ("results.warm_up=10s", "results.warm_up: it would leave nothing"),
        ("social.serve=friends", "social.serve: nobody has friends"),
        ("world.contacts=absent.txt", "world.contacts: there is no file"),
        ("world.contacts=bad.txt", "bad.txt, line 4"),
        ("world.contacts=good.txt", "groups.phones.count: the contact trace has 3 nodes, but the groups count 4"),
        ("radio.range.x=1", "radio.range is not a table"),
        ("radio.range", "expected KEY=VALUE"),
        ("world.area=[1,", "the value is not TOML"),
    ],
)
def test_bad_input_names_its_place_and_cause(file, assignment, message):
    with pytest.raises(InputError, match=re.escape(message)):
        ResolvedScenario(load_scenario(file, dict([parse_override(assignment)])))


def test_a_syntax_error_names_the_line_and_a_wrong_name_the_nearest(file):
    file.write_text(CLEAN.replace('"2s"', "2s"), encoding="utf-8")
    with pytest.raises(InputError, match=r"s\.toml: this is not valid TOML.*line 11"):
        load_scenario(file)
    with pytest.raises(InputError, match='Did you mean "campus"'):
        load_scenario("campsu")


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("range = 30", 'range = "0.03 km"').replace('"10s"', "10.0").encode(),
    ],
)
def test_a_scenario_in_another_spelling_reads_like_the_clean_one(file, raw):
    clean = as_table(load_scenario(file))
    file.write_bytes(raw)
    assert as_table(load_scenario(file)) == clean


def test_paths_in_a_file_start_from_it_and_those_in_overrides_from_the_working_folder(file, monkeypatch):
    file.write_text('[world]\ncontacts = "good.txt"\n[groups.all]\nprotocols = ["mine.py:Mine"]\n')
    (file.parent / "elsewhere").mkdir()
    monkeypatch.chdir(file.parent / "elsewhere")
    (file.parent / "elsewhere" / "good.txt").write_text("20 1 2\n40 1 2\n")
    assert run(file).summary["agents"] == 3
    assert run(file, overrides={"world.contacts": "good.txt"}).summary["agents"] == 2


def test_groups_take_a_traces_nodes_in_sorted_order(file):
    groups = {"cell": {"role": "base_station"}, "kiosk": {"role": "helper", "count": 1}, "rest": {}}
    agents = run({"world": {"contacts": "good.txt"}, "groups": groups}).agents()
    assert agents[["role", "label"]].fillna("").values.tolist() == [
        ["base_station", ""],
        ["helper", "1"],
        ["ue", "2"],
        ["ue", "3"],
    ]


def test_too_many_links_are_refused_before_they_are_made():
    with pytest.raises(InputError, match=r"100,000,000|100 million"):
        run({"duration": 1, "world": {"area": [10, 10]}, "groups": {"crowd": {"count": 30_000}}})


def test_the_reference_lists_every_key():
    from d2demu.runs.scenario import schema
    from d2demu.world.demand.library import Library

    page = (ROOT / "docs/scenarios.md").read_text(encoding="utf-8")
    tables = [found for found in vars(schema).values() if getattr(found, "__module__", "") == schema.__name__]
    keys = {key for table in (*tables, Library) for key in getattr(table, "model_fields", ())}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\].]", page)} == set()


@pytest.mark.parametrize("capacity", ["1Wh", 3600])
def test_an_override_adds_to_a_battery_that_was_given_by_its_capacity(capacity):
    scenario = load_scenario({"groups": {"all": {"battery": capacity}}}, {"groups.all.battery.level": 0.5})
    battery = scenario.groups["all"].battery
    assert (battery.capacity, battery.level) == (3600, (0.5, 0.5))


def test_a_no_break_space_is_a_space_between_words_and_stays_in_quotes(tmp_path):
    (tmp_path / "pasted.toml").write_text('[groups."a\xa0b"]\ncache\xa0=\xa0"2TB"', encoding="utf-8")
    assert load_scenario(tmp_path / "pasted.toml").groups["a\xa0b"].cache == 2e12
