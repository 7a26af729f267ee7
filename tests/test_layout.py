"""The package as a whole: which way imports point, and what the wheel holds."""

import ast
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from support import ROOT

MAY_USE = {
    "world": {"world"},
    "broker": {"broker"},
    "agents": {"agents", "world"},
    "runs": {"runs", "agents", "broker", "world"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module or ""
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", MAY_USE)
def test_imports_point_one_way(folder):
    used = {
        name.split(".")[1]
        for path in (ROOT / folder).rglob("*.py")
        for name in imports(path)
        if name.startswith("d2demu.")
    }
    assert used == MAY_USE[folder]


def test_built_in_protocols_use_only_the_public_api():
    files = [path for folder in ("protocols", "coordination") for path in (ROOT / "agents" / folder).rglob("*.py")]
    private = ("d2demu.agents.host", "d2demu.agents.port", "d2demu.agents.stack", "d2demu.world.replica")
    assert len(files) > 2
    assert [path.name for path in files if "._host" in path.read_text(encoding="utf-8")] == []
    assert [path.name for path in files if any(name.startswith(private) for name in imports(path))] == []


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {path.parent.relative_to(ROOT).parts for folder in MAY_USE for path in (ROOT / folder).rglob("*.py")}
    assert set(listed) == {".".join(("d2demu", *parts)) for parts in found}


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    for folder in MAY_USE:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"d2demu/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("d2demu/")} == expected
        wheel.extractall(tmp_path / "site")
    code = "import d2demu.runs as r; print(r.__file__, r.run('campus', overrides={'duration': 2}).summary['agents'])"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path / "site", capture_output=True, text=True)
    assert done.stdout.split() == [str(tmp_path / "site/d2demu/runs/__init__.py"), "228"], done.stderr
