"""Real processes, killed at random moments and resumed by the command."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from random import Random

import psutil
import pytest
import tomli_w
from interrupting import FAULTS, HOARDING, assert_unbroken, start, town

from d2demu.runs import load, run
from d2demu.runs.record.checkpoints import whole_checkpoints
from probes import probe
from support import d2demu

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="worker processes need POSIX")]


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_over(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def last_checkpoint_s(out):
    return max((time_us / 1e6 for time_us, _ in whole_checkpoints(out)), default=0)


@contextmanager
def launched(log, *arguments, workers):
    """Give the command's processes: the parent, then its workers, then its broker."""
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", "run", *map(str, arguments), "--workers", str(workers)]
    with log.open("w") as stream, subprocess.Popen(command, stdout=stream, stderr=stream) as parent:
        processes = [psutil.Process(parent.pid)]
        try:
            wait_for(lambda: len(processes[0].children()) == workers + bool(workers) or parent.poll() is not None)
            processes += sorted(processes[0].children(), key=lambda child: (child.create_time(), child.pid))
            yield processes
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


def test_a_run_that_is_killed_at_20_random_moments_ends_as_an_unbroken_one(tmp_path):
    random, out, brake, log = Random(9), tmp_path / "out", tmp_path / "brake", tmp_path / "log"
    phones = {"protocols": ["lru", probe("Restless"), f"{HOARDING}:Hoarder"]}
    scenario = town(phones, duration=60, faults=FAULTS, protocols={"Brake": {"file": str(brake)}})
    scenario["groups"]["kiosk"]["protocols"] = ["popular", f"{HOARDING}:Brake"]
    unbroken = run(scenario, record="all")
    (tmp_path / "town.toml").write_text(tomli_w.dumps(scenario))
    brake.touch()
    arguments = (tmp_path / "town.toml", "--record", "all", "--checkpoint-every", "1s", "--out", out)
    victims, reached = ["worker"] * 7 + ["broker"] * 6 + ["parent"] * 7, []
    random.shuffle(victims)
    for victim in victims:
        workers = random.choice([0, 0, 1, 2] if victim == "parent" else [1, 1, 1, 2])
        # Four kills in five come while the run goes, and the fifth while it starts.
        goal_s = min(58, last_checkpoint_s(out) + 1) if random.random() < 0.8 else 0
        with launched(log, *arguments, workers=workers) as processes:

            def is_time(goal_s=goal_s, parent=processes[0]):
                assert not is_over(parent), log.read_text()
                opened = "Resuming at" in log.read_text() if reached else (out / "scenario.toml").exists()
                return opened and (out / "run.json").stat().st_size and last_checkpoint_s(out) >= goal_s

            wait_for(is_time)
            time.sleep(random.uniform(0, 0.2))
            place = {"parent": 0, "broker": -1, "worker": random.randint(1, max(1, workers))}[victim]
            processes[place].send_signal(signal.SIGKILL)
            killed, overload = time.monotonic(), max(1, os.getloadavg()[0] / os.cpu_count())
            wait_for(lambda processes=processes: all(map(is_over, processes)), seconds=10 * overload)
            print(f"{victim}, {workers} workers: over in {time.monotonic() - killed:.1f} s")
        assert "Traceback" not in log.read_text()
        assert victim == "parent" or "--resume" in log.read_text()
        assert not load(out).complete
        reached.append(last_checkpoint_s(out))
        arguments = ("--resume", out, "--trust")
    brake.unlink()
    done = d2demu("run", *arguments, "--workers", 3, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["resumed_at"] == reached[-1]
    assert reached == sorted(reached)
    assert len(set(reached)) >= 5
    assert_unbroken(load(out), unbroken)


def test_a_write_that_the_system_refuses_ends_the_command_clearly_and_keeps_the_checkpoint(tmp_path):
    start(town(), tmp_path, 2, record="requests", stop_s=5)
    # No file may grow beyond 12 kB, which stops the next checkpoint half-way.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))"
    command = [sys.executable, "-B", "-c", f"{limit}; from d2demu.runs.cli import main; main()", "run"]
    command += ["--resume", tmp_path, "--trust", "--workers", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    assert "000-of-001.msgpack: File too large. Earlier checkpoints and tables are intact." in done.stderr
    assert "Traceback" not in done.stderr
    assert last_checkpoint_s(tmp_path) == 4
