"""What tests in several folders share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("D2DEMU_DATA", ROOT.parent / "shared" / "data"))


def real(name):
    """Return a public data file, or skip the test where it is absent."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is absent; set D2DEMU_DATA to the folder that holds it")
    return path


def d2demu(*arguments, cwd=None, env=None):
    """Run the command line to its end, and return the finished process."""
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True, timeout=550)
