"""The real commands, on hosts that share a network and nothing else."""

import shutil
import sys

import pytest
from hosting import D2DEMU, assert_same, is_gone, wait_for, write_code, write_scenario

from d2demu.runs import load
from d2demu.runs.launch.hosts.keys import make_keys

pytestmark = pytest.mark.slow

BROKER = [*D2DEMU, "broker", "--listen", "broker", "--key", "broker.key"]
RUN = [*BROKER, "chat.toml", "--workers", "3", "--record", "all", "--out", "out"]
WORKER = [*D2DEMU, "worker", "--connect", "broker", "--key", "worker.key"]
HOSTS = ["one", "two", "three"]
ROUND_TRIP = """
import socket, time
def trip():
    began = time.monotonic()
    socket.create_connection(("broker", 5570), timeout=60).close()
    return time.monotonic() - began
print(min(trip() for _ in range(5)))
"""


@pytest.fixture
def home(network):
    """Make the hosts, each worker with a key of its own, and return the broker's folder."""
    folder = network.add("broker")
    write_scenario(folder)
    for host in HOSTS:
        write_code(network.add(host))
    make_keys(folder / "broker.key", [network.home / host / "worker.key" for host in HOSTS])
    return folder


def test_three_hosts_give_the_tables_of_one_process_and_unfit_ones_are_turned_away(network, home, chat_alone):
    stranger = network.add("stranger")
    make_keys(stranger / "broker.key", [stranger / "worker.key"])
    shutil.copy(network.home / "one" / "worker.key", stranger / "known.key")
    write_code(stranger)
    (stranger / "sums.py").write_text("def mix(a, b):\n    return a\n")

    workers = [network.start(host, WORKER) for host in HOSTS[:2]]  # ahead of the broker
    broker = network.start("broker", RUN)
    broker.says("2 of 3")
    network.start("stranger", WORKER).ends(2, "does not let this worker in")
    assert "stranger" not in broker.output
    network.start("stranger", [*WORKER, "--key", "known.key"]).ends(2, "sums.py differs")
    broker.says("on stranger .* was refused: .*sums.py differs")
    workers.append(network.start("three", WORKER))

    for process in (broker, *workers):
        process.ends(0)
    assert_same(load(home / "out"), chat_alone)
    assert {path.name for path in (network.home / "one").glob("[!_]*")} == {"chatter.py", "sums.py", "worker.key"}


def test_delay_on_the_links_changes_nothing(network, home, chat_alone):
    network.delay("broker", "4+2")
    broker = network.start("broker", RUN)
    broker.says("Listening")
    probe = network.start("one", [sys.executable, "-c", ROUND_TRIP])
    probe.ends(0)
    assert float(probe.output) >= 0.004, "the links have no delay"
    for process in [*(network.start(host, WORKER) for host in HOSTS), broker]:
        process.ends(0)
    assert_same(load(home / "out"), chat_alone)


def test_a_cut_link_is_named_on_both_sides_and_the_run_resumes_on_the_hosts_that_are_left(network, home, chat_alone):
    # The pace holds the run back, so that the cut comes before its end.
    broker = network.start("broker", [*RUN, "--checkpoint-every", "40s", "--pace", "20"], D2DEMU_LINK_TIMEOUT_S="4")
    one, two, three = (network.start(host, WORKER) for host in HOSTS)
    wait_for(lambda: len(list(home.glob("out/checkpoints/000080*.msgpack"))) == 3 or broker.process.poll())
    children = [child for process in (broker, one, two, three) for child in process.children()]
    network.cut("three")

    broker.ends(1, r"Worker \d on three .* silent for 4 s: the link to it is cut")
    three.ends(1, "the broker at broker:5570 has been silent for 4 s")
    one.ends(1, "the run was stopped: Worker . on three")
    two.ends(1, "the run was stopped: Worker . on three")
    assert len(children) == 7
    assert all(map(is_gone, children))
    assert not load(home / "out").complete

    broker = network.start("broker", [*BROKER, "--resume", "out", "--trust", "--workers", "2"])
    for process in [*(network.start(host, WORKER) for host in HOSTS[:2]), broker]:
        process.ends(0)
    resumed = load(home / "out")
    assert resumed.summary["resumed_at"] >= 80
    assert_same(resumed, chat_alone)
