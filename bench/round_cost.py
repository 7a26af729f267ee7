"""What a round through the broker costs: on one host, over TCP with CURVE, and on bare ZeroMQ sockets."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgpack
import psutil
import zmq

from d2demu.broker import NEVER, Frame
from d2demu.runs.launch.hosts.address import Address
from d2demu.runs.launch.hosts.keys import listener_at, new_pair, route_to
from d2demu.runs.launch.hosts.remote import RemoteWorkers
from d2demu.runs.launch.processes import Task, Workers

CASES = [(1, 0, 10_000), (2, 0, 10_000), (8, 0, 3_000), (32, 0, 800), (2, 10_000, 5_000), (2, 1_000_000, 150)]
"""Workers, the bytes of the frame that each sends in each round, and rounds."""
BUILDER = "round_cost:Idler"
HOST = f"""
import json, sys
from d2demu.broker.access import Route
from d2demu.runs.launch.hosts.member import serve
serve(Route(*json.loads(sys.argv[1])), [], 600, lambda text: None, "{BUILDER}")
"""
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
socket.send(b"hello")
while data := socket.recv():
    socket.send(data)
"""


class Idler:
    """A shard with one empty event in each round, which sends a frame to the next worker unless that is empty."""

    fingerprint = ""

    def __init__(self, job: bytes, index: int, workers: int) -> None:
        task = msgpack.unpackb(job)
        self.body, self.rounds, self.broker = bytes(task["size"]), task["rounds"], psutil.Process(task["broker"])
        self.neighbour, self.now_us = (index + 1) % workers, 0

    def clocks(self) -> tuple[float, float, float]:
        return time.perf_counter(), sum(self.broker.cpu_times()[:2]), time.process_time()

    def next_time(self) -> int:
        return self.now_us if self.now_us < self.rounds else NEVER

    def advance(self, horizon_us: int) -> list[Frame]:
        if not self.now_us:
            self.began = self.clocks()
        self.now_us += 1
        return [Frame(self.neighbour, self.now_us, self.body)] if self.body and self.now_us < self.rounds else []

    def accept(self, body: bytes) -> None:
        pass

    def finish(self) -> bytes:
        return msgpack.packb(
            [(now - began) / self.rounds for now, began in zip(self.clocks(), self.began, strict=True)]
        )

    def abort(self) -> None:
        pass


class QuietWorkers(RemoteWorkers):
    def _say(self, text: str) -> None:
        pass


def brokered_s(workers: int, size: int, rounds: int, *, remote: bool) -> list[float]:
    """Return the wall time of a round, and the CPU time of the broker and of one worker in it."""
    broker_key, worker_key = new_pair()
    with ExitStack() as hosts:
        pool = (
            QuietWorkers(workers, listener_at(Address("127.0.0.1", 0), broker_key))
            if remote
            else Workers(workers, BUILDER)
        )
        with pool:
            for _ in range(workers * remote):
                route = json.dumps(route_to(pool.address, worker_key))
                hosts.enter_context(subprocess.Popen([sys.executable, "-P", "-c", HOST, route]))
            job = {"size": size, "rounds": rounds, "broker": pool._broker.pid, "base": "", "scenario": {}}
            return msgpack.unpackb(pool.play(Task(msgpack.packb(job), 1), lambda now_us: None)[0])


def bare_s(workers: int, size: int, rounds: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder, zmq.Context().socket(zmq.ROUTER) as socket:
        socket.bind(f"ipc://{folder}/echo")
        echoes = [subprocess.Popen([sys.executable, "-P", "-c", ECHO, f"ipc://{folder}/echo"]) for _ in range(workers)]
        names = [socket.recv_multipart()[0] for _ in echoes]
        data, began = bytes(size + 20), (time.perf_counter(), time.process_time())
        for _ in range(rounds):
            for name in names:
                socket.send_multipart([name, data])
            for _ in names:
                socket.recv_multipart()
        costs = (time.perf_counter() - began[0]) / rounds, (time.process_time() - began[1]) / rounds
        for name in names:
            socket.send_multipart([name, b""])
        for echo in echoes:
            echo.wait()
    return costs


def main() -> None:
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    print("Microseconds for a round that wakes every worker. Wall times need a quiet machine.")
    print(f"{'':22}{'bare ZeroMQ':>18}{'one host':>27}{'TCP with CURVE':>27}")
    heads = ("wall", "broker", *2 * ("wall", "broker", "worker"))
    print(f"{'workers':>9}{'frame bytes':>13}", *(f"{head:>8}" for head in heads))
    for case in CASES:
        costs = (*bare_s(*case), *brokered_s(*case, remote=False), *brokered_s(*case, remote=True))
        print(f"{case[0]:9}{case[1]:13,}", *(f"{cost * 1e6:8,.0f}" for cost in costs), flush=True)


if __name__ == "__main__":
    main()
