"""Clusters that exist already, and do not behave like a fixed set of healthy workers. All are on loopback."""

import logging
import subprocess
import sys
import threading

import pytest
from hosting import Background, wait_for

from d2demu.runs import LostProcess, check, run, sweep
from d2demu.runs.launch.hosts.scheduler import connect

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

LOCAL = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
SCENARIO = {"duration": 2, "groups": {"phones": {"count": 3}}, "check": {"hash_seeds": 0}}
STUDY = {"scenario": SCENARIO, "replications": 2, "metrics": "requests"}
CALLS = {
    "run": lambda **where: run(SCENARIO, None if where else 0, **where).summary["digest"],
    "sweep": lambda **where: sweep(STUDY, out=f"out{len(where)}", **where or {"workers": 0}).runs.to_dict(),
    "check": lambda **where: check(SCENARIO, 2, **where),
}
SCHEDULER = """
import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=0, processes=False, **{})
print("at", cluster.scheduler_address, flush=True)
time.sleep(900)
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cluster_of(workers):
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **LOCAL)


@pytest.mark.parametrize("name", CALLS)
def test_an_adaptive_cluster_is_woken_from_no_workers(name):
    with cluster_of(0) as cluster:
        # It never shrinks here, so that the test does not depend on how fast work comes.
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=10**6)
        assert CALLS[name](scheduler=cluster.scheduler_address) == CALLS[name]()


def test_a_run_that_kills_its_process_leaves_every_worker_alive(tmp_path):
    # These workers are threads of this process, so the test would not outlive their death.
    (tmp_path / "fatal.py").write_text(
        "import os\nfrom d2demu.agents import Protocol\nclass Fatal(Protocol):\n    def start(self): os._exit(9)\n"
    )
    study = STUDY | {"replications": 1, "grid": {"groups.phones.protocols": ["fatal.py:Fatal", "lru"]}}
    with cluster_of(1) as cluster:
        workers = set(cluster.scheduler.workers)
        with pytest.warns(RuntimeWarning, match="died"):
            done = sweep(study, out="out", scheduler=cluster.scheduler_address)
        assert set(cluster.scheduler.workers) == workers
    assert [failure.labels for failure in done.failures] == [{"groups.phones.protocols": "fatal.py:Fatal"}]
    assert done.runs["groups.phones.protocols"].tolist() == ["lru"]


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler with no workers in a process of its own, and its address."""
    command = [sys.executable, "-c", SCHEDULER.format(LOCAL)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[1]
        finally:
            process.kill()


def test_a_scheduler_that_dies_gives_one_error_and_no_traceback(scheduler, tmp_path):
    process, address = scheduler
    (tmp_path / "study.toml").write_text('scenario = "campus"\nreplications = 1\n')
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", "sweep", "study.toml", "--scheduler", address]
    with Background(command, tmp_path / "sweep.log", cwd=tmp_path) as sweeping:
        wait_for(lambda: "Waiting for a worker" in (tmp_path / "sweep.log").read_text())
        process.kill()
        assert sweeping.process.wait(300) == 1
    said = (tmp_path / "sweep.log").read_text()
    assert f"error: the Dask scheduler at {address} is gone" in said
    assert "Traceback" not in said


def test_dasks_logs_are_dropped_while_connected_and_a_lost_scheduler_is_named(scheduler, monkeypatch):
    process, address = scheduler
    heard, handler = [], logging.Handler()
    handler.emit = lambda record: heard.append(record.getMessage())
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [handler])
    log = logging.getLogger("distributed.batched").error
    with connect(address) as connection:
        thread = threading.Thread(target=log, args=["during"])
        thread.start()
        thread.join()
        future = connection.submit(int, "never")
        process.kill()
        process.wait()
        for call in (lambda: connection.result(future), connection.threads, connection.await_workers):
            with pytest.raises(LostProcess, match="is gone"):
                call()
    log("after")
    assert ("during" in heard, "after" in heard) == (False, True)
