"""What the tests of runs on several hosts share: commands in the background, and hosts that the test makes itself."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from d2demu.runs.record.tables import TABLES

D2DEMU = [sys.executable, "-P", "-m", "d2demu.runs.cli"]
PATIENCE_S = 200

CHATTER = """
import sums
from d2demu.agents import Message, Params, PeerFound, Protocol, on
from d2demu.world.parts import InputPath


class Word(Message):
    value: int


class Words(Params):
    salt: InputPath


class Chatter(Protocol):
    params: Words

    def start(self):
        self.value = int(self.params.salt.read_text()) + self.id

    @on(PeerFound)
    def greet(self, event, peer):
        self.send(peer, Word(value=self.value))

    @on(Word)
    def hear(self, word, sender):
        self.value = sums.mix(self.value, word.value)
        self.record("heard", value=self.value)
"""
SCENARIO = """
[world]
contacts = "data/meetings.txt"

[radio]
discovery = "link"
loss = 0.1

[library]
files = 20

[groups.phones]
cache = 3
request_every = "300s"
protocols = ["lru", "chatter.py:Chatter"]

[groups.cells]
role = "base_station"
count = 1

[protocols.Chatter]
salt = "data/salt.txt"
"""


def write_code(folder):
    (folder / "chatter.py").write_text(CHATTER)
    (folder / "sums.py").write_text("def mix(a, b):\n    return (31 * a + b) % 1009\n")


def write_scenario(folder):
    """Return a scenario that needs a trace, a protocol with a file of its own, and a module beside that protocol."""
    write_code(folder)
    (folder / "data").mkdir()
    rows = (f"{20 * step} {step * 7 % 12} {(step * 7 + 1 + step % 5) % 12}\n" for step in range(1, 41))
    (folder / "data" / "meetings.txt").write_text("".join(rows))
    (folder / "data" / "salt.txt").write_text("42")
    (folder / "chat.toml").write_text(SCENARIO)
    return folder / "chat.toml"


def assert_same(result, reference):
    assert result.summary["digest"] == reference.summary["digest"]
    assert result.summary["served"] == reference.summary["served"]
    assert result.summary["messages"]["brokered"] > 0
    for name in TABLES:
        pd.testing.assert_frame_equal(result.table(name), reference.table(name), check_exact=True, obj=name)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class Background:
    """A command whose output goes to a file. Leaving its `with` block ends it."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("wb") as stream:
            arguments = list(map(str, command))
            self.process = subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=stream, stderr=stream, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        children = self.children()
        self.process.kill()
        self.process.communicate()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()

    @property
    def output(self):
        return self._log.read_text()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True) if self.process.poll() is None else []

    def says(self, pattern):
        """Return the match, once the output has one."""
        wait_for(lambda: self.process.poll() is not None or re.search(pattern, self.output))
        match = re.search(pattern, self.output)
        assert match, self.output
        return match

    def ends(self, status, pattern=""):
        assert self.process.wait(PATIENCE_S) == status, self.output
        self.says(pattern)
        assert "Traceback" not in self.output


class Network(ExitStack):
    """Hosts on one bridge, each a network namespace with no way out.

    Each sees its own folder at `home`, and no other host's. The names of all hosts resolve on each.
    """

    def __init__(self, root):
        super().__init__()
        if not hasattr(os, "geteuid") or os.geteuid() or not shutil.which("ip"):
            pytest.skip("network namespaces need root, and iproute2")
        self.home, self._root = root / "hosts", root
        self._prefix = f"d2d{os.urandom(3).hex()}"
        self._numbers = {}
        self._started = 0
        (root / "names").write_text("127.0.0.1 localhost\n")
        try:
            self._add_namespace("switch")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"this system allows no network namespaces: {error.stderr}")
        self._add_bridge("lan")

    def add(self, host):
        """Make a host, and return its folder."""
        self._numbers[host] = number = len(self._numbers) + 1
        self._add_namespace(host)
        self._ip("switch", f"link add port{number} type veth peer name eth0 netns {self._prefix}{host}")
        self._ip("switch", f"link set port{number} master lan up")
        self._ip(host, f"address add 10.77.0.{number}/24 dev eth0")
        self._ip(host, "link set eth0 up")
        with (self._root / "names").open("a") as names:
            names.write(f"10.77.0.{number} {host}\n")
        (self.home / host).mkdir(parents=True)
        return self.home / host

    def start(self, host, command, **environment):
        script = (
            'mount --bind "$1" /etc/hosts && mount --bind "$2" "$3" && cd "$3" && hostname "$4" && shift 4 && exec "$@"'
        )
        places = (self._root / "names", self.home / host, self.home, host)
        inside = ["unshare", "--uts", "sh", "-c", script, "sh", *places, *command]
        return self._start(host, inside, env=os.environ | environment)

    def cut(self, host):
        """Drop a host's packets in silence, as a pulled cable between two switches does."""
        self._ip("switch", f"link set port{self._numbers[host]} nomaster")

    def delay(self, host, milliseconds):
        """Delay a host's packets, in both directions."""
        if not (shutil.which("vde_switch") and shutil.which("wirefilter") and Path("/dev/net/tun").exists()):
            pytest.skip("delay on a link needs vde-switch, vde-wirefilter and tap devices")
        number = self._numbers[host]
        self._add_bridge(f"side{number}")
        self._ip("switch", f"link set port{number} master side{number}")
        for tap, bridge in ((f"near{number}", f"side{number}"), (f"far{number}", "lan")):
            self._ip("switch", f"tuntap add {tap} mode tap")
            self._ip("switch", f"link set {tap} master {bridge} up")
        hub = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))) / "hub"
        self._start("switch", ["vde_switch", "--hub", "--tap", f"near{number}", "--sock", hub])
        wait_for((hub / "ctl").exists)
        self._start("switch", ["wirefilter", "-v", f"{hub}:tap://far{number}", "-d", milliseconds])

    def _start(self, host, command, **options):
        self._started += 1
        log = self._root / f"{self._started}-{host}.log"
        return self.enter_context(Background(["ip", "netns", "exec", self._prefix + host, *command], log, **options))

    def _add_namespace(self, host):
        subprocess.run(["ip", "netns", "add", self._prefix + host], check=True, capture_output=True, text=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", self._prefix + host], check=True)
        self._ip(host, "link set lo up")

    def _add_bridge(self, name):
        self._ip("switch", f"link add name {name} type bridge")
        self._ip("switch", f"link set {name} up")

    def _ip(self, host, words):
        subprocess.run(["ip", "-n", self._prefix + host, *words.split()], check=True)
