"""An agent that is played from outside does what the same logic does inside."""

import asyncio
import json
import runpy
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest
from pandas.testing import assert_frame_equal

from d2demu.runs import Emulation, InputError, ProtocolError, check, run
from d2demu.runs.outside import RunEnded, connect, listen
from support import ROOT, d2demu

EXAMPLE = ROOT / "examples" / "outside"
SHORT = {"duration": 5}
TOWN = {
    "duration": 6,
    "world": {"area": [40, 40], "tick": 0.5},
    "radio": {"loss": 0.05, "beacon_every": 0.5},
    "library": {"files": 5, "file_size": "100kB"},
    "social": {"ties": {"model": "random", "probability": 0.5}},
    "groups": {
        "phones": {
            "count": 8,
            "cache": 2,
            "request_every": 1,
            "battery": "5J",
            "mobility": {"model": "waypoint", "speed": [2, 8]},
            "protocols": [f"{Path(__file__).with_name('busy.py')}:Busy"],
        },
        "cells": {"role": "base_station", "count": 1},
    },
    "protocols": {"Busy": {"period": 0.8}},
    "faults": [
        {"kind": "crash", "agents": [1], "start": 2, "end": 2.5},
        {"kind": "duplicate", "message": "Offer", "probability": 0.3},
    ],
}


async def play_busy(address, name, key=None):
    """Be the twin of busy.py, and return the agents and the names of the inputs that came."""
    handles = ["PeerFound", "Offer", "Overheard", "Fetched", "choose_source", "will_serve"]
    senses = ["role", "peers", "adverts", "station", "cache", "position", "battery", "community", "ties"]
    agents, names = {}, set()
    async with connect(address, name, handles=handles, senses=senses, key=key) as program:
        async for turn in program:
            names.add(turn.name)
            fields, sensed, me = turn.fields, SimpleNamespace(**turn.senses), agents.get(turn.agent)
            match turn.name:
                case "start":
                    agents[turn.agent] = SimpleNamespace(ticks=0, alarm=None, random=Random(fields["seed"]), **fields)
                    turn.every(program.welcome["params"]["period"], "tick")
                case "tick":
                    me.ticks += 1
                    turn.broadcast("Offer", files=sensed.cache, score=me.random.randrange(3))
                    if me.ticks == 2:
                        turn.do("move_to", x=sensed.position[0] / 2, y=5, speed=4)
                        turn.do("become", role="important_user")
                    if me.ticks == 3 and sensed.peers and sensed.cache:
                        turn.do("push", to=sensed.peers[0], file=sensed.cache[0])
                    if me.ticks == 6:
                        turn.do("keep_private" if turn.agent % 2 else "leave")
                case "PeerFound":
                    if me.alarm:
                        turn.cancel(me.alarm)
                    me.alarm = turn.after(me.random.random(), "ring")
                    turn.send(turn.sender, "Offer", files=[], score=0.5, note="hello")
                case "ring":
                    turn.record("rang", **{key: turn.senses[key] for key in ("adverts", "role", "station", "battery")})
                case "Offer" if fields["files"] and fields["score"] > 1 and fields["files"][0] not in sensed.cache:
                    turn.do("fetch", file=fields["files"][0], via="peers")
                case "Overheard":
                    turn.record("overheard", file=fields["file"], peer=turn.sender)
                case "Fetched" if fields["file"] not in sensed.cache:
                    if len(sensed.cache) == me.capacity:
                        turn.do("evict", file=sensed.cache[0], reason="oldest")
                    turn.do("put", file=fields["file"], reason=fields["served"])
                case "choose_source":
                    turn.result = fields["holders"][-1] if fields["holders"] else None
                case "will_serve":
                    turn.result = (fields["file"] + turn.sender) % 3 > 0
                case "stop":
                    turn.record("ticks", ticks=me.ticks, ties=sensed.ties, community=sensed.community)
    return set(agents), names


def running(scenario, relay, workers=0, **options):
    return asyncio.to_thread(run, scenario, workers, outside=relay, **options)


@pytest.mark.asyncio
@pytest.mark.parametrize("workers", [0, pytest.param(3, marks=pytest.mark.slow)])
async def test_two_programs_give_the_digest_and_tables_of_the_same_logic_inside(workers):
    inside = run(TOWN, record="all")
    parts = {"a": {"agents": [0, 1, 5], "replaces": "Busy"}, "b": {"agents": [2, 7], "replaces": "Busy"}}
    with listen() as relay:
        outside, (mine, names), (theirs, _) = await asyncio.gather(
            running(TOWN | {"outside": parts}, relay, workers, record="all"),
            play_busy(relay.address, "a"),
            play_busy(relay.address, "b"),
        )
    assert outside.summary["digest"] == inside.summary["digest"]
    assert_frame_equal(outside.requests(), inside.requests())
    assert_frame_equal(outside.messages(), inside.messages())
    assert_frame_equal(outside.records("rang"), inside.records("rang"))
    assert (mine, theirs) == ({0, 1, 5}, {2, 7})
    assert {"choose_source", "will_serve", "Overheard", "ring", "stop"} < names


