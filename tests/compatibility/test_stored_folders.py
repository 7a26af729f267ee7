"""The folders that each release wrote, which every later one must open and carry on with."""

import json
import re
import tomllib
from contextlib import closing

import pandas as pd
import pytest
from compatibility.releases import COMPARED, RELEASES, copy_of, name_of, stored
from interrupting import assert_unbroken, carry_on

from d2demu.runs import InputError, check, compare, load, load_scenario, resume, run, sweep
from d2demu.runs.explain import explain
from d2demu.runs.explain.opening import open_run
from d2demu.runs.launch import resuming
from d2demu.runs.record.names import FORMAT
from d2demu.runs.view.routes import answer
from d2demu.runs.view.source import Source


def each(pattern):
    return pytest.mark.parametrize("entry", stored(pattern), ids=name_of)


@pytest.fixture
def folder(entry, tmp_path):
    return copy_of(entry, tmp_path)


@pytest.fixture
def upgraded(monkeypatch):
    """Be a later d2demu than any that wrote a stored checkpoint, the newest release's included."""
    monkeypatch.setattr(resuming, "engine_checksum", lambda: "later")


@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_no_stored_file_names_a_place_on_a_machine(release):
    files = [path for path in release.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    assert [path for path in files if re.search(rb"/(?:tmp|home|work|Users|var)/", path.read_bytes())] == []


@each("run")
def test_a_fully_recorded_run_has_the_rows_that_its_scenario_gives_today(folder):
    then, now = load(folder), run(folder / "scenario.toml", workers=0, record="all")
    assert now.summary["digest"] == then.summary["digest"]
    for name in (path.name for path in folder.iterdir() if path.is_dir()):
        # A column that came after the release is empty in its folder.
        rows = then.table(name).dropna(axis="columns", how="all")
        pd.testing.assert_frame_equal(now.table(name)[list(rows)], rows, rtol=1e-9, obj=name)


@each("run")
def test_a_fully_recorded_run_is_explained_and_viewed(folder):
    result = load(folder)
    request = result.requests().query("served == 'peer'").iloc[0]
    assert f"file {request['file']}" in explain(result).request(int(request["id"])).summary
    with closing(Source(result, trust=False)) as source:
        page = answer(source, "run", {})
    assert (page["agents"], page["problem"], page["repeating"]) == (result.summary["agents"], "", None)


@each("default_level/*")
def test_a_folder_without_messages_is_repeated_to_explain_a_request(folder):
    result = load(folder)
    assert result.manifest["record"] == "requests"
    request = result.requests().query("served == 'backhaul'").iloc[-1]
    story = explain(result).request(int(request["id"]))
    assert f"file {request['file']}" in story.summary
    assert "Get" in {message.kind for message in story.messages}


@each("study")
def test_a_study_is_taken_up_in_its_folder_and_gives_the_same_tables(entry, folder):
    sweep(folder.with_name("study.toml"), workers=0, out=folder)
    for table in ("runs", "means", "differences"):
        then = pd.read_csv(entry / f"{table}.csv")
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{table}.csv")[list(then)], then, rtol=1e-9)


@each("comparison")
def test_a_comparison_is_taken_up_in_its_folder_and_another_is_refused(folder):
    with pytest.raises(InputError, match="holds a different study"):
        compare(COMPARED, ["fifo"], replications=1, references=False, workers=0, out=folder)
    done = compare(COMPARED, ["lru"], replications=1, references=False, workers=0, out=folder)
    assert done.ranking["protocol"].tolist() == ["lru"]


@each("stopped")
def test_a_stopped_run_is_made_again_with_a_note_and_can_then_be_stopped_and_resumed(folder, upgraded):
    unbroken = run(folder.parent / "scenarios/outages.toml")
    carry_on(folder, stop_s=7, workers=2)
    resumed = resume(folder)
    assert resumed.summary["digest"] == load(folder.parent / "default_level/outages").summary["digest"]
    assert (resumed.summary["resumed_at"], resumed.manifest["format"]) == (5, FORMAT)
    [note] = [note for note in resumed.summary["notes"] if note not in unbroken.summary["notes"]]
    assert "made again from time 0" in note
    resumed.summary["notes"].remove(note)
    assert_unbroken(resumed, unbroken)


@each("stopped")
def test_a_stopped_run_needs_none_of_the_versions_that_it_began_with(folder, upgraded):
    manifest = json.loads((folder / "run.json").read_bytes())
    (folder / "run.json").write_text(json.dumps(manifest | {"versions": {"d2demu": "0.0.1", "numpy": "1.0"}}))
    assert resume(folder).summary["resumed_at"] == 0


@each("failure")
def test_a_failure_opens_and_its_replay_fails_again_with_the_faults_of_its_day(folder):
    written, broken = tomllib.loads((folder / "replay.toml").read_text())["check"], "everyone_has_a_ticket"
    replay = load_scenario(folder / "replay.toml", {"check.hash_seeds": 0})
    assert (list(replay.check.faults), replay.check.most_faults) == (written["faults"], written["most_faults"])
    assert run(replay, workers=0).summary["digest"] == load(folder / "run").summary["digest"]
    finding = check(replay)
    assert (finding.violation, finding.trials, finding.faults) == (broken, 1, replay.faults)
    with closing(Source(open_run(folder, trust=False), trust=False)) as source:
        assert answer(source, "run", {})["violation"]["name"] == broken


def test_a_folder_of_a_later_release_asks_for_an_upgrade(tmp_path):
    folder = copy_of(RELEASES[0] / "run", tmp_path)
    manifest = json.loads((folder / "run.json").read_bytes())
    (folder / "run.json").write_text(json.dumps(manifest | {"format": FORMAT + 1}))
    with pytest.raises(InputError, match=f"has format {FORMAT + 1}, .* Upgrade d2demu"):
        load(folder)
