import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from d2demu.runs import InputError, sweep
from d2demu.runs.launch.hosts import isolated
from support import ROOT, d2demu

LocalCluster = pytest.importorskip("distributed").LocalCluster

pytestmark = pytest.mark.slow


def until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("it never happened")


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_workers_listen_on_loopback_die_with_their_parent_and_the_study_resumes(study, home, monkeypatch):
    # A copy of the package, since an edit to it during this test would rightly start the study afresh.
    for folder in ("agents", "broker", "runs", "world"):
        shutil.copytree(ROOT / folder, home / "copy" / "d2demu" / folder)
    monkeypatch.setenv("PYTHONPATH", str(home / "copy"))
    arguments = ["sweep", study('measure = "probe.py:logged"', 16), "--out", home / "out", "--json"]
    log = home / "log.txt"
    with subprocess.Popen([sys.executable, "-P", "-m", "d2demu.runs.cli", *arguments, "--workers", "1"]) as parent:
        try:
            until(lambda: log.exists() and len(log.read_text().splitlines()) >= 8)
            processes = [psutil.Process(parent.pid), *psutil.Process(parent.pid).children(recursive=True)]
            hosts = {c.laddr.ip for member in processes for c in member.net_connections() if c.status == "LISTEN"}
        finally:
            parent.kill()
    assert len(processes) > 1
    assert hosts == {"127.0.0.1"}
    until(lambda: not any(map(running, processes)))
    before = len(log.read_text().splitlines())
    resumed = json.loads(d2demu(*arguments, "--workers", "0").stdout)
    assert resumed["reused"] >= before - 3, "at most one batch is lost"
    assert len(log.read_text().splitlines()) - before == resumed["computed"] == 16 - resumed["reused"]


def test_a_run_that_kills_its_worker_fails_alone_and_the_rest_equal_runs_in_process(study, home):
    text = 'metrics = "offloading"\ngrid.groups.phones.protocols = ["lru", {}"popular", "probe.py:Probe"]'
    with pytest.warns(RuntimeWarning, match="died"):
        done = sweep(study(text.format('"probe.py:Fatal", '), 1), out=home / "a", workers=2)
    assert [failure.labels["groups.phones.protocols"] for failure in done.failures] == ["probe.py:Fatal"]
    pd.testing.assert_frame_equal(done.runs, sweep(study(text.format(""), 1), out=home / "b", workers=0).runs)


def test_an_existing_scheduler_gives_the_same_table_and_other_code_is_refused(study, home, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as theirs:
        done = sweep(study("", 5), out=home / "a", scheduler=theirs.scheduler_address)
        monkeypatch.setattr(isolated, "code_checksum", lambda: "another")
        with pytest.raises(InputError, match="other versions"):
            sweep(study("", 5), out=home / "c", scheduler=theirs.scheduler_address)
    pd.testing.assert_frame_equal(done.runs, sweep(study("", 5), out=home / "b", workers=0).runs)
