import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from launching import run_processes
from toy_shards import merged, single_queue

from d2demu.runs.errors import LostProcess, ProtocolError, RunError
from d2demu.world.errors import InputError
from support import ROOT

# A shell's background job inherits SIGINT as ignored, and would pass that on to the parents started here.
signal.signal(signal.SIGINT, signal.default_int_handler)

ENDLESS = 1 << 60
PARENT = """
import sys
from launching import run_processes
run_processes("toy_shards:Ticker", sys.argv[1].encode(), 2, 1, lambda now_us: None)
"""


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def living():
    """Return the command of each process that is no zombie, by pid."""
    table = subprocess.run(["ps", "-Aww", "-o", "pid=,stat=,args="], capture_output=True, check=True).stdout
    rows = (row.split(None, 2) for row in table.decode(errors="replace").splitlines())
    return {int(row[0]): row[-1] for row in rows if not row[1].startswith("Z")}


class Stage:
    """One test's runs: the marks that their shards leave, and the processes that name their temporary folder."""

    def __init__(self, marks, temp):
        self.marks, self.temp = marks, temp

    def job(self, ticks, acts, **more):
        return json.dumps({"folder": str(self.marks), "ticks": ticks, **acts, **more})

    def run(self, acts, ticks=5, progress=lambda now_us: None, **more):
        return run_processes("toy_shards:Ticker", self.job(ticks, acts, **more).encode(), 2, 1, progress)

    def run_and_signal(self, acts, victim, number):
        def strike(_now_us):
            if not struck and len(self.reached("run")) == 2:
                struck.append(victim())
                os.kill(struck[0], number)

        struck = []
        self.run(acts, ENDLESS, strike)

    def start_parent(self, acts):
        command = [sys.executable, "-P", "-c", PARENT, self.job(ENDLESS, acts)]
        parent = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
        wait_for(lambda: len(self.reached("run")) == 2)
        return parent

    def reached(self, moment):
        """Return the pid of each worker that came to this moment, by index."""
        return dict(map(int, mark.name.split("-")[1:]) for mark in self.marks.glob(f"{moment}-*"))

    def children(self, module=""):
        return [pid for pid, command in living().items() if str(self.temp) in command and module in command]

    def broker(self):
        (pid,) = self.children("d2demu.broker")
        return pid


@pytest.fixture(autouse=True)
def stage(tmp_path, monkeypatch):
    """Set the stage, and check after every test that no process and no folder is left."""
    with tempfile.TemporaryDirectory(dir="/tmp") as temp:
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
        monkeypatch.setenv("TMPDIR", temp)
        monkeypatch.setattr(tempfile, "tempdir", temp)
        stage = Stage(tmp_path, Path(temp))
        yield stage
        left = stage.children()
        for pid in left:
            os.kill(pid, signal.SIGKILL)
        assert (left, os.listdir(temp)) == ([], [])


def gossip(seed, wire_all=False):
    draw = random.Random(seed)
    sparks = [(draw.randrange(200), draw.randrange(9)) for _ in range(8)]
    job = {"owners": list(range(9)), "sparks": sparks, "latency": 3, "life": 12, "end": 220, "budget": 20}
    return job | {"wire_all": wire_all}


def run_gossip(job, workers):
    return merged(run_processes("toy_shards:Gossip", json.dumps(job).encode(), workers, 3, lambda now_us: None))


@pytest.mark.parametrize(("workers", "wire_all"), [(1, False), (1, True), (2, True), (3, False)])
def test_real_processes_equal_a_single_queue(workers, wire_all):
    job = gossip(workers, wire_all)
    assert run_gossip(job, workers) == single_queue(job) != {}


def test_two_runs_at_once_on_other_threads_do_not_meet():
    jobs = [gossip(1), gossip(2)]
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run_gossip, jobs, [2, 2])) == [single_queue(job) for job in jobs]


