import hashlib
import json

import pytest

from d2demu.runs import InputError, load, run
from probes import contact_file, probe

SHORT = {"duration": 5}


def test_a_folder_holds_what_is_needed_to_read_and_repeat_the_run(tmp_path):
    trace = contact_file(tmp_path, ("ann", "bob", 0, 30))
    people = {"cache": 2, "request_every": 1, "protocols": ["lru", probe("Shout")]}
    made = run({"world": {"contacts": trace}, "groups": {"people": people}}, seed=7, out=tmp_path / "run")
    opened = load(tmp_path / "run")
    assert opened.summary == made.summary == json.loads((tmp_path / "run/summary.json").read_text())
    assert opened.manifest["inputs"][str(trace)] == f"sha256:{hashlib.sha256(trace.read_bytes()).hexdigest()}"
    assert len(opened.manifest["inputs"]) == 2
    assert {"d2demu", "mesa", "numpy", "python"} <= set(opened.manifest["versions"])
    assert opened.scenario["protocols"] == {"Shout": {"number": 0, "at": 1.0}}
    assert run(tmp_path / "run/scenario.toml").summary["digest"] == made.summary["digest"]


def test_an_earlier_run_is_replaced_only_when_asked_and_only_by_a_scenario_that_can_run(tmp_path):
    first = run("campus", overrides=SHORT, out=tmp_path, record="all").summary
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run("campus", seed=2, overrides=SHORT, out=tmp_path)
    with pytest.raises(InputError, match="no protocol"):
        run("campus", overrides={"groups.phones.protocols": "nope"}, out=tmp_path, overwrite=True)
    assert load(tmp_path).summary == first
    second = run("campus", seed=2, overrides=SHORT, out=tmp_path, overwrite=True)
    assert len(load(tmp_path).requests()) == second.summary["requests"] != first["requests"]
    assert not (tmp_path / "sends").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_own_files_are_never_taken_for_an_earlier_run(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="no run folder"):
        run("campus", overrides=SHORT, out=tmp_path, overwrite=True)
    assert (tmp_path / "scenario.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: next(folder.glob("requests/*.parquet")).unlink(), "the run wrote"),
        (lambda folder: next(folder.glob("requests/*.parquet")).write_bytes(b"PAR1"), "damaged"),
        (lambda folder: (folder / "run.json").write_text('{"format": 99}'), "format 99"),
        (lambda folder: (folder / "run.json").unlink(), "not a run folder"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused_not_misread(tmp_path, damage, message):
    run("campus", overrides=SHORT, out=tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=message):
        load(tmp_path).requests()


def test_a_table_that_was_not_recorded_says_how_to_get_it():
    with pytest.raises(InputError, match="--record requests"):
        run("campus", overrides=SHORT, record="summary").requests()
