import json
import sys
from pathlib import Path

import pytest
from hosting import Background, assert_same, is_gone, wait_for, write_scenario

from d2demu.runs import InputError, LostProcess, load, run
from support import d2demu

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and a worker with two threads that Dask's own command starts, all on loopback."""
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as cluster:
        options = "--nthreads 2 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --no-nanny"
        command = [Path(sys.executable).with_name("dask"), "worker", cluster.scheduler_address, *options.split()]
        with Background(command, tmp_path / "dask.log", cwd=tmp_path) as worker:
            wait_for(lambda: cluster.scheduler.workers)
            yield cluster.scheduler_address, worker


def test_a_run_on_dask_gives_the_tables_of_one_process_and_leaves_the_cluster_idle(cluster, tmp_path, chat_alone):
    address, worker = cluster
    (tmp_path / "project").mkdir()
    scenario = write_scenario(tmp_path / "project")
    done = d2demu("run", scenario, "--scheduler", address, "--record", "all", "--out", tmp_path / "out", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["digest"] == chat_alone.summary["digest"]
    assert "Placing 2 workers on Dask. The broker is at 127.0.0.1:" in done.stderr
    assert_same(load(tmp_path / "out"), chat_alone)
    wait_for(lambda: not worker.children())


def test_code_that_the_cluster_lacks_is_named_and_a_killed_dask_worker_ends_the_run(cluster, tmp_path, monkeypatch):
    address, worker = cluster
    (tmp_path / "private").mkdir()
    (tmp_path / "private" / "only_here.py").write_text("from d2demu.agents import Protocol\nclass Idle(Protocol): ...")
    monkeypatch.syspath_prepend(tmp_path / "private")
    scenario = {"duration": "1000h", "groups": {"phones": {"count": 4, "protocols": ["only_here:Idle"]}}}
    with pytest.raises(InputError, match="the module only_here is missing"):
        run(scenario, scheduler=address)

    def kill(done_s, _total_s):
        if done_s and not children:
            children.extend(worker.children())
            worker.process.kill()

    children = []
    with pytest.raises(LostProcess, match=r"Worker 0 on .* closed its connection"):
        run(scenario, 1, overrides={"groups.phones.protocols": []}, scheduler=address, progress=kill)
    assert children
    wait_for(lambda: all(map(is_gone, children)))