def test_reports_come_in_worker_order_and_blas_has_one_thread(stage, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert stage.run({}, ticks=0) == [b"0 1", b"1 1"]
    assert stage.reached("abort") == {}


def test_large_jobs_frames_and_reports_arrive_whole(stage):
    size = 20_000_000
    reports = stage.run({}, bytes=size, padding="x" * 2_000_000)
    intact = reports == [random.Random(sender).randbytes(size) for sender in (1, 0)]
    assert intact


def test_what_a_worker_prints_goes_to_standard_error(stage, capfd):
    assert stage.run({"0": {"build": "chatter"}, "1": {"run": "chatter"}}) == [b"0 1", b"1 1"]
    out, err = capfd.readouterr()
    assert (out, err.count("from print"), err.count("from native code")) == ("", 2, 2)


def test_the_command_starts_its_workers_before_any_heavy_import(stage):
    code = """
import sys
from d2demu.runs.cli import main
from d2demu.runs.launch.processes import Workers
Workers.__enter__ = lambda pool: sys.exit(" ".join(sys.modules))
main()
"""
    command = [sys.executable, "-P", "-c", code, "run", "campus", "--workers", "2"]
    loaded = set(subprocess.run(command, capture_output=True, text=True).stderr.split())
    assert "zmq" in loaded
    assert not {"numpy", "pyarrow", "mesa"} & loaded


def test_files_in_the_users_folder_shadow_nothing(stage, tmp_path, monkeypatch):
    (tmp_path / "msgpack.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    assert len(stage.run({})) == 2


def test_a_temporary_folder_too_deep_for_a_socket_is_avoided(stage, tmp_path, monkeypatch):
    deep = tmp_path / ("d" * 110)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert len(stage.run({})) == 2


def test_progress_follows_virtual_time_and_its_error_ends_the_run(stage):
    def progress(now_us):
        seen.append(now_us)
        if len(set(seen)) == 3:
            raise LookupError

    seen = []
    with pytest.raises(LookupError):
        stage.run({}, ENDLESS, progress)
    assert seen == sorted(seen)
    assert set(stage.reached("abort")) == {0, 1}


@pytest.mark.parametrize(
    ("moment", "act", "kind", "text"),
    [
        ("build", "bad_input", InputError, "trace\udcff.csv, line 3: [é] is no time."),
        ("run", "bad_input", InputError, "trace\udcff.csv, line 3: [é] is no time."),
        ("run", "bad_protocol", ProtocolError, "Agent 7 failed at 2 s.\nTraceback ..."),
        ("finish", "bad_protocol", ProtocolError, "Agent 7 failed at 2 s.\nTraceback ..."),
    ],
    ids=["input at build", "input later", "protocol", "protocol at finish"],
)
def test_a_known_error_is_raised_again_with_the_same_text(stage, moment, act, kind, text):
    with pytest.raises(kind) as caught:
        stage.run({"1": {moment: act}})
    assert str(caught.value) == text
    assert (1 in stage.reached("abort")) == (moment != "build")


@pytest.mark.parametrize(("act", "last_line"), [("divide", "ZeroDivisionError"), ("quit", "SystemExit")])
def test_any_other_error_brings_the_workers_traceback(stage, act, last_line):
    with pytest.raises(RunError, match=f"(?s)Worker 1 failed.*in {act}.*{last_line}") as caught:
        stage.run({"1": {"run": act}})
    assert type(caught.value) is RunError
    assert set(stage.reached("abort")) == {0, 1}


def test_a_failed_flush_is_noted_without_hiding_the_first_error(stage):
    with pytest.raises(ProtocolError) as caught:
        stage.run({"0": {"abort": "divide"}, "1": {"run": "bad_protocol"}})
    assert "Worker 0 could not save" in caught.value.__notes__[0]


def test_workers_with_different_fingerprints_never_run(stage):
    with pytest.raises(RunError, match="'ticker' and 'other'"):
        stage.run({"1": {"build": "differ"}})
    assert stage.reached("run") == {}


def test_a_worker_that_exits_quietly_is_lost(stage):
    with pytest.raises(LostProcess, match=r"Worker 1 .* exited with status 0"):
        stage.run({"1": {"run": "vanish"}})


def test_what_a_worker_started_ends_with_the_run(stage):
    stage.run({"0": {"run": "spawn"}})
    wait_for(lambda: stage.reached("grandchild")[0] not in living())


@pytest.mark.parametrize(
    ("number", "fate", "flushed"),
    [
        (signal.SIGKILL, "killed by SIGKILL", {0}),
        (signal.SIGTERM, "killed by SIGTERM", {0, 1}),
        pytest.param(signal.SIGSTOP, "suspended", {0, 1}, marks=pytest.mark.slow),
    ],
)
def test_a_lost_worker_is_named_and_the_survivors_flush(stage, number, fate, flushed):
    with pytest.raises(LostProcess, match=f"Worker 1 .*{fate}"):
        stage.run_and_signal({}, lambda: stage.reached("run")[1], number)
    assert set(stage.reached("abort")) == flushed


@pytest.mark.parametrize("acts", [{}, pytest.param({"0": {"run": "spin"}}, marks=pytest.mark.slow)])
def test_a_killed_broker_is_named_and_even_a_looping_worker_flushes(stage, acts):
    with pytest.raises(LostProcess, match=r"The broker .*SIGKILL"):
        stage.run_and_signal(acts, stage.broker, signal.SIGKILL)
    assert set(stage.reached("abort")) == {0, 1}


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 143), (signal.SIGKILL, -signal.SIGKILL)]
)
@pytest.mark.parametrize("acts", [{}, pytest.param({"0": {"run": "spin"}}, marks=pytest.mark.slow)])
def test_a_signal_to_the_parent_ends_everything_after_a_flush(stage, acts, number, status):
    parent = stage.start_parent(acts)
    os.killpg(parent.pid, number)  # as a terminal does
    _, err = parent.communicate()  # the children hold this pipe too, so this waits for them all
    assert parent.returncode == status
    assert set(stage.reached("abort")) == {0, 1}
    assert "toy_shards" not in err
    assert "runpy" not in err


@pytest.mark.slow
def test_a_second_ctrl_c_does_not_cut_the_flush_short(stage):
    parent = stage.start_parent({"0": {"run": "spin"}})
    for _ in range(3):
        parent.send_signal(signal.SIGINT)
        time.sleep(0.3)
    parent.communicate()
    assert set(stage.reached("abort")) == {0, 1}


@pytest.mark.slow
def test_a_killed_parent_takes_along_a_worker_that_holds_the_gil(stage):
    parent = stage.start_parent({"0": {"run": "hold_the_gil"}})
    parent.kill()
    parent.communicate()
    assert set(stage.reached("abort")) == {1}


@pytest.mark.slow
def test_a_slow_start_is_not_silence(stage, monkeypatch):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", "2")
    assert len(stage.run({"0": {"build": "dawdle"}})) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("act", "complaint"),
    [("spin", "(?s)Worker 0 has spent over 2 s.*in spin"), ("hold_the_gil", "(?s)Worker 0 .*no sign of life.*killed")],
)
def test_a_turn_that_never_ends_is_reported(stage, monkeypatch, act, complaint):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", "2")
    with pytest.raises(RunError, match=complaint):
        stage.run({"0": {"run": act}})


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_patience_that_is_no_time_is_refused(stage, monkeypatch, text):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", text)
    with pytest.raises(InputError, match="D2DEMU_PATIENCE_S"):
        stage.run({})
