"""Folders that the first release wrote, which every later one must carry on with. Never write them again.

- `default_level/NAME` came from `d2demu run scenarios/NAME.toml`.
- `stopped` is `scenarios/outages.toml` with a checkpoint at 5 s, interrupted at 6 s.
- `study` came from `d2demu sweep study.toml`. Its pictures are left out.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from d2demu.runs import load, sweep
from d2demu.runs.explain import explain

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
