"""Small shards for testing the broker without the engine. Worker processes import this module too."""

import hashlib
import heapq
import json
import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import msgpack

from d2demu.broker import NEVER, Frame
from d2demu.runs.errors import ProtocolError
from d2demu.world.errors import InputError


def react(job, states, event):
    """Return the events that one causes. They depend on all the node has seen, so any change of order shows."""
    time_us, node, tag, life = event
    states[node] = hashlib.sha256(f"{states.get(node)}{event}".encode()).hexdigest()[:12]
    draw = random.Random(states[node])
    caused = []
    for copy in range(draw.choice([1, 1, 2]) if life else 0):
        if draw.random() < 0.4:
            target, delay_us = node, draw.randrange(1, 4 * job["latency"] + 1)
        else:
            target, delay_us = draw.randrange(len(job["owners"])), job["latency"] * draw.choice([1, 1, 1, 5])
        caused.append((time_us + delay_us, target, f"{tag}{copy}", life - 1))
    return caused


def first_events(job):
    return [(time_us, node, f"{index}:", job["life"]) for index, (time_us, node) in enumerate(job["sparks"])]


def single_queue(job):
    """Return each node's final state, from one heap and no rounds."""
    queue, states = sorted(first_events(job)), {}
    while queue and queue[0][0] < job["end"]:
        for event in react(job, states, heapq.heappop(queue)):
            heapq.heappush(queue, event)
    return states


def merged(reports):
    return {int(node): state for report in reports for node, state in json.loads(report).items()}


class Gossip:
    """Nodes that set timers and message each other. `budget` stands in for the limit on wall time."""

    fingerprint = "gossip"

    def __init__(self, job, index, workers):
        self.job, self.index = json.loads(job), index
        self.owners = [owner % workers for owner in self.job["owners"]]
        self.queue, self.states, self.now_us = [], {}, -1
        for event in first_events(self.job):
            if self.owners[event[1]] == index:
                self.push(event)

    def push(self, event):
        if event[0] < self.job["end"]:
            heapq.heappush(self.queue, tuple(event))

    def next_time(self):
        return self.queue[0][0] if self.queue else NEVER

    def advance(self, horizon_us):
        outgoing, latency_us = {}, self.job["latency"]
        for _ in range(self.job["budget"]):
            if self.next_time() >= horizon_us:
                break
            event = heapq.heappop(self.queue)
            self.now_us = event[0]
            for caused in react(self.job, self.states, event):
                owner = self.owners[caused[1]]
                if owner == self.index and (caused[1] == event[1] or not self.job["wire_all"]):
                    self.push(caused)
                else:
                    outgoing.setdefault(owner, []).append(caused)
                    horizon_us = min(horizon_us, caused[0] + (latency_us if owner != self.index else 0))
        return [Frame(owner, min(events)[0], json.dumps(events).encode()) for owner, events in outgoing.items()]

    def accept(self, body):
        for event in json.loads(body):
            assert event[0] > self.now_us, "a frame came late"
            self.push(event)

    def finish(self):
        return json.dumps(self.states).encode()

    def abort(self):
        pass


class Ticker:
    """Has an event at each microsecond, does what its job says at the third, and leaves files to show how it fared."""

    fingerprint = "ticker"

    def __init__(self, job, index, workers):
        self.job, self.index, self.workers = json.loads(job), index, workers
        self.acts = self.job.get(str(index), {})
        self.now_us, self.received = 0, []
        self.act("build")

    def act(self, moment):
        self.mark(moment)
        if moment in self.acts:
            getattr(self, self.acts[moment])()

    def mark(self, moment):
        Path(self.job["folder"], f"{moment}-{self.index}-{os.getpid()}").touch()

    def next_time(self):
        return self.now_us if self.now_us < self.job["ticks"] else NEVER

    def advance(self, horizon_us):
        if self.now_us == 2:
            self.act("run")
        self.now_us += 1
        if self.now_us == 1 and "bytes" in self.job:
            body = random.Random(self.index).randbytes(self.job["bytes"])
            return [Frame((self.index + 1) % self.workers, 1, body)]
        return []

    def accept(self, body):
        self.received.append(body)

    def finish(self):
        self.act("finish")
        return b"".join(self.received) or f"{self.index} {os.environ['OPENBLAS_NUM_THREADS']}".encode()

    def abort(self):
        self.act("abort")

    def bad_input(self):
        raise InputError("trace\udcff.csv, line 3: [é] is no time.")

    def bad_protocol(self):
        raise ProtocolError("Agent 7 failed at 2 s.\nTraceback ...")

    def divide(self):
        return 1 / 0

    def quit(self):
        sys.exit(0)

    def vanish(self):
        os._exit(0)

    def differ(self):
        self.fingerprint = "other"

    def chatter(self):
        print("from print")
        os.write(1, b"from native code\n")
        assert sys.stdin.read() == ""

    def dawdle(self):
        time.sleep(2.5)

    def linger(self):
        while not Path(self.job["folder"], "enough").exists():
            time.sleep(0.05)

    def spawn(self):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
        Path(self.job["folder"], f"grandchild-{self.index}-{child.pid}").touch()

    def spin(self):
        while True:
            try:
                while True:
                    pass
            except BaseException:
                pass

    def hold_the_gil(self):
        sum(range(1 << 60))


class Courier(Ticker):
    """A Ticker on another host. It returns its input files as tables, and as whatever else its job names."""

    def __init__(self, job, index, workers):
        self.task = msgpack.unpackb(job)
        super().__init__(self.task["scenario"]["ticker"], index, workers)

    def finish(self):
        self.write("finish")
        return super().finish()

    def abort(self):
        self.write("abort")
        super().abort()

    def write(self, moment):
        scenario = self.task["scenario"]
        for number, source in enumerate(scenario["files"]):
            path = Path(self.task["folder"], scenario["table"], f"{moment}-{self.index}-{number}.parquet")
            path.parent.mkdir(exist_ok=True)
            shutil.copy(source, path.with_name(".draft")).rename(path)
