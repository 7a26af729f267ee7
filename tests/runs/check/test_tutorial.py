"""The tutorial, followed as a reader would: its code is written to files, and its commands print what it shows."""

import re
import shlex
import subprocess
import sys

import pytest

from support import ROOT, d2demu

BLOCKS = re.findall(r"^```(.*?)\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), re.M | re.S)


def append(folder, heading, code):
    path = folder / heading.partition("file=")[2]
    path.write_text(f"{path.read_text()}\n\n{code}" if path.exists() else code)


def test_the_tutorials_code_is_that_of_the_example(tmp_path):
    for heading, code in BLOCKS:
        if heading != "console":
            append(tmp_path, heading, code)
    example = {path.name: path.read_text() for path in (ROOT / "examples" / "tutorial").glob("*.*") if path.is_file()}
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == example


@pytest.mark.slow
def test_the_tutorials_commands_print_what_it_shows(tmp_path):
    statuses = []
    for heading, text in BLOCKS:
        if heading != "console":
            append(tmp_path, heading, text)
            continue
        command, _, shown = text.partition("\n")
        _, program, *arguments = shlex.split(command)
        if program == "d2demu":
            done = d2demu(*arguments, cwd=tmp_path)
        else:
            done = subprocess.run(
                [sys.executable, "-P", "-m", program, *arguments], cwd=tmp_path, capture_output=True, text=True
            )
        statuses.append(done.returncode)
        for excerpt in shown.split("...\n"):
            assert excerpt in done.stdout, done.stdout + done.stderr
    assert statuses == [0, 1, 0, 1, 0, 0]
