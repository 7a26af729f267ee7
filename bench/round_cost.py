"""What a round through the broker costs, beside the same exchange on bare ZeroMQ sockets."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import zmq

from d2demu.broker import NEVER, Frame
from d2demu.runs.engine.processes import run_processes

ROUNDS = 10_000
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
socket.send(b"hello")
while data := socket.recv():
    socket.send(data)
"""


class Idler:
    """A shard with one empty event in each round, which sends its job to the next worker unless that is empty."""

    fingerprint = ""

    def __init__(self, job: bytes, index: int, workers: int) -> None:
        self.body, self.neighbour, self.now_us, self.started_s = job, (index + 1) % workers, 0, 0.0

    def next_time(self) -> int:
        return self.now_us if self.now_us < ROUNDS else NEVER

    def advance(self, horizon_us: int) -> list[Frame]:
        self.started_s = self.started_s or time.perf_counter()
        self.now_us += 1
        return [Frame(self.neighbour, self.now_us, self.body)] if self.body and self.now_us < ROUNDS else []

    def accept(self, body: bytes) -> None:
        pass

    def finish(self) -> bytes:
        return str(time.perf_counter() - self.started_s).encode()

    def abort(self) -> None:
        pass


def brokered_s(workers: int, size: int) -> float:
    return float(run_processes("round_cost:Idler", bytes(size), workers, 1, lambda now_us: None)[0])


def bare_s(workers: int, size: int) -> float:
    with tempfile.TemporaryDirectory() as folder, zmq.Context().socket(zmq.ROUTER) as socket:
        socket.bind(f"ipc://{folder}/echo")
        echoes = [subprocess.Popen([sys.executable, "-P", "-c", ECHO, f"ipc://{folder}/echo"]) for _ in range(workers)]
        names = [socket.recv_multipart()[0] for _ in echoes]
        data, started_s = bytes(size + 20), time.perf_counter()
        for _ in range(ROUNDS):
            for name in names:
                socket.send_multipart([name, data])
            for _ in names:
                socket.recv_multipart()
        elapsed_s = time.perf_counter() - started_s
        for name in names:
            socket.send_multipart([name, b""])
        for echo in echoes:
            echo.wait()
    return elapsed_s


def main() -> None:
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parent)
    print("workers  frame bytes  round µs  bare µs  ratio")
    for workers, size in [(1, 0), (2, 0), (2, 10_000), (3, 0)]:
        ours, bare = (min(measure(workers, size) for _ in range(2)) / ROUNDS * 1e6 for measure in (brokered_s, bare_s))
        print(f"{workers:7}  {size:11}  {ours:8.0f}  {bare:7.0f}  {ours / bare:5.2f}")


if __name__ == "__main__":
    main()
