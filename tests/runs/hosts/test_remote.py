"""A broker and hosts over TCP on loopback, with small shards in place of the engine."""

import json
import os
import random
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import msgpack
import psutil
import pytest
import zmq
from hosting import Background, is_gone, wait_for

from d2demu.broker import wire
from d2demu.broker.access import Connection, Route
from d2demu.runs.errors import LostProcess, ProtocolError, RunError
from d2demu.runs.launch.hosts import messages
from d2demu.runs.launch.hosts.address import Address
from d2demu.runs.launch.hosts.files import PIECE_BYTES, WINDOW
from d2demu.runs.launch.hosts.keys import WorkerKey, listener_at, new_pair, route_to
from d2demu.runs.launch.hosts.member import serve
from d2demu.runs.launch.hosts.remote import RemoteWorkers
from d2demu.runs.launch.processes import Task
from d2demu.world.errors import InputError
from support import ROOT

ENDLESS = 1 << 60
PARENT = """
import sys, msgpack
from d2demu.runs.launch.processes import Task
from d2demu.runs.launch.hosts.placement import Placement
job = {"base": "", "scenario": {"ticker": sys.argv[1], "files": []}}
with Placement(1, "127.0.0.1:0").start() as pool:
    pool.play(Task(msgpack.packb(job), 1), lambda now_us: None)
"""
HOST = """
import json, sys
from d2demu.broker.access import Route
from d2demu.runs.errors import RunError
from d2demu.runs.launch.hosts.member import serve
try:
    serve(Route(*json.loads(sys.argv[1])), [], 100, print, "toy_shards:Courier")
except RunError as error:
    sys.exit(str(error))
"""


class Stage(ExitStack):
    """One run: its broker, which has a key, and the hosts that it is given."""

    def __init__(self, folder, workers=2):
        super().__init__()
        self.folder, self.out, self.hosts = folder, folder / "out", []
        self.out.mkdir(parents=True)
        broker_key, self.key = new_pair()
        self.pool = self.enter_context(RemoteWorkers(workers, listener_at(Address("127.0.0.1", 0), broker_key)))
        self.route = route_to(self.pool.address, self.key)

    def add_host(self):
        command = [sys.executable, "-P", "-c", HOST, json.dumps(self.route)]
        self.hosts.append(self.enter_context(Background(command, self.folder / f"{len(self.hosts)}.log")))
        return self.hosts[-1]

    def play(self, acts=(), ticks=5, contents=(b"rows",), table="records", progress=lambda now_us: None):
        inputs = [self.folder / f"input {number} é.csv" for number in range(len(contents))]
        for path, content in zip(inputs, contents, strict=True):
            path.write_bytes(content)
        ticker = json.dumps({"folder": str(self.folder), "ticks": ticks, **dict(acts)})
        scenario = {"ticker": ticker, "files": list(map(str, inputs)), "table": table}
        job = msgpack.packb({"scenario": scenario, "base": str(self.folder)})
        return self.pool.play(Task(job, 1, inputs, self.out), progress)

    def run(self, *arguments, progress=lambda now_us: None, **options):
        def watch(now_us):
            # A broker waits for its workers without limit, so a host that ends before the start would stall the test.
            for host in () if self.pool.waited_s else self.hosts:
                assert host.process.poll() is None, host.output
            progress(now_us)

        while len(self.hosts) < self.pool.workers:
            self.add_host()
        return self.play(*arguments, progress=watch, **options)

    def run_until_struck(self, strike, acts=()):
        def progress(_now_us):
            if not struck and len(self.workers()) == 2:
                struck.append(True)
                strike()

        struck = []
        self.run(acts, ENDLESS, progress=progress)

    def workers(self):
        """Return the pid of each worker that has begun its rounds, by index."""
        return dict(map(int, mark.name.split("-")[1:]) for mark in self.folder.glob("run-*"))

    def host_of(self, index):
        return next(host for host in self.hosts if f"as worker {index}" in host.output)

    def returned(self):
        return {path.stem: path.read_bytes() for path in self.out.rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def temp(monkeypatch, tmp_path):  # tmp_path comes first, or pytest would make its own folder within this one
    """Check after every test that no process and no temporary folder is left."""
    with tempfile.TemporaryDirectory(dir="/tmp") as temp:
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
        monkeypatch.setenv("PYTHONUNBUFFERED", "1")
        monkeypatch.setenv("TMPDIR", temp)
        # A death is then never found by its silence. This also passes the kernel's limits on keep-alive times.
        monkeypatch.setenv("D2DEMU_LINK_TIMEOUT_S", "1e9")
        monkeypatch.setattr(tempfile, "tempdir", temp)
        yield temp
        wait_for(lambda: not os.listdir(temp) and not naming(temp))


@pytest.fixture
def stage(tmp_path, temp):
    with Stage(tmp_path) as stage:
        yield stage
        for host in stage.hosts:
            host.process.wait(100)


def naming(text):
    return [process for process in psutil.process_iter(["cmdline"]) if text in " ".join(process.info["cmdline"] or ())]


def test_files_of_any_size_travel_out_and_home_whole(stage):
    sizes = [0, 1, PIECE_BYTES, (WINDOW + 2) * PIECE_BYTES + 1]
    contents = [random.Random(size).randbytes(size) for size in sizes]
    assert stage.run(contents=contents) == [b"0 1", b"1 1"]
    intact = stage.returned() == {f"finish-{w}-{n}": data for w in (0, 1) for n, data in enumerate(contents)}
    assert intact
    for host in stage.hosts:
        host.ends(0, "Done")


def test_two_runs_at_once_do_not_meet(tmp_path):
    def run(name):
        with Stage(tmp_path / name, workers=1) as stage:
            stage.run(contents=[name.encode()])
            stage.hosts[0].ends(0)
            return stage.returned()

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, "ab")) == [{"finish-0-0": b"a"}, {"finish-0-0": b"b"}]


