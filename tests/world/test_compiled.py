"""The choice between the two forms of the core, and the parts that only it has."""

import os
import shutil
import struct
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from d2demu.world import compiled
from d2demu.world.radio.loss import lose_copies

REPORT = """
from d2demu.runs.engine import loop
from d2demu.world.compiled import MODULES, core, import_name
import importlib
print(core(), {importlib.import_module(import_name(name)).__file__.endswith(".py") for name in MODULES})
"""
U64 = st.integers(0, 2**64 - 1)


@pytest.fixture
def copy(tmp_path):
    if compiled.core() != "compiled":
        pytest.skip("the core is not compiled")
    for folder in ("agents", "broker", "runs", "world"):
        shutil.copytree(compiled.ROOT / folder, tmp_path / "d2demu" / folder)
    return tmp_path / "d2demu"


def report(copy, **variables):
    command = [sys.executable, "-c", REPORT]
    return subprocess.run(command, cwd=copy.parent, env=os.environ | variables, capture_output=True, text=True).stdout


def test_builds_are_used_unless_the_source_is_asked_for(copy):
    assert report(copy) == "compiled {False}\n"
    assert report(copy, D2DEMU_CORE="python") == "python {True}\n"


@pytest.mark.parametrize("edited", ["runs/engine/medium.py", "agents/host.pxd", "world/ids.pxd"])
def test_after_an_edit_all_of_the_core_runs_from_its_source(copy, edited):
    with (copy / edited).open("a") as file:
        file.write("# An edit\n")
    assert report(copy) == "python {True}\n"


def test_every_declaration_file_is_part_of_the_checksum():
    folders = (compiled.ROOT / folder for folder in ("agents", "broker", "runs", "world"))
    found = {str(file.relative_to(compiled.ROOT).with_suffix("")) for top in folders for file in top.rglob("*.pxd")}
    assert found == {*compiled.MODULES, *compiled.INLINED}


@settings(derandomize=True, deadline=None)
@given(U64, st.lists(st.integers(0, 2**32 - 1), max_size=20), U64, U64)
def test_lost_copies_are_those_that_the_xxhash_package_draws(message_id, receivers, key, greatest):
    draws = [xxh3_64_intdigest(struct.pack("<QQ", message_id, receiver), key) for receiver in receivers]
    lost = tuple(receiver for receiver, draw in zip(receivers, draws, strict=True) if draw <= greatest)
    assert lose_copies(message_id, receivers, key, greatest) == (lost, tuple(r for r in receivers if r not in lost))
