"""Too little memory or time, nowhere to print, or a damaged summary: each gets a message that names the cause."""

import json
import subprocess
import sys

import pytest

from d2demu.agents import Protocol
from d2demu.runs import InputError, RunError, load, resume, run
from d2demu.runs.cli.terminal import Forecast
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.effort import _warn_once, efforts
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world import memory

TINY = {
    "duration": 10,
    "world": {"area": [60, 60]},
    "groups": {"p": {"count": 6, "mobility": {"model": "waypoint"}, "request_every": 2}, "b": {"role": "base_station"}},
}
CROWD = {"duration": 3, "groups": {"p": {"count": 2000, "placement": "centre"}}}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")


def shell(line, cwd):
    script = f'd2demu() {{ "{sys.executable}" -m d2demu.runs.cli "$@"; }}; {line}'
    return subprocess.run(["bash", "-c", script], cwd=cwd, capture_output=True, text=True, timeout=600, check=False)


class Greedy(Protocol):
    def start(self):
        self.table = bytearray(1 << 60)


def test_links_that_cannot_fit_are_refused_before_they_are_made(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "memory_bytes", lambda: 1.2e8)
    with pytest.raises(RunError, match="ran out of memory at 0 s, with 2,000 agents: 1,999,000 links between devices"):
        run(CROWD, out=tmp_path)
    assert "out of memory" in load(tmp_path).summary["error"]


def test_a_handler_that_finds_no_memory_gives_a_message_and_no_traceback():
    with pytest.raises(RunError, match=r"^ran out of memory at 0 s, with 7 agents") as caught:
        run(TINY, overrides={"groups.p.protocols": [Greedy]})
    assert "Traceback" not in str(caught.value)


@pytest.mark.parametrize("clusters", [10**13, 2**63 - 1])
def test_too_many_clusters_are_blamed_on_their_key(clusters):
    with pytest.raises(InputError, match=f"groups.p.placement: ran out of memory: {clusters:,} clusters need"):
        run(TINY, overrides={"groups.p.placement": {"model": "clusters", "clusters": clusters}})


@on_linux
@pytest.mark.parametrize("line", ["list >&-", "list >/dev/full", "schema >/dev/full"])
def test_an_answer_that_cannot_be_printed_is_an_error(line, tmp_path):
    done = shell(f"d2demu {line}", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("error: cannot write to standard output")
    assert done.stderr.count("\n") == 1


@on_linux
def test_a_reader_that_has_gone_ends_the_command_quietly(tmp_path):
    done = shell("exec 3> >(true); wait $!; d2demu --version >&3", tmp_path)
    assert (done.returncode, done.stderr) == (1, "")


@on_linux
def test_remarks_to_a_closed_standard_error_stay_out_of_the_answer(tmp_path):
    done = shell("d2demu run absent.toml --json 2>&-", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


def test_a_damaged_summary_is_named_and_its_remedy_works(tmp_path):
    summary = run(TINY, out=tmp_path, checkpoint_every=3).summary
    cut = {key: value for key, value in summary.items() if key != "duration_s"}
    for damaged in ([], {}, {"complete": True}, {"complete": "yes"}, cut, summary | {"served": {"self": 1}}):
        (tmp_path / "summary.json").write_text(json.dumps(damaged))
        for read in (resume, load):
            with pytest.raises(InputError, match=r"summary\.json is damaged"):
                read(tmp_path)
    (tmp_path / "summary.json").write_text('{"complete": false}')
    assert resume(tmp_path).summary["digest"] == summary["digest"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"groups.p.mobility.speed": 1e12}, "groups.p.mobility needs about 20,000,000 steps"),
        ({"world.area": [1e-300, 1e-300], "duration": 20}, "groups.p.mobility needs about 40,000,000 steps"),
        ({"groups.p.mobility.warm_up": "1000d"}, "steps of movement"),
        ({"groups.p.mobility": {"model": "group", "radius": 1e-9}}, "groups.p.mobility needs"),
        ({"groups.p.mobility": {"model": "walk", "step": "1us"}}, "groups.p.mobility needs about 10,000,000 steps"),
        ({"groups.p.request_every": "1us"}, "groups.p needs about 60,000,000 requests"),
        ({"groups.p.presence": {"model": "churn", "on": "1us", "off": "1us"}}, "60,000,000 arrivals and departures"),
        ({"world.tick": "1us", "duration": 1000}, "world.tick needs about 1,000,000,000 ticks"),
        ({"radio.beacon_every": "1us", "duration": 100}, "radio.beacon_every needs about 600,000,000 beacons"),
    ],
)
def test_an_absurd_setting_is_named_with_a_time_estimate_before_the_run(overrides, words, caplog):
    _warn_once.cache_clear()
    ResolvedScenario(load_scenario(TINY, overrides))
    (message,) = (record.message for record in caplog.records if record.name == "d2demu")
    assert words in message
    assert "time estimate" in message


def test_a_short_burst_of_requests_gets_no_estimate_and_the_counts_are_those_of_the_run(caplog):
    burst = {"groups.p.request_every": "1ms", "groups.p.demand": {"start": 1, "stop": 1.2}, "duration": 1000}
    resolved = ResolvedScenario(load_scenario(TINY, burst))
    counts = {
        effort.what: effort.count
        for effort in efforts(resolved.scenario, resolved.groups, resolved.motions, resolved.demand, 1000)
        if effort.count
    }
    summary = run(resolved).summary
    assert not [record for record in caplog.records if record.name == "d2demu"]
    assert counts["requests"] == pytest.approx(summary["requests"], rel=0.1)
    assert counts["beacons"] == summary["control"]["Advert"]["messages"]
    assert counts["steps of movement"] == pytest.approx(resolved.motions["p"].number.mean(), rel=0.3)


def test_a_log_is_told_once_how_long_slow_work_will_take(capsys):
    now_s = 0.0
    slow, quick = Forecast("slow", lambda: now_s), Forecast("quick", lambda: now_s)
    for now_s in (0.0, 10.0, 30.0, 60.0):
        slow(500 + now_s / 100, 1000)
        quick(now_s, 100)
    assert capsys.readouterr().err == "note: slow: at its pace so far, the time estimate is 14 hours more.\n"
