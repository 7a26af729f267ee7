"""Folders that the first release wrote, which every later one must carry on with. Never write them again.

- `default_level/NAME` came from `d2demu run scenarios/NAME.toml`.
- `stopped` is `scenarios/outages.toml` with a checkpoint at 5 s, interrupted at 6 s.
- `study` came from `d2demu sweep study.toml`. Its pictures are left out.
- `failure` came from `d2demu check tickets.toml`, on the tutorial. FOLDER stands for the place of `tickets.py`.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from interrupting import assert_unbroken, carry_on

from d2demu.runs import check, load, load_scenario, resume, run, sweep
from d2demu.runs.explain import explain
from d2demu.runs.explain.opening import open_run
from d2demu.runs.view.routes import answer
from d2demu.runs.view.source import Source

HERE = Path(__file__).parent


def copy_of(name, tmp_path):
    return Path(shutil.copytree(HERE / name, tmp_path / name))


@pytest.mark.parametrize("name", ["ccsb", "outages"])
def test_a_folder_without_messages_is_repeated_to_explain_a_request(tmp_path, name):
    result = load(copy_of(f"default_level/{name}", tmp_path))
    assert result.manifest["record"] == "requests"
    request = result.requests().query("served == 'backhaul'").iloc[-1]
    story = explain(result).request(int(request["id"]))
    assert f"file {request['file']}" in story.summary
    assert "Get" in {message.kind for message in story.messages}


def test_a_study_is_taken_up_in_its_folder_and_gives_the_same_tables(tmp_path):
    folder = copy_of("study", tmp_path)
    sweep(HERE / "study.toml", workers=0, out=folder)
    for table in ("runs", "means", "differences"):
        then = pd.read_csv(HERE / "study" / f"{table}.csv")
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{table}.csv")[list(then)], then, rtol=1e-9)


def test_a_stopped_run_is_made_again_with_a_note_and_can_then_be_stopped_and_resumed(tmp_path):
    folder, unbroken = copy_of("stopped", tmp_path), run(HERE / "scenarios/outages.toml")
    carry_on(folder, stop_s=7, workers=2)
    resumed = resume(folder)
    assert resumed.summary["digest"] == load(HERE / "default_level/outages").summary["digest"]
    assert resumed.summary["resumed_at"] == 5
    [note] = resumed.summary.pop("notes")
    assert "made again from time 0" in note
    assert unbroken.summary.pop("notes") == []
    assert_unbroken(resumed, unbroken)


def test_a_stopped_run_needs_none_of_the_versions_that_it_began_with(tmp_path):
    folder = copy_of("stopped", tmp_path)
    manifest = json.loads((folder / "run.json").read_bytes())
    (folder / "run.json").write_text(json.dumps(manifest | {"versions": {"d2demu": "0.0.1", "numpy": "1.0"}}))
    assert resume(folder).summary["resumed_at"] == 0


def test_a_failure_opens_and_its_replay_fails_again_with_the_faults_of_its_day(tmp_path):
    folder, broken = copy_of("failure", tmp_path), "everyone_has_a_ticket"
    for path in (folder / "replay.toml", folder / "run/scenario.toml", folder / "run/run.json"):
        path.write_text(path.read_text().replace("FOLDER", folder.as_posix()))
    replay = load_scenario(folder / "replay.toml", {"check.hash_seeds": 0})
    assert (replay.check.faults, replay.check.most_faults) == (("drop", "duplicate", "delay", "partition", "crash"), 5)
    assert run(replay, workers=0).summary["digest"] == load(folder / "run").summary["digest"]
    finding = check(replay)
    assert (finding.violation, finding.trials, finding.faults) == (broken, 1, replay.faults)
    with closing(Source(open_run(folder, trust=False), trust=False)) as source:
        assert answer(source, "run", {})["violation"]["name"] == broken
