"""`d2demu explain`, and folders that cannot be taken at their word."""

import json
import shutil

import pytest
import tomli_w
from typer.testing import CliRunner

from d2demu.runs import InputError, RunError, load, run
from d2demu.runs.check.replay import write_replay, write_run
from d2demu.runs.cli import app
from d2demu.runs.explain import explain
from d2demu.runs.record.trust import named_code
from d2demu.runs.scenario.loading import validate
from support import d2demu

SMALL = {
    "duration": 10,
    "world": {"area": [30, 30]},
    "library": {"files": 5},
    "groups": {"phones": {"count": 4, "cache": 2, "request_every": 2}, "cell": {"role": "base_station"}},
}
OWN = """
from pathlib import Path
from d2demu.agents import Protocol

Path(__file__).with_name("imported").touch()

class Own(Protocol):
    def start(self):
        print("chatter")
        self.cache.put(1, "[red]\\x1b[2J\\nforged")
        self.record("odd", value=float("nan"), raw=b"x")
        self.after(5, self.later)

    def later(self):
        assert not Path(__file__).with_name("break").exists()
"""


def ask(*arguments):
    return CliRunner().invoke(app, ["explain", *map(str, arguments)], catch_exceptions=False).stdout


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture(scope="module")
def recorded():
    return run(SMALL, record="all")


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded.folder, tmp_path / "run")


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return {"duration": 10, "groups": {"phones": {"count": 1, "cache": 1, "protocols": [f"{tmp_path}/own.py:Own"]}}}


def test_each_question_is_answered_as_text_and_as_json(recorded):
    where, totals = recorded.folder, json.loads(ask(recorded.folder, "--json"))
    assert totals["hits"] + totals["misses"] + totals["open"] == recorded.summary["requests"]
    example = totals["examples"]["no_holder_in_range"]
    assert f"--request {example}" in ask(where)
    assert "Miss: no holder in range." in ask(where, "--request", example)
    request = json.loads(ask(where, "--request", example, "--json"))["request"]
    agent = ("--agent", request["agent"])
    assert f"its user asks for file {request['file']}" in ask(where, *agent)
    assert f"stores file {request['file']}: came from backhaul" in ask(where, *agent, "--file", request["file"])
    timeline = json.loads(ask(where, *agent, "--window", "2..3s", "--json"))["timeline"]
    assert (timeline[0]["input"]["time"], timeline[-1]["input"]["time"]) == (2, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--request", 999], "no request 999: it would be one of agent 0"),
        (["--request", -1], "no request -1"),
        (["--request", 10**30], "no request 1000"),
        (["--agent", 5], "no agent 5: this run's ids go from 0 to 4"),
        (["--agent", 0, "--file", 5], "no file 5: this run's ids go from 0 to 4"),
        (["--file", 0], "Add --agent"),
        (["--agent", 0, "--request", 0], "one at a time"),
        (["--agent", 0, "--window", "3"], "no window of time"),
        (["--agent", 0, "--window", "11.."], "starts at 11 s, but the run ends at 10 s"),
    ],
)
def test_a_question_that_has_no_answer_is_told_why(recorded, arguments, message):
    with pytest.raises(InputError, match=message):
        ask(recorded.folder, *arguments)


def test_a_table_that_is_cut_short_or_missing_is_refused(folder):
    part = next((folder / "links").glob("*.parquet"))
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short or damaged"):
        ask(folder)
    shutil.rmtree(folder / "links")
    with pytest.raises(InputError, match="has 0 rows, but the run wrote"):
        ask(folder)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format": 99}, "format 99.*Upgrade"), ({"inputs": 3}, "damaged"), ({"record": 1}, "damaged")],
)
def test_a_newer_or_damaged_manifest_is_refused(folder, changes, message):
    edit_json(folder / "run.json", **changes)
    with pytest.raises(InputError, match=message):
        ask(folder)


def test_a_run_that_failed_gives_timelines_but_no_totals(own, tmp_path):
    (tmp_path / "break").touch()
    with pytest.raises(RunError):
        run(own, record="all", out=tmp_path / "run")
    assert "timer Own.later" in ask(tmp_path / "run", "--agent", 0)
    assert explain(tmp_path / "run").timeline(0)[-1].input.name == "Own.later"
    assert "At 5 s its role is" in ask(tmp_path / "run", "--agent", 0)
    assert "Agent 0 holds file 1, as of 5 s." in ask(tmp_path / "run", "--agent", 0, "--file", 1)
    edit_json(tmp_path / "run" / "summary.json", error="\x1b[2J")
    with pytest.raises(InputError, match=r"incomplete run \(\\x1b\[2J\)"):
        ask(tmp_path / "run")


