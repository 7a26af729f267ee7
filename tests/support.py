"""What tests in several folders share."""

import os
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
