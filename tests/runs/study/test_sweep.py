import csv
import json

import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from d2demu.runs import InputError, run, sweep
from d2demu.runs.cli import app
from d2demu.runs.study import cluster, planning, sweeping
from d2demu.runs.study.folder import open_study
from support import ROOT

POLICIES = """
[grid]
groups.phones.cache = [1, 4]
[variants.policy]
none = { groups.phones.protocols = [] }
lru = { groups.phones.protocols = "lru" }
"""


@pytest.fixture(autouse=True)
def fixed_code(monkeypatch):
    checksum = planning.code_checksum()
    monkeypatch.setattr(planning, "code_on_disk", lambda: checksum)


@pytest.fixture
def go(study, home, monkeypatch):
    """Sweep in this process, without the plots that would take most of the time."""
    monkeypatch.setattr(sweeping, "figures", lambda *_: [])
    return lambda text, n=2, **options: sweep(study(text, n), out=home / "out", workers=0, **options)


def test_rows_equal_single_runs_and_intervals_equal_scipys(go, home):
    done = go('metrics = ["offloading", "requests"]' + POLICIES, 3)
    runs = done.runs
    assert len(runs) == 12
    assert runs.groupby("replication")[["seed", "requests"]].nunique().eq(1).all().all()
    assert runs["seed"].nunique() == 3
    last = runs.iloc[-1]
    alone = run(home / "tiny.toml", seed=int(last["seed"]), overrides={"groups.phones.cache": 4}).summary
    assert (last["digest"], last["offloading"]) == (alone["digest"], alone["offloading"])

    lru, none = (
        runs[(runs["groups.phones.cache"] == 4) & (runs["policy"] == p)]["offloading"] for p in ("lru", "none")
    )
    for table, test in ((done.means, stats.ttest_1samp(lru, 0)), (done.differences, stats.ttest_rel(lru, none))):
        row = table[table["metric"] == "offloading"].iloc[-1]
        assert (row["low"], row["high"]) == pytest.approx(test.confidence_interval())
    for name in ("runs", "means", "differences"):
        written = pd.read_parquet(home / "out" / f"{name}.parquet")
        pd.testing.assert_frame_equal(written, getattr(done, name))
        pd.testing.assert_frame_equal(pd.read_csv(home / "out" / f"{name}.csv"), written)


def test_tables_lists_units_and_keys_that_vary_together(go):
    done = go(
        """
        metrics = "duration_s"
        grid.groups.phones.mobility = ["static", { model = "waypoint", speed = [1, 2] }]
        [[together]]
        duration = ["500ms", 1]
        "world.area" = [[10, 10], [20, 20]]
        """,
        1,
    )
    assert done.runs["duration"].tolist() == done.runs["duration_s"].tolist() == [0.5, 1] * 2
    assert done.runs["world.area"].tolist() == ["[10, 10]", "[20, 20]"] * 2
    assert done.differences["mean"].tolist() == [0, 0]


RECORDS = """
set.groups.phones.protocols = "probe.py:Probe"
[metrics]
total = { record = "mark", field = "size", statistic = "sum" }
each = { record = "mark", per = "devices" }
typo = { record = "nark", field = "size" }
"""


def test_metrics_from_records_and_a_note_on_one_never_seen(go):
    done = go(RECORDS)
    assert done.means["mean"].tolist()[:2] == [20, 1]
    assert done.means["n"].tolist() == [2, 2, 0]
    assert any('"typo"' in note for note in done.notes)


def test_the_notes_of_runs_are_told_once_and_again_when_reused(go):
    text = """
        metrics = "requests"
        set.groups.phones = { count = 12, protocols = "preload" }
        set.world.area = [9, 9]
        set.faults = [{ kind = "crash", agents = [0], start = 9 }]
        grid.library.file_size = ["1kB", "2MB"]
        """
    first, again = go(text), go(text)
    assert again.reused == 4
    assert first.notes == again.notes
    assert sum("has no effect" in note for note in first.notes) == 1
    [note] = [note for note in first.notes if "wifi" in note]
    assert note.startswith("In 2 runs, first at library.file_size = 2")


@pytest.mark.parametrize("name", ["probe.py", "probe_scale.py", "tiny.toml"])
def test_a_changed_input_is_neither_reused_nor_overwritten_unasked(go, home, name):
    assert (go(RECORDS).computed, go(RECORDS).computed) == (2, 0)
    with (home / name).open("a") as file:
        file.write("\ncache = 3\n")
    with pytest.raises(InputError, match="--overwrite"):
        go(RECORDS)
    assert go(RECORDS, overwrite=True).computed == 2


def test_changed_package_code_runs_everything_again(go, monkeypatch):
    go("")
    monkeypatch.setattr(planning, "code_on_disk", lambda: "other")
    assert go("").reused == 0


def test_an_interrupted_or_extended_study_runs_only_what_is_missing(go):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        go(POLICIES, 1, progress=interrupt)
    done = go(POLICIES, 2)
    assert (done.reused, done.computed, len(done.runs)) == (3, 5, 8)