def test_an_answer_about_a_file_names_its_moment_unless_that_is_the_end(recorded):
    question = (recorded.folder, "--agent", 0, "--file", 0)
    assert ask(*question, "--window", "..0") == "Agent 0 has never held file 0, as of 0 s.\n"
    assert "as of" not in ask(*question)


def test_a_repeat_with_another_digest_is_refused(folder):
    edit_json(folder / "run.json", record="requests", versions={"numpy": "0.1"})
    (folder / "scenario.toml").write_text(tomli_w.dumps(load(folder).scenario | {"seed": 2}))
    with pytest.raises(RunError, match=r"gave the digest.*numpy 0\.1 is now"):
        ask(folder)


@pytest.mark.parametrize("reference", ["../own.py:Own", "{}/own.py:Own", "{}/own.py:", "own:Own", "own.x/y:Own"])
@pytest.mark.parametrize(
    "place",
    [
        lambda name: {"protocols": [name]},
        lambda name: {"mobility": name},
        lambda name: {"demand": {"model": "mix", "parts": {"a": {"model": name}}}},
    ],
)
def test_code_named_anywhere_in_a_folder_is_not_imported_without_trust(
    folder, own, tmp_path, monkeypatch, reference, place
):
    monkeypatch.syspath_prepend(tmp_path)
    scenario = load(folder).scenario
    scenario["groups"]["phones"] |= place(reference.format(tmp_path))
    (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
    assert "requests" in ask(folder)
    edit_json(folder / "run.json", record="requests")
    with pytest.raises(InputError, match="--trust"):
        ask(folder)
    assert not (tmp_path / "imported").exists()


def test_a_data_file_with_a_colon_in_its_path_needs_no_trust():
    assert list(named_code({"world": {"contacts": {"path": "/data/2020-01-01T10:00/day.csv"}}})) == []


def test_trusted_code_is_run_again_unless_it_has_changed_and_its_text_stays_text(own, tmp_path):
    where = run(own, out=tmp_path / "run").folder
    text = ask(where, "--agent", 0, "--file", 1, "--trust")
    assert r"stores file 1: [red]\x1b[2J\nforged" in text
    assert "chatter" not in text
    data = json.loads(ask(where, "--agent", 0, "--json", "--trust"), parse_constant=pytest.fail)
    assert data["timeline"][0]["records"][0]["fields"]["value"] is None
    (tmp_path / "imported").unlink()
    (tmp_path / "own.py").write_text(OWN + "\n")
    with pytest.raises(InputError, match=r"own\.py has changed"):
        ask(where, "--trust")
    assert not (tmp_path / "imported").exists()


@pytest.mark.slow
def test_the_command_line_limits_a_recording_and_explains_beyond_it(tmp_path):
    limits = ("--record-agents", "3,10-11", "--record-kinds", "links", "--record-window", "..2s")
    assert d2demu("run", "campus", "--set", "duration=5", "--workers", 0, "--out", tmp_path, *limits).returncode == 0
    links = load(tmp_path).table("links")
    assert 0 < len(links) == len(links.query("time <= 2 and (a in (3, 10, 11) or b in (3, 10, 11))"))
    done = d2demu("explain", tmp_path, "--json")
    assert json.loads(done.stdout)["requests"] == load(tmp_path).summary["requests"]
    assert "was repeated" in done.stderr


def test_a_replay_that_lost_a_line_or_names_another_file_is_run_anew(own, tmp_path):
    scenario = validate(own | {"radio": {"loss": 0.5}, "protocols": {"ccsb": {"slot": "2s"}}}, "own", tmp_path)
    replay, recording = write_replay(scenario, tmp_path / "found", "x"), write_run(scenario, tmp_path / "found")
    assert explain(replay).recorded.result.folder == recording
    text = replay.read_text()
    for edited in (text.replace("loss = 0.5", ""), text.replace("own.py", "mended.py")):
        replay.write_text(edited)
        with pytest.raises(InputError, match="it has to be run"):
            explain(replay)