@pytest.mark.asyncio
async def test_the_python_example_matters_and_matches():
    inside = run(EXAMPLE / "flood.toml", overrides=SHORT | {"outside": None}).summary["digest"]

    async def idle(address):
        async with connect(address, "guest") as program:
            assert [turn.name async for turn in program] == ["start", "start", "stop", "stop"]

    for play, same in ((runpy.run_path(str(EXAMPLE / "guest.py"))["play"], True), (idle, False)):
        with listen() as relay:
            result, _ = await asyncio.gather(
                running(EXAMPLE / "flood.toml", relay, overrides=SHORT), play(relay.address)
            )
        assert (result.summary["digest"] == inside) == same


@pytest.mark.asyncio
@pytest.mark.parametrize("coded", [False, True])
async def test_a_program_stores_evicts_fetches_and_pushes_pieces(coded):
    scenario = {
        "duration": 4,
        "world": {"area": [5, 5]},
        "library": {"files": 1, "file_size": "8kB", "pieces": 8, "coded": coded},
        "groups": {"pair": {"count": 2, "cache": "4kB"}},
        "outside": {"both": {"group": "pair"}},
    }
    came, held = [], {}

    async def play(address):
        async with connect(address, "both", handles=["PiecesFetched"], senses=["pieces"]) as program:
            assert (program.welcome["pieces"], program.welcome["coded"]) == (8, coded)
            async for turn in program:
                match turn.name, turn.agent:
                    case "start", 0:
                        turn.do("put", file=0, pieces=[1, 2, 5, 6])
                        turn.do("evict", file=0, pieces=[1])
                        turn.after(3, "give")
                    case "start", 1:
                        turn.after(2, "ask")
                    case "ask", _:
                        turn.do("fetch", file=0, via="peers", pieces=[2, 5])
                    case "give", _:
                        turn.do("push", to=1, file=0, pieces=[6])
                    case "PiecesFetched", _:
                        came.append((turn.agent, turn.fields["pieces"], turn.fields["pushed"]))
                        turn.do("put", file=0, pieces=turn.fields["pieces"])
                    case "stop", agent:
                        held[agent] = turn.senses["pieces"]

    with listen() as relay:
        result, _ = await asyncio.gather(running(scenario, relay), play(relay.address))
    assert came == [(1, (2, 5), False), (1, (6,), True)]
    assert held == dict.fromkeys((0, 1), ((0, (2, 5, 6)),))
    assert result.summary["file_bytes"]["d2d"] == {"request": 0, "refill": 2000, "push": 1000}


@pytest.mark.asyncio
async def test_programs_can_talk_with_no_python_protocol_at_all():
    messages = {"Ping": {"path": "int[]", "weight": "float", "tag": "bytes?"}}
    scenario = {
        "duration": 1,
        "world": {"area": [5, 5]},
        "groups": {"pair": {"count": 2}},
        "outside": {"both": {"group": "pair", "messages": messages}},
    }

    async def play(address):
        async with connect(address, "both", handles=["Ping"]) as program:
            assert program.welcome["messages"] == {"Ping": ("path", "weight", "tag")}
            async for turn in program:
                if turn.kind == "start" and turn.agent == 0:
                    turn.send(1, "Ping", path=[0], weight=1, tag=None)
                elif turn.name == "Ping":
                    got = (turn.agent, turn.sender, turn.now, repr(turn.fields))
        with pytest.raises(RuntimeError, match="has been answered"):
            turn.send(0, "Ping")
        return got

    with listen() as relay:
        _, got = await asyncio.gather(running(scenario, relay), play(relay.address))
    assert got == (1, 0, 0.01, "{'path': (0,), 'tag': None, 'weight': 1.0}")


@pytest.mark.asyncio
async def test_only_the_right_key_gets_in(tmp_path):
    from d2demu.runs.launch.hosts.keys import make_keys

    make_keys(tmp_path / "broker.key", [tmp_path / "good.key"])
    make_keys(tmp_path / "other.key", [tmp_path / "bad.key"])
    good, bad = ((tmp_path / name).read_text().splitlines() for name in ("good.key", "bad.key"))
    (tmp_path / "unlisted.key").write_text("\n".join([bad[1], good[2]]))
    scenario = TOWN | {"duration": 1, "outside": {"a": {"agents": [0], "replaces": "Busy"}}}

    async def knock(key):
        with pytest.raises(RunEnded, match="Nothing came from the run"):
            async with connect(relay.address, "a", key=key and tmp_path / key, timeout=0.7):
                pass

    with listen(key=tmp_path / "broker.key") as relay:
        result = asyncio.ensure_future(running(scenario, relay))
        await asyncio.gather(knock(None), knock("bad.key"), knock("unlisted.key"))
        await play_busy(relay.address, "a", tmp_path / "good.key")
        assert (await result).summary["digest"] == run(TOWN | {"duration": 1}).summary["digest"]


