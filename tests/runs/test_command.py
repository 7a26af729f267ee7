"""The command line, as real processes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from d2demu.runs import load
from support import d2demu

BUGGY = """from d2demu.agents import Message, Protocol, on


class Ping(Message):
    n: int


class Buggy(Protocol):
    def start(self):
        print("chatter")
        if self.id == 0:
            self.after(2, self.broadcast, Ping(0))

    @on(Ping)
    def divide(self, ping, sender):
        return 1 / ping.n
"""


def test_run_prints_a_table_and_never_reuses_a_folder(tmp_path):
    (tmp_path / "agents.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "results/campus-1").mkdir(parents=True)
    done = d2demu("run", "campus", "--set", "duration=5s", cwd=tmp_path)
    summary = load(tmp_path / "results/campus-2").summary
    assert done.returncode == 0
    assert "--workers 0" in done.stderr
    assert all(word in done.stdout for word in ("a peer", "p99", "Offloaded", "Control", summary["digest"]))


def test_inspect_prints_the_facts_of_a_trace_as_json(tmp_path):
    (tmp_path / "trace").write_text("20 1 2\n40 1 2\n80 2 1\n80 2 3\n")
    facts = json.loads(d2demu("inspect", tmp_path / "trace", "--json").stdout)
    assert [facts[key] for key in ("kind", "nodes", "pairs", "intervals", "span_s")] == ["contacts", 3, 2, 3, 80]


@pytest.mark.parametrize(
    "arguments",
    [("run", "campus", "--set", "radio.rnage=1"), ("run", "campus", "--workers", "-1"), ("inspect", "absent")],
)
def test_bad_input_exits_2_with_no_traceback_and_no_folder(tmp_path, arguments):
    done = d2demu(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_run_that_is_refused_late_leaves_no_empty_run_folder(tmp_path):
    done = d2demu("run", "campus", "--pace", 0, cwd=tmp_path)
    assert (done.returncode, "pace" in done.stderr) == (2, True)
    assert not list(tmp_path.glob("results/*"))


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_protocols_exception_exits_1_with_agent_time_input_and_the_users_traceback(tmp_path, workers):
    (tmp_path / "buggy.py").write_text(BUGGY)
    (tmp_path / "s.toml").write_text(
        'duration = 5\nworld.area = [5, 5]\n[groups.p]\ncount = 2\nprotocols = ["buggy.py:Buggy"]'
    )
    done = d2demu("run", tmp_path / "s.toml", "--workers", workers, "--out", tmp_path / "out", "--json")
    assert (done.returncode, done.stdout) == (1, "")
    for words in (
        "agent 1",
        "2.010000 s",
        "Ping(n=0) from agent 0",
        'buggy.py", line 16, in divide',
        "ZeroDivisionError",
    ):
        assert words in done.stderr
    assert "inputs.py" not in done.stderr
    assert "ZeroDivisionError" in load(tmp_path / "out").summary["error"]


def wait_until(condition, patience_s):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "status", "workers"),
    [
        ("worker", signal.SIGKILL, 1, 2),
        ("broker", signal.SIGKILL, 1, 2),
        ("parent", signal.SIGINT, 130, 2),
        ("parent", signal.SIGINT, 130, 0),
        ("parent", signal.SIGKILL, -9, 2),
    ],
)
def test_a_killed_run_leaves_no_process_and_a_folder_that_opens_as_incomplete(
    tmp_path, victim, number, status, workers
):
    arguments = ["run", "campus", "--set", "duration=10d", "--workers", str(workers), "--out", str(tmp_path)]
    parent = subprocess.Popen(
        [sys.executable, "-m", "d2demu.runs.cli", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: any(tmp_path.glob("requests/*.parquet")), 120)
        children = psutil.Process(parent.pid).children()
        module = {"worker": "launch.worker", "broker": "broker.process"}.get(victim)
        os.kill(next(c.pid for c in children if module in " ".join(c.cmdline())) if module else parent.pid, number)
        wait_until(lambda: parent.poll() is not None and not any(map(alive, children)), 10)
    finally:
        parent.kill()
        errors = parent.communicate()[1]
    assert parent.returncode == status
    assert "Traceback" not in errors
    result = load(tmp_path)
    assert not result.complete
    assert len(result.requests()) > 0