@pytest.mark.slow
def test_a_port_in_use_is_refused_and_its_owner_goes_on(stage):
    with pytest.raises(InputError, match=r"cannot listen at .* in use.*--listen"):
        RemoteWorkers(1, listener_at(stage.pool.address, None)).__enter__()
    assert len(stage.run()) == 2


def test_wrong_keys_get_nothing_and_a_spare_host_is_sent_away_while_the_run_goes_on(stage):
    _, other = new_pair()
    unlisted = WorkerKey(other.secret, stage.key.broker)
    routes = [route_to(stage.pool.address, key) for key in (unlisted, other, None)]

    def visit():
        for route in routes:
            with pytest.raises(InputError, match="does not let this worker in"):
                serve(route, [], 100, said.append)
        eager = Connection(routes[0], wire.HOST_PREFIX + b"eager")
        eager.socket.send(messages.encode(messages.Join("eager", 1)), zmq.DONTWAIT)
        serve(stage.route, [], 100, said.append)
        assert not eager.socket.poll(0)
        eager.close()

    def progress(now_us):
        if not visits and len(stage.workers()) == 2:
            visits.append(pool.submit(visit))
        if visits and visits[0].done():
            visits[0].result()
            (stage.folder / "enough").touch()

    said, visits = [], []
    with ThreadPoolExecutor() as pool:
        assert stage.run({"1": {"finish": "linger"}}, progress=progress) == [b"0 1", b"1 1"]
    assert said == ["Not needed: the run has its 2 workers already."]


@pytest.mark.slow
def test_a_host_that_leaves_before_the_start_is_replaced(stage, capfd):
    def progress(_now_us):
        told.append(capfd.readouterr().err)
        if "1 of 2" in told[-1] and len(stage.hosts) == 1:
            stage.hosts[0].process.terminate()
        if "closed its connection" in told[-1]:
            stage.add_host()
            stage.add_host()

    told = []
    stage.add_host()
    assert len(stage.play(progress=progress)) == 2