@pytest.mark.filterwarnings("ignore:Failed runs")
def test_a_failed_run_is_reported_and_the_rest_are_kept(go, study, home):
    file = study('grid.groups.phones.protocols = ["probe.py:Broken", "lru"]')
    done = CliRunner().invoke(app, ["sweep", str(file), "--workers", "0", "--out", str(home / "out"), "--json"])
    assert done.exit_code == 1
    assert "planted" in done.stderr
    assert [json.loads(done.stdout)[key] for key in ("computed", "failed")] == [2, 2]
    assert [len(pd.read_csv(home / "out" / name)) for name in ("runs.csv", "failures.csv")] == [2, 2]


@pytest.mark.filterwarnings("ignore:Failed runs")
def test_a_study_in_which_every_run_fails_still_reports(study, home):
    done = sweep(
        study('set.groups.phones.protocols = "probe.py:Broken"\ngrid.radio.loss = [0, 1]'), out=home, workers=0
    )
    assert (len(done.failures), len(done.means)) == (4, 0)


def test_labels_never_become_formulas(go, home):
    done = go('[variants."@who"]\n"=1+1" = {}\n"a\\r=2" = {}\n"-3" = {}', 1)
    with (home / "out" / "runs.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["'@who", "'=1+1", "a\r=2", "-3"]
    assert done.runs["@who"][0] == "=1+1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grid.radio.loss = [0, 2]", r"at radio.loss = 2: tiny.toml: radio.loss"),
        ("grid.radio.los = [0]", 'Did you mean "loss"'),
        ('grid.groups.phones.protocols = ["lru", "lur"]', 'no protocol "lur"'),
        ("grid.radio.loss = 0.1", "expected a list"),
        ("grid.radio.loss = []", "at least 1"),
        ('grid.duration = [60, "1min"]', "listed twice"),
        ("grid.seed = [1, 2]", "own seed"),
        ("replication = 3", 'Did you mean "replications"'),
        ('metrics = ["ofloading"]', 'Did you mean "offloading"'),
        ('metrics = ["served"]', "served.self"),
        ('metrics = ["digest"]', "no number"),
        ('measure = "probe.py:loged"', 'Did you mean "logged"'),
        ("[[together]]\nduration = [1, 2]\nradio.loss = [0]", "one length"),
        ("grid.duration = [1]\nvariants.v.a.duration = 2", "two axes"),
        ('compare = "polcy"' + POLICIES, 'Did you mean "policy"'),
        ('baseline = "LRU"' + POLICIES, 'Did you mean "lru"'),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(go, home, text, message):
    with pytest.raises(InputError, match=message):
        go(text)
    assert not (home / "out").exists()


def test_other_files_and_a_running_study_are_left_alone(go, home):
    with open_study(home / "out"), pytest.raises(InputError, match="another study is running"):
        go("")
    (home / "out" / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        go("", overwrite=True)
    assert (home / "out" / "runs.csv").read_text() == "mine"


def test_without_dask_the_message_names_the_extra(study, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"dask\[distributed\].*--workers 0"):
        sweep(study(""), workers=2)


def test_a_dict_is_a_study_and_plots_carry_units(home):
    grid = {"radio.range": range(10, 30, 10)}
    done = sweep(
        {"scenario": home / "tiny.toml", "replications": 2, "grid": grid, "metrics": "delay_s.p90"}, out=home, workers=0
    )
    assert len(done.figures) == 6
    assert all(label in (home / "delay_s.p90.svg").read_text() for label in ("radio.range (m)", "delay_s.p90 (s)"))


@pytest.mark.slow
def test_the_example_shows_that_larger_caches_offload_more(tmp_path):
    done = sweep(ROOT / "examples" / "study.toml", out=tmp_path, workers=0)
    assert done.runs.groupby("groups.phones.cache")["offloading"].mean().diff().dropna().gt(0.02).all()


def test_a_sweep_of_caches_in_bytes_plots_bytes_and_marks_the_points_with_an_advantage(study, home, monkeypatch):
    monkeypatch.setattr("d2demu.runs.study.figures.Figure.save", lambda _, *paths: [path.touch() for path in paths])
    text = """metrics = ["offloading"]
    [grid]
    groups.phones.cache = ["2kB", "4kB"]
    groups.phones.protocols = ["lru", "preload"]
    """
    done = sweep(study(text), out=home / "out", workers=0)
    assert sorted(set(done.means["groups.phones.cache"])) == [2000, 4000]
    [note] = [note for note in done.notes if "Marked" in note]
    assert note.startswith("Marked free at groups.phones.protocols = preload: ")
    assert {figure.title.partition("\n")[2] for figure in done._drawn} == {note.partition(":")[0]}
    assert {figure.panels[0].xlabel for figure in done._drawn} == {"groups.phones.cache (bytes)"}
