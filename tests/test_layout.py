"""The package as a whole: what protocols may use, and what is packaged. `make lint` holds the layers."""

import ast

import pytest

from support import ROOT, d2demu

FOLDERS = ("agents", "broker", "runs", "world")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module or ""
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_built_in_protocols_use_only_the_public_api():
    files = [path for folder in ("protocols", "coordination") for path in (ROOT / "agents" / folder).rglob("*.py")]
    private = ("d2demu.agents.host", "d2demu.agents.port", "d2demu.agents.stack", "d2demu.world.replica")
    assert len(files) > 2
    assert [path.name for path in files if "._host" in path.read_text(encoding="utf-8")] == []
    assert [path.name for path in files if any(name.startswith(private) for name in imports(path))] == []


def test_every_folder_of_modules_is_a_package_and_so_is_installed():
    folders = {path.parent for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


NOT_LINUX = """
import os, pathlib, select, socket
for module, names in {
    os: "sched_getaffinity sched_setaffinity waitid pidfd_open memfd_create eventfd pipe2 fdatasync posix_fadvise",
    select: "epoll POLLRDHUP",
    socket: "SO_PEERCRED TCP_KEEPIDLE TCP_USER_TIMEOUT",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
pathlib.Path(__file__).with_name(f"seen-{os.getpid()}").touch()
"""


@pytest.mark.slow
@pytest.mark.parametrize(("options", "processes"), [((), 1), (("--workers", 2, "--checkpoint-every", 1), 4)])
def test_a_run_needs_none_of_the_calls_that_macos_lacks(tmp_path, options, processes):
    (tmp_path / "sitecustomize.py").write_text(NOT_LINUX)
    done = d2demu("run", "campus", "--set", "duration=3", *options, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("seen-*"))) >= processes