def test_a_protocols_error_keeps_its_text_and_every_host_returns_its_records(stage):
    with pytest.raises(ProtocolError) as caught:
        stage.run({"1": {"run": "bad_protocol"}})
    assert str(caught.value) == "Agent 7 failed at 2 s.\nTraceback ..."
    assert set(stage.returned()) == {"abort-0-0", "abort-1-0"}


@pytest.mark.parametrize(
    ("victim", "number", "complaint", "returned"),
    [
        ("host", signal.SIGKILL, r"Worker 1 on .* closed its connection", {"abort-0-0"}),
        ("host", signal.SIGTERM, "Worker 1 was stopped by a signal", {"abort-0-0", "abort-1-0"}),
        ("worker", signal.SIGKILL, r"Worker 1 .* killed by SIGKILL", {"abort-0-0"}),
    ],
)
def test_a_killed_worker_is_named_and_the_others_return_their_records(stage, victim, number, complaint, returned):
    with pytest.raises(LostProcess, match=complaint):
        stage.run_until_struck(
            lambda: os.kill(stage.host_of(1).process.pid if victim == "host" else stage.workers()[1], number)
        )
    assert set(stage.returned()) == returned
    stage.host_of(0).ends(1, f"the run was stopped: {complaint}")


@pytest.mark.parametrize("acts", [{}, pytest.param({"0": {"run": "hold_the_gil"}}, marks=pytest.mark.slow)])
def test_a_killed_broker_ends_every_host(stage, temp, acts):
    with pytest.raises(LostProcess, match=r"The broker .*SIGKILL"):
        stage.run_until_struck(lambda: naming(str(stage.pool._folder))[0].kill(), acts)
    for host in stage.hosts:
        host.ends(1, "the broker at .* closed the connection")


def test_a_killed_parent_ends_its_broker_and_every_host(tmp_path):
    ticker = json.dumps({"folder": str(tmp_path), "ticks": ENDLESS})
    with Background([sys.executable, "-P", "-c", PARENT, ticker], tmp_path / "parent.log") as parent:
        route = [f"tcp://{parent.says(r'Listening at ([0-9.:]+) ')[1]}"]
        with Background([sys.executable, "-P", "-c", HOST, json.dumps(route)], tmp_path / "host.log") as host:
            host.says("Running as")
            wait_for(lambda: list(tmp_path.glob("run-*")))
            parent.process.kill()
            host.ends(1, "the broker at .* closed the connection")


@pytest.mark.slow
def test_a_killed_host_takes_along_a_worker_that_holds_the_gil(stage):
    def strike():
        stuck.append(psutil.Process(stage.workers()[0]))
        stage.host_of(0).process.kill()

    stuck = []
    with pytest.raises(LostProcess, match="Worker 0"):
        stage.run_until_struck(strike, {"0": {"run": "hold_the_gil"}})
    wait_for(lambda: is_gone(stuck[0]))


@pytest.mark.slow
def test_a_slow_worker_is_no_cut_link(tmp_path, monkeypatch):
    monkeypatch.setenv("D2DEMU_LINK_TIMEOUT_S", "4")
    with Stage(tmp_path, workers=1) as stage:
        assert len(stage.run({"0": {"build": "dawdle", "run": "dawdle", "finish": "dawdle"}})) == 1
        stage.hosts[0].ends(0)


@pytest.mark.slow
def test_a_file_that_is_no_table_fails_the_run_and_is_not_written(stage):
    with pytest.raises(RunError, match=r"Worker \d on .* 'other/finish-\d-0.parquet', which is no table"):
        stage.run(table="other")
    assert stage.returned() == {}


def test_a_worker_gives_up_on_a_broker_that_never_comes():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
    with pytest.raises(RunError, match=f"no broker answered at 127.0.0.1:{port} within 0.2 s"):
        serve(Route(f"tcp://127.0.0.1:{port}"), [Path()], 0.2, print)
