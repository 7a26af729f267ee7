"""Where C fields and the engine's short cuts could differ from plain Python. CI runs this on both forms of the core."""

import copy
import math
import pickle
import shutil

import numpy as np
import pytest

from d2demu.agents import Message, Protocol, on
from d2demu.agents.testing import Harness
from d2demu.runs import Emulation, InputError, load, run
from d2demu.runs.engine.demand import RequestQueue
from d2demu.world.compiled import VARIABLE, core
from d2demu.world.demand.requests import Batch, Requests
from d2demu.world.movement import Presence
from d2demu.world.radio import Channel, Propagation
from d2demu.world.radio.channel import IdealAir
from d2demu.world.units import NEVER
from probes import at
from support import d2demu

TIMES = {"int": int, "numpy": np.int64, "float": float}


class Hello(Message):
    pass


class Greeter(Protocol):
    def start(self):
        self.greetings = 0
        self.timer = self.every(1, self.greet)

    def greet(self):
        self.greetings += 1
        self.broadcast(Hello())

    @on(Hello)
    def hear(self, hello, sender):
        self.record("heard")


class OwnIdeal(Channel):
    latencies: int = 1
    lost: float = 0.0

    def start(self, seed, basics):
        return Propagation(basics)

    def air(self, seed, propagation, latency_us, loss):
        return IdealAir(seed, propagation, self.latencies * latency_us, self.lost)


class Typed(OwnIdeal):
    kind: str

    def air(self, seed, propagation, latency_us, loss):
        return IdealAir(seed, propagation, TIMES[self.kind](2 * latency_us), loss)


class Leaves(Presence):
    kind: str

    def changes(self, crowd):
        yield TIMES[self.kind](1_500_000), crowd.ids[0], False


def pair(channel="disc", **keys):
    group = at(0, 5, protocols=[Greeter], **keys)
    return {"duration": 2.5, "radio": {"channel": channel}, "groups": {"pair": group}}


def test_an_ideal_air_that_a_users_channel_builds_keeps_its_own_latency_and_loss():
    slow = run(pair({"model": f"{__file__}:OwnIdeal", "latencies": 3}))
    assert slow.records("heard").time.tolist() == pytest.approx([1.03, 1.03, 2.03, 2.03])
    deaf = run(pair({"model": f"{__file__}:OwnIdeal", "lost": 1.0})).summary
    assert deaf["dropped"]["lost"] == deaf["messages"]["sent"] > 0


@pytest.mark.parametrize(("key", "model"), [("channel", "Typed"), ("presence", "Leaves")])
def test_a_models_times_may_be_numpy_integers_but_not_floats(key, model):
    def digest(kind):
        return run(pair(**{key: {"model": f"{__file__}:{model}", "kind": kind}})).summary["digest"]

    assert digest("numpy") == digest("int")
    with pytest.raises(InputError, match=r"gave the time \d+\.0\. Give whole microseconds"):
        digest("float")


@pytest.mark.parametrize("until_us", [math.inf, 10**30])
def test_a_batch_of_requests_may_last_for_ever(until_us):
    class Silent(Requests):
        def next_batch(self):
            none = np.empty(0, dtype=np.int64)
            return Batch(time_us=none, agent=none, file=none, until_us=until_us)

    queue = RequestQueue([Silent()], np.ones(1, dtype=bool), 1)
    assert list(queue.due(0)) == []
    assert queue.next_us() == NEVER


def test_an_agent_with_a_fast_clock_can_pause_for_good():
    faults = [{"kind": "drift", "agents": [0], "rate": 3}, {"kind": "pause", "agents": [0], "start": 0.9}]
    heard = run(pair() | {"faults": faults}).records("heard")
    assert heard.agent.tolist() == [1, 1]
    assert heard.time.tolist() == pytest.approx([1 / 3 + 0.01, 2 / 3 + 0.01], abs=1e-5)


@pytest.mark.parametrize("seconds", [np.uint8(200), np.int32(3000), np.int32(5000)])
def test_a_timers_delay_may_be_a_narrow_numpy_integer(seconds):
    harness = Harness(Greeter)
    harness.protocol.timer.cancel()
    harness.protocol.every(seconds, harness.protocol.greet)
    harness.advance(2 * int(seconds) - 1)
    assert harness.protocol.greetings == 1
    harness.advance(1)
    assert harness.protocol.greetings == 2


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda harness: pickle.loads(pickle.dumps(harness))])
def test_a_copy_of_a_harness_goes_its_own_way(clone):
    first = Harness(Greeter)
    first.meet(7, [3])
    first.advance(1)
    second = clone(first)
    first.protocol.timer.cancel()
    first.advance(2)
    second.advance(2)
    assert (first.protocol.greetings, second.protocol.greetings) == (1, 3)
    assert 3 in second.protocol.advert(7)


def test_a_checkpoint_of_the_compiled_core_resumes_on_the_python_one(tmp_path):
    if core() != "compiled":
        pytest.skip("the core is not compiled")
    emulation = Emulation("campus", overrides={"duration": 6}, out=tmp_path / "run", checkpoint_every=2.5)
    emulation.run_until(4)
    stopped = shutil.copytree(tmp_path / "run", tmp_path / "stopped")
    assert any((stopped / "checkpoints").iterdir())
    done = d2demu("run", "--resume", stopped, "--workers", 0, env={VARIABLE: "python"})
    assert done.returncode == 0, done.stderr
    assert load(stopped).summary["digest"] == emulation.result().summary["digest"]
