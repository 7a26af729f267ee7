"""A medium that the engine has never heard of, plugged in through the `Air` interface alone."""

import shutil

import pytest

from d2demu.runs import Emulation, resume, run
from d2demu.world.errors import InputError
from probes import asks, at

SHARED = '''
from d2demu.world.air import D2D
from d2demu.world.ids import agent_of
from d2demu.world.radio import Channel, Propagation
from d2demu.world.units import NEVER


class OneRoom:
    """Transfers wait half a second, and then share 8 Mbit/s. A message takes a microsecond for each byte, and
    collides if its sender is idle while others transfer."""

    coupled = True

    def __init__(self, latency_us):
        self.latency_us, self.next_us = latency_us, NEVER

    def transmit(self, world, now_us, transmission):
        message_id, channel, receivers, size, _ = transmission
        busy = {end for active in world.active.values() for end in (active.transfer.sender, active.transfer.receiver)}
        collides = channel == D2D and busy and agent_of(message_id) not in busy
        return [("collision" if collides else now_us + self.latency_us + size, 0, receivers)]

    def new_rates(self, world, now_us, changed):
        ready_us = {active.id: active.start_us + 500_000 for active in world.active.values()}
        self.next_us = min((time_us for time_us in ready_us.values() if time_us > now_us), default=NEVER)
        ready = [key for key, time_us in ready_us.items() if time_us <= now_us]
        return [(active, 8e6 / len(ready) if key in ready else 0) for key, active in world.active.items()]

    def next_change_us(self):
        return self.next_us

    def link_rate_bps(self, world, now_us, sender, receiver):
        return 8e6


class Shared(Channel):
    def start(self, seed, basics):
        return Propagation(basics)

    def air(self, seed, propagation, latency_us, loss):
        return OneRoom(latency_us)
'''


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "room.py").write_text(SHARED)
    return {
        "duration": 6,
        "radio": {"range": 12, "rate": "8Mbit/s", "channel": f"{tmp_path / 'room.py'}:Shared"},
        "groups": {
            "askers": at(10, 40, 45, demand=asks((1, 0, 0), (1, 1, 0))),
            "holders": at(0, 30, cache=1, protocols=["preload"]),
        },
        "protocols": {"preload": {"files": "first"}},
    }


def test_an_air_decides_rates_arrivals_and_drops(scenario):
    result = run(scenario, record="all")
    transfers = result.transfers()
    assert (transfers.end - transfers.time).tolist() == pytest.approx([0.5 + 2, 0.5 + 2], abs=1e-3)
    copies = result.table("copies").merge(result.table("sends"), on="id")
    arrived = copies[copies.fate == "delivered"]
    assert (arrived.settled - arrived.time).tolist() == pytest.approx((0.01 + arrived.bytes / 1e6).tolist())
    assert result.summary["dropped"] == {"collision": (copies.fate == "collision").sum()}
    assert result.summary["dropped"]["collision"] > 0


def test_faults_wrap_any_air_and_workers_agree(scenario):
    faults = [{"kind": "delay", "by": "3ms"}, {"kind": "duplicate", "by": "5ms"}]
    result = run(scenario | {"faults": faults}, record="all")
    copies = result.table("copies").merge(result.table("sends"), on="id")
    arrived = copies[copies.fate == "delivered"]
    expected = 0.01 + arrived.bytes / 1e6 + 0.003 + 0.005 * arrived["copy"]
    assert (arrived.settled - arrived.time).tolist() == pytest.approx(expected.tolist())
    assert set(arrived["copy"]) == {0, 1}
    assert set(copies[copies.fate == "collision"]["copy"]) == {0}
    assert run(scenario | {"faults": faults}, workers=2).summary["digest"] == result.summary["digest"]


def test_an_air_that_delivers_within_one_latency_is_refused(scenario, tmp_path):
    (tmp_path / "room.py").write_text(SHARED.replace("self.latency_us + size", "size"))
    with pytest.raises(InputError, match="sooner than one latency"):
        run(scenario)


def test_a_run_resumes_while_an_air_keeps_a_transfer_waiting(scenario, tmp_path):
    emulation = Emulation(scenario, out=tmp_path / "run", checkpoint_every=1.25)
    emulation.run_until(2)
    stopped = shutil.copytree(tmp_path / "run", tmp_path / "stopped")
    assert any((stopped / "checkpoints").iterdir())
    assert resume(stopped, trust=True).summary["digest"] == emulation.result().summary["digest"]