def test_the_relay_is_on_loopback_and_refuses_more_without_a_key():
    with listen() as relay:
        assert relay.address.startswith("tcp://127.0.0.1:")
        with pytest.raises(InputError, match="Address already in use"), listen(relay.address):
            pass
    with pytest.raises(InputError, match="needs keys"), listen("0.0.0.0:0"):
        pass


def test_nothing_runs_without_the_programs():
    with pytest.raises(ProtocolError, match="only `d2demu run` or `run"):
        Emulation(EXAMPLE / "flood.toml").step()
    with pytest.raises(InputError, match="Give its command"):
        check(EXAMPLE / "flood.toml", overrides={"check": {}})
    with pytest.raises(InputError, match="no program is named"):
        run(TOWN, outside="127.0.0.1:0")
    assert run(EXAMPLE / "flood.toml", overrides={"outside": None, "duration": 1}).summary["complete"]


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"a": {}}, "outside.a.agents: say whom"),
        ({"a": {"agents": [9]}}, "outside.a.agents: there is no agent 9"),
        ({"a": {"group": "phone"}}, 'outside.a.group: .*Did you mean "phones"'),
        ({"a": {"agents": [1]}, "b": {"group": "phones"}}, 'outside.b.group: "a" plays agent 1'),
        ({"a": {"agents": [1], "replaces": "busy"}}, 'outside.a.replaces: .*Did you mean "Busy"'),
        ({"a": {"agents": [1], "messages": {"Offer": {}}}}, "outside.a.messages.Offer: .*another message"),
        ({"a": {"agents": [1], "messages": {"M": {"x": "list"}}}}, 'outside.a.messages.M: "list" is not a type'),
        ({"a": {"agents": [1], "messages": {"M": {"__dict__": "int"}}}}, "cannot be a name"),
    ],
)
def test_a_bad_table_is_refused_with_its_key(tables, complaint):
    with pytest.raises(InputError, match=complaint):
        run(TOWN | {"outside": tables})


@contextmanager
def command_waiting(*options):
    """Start `d2demu run` on the example, and give the process and the address that it announces."""
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", "run", EXAMPLE / "flood.toml", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stderr if line.startswith("Waiting at"))
            yield process, line.split()[2].removeprefix("tcp://")
        finally:
            process.terminate()


@pytest.mark.slow
def test_the_node_example_gives_the_digest_of_the_inside(tmp_path):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("Node.js and npm are not installed")
    for name in ("guest.mjs", "package.json"):
        shutil.copy(EXAMPLE / name, tmp_path)
    install = ["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--fetch-retries=0", "--prefer-offline"]
    if (done := subprocess.run(install, cwd=tmp_path, capture_output=True, text=True, timeout=300)).returncode:
        pytest.skip(f"npm could not install the example's two packages: {done.stderr[-200:]}")
    with command_waiting("--workers", "2", "--set", "duration=5", "--out", tmp_path / "run") as (process, address):
        subprocess.run(["node", "guest.mjs", address], cwd=tmp_path, check=True, timeout=300)
        summary = json.load(process.stdout)
    assert summary["digest"] == run(EXAMPLE / "flood.toml", overrides=SHORT | {"outside": None}).summary["digest"]
    assert summary["messages"]["brokered"]
    asked = d2demu("explain", tmp_path / "run", "--agent", 7, "--trust")
    assert (asked.returncode, "outside programs played" in asked.stderr) == (2, True), asked.stderr


@pytest.mark.slow
def test_the_command_names_a_program_that_is_killed_in_its_turn(tmp_path):
    code = (
        "import asyncio, os, sys\nfrom d2demu.runs.outside import connect\n"
        "async def play():\n"
        "    async with connect(sys.argv[1], 'guest') as program:\n"
        "        async for turn in program:\n"
        "            os._exit(len({'mesa', 'numpy'} & set(sys.modules)))\n"
        "asyncio.run(play())"
    )
    with command_waiting("--workers", "1", "--out", tmp_path) as (process, address):
        subprocess.run([sys.executable, "-P", "-c", code, address], check=True, timeout=300)
        complaint = process.stderr.read()
        assert process.wait() == 1
    assert 'The outside program "guest" left' in complaint
    assert "Traceback" not in complaint
    assert json.loads((tmp_path / "summary.json").read_text())["complete"] is False


@pytest.mark.slow
def test_such_a_run_cannot_be_checkpointed(tmp_path):
    done = d2demu("run", EXAMPLE / "flood.toml", "--checkpoint-every", "1s", "--out", tmp_path)
    assert (done.returncode, "cannot be checkpointed" in done.stderr) == (2, True), done.stderr
