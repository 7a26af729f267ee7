"""What each command and each kind of process leaves unimported, since imports are most of a short command's time."""

import subprocess
import sys

import pytest

from d2demu.runs import run

TINY = """duration = 2
world = { area = [100, 100] }
radio = { range = 25 }
groups.phones = { count = 5, cache = 2, request_every = 1, protocols = ["lru"] }
groups.cells = { role = "base_station", count = 1 }
"""
COMMAND = """import atexit, sys
from d2demu.runs.cli import main
atexit.register(lambda: print(*sys.modules, file=open("modules.txt", "w"), flush=True))
main()
"""
OPTIONAL = {"matplotlib", "dask", "distributed", "openpyxl", "osmium", "pyproj", "gymnasium"}
ENGINE = {"mesa", "networkx", "d2demu.runs.engine.engine"}
TABLES = {"pandas", "pyarrow"}
STUDIES = {"d2demu.runs.study", "d2demu.runs.check", "d2demu.runs.view"}
SCHEMES = {f"d2demu.agents.protocols.{name}" for name in ("ccsb", "complement", "dgpa", "partition", "shapley", "ufc")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imports")
    (folder / "tiny.toml").write_text(TINY)
    (folder / "contacts.csv").write_text("a,b,start,end\n1,2,0,10\n2,3,5,20\n")
    run(folder / "tiny.toml", record="all", out=folder / "done")
    return folder


@pytest.mark.parametrize(
    ("command", "needed", "unneeded"),
    [
        ("--help", "typer", {"numpy", "pydantic", "zmq"}),
        ("keys keys", "zmq", {"numpy"}),
        ("schema", "numpy", {*ENGINE, *TABLES, *STUDIES, "zmq"}),
        ("inspect contacts.csv", "numpy", {*ENGINE, *TABLES, *STUDIES, "chardet", "scipy", "zmq"}),
        ("run tiny.toml --workers 0", "mesa", {*STUDIES, *SCHEMES, "chardet", "zmq"}),
        ("run tiny.toml --workers 1", "zmq", {*ENGINE, *TABLES, *STUDIES, *SCHEMES, "chardet", "scipy"}),
        ("run --resume done", "numpy", {*ENGINE, *TABLES, *STUDIES, "scipy", "zmq"}),
        ("explain done", "pyarrow", {*ENGINE, *STUDIES, "scipy", "zmq"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_command_imports_only_what_it_needs(folder, command, needed, unneeded):
    done = subprocess.run([sys.executable, "-P", "-c", COMMAND, *command.split()], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr
    loaded = set((folder / "modules.txt").read_text().split())
    assert needed in loaded
    assert not loaded & (unneeded | OPTIONAL)


@pytest.mark.parametrize(
    ("modules", "unneeded"),
    [
        ("d2demu.runs.launch.worker", {"numpy", "pydantic", "typer"}),
        ("d2demu.runs.launch.worker, d2demu.runs.launch.shard", {*STUDIES, *SCHEMES, "chardet", "rich", "typer"}),
        ("d2demu.runs.launch.hosts.member", {*ENGINE, *TABLES, *STUDIES, *SCHEMES, "scipy"}),
    ],
    ids=["until it can answer its parent", "with its engine", "the command that keeps it on another host"],
)
def test_a_worker_imports_only_what_it_needs(modules, unneeded):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & (unneeded | OPTIONAL)
