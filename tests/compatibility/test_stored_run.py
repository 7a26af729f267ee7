"""Release 1's scenario and its run folder, whose outcome can be worked out by hand."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from d2demu.runs import load, load_scenario, run
from d2demu.runs.cli import explain, view
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.view.routes import answer
from d2demu.runs.view.source import Source

HERE = Path(__file__).with_name("release1")
# A file takes 1 s, after two latencies. The backhaul adds 50 ms.
REQUESTS = [
    [1.5, 0, 3, "backhaul", 1.07],
    [2.5, 2, 3, "edge", 1.02],
    [4.5, 1, 3, "peer", 1.02],
    [6.5, 0, 3, "self", 0],
    [8.5, 2, 0, "helper", 1.02],
    [11.5, 2, 4, "open", -1],
]


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(HERE / "run", tmp_path / "run"))


def rows(result):
    return result.requests()[["time", "agent", "file", "served", "delay"]].fillna(-1).round(6).values.tolist()


def holds(now, then):
    """Tell whether a table has everything that an older one had."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


def test_the_folder_loads(folder):
    result = load(folder)
    assert result.complete
    assert rows(result) == REQUESTS
    assert result.summary["offloading"] == 0.5
    assert result.agents().group.tolist() == ["sitters", "sitters", "walker", "kiosk", "cell"]
    assert result.transfers().delivered[:4].tolist() == [1_000_000] * 4
    assert result.messages().fate.eq("delivered").sum() == result.summary["messages"]["delivered"] > 0


def test_the_folder_is_explained_without_being_run_again(folder, capsys):
    explain.command(folder, request=1 << 32)
    story = capsys.readouterr()
    assert "file 3" in story.out
    assert "agent 0" in story.out
    assert "repeated" not in story.err
    explain.command(folder, as_json=True)
    assert holds(json.loads(capsys.readouterr().out), {"requests": 6, "hits": 3, "open": 1, "misses": 2})


def test_the_folder_is_viewed(folder, tmp_path):
    source = Source(load(folder), trust=False)
    assert holds(answer(source, "run", {}), {"agents": 5, "problem": "", "repeating": None})
    assert answer(source, "reel", {"index": "0"}) == answer(source, "chunk", {"index": "0"})
    assert answer(source, "run", {})["reel"] == answer(source, "run", {})["chunk"]
    source.close()
    view.command(folder, report=tmp_path / "report.html")
    assert "agent?id=2" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["scenario.toml", "run/scenario.toml"])
def test_the_scenario_means_what_it_meant(name):
    resolved = tomllib.loads((HERE / "run/scenario.toml").read_text(encoding="utf-8"))
    written = tomllib.loads((HERE / name).read_text(encoding="utf-8"))
    assert holds(as_table(load_scenario(written))["radio"], resolved["radio"])
    result, stored = run(written, workers=0), load(HERE / "run")
    assert rows(result) == REQUESTS
    assert result.summary.keys() >= stored.summary.keys()
    assert result.summary["links"] == stored.summary["links"] == {"up": 2, "down": 0}
    for table in ("requests", "transfers", "agents"):
        assert set(getattr(result, table)()) >= set(getattr(stored, table)())
