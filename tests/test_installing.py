"""The package as a user gets it: installed with no extra into a clean environment, far from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from functools import partial
from urllib.request import ProxyHandler, build_opener

import pytest

from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

FOLDERS = ("agents", "broker", "runs", "world")
STUDY = 'scenario = "scenario.toml"\nreplications = 2\n[set]\nduration = 5\n[grid]\n"groups.phones.cache" = [1, 3]\n'
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("PYTHON", "PYTEST", "MYPY", "GIT_", "D2DEMU_CORE"))
}


def call(*command, cwd, status=0, **variables):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=ENVIRONMENT | variables, capture_output=True, text=True)
    assert done.returncode == status, f"{command}\n{done.stdout}\n{done.stderr}"
    return done


def python_of(version):
    variable = f"D2DEMU_PYTHON{version.replace('.', '')}"
    if os.environ.get(variable):
        return os.environ[variable]
    if sys.version.startswith(f"{version}."):
        return sys.executable
    found = shutil.which(f"python{version}")
    # A version manager may have a stub of that name, which only fails.
    if not found or subprocess.run([found, "-c", ""], capture_output=True).returncode:
        pytest.skip(f"there is no Python {version}; put python{version} on PATH, or set {variable} to its path")
    return found


def copy_of_the_source(folder):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "builds"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(source, compiler):
    expected = {f"d2demu/{path.relative_to(source)}" for path in source.glob("*/**/*") if path.is_file()}
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=source, **compiler)
    (built,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(built) as archive:
        assert {
            name for name in archive.namelist() if name.startswith("d2demu/") and "/builds/" not in name
        } == expected
    return built


def git_url(source, _):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = partial(call, "git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false", cwd=source)
    git("init")
    git("add", ".")
    git("commit", "--no-verify", "--message", "Everything")
    return f"git+{source.as_uri()}"


def assert_the_viewer_serves(command, folder):
    arguments = [command, "view", folder, "--port", "0"]
    with subprocess.Popen(arguments, cwd=folder.parent, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            url, browser = viewer.stdout.readline().strip(), build_opener(ProxyHandler({}))
            assert url.startswith("http://127.0.0.1:")
            page = browser.open(url, timeout=300).read().decode()
            parts = re.findall(r'(?:src|href)="([\w./-]+\.(?:js|css))"', page)
            assert parts
            assert all(browser.open(url + part, timeout=300).read() for part in parts)
            assert json.load(browser.open(f"{url}api/run", timeout=300))["agents"] == 9
        finally:
            viewer.terminate()


@pytest.mark.parametrize(("package", "version"), [(wheel, "3.11"), (git_url, "3.14")])
def test_a_clean_install_runs_the_demo_in_both_forms_and_a_scheme_check_and_the_viewer(tmp_path, package, version):
    if not shutil.which(sysconfig.get_config_var("CC").split()[0]):
        pytest.skip("there is no C compiler")
    scripts, work = tmp_path / "env/bin", tmp_path / "my work"
    call(python_of(version), "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    pip = partial(call, sys.executable, "-m", "pip", "--python", scripts / "python", cwd=tmp_path)
    work.mkdir()
    d2demu = partial(call, scripts / "d2demu", cwd=work)

    def answer(*arguments):
        return json.loads(d2demu(*arguments, "--json").stdout)

    def install_and_run_the_demo(core, *options, **compiler):
        source = copy_of_the_source(tmp_path / "source")
        pip("install", "--no-compile", *options, package(source, compiler), **compiler)
        shutil.rmtree(source)
        assert d2demu("--version").stdout.endswith(f", {core} core\n")
        summary = answer("run", "campus", "--workers", 2, "--wire", "all", "--set", "duration=20s", "--out", core)
        assert json.loads((work / core / "run.json").read_text())["core"] == core
        return summary

    plain = install_and_run_the_demo("python", CC=str(tmp_path / "no-compiler"))
    demo = install_and_run_the_demo("compiled", "--force-reinstall", "--no-deps")
    assert demo["digest"] == plain["digest"]
    assert demo["messages"]["brokered"] > 0
    assert demo["served"]["peer"] > 0
    versions = json.loads((work / "compiled/run.json").read_text())["versions"]
    assert versions["python"].startswith(f"{version}.")
    assert versions["mesa"].startswith("3.3.") == (version == "3.11")

    scheme = answer("run", ROOT / "tests/agents/protocols/small/ufc.toml", "--workers", 0)
    assert scheme["by_role"]["important_user"]["requests"] > 0
    assert "ufc" in [paper["name"] for paper in answer("list")["papers"]]

    d2demu("new")
    assert answer("check", "scenario.toml", "--trials", 5)["violation"] is None
    answer("run", "scenario.toml", "--record", "all", "--out", "mine")
    assert_the_viewer_serves(scripts / "d2demu", work / "mine")

    (work / "study.toml").write_text(STUDY)
    assert "dask[distributed]" in d2demu("sweep", "study.toml", "--workers", 2, status=2).stderr
    d2demu("sweep", "study.toml", "--out", "swept")
    assert list(work.glob("swept/*.csv"))

    if package is wheel:
        pip("install", "--no-compile", "pytest")
        assert "4 passed" in call(scripts / "python", "-m", "pytest", "-q", cwd=work).stdout
        call(sys.executable, "-m", "mypy", "--strict", "--python-executable", scripts / "python", ".", cwd=work)
    shutil.rmtree(tmp_path / "env")  # It takes 600 MB, and pytest keeps the folders of three runs.
