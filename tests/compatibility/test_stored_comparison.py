"""`comparison/` holds the database that the first release wrote for the call below. Never write it again."""

import shutil
from pathlib import Path

import pytest

from d2demu.runs import InputError, compare

SCENARIO = {"duration": 5, "groups": {"phones": {"role": "ue", "count": 4, "cache": 1, "request_every": 1}}}


def test_a_comparison_is_taken_up_in_its_folder_and_another_is_refused(tmp_path):
    out = shutil.copytree(Path(__file__).parent / "comparison", tmp_path / "out")
    with pytest.raises(InputError, match="holds a different study"):
        compare(SCENARIO, ["fifo"], replications=1, references=False, workers=0, out=out)
    done = compare(SCENARIO, ["lru"], replications=1, references=False, workers=0, out=out)
    assert done.ranking["protocol"].tolist() == ["lru"]
