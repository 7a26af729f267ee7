import pytest

_SCENARIO = """
duration = 4
[world]
area = [40, 40]
[radio]
discovery = "link"
[library]
files = 20
file_size = "1kB"
[groups.phones]
count = 5
cache = 2
request_every = 0.5
[groups.cell]
role = "base_station"
"""
_PROBE = """
import os, time
from pathlib import Path
from d2demu.agents import Protocol

class Probe(Protocol):
    def start(self):
        self.record("mark", size=self.id * SCALE)

class Broken(Protocol):
    def start(self):
        raise ZeroDivisionError("planted")

class Fatal(Protocol):
    def start(self):
        os._exit(9)

def logged(result):
    with open(Path(__file__).with_name("log.txt"), "a") as log:
        print(os.getpid(), result.summary["seed"], file=log)
    time.sleep(0.2)
    return {}

from probe_scale import SCALE
"""


@pytest.fixture
def home(tmp_path):
    """A folder with a tiny scenario and some protocols."""
    (tmp_path / "tiny.toml").write_text(_SCENARIO)
    (tmp_path / "probe.py").write_text(_PROBE)
    (tmp_path / "probe_scale.py").write_text("SCALE = 2\n")
    return tmp_path


@pytest.fixture
def study(home):
    """Write a study of the tiny scenario, and return its file."""

    def write(text, replications=2):
        (home / "study.toml").write_text(f'scenario = "tiny.toml"\nreplications = {replications}\n{text}')
        return home / "study.toml"

    return write
