"""What macOS, Windows and the kernel do otherwise than we might assume."""

import os
import subprocess
import sys
import urllib.request

import pytest
from typer.testing import CliRunner

from d2demu.runs import InputError, load, run
from d2demu.runs.cli import app
from d2demu.runs.view.listening import listen
from d2demu.runs.view.watch import watching

SCENARIO = {"duration": 2, "groups": {"phones": {"count": 3, "request_every": 0.5}}}


def explained(folder):
    done = CliRunner().invoke(app, ["explain", str(folder), "--agent", "0"], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def test_the_files_that_macos_adds_do_not_damage_a_run(tmp_path):
    requests = run(SCENARIO, record="all", out=tmp_path / "run").requests()
    told = explained(tmp_path / "run")
    for path in list((tmp_path / "run").rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    assert load(tmp_path / "run").requests().equals(requests)
    assert explained(tmp_path / "run") == told


@pytest.mark.slow
def test_a_table_with_greek_letters_prints_in_cp1252(tmp_path):
    (tmp_path / "study.toml").write_text(
        'replications = 1\nmetrics = "requests"\n[scenario]\nduration = 1\ngroups.p.count = 1\n[variants.v]\n"ψ" = {}',
        encoding="utf-8",
    )
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", "sweep", "study.toml", "--workers", "0"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert (done.returncode, b"\\u03c8" in done.stdout) == (0, True), done.stderr


def test_watching_passes_no_descriptor_and_names_a_port_in_use(tmp_path, monkeypatch):
    real = subprocess.Popen

    def as_on_windows(*given, pass_fds=(), **options):
        assert not pass_fds
        return real(*given, **options)

    monkeypatch.setattr(subprocess, "Popen", as_on_windows)
    with watching(tmp_path, 0) as url:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(url, timeout=300).status == 200
    with listen(port=0) as taken, pytest.raises(InputError, match="cannot listen"):
        watching(tmp_path, taken.getsockname()[1]).__enter__()
