"""`d2demu new` and `d2demu list`."""

import json
import tomllib

import jsonschema
import pytest

from d2demu.runs import check, load_scenario, run
from d2demu.runs.cli import list as listing
from d2demu.runs.cli import new
from d2demu.runs.scenario.json_schema import first_sentence
from d2demu.world.errors import InputError
from support import d2demu


@pytest.fixture
def started(tmp_path):
    new.command(tmp_path / "my study")
    return tmp_path / "my study"


def test_a_new_scenario_runs_and_names_a_schema_that_accepts_it(started):
    text = (started / "scenario.toml").read_text()
    schema = json.loads((started / text.splitlines()[0].removeprefix("#:schema ")).read_text())
    jsonschema.validate(tomllib.loads(text), schema)
    assert run(started / "scenario.toml", workers=0).summary["served"]["peer"] > 0


@pytest.mark.parametrize("name", ["scenario.toml", "protocol.py", "test_protocol.py", "scenario.schema.json"])
def test_new_writes_nothing_if_any_file_exists(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists"):
        new.command(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_new_refuses_a_file_as_its_folder_with_status_2(tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = d2demu("new", "notes", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "notes").read_text()) == (2, "mine")
    assert done.stderr.startswith("error: cannot write into notes")


@pytest.mark.slow
def test_check_finds_the_mistake_that_the_new_protocol_invites(started):
    source = started / "protocol.py"
    source.write_text(source.read_text().replace("if sender in self.peers:", "if True:"))
    assert check(started / "scenario.toml", workers=0).as_json()["violation"] == "only_neighbours_count"


def test_list_describes_everything_and_each_name_is_known_where_it_says(capsys):
    listing.command(None, as_json=True)
    found = json.loads(capsys.readouterr().out)
    names = {kind: {entry["name"] for entry in entries} for kind, entries in found.items()}
    schemes = {"ccsb", "dgpa", "partition", "shapley", "ufc"}
    assert names["papers"] >= schemes
    assert names["scenarios"] >= schemes | {"campus"}
    assert names["protocols"] >= schemes | {"lru", "lfu", "fifo", "random", "popular"}
    assert names["formats"] >= {"sociopatterns", "bonnmotion", "gexf", "wkt"}
    for entries in found.values():
        abouts = [(entry["use"], entry["about"]) for entry in entries]
        assert all(about for _, about in abouts)
        assert len(set(abouts)) == len(abouts)
    for entry in found["models"]:
        key = entry["use"].replace("NAME", "phones")
        with pytest.raises(InputError, match=rf"{key}\.no_such_key: unknown key"):
            load_scenario("campus", {key: {"model": entry["name"], "no_such_key": 1}})


def test_list_shows_one_kind_as_text(capsys):
    listing.command("scenarios", as_json=False)
    text = capsys.readouterr().out
    assert text.startswith("Scenarios: d2demu run NAME")
    assert "campus" in text
    assert "waypoint" not in text


def test_a_citation_does_not_end_a_sentence():
    assert first_sentence("After Ma et al. Learning,\n  in turn. See the page.") == "After Ma et al. Learning, in turn."
