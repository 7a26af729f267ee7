"""The page in Chromium. The `page` fixture fails a test that leaves an error in the console."""

import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit
from urllib.request import urlopen

import psutil
import pytest
import tomli_w

from d2demu.agents import Message, Protocol
from d2demu.runs import RunError, load, run
from d2demu.runs.explain import explain
from d2demu.runs.view import export
from d2demu.runs.view.source import Source
from probes import asks, at

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect
HOSTILE = "</script><img src=x onerror=window.owned=1>"
GATED = """
import time
from pathlib import Path
from d2demu.agents import Protocol

class Gated(Protocol):
    def start(self):
        self.every(0.01, self.dawdle)

    def dawdle(self):
        # Each gate holds the run until the test opens it. Before one, it goes slowly enough to be written out.
        for gate in (6, 12):
            file = Path(__file__).with_name(f"gate-{gate}")
            if gate - 1 < self.now < gate and not file.exists():
                time.sleep(0.05)
            while self.now >= gate and not file.exists():
                time.sleep(0.05)
"""


class Note(Message):
    text: str


class Learner(Protocol):
    def start(self):
        self.cache.put(0, HOSTILE)
        self.every(1, self.learn)

    def learn(self):
        share = self.now / 10
        self.record("odds", p=[share, 1 - share], slots_a=1, slots_b=2, slots_c=int(self.now))
        self.record(HOSTILE, **{HOSTILE: HOSTILE, "table": {HOSTILE: 1.5}, "rows": [[HOSTILE, None]]})
        self.broadcast(Note(HOSTILE))


class Doomed(Protocol):
    def start(self):
        self.after(5, self.fail)

    def fail(self):
        raise ValueError(HOSTILE)


def address(page):
    return dict(parse_qsl(urlsplit(page.url).fragment))


def scrub(page, seconds):
    page.locator("#scrub").fill(str(seconds))
    expect(page.locator("#map")).to_have_attribute("data-time", str(seconds))


@contextmanager
def started(*arguments):
    command = [sys.executable, "-P", "-m", "d2demu.runs.cli", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def watched_url(process):
    return next(line for line in process.stderr if line.startswith("Watch at")).split()[-1]


@pytest.fixture
def gated(town, tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    groups = town["groups"] | {"gate": {"count": 1, "protocols": ["gated.py:Gated"]}}
    (tmp_path / "gated.toml").write_text(tomli_w.dumps(town | {"groups": groups}))
    return tmp_path / "gated.toml"


def test_load_scrub_select_an_agent_and_follow_a_cause(recorded, serve, page):
    inquiry = explain(recorded)
    page.goto(serve(recorded).url)
    expect(page.locator("#figures")).to_contain_text(f"{recorded.summary['offloading']:.1%}")
    scrub(page, 13)
    expect(page.locator("#counts")).to_contain_text(f"{len(inquiry.log().links(13))} links")

    page.locator("#map").click()  # The helper stands in the middle.
    state = inquiry.state(12, 13)
    expect(page.locator("#head h2")).to_have_text("Agent 12")
    expect(page.locator("#cache .chip")).to_have_text([str(file) for file in sorted(state.files)])
    for column, agents in zip(page.locator("#peers section").all(), (state.peers, state.in_range), strict=True):
        assert sorted(map(int, column.locator(".chip").all_inner_texts())) == list(agents)
    assert state.peers != state.in_range

    page.get_by_role("button", name="Diagram").click()
    arrow = page.locator(".arrow.message").last
    arrow.click()
    message = inquiry.log().message(int(arrow.get_attribute("data-cause").partition(":")[2]))
    causes = [f"Agent {cause.agent}:" for cause in inquiry.log().causes(message)]
    expect(page.locator("#cause .hop b")).to_have_text(causes)
    expect(page.locator("#cause .hop").last).to_contain_text("The chain ends here")
    assert (float(address(page)["t"]), address(page)["agent"]) == (message.time, "12")


@pytest.mark.slow
def test_a_story_shows_who_sent_each_piece_and_why_the_video_stalled(serve, page):
    scenario = {
        "duration": 60,
        "radio": {"rate": "1Mbit/s", "cellular_rate": "500kbit/s"},
        "library": {"files": 1, "file_size": "4MB", "pieces": 4, "coded": True, "bitrate": "4Mbit/s"},
        "groups": {
            "viewer": at(0, demand=asks((2, 0, 0))),
            "holder": at(10, cache=1, protocols=["preload"]),
            "cell": {"role": "base_station", "count": 1},
        },
        "protocols": {"preload": {"pieces": 3}},
    }
    page.goto(f"{serve(run(scenario, record='all')).url}#request=0&tab=sequence")
    expect(page.locator(".giver > .chip")).to_have_text(["phone 1", "base station 2"])
    expect(page.locator(".giver").first.locator(".chips .chip")).to_have_text(["4", "5", "6"])
    expect(page.locator(".playback .stall")).to_have_count(2)
    expect(page.locator("#sequence")).to_contain_text("Agent 1 sent it at 1 Mbit/s, and the video plays at 4.")


@pytest.mark.slow
def test_it_plays_and_its_address_brings_the_same_view_back(recorded, serve, page):
    page.goto(f"{serve(recorded).url}#t=2")
    page.locator("#speed").select_option("10")
    page.locator("#play").click()
    expect(page.locator("#map")).to_have_attribute("data-time", "20")
    expect(page.locator("#play")).to_have_attribute("aria-label", "Play")
    page.locator("#misses button").first.click()
    expect(page.locator(".verdict")).to_contain_text("Miss: ")
    page.locator(".arrow.transfer").last.click()
    page.locator("#map").hover()
    page.mouse.wheel(0, -300)
    page.wait_for_url(re.compile("zoom="))
    parts = ("#clock", "#counts", "#sequence", "#cause")
    expect(page.locator("#cause .hop").last).to_be_visible()
    expect(page.locator("#counts")).to_contain_text("holder")
    shown = [page.locator(part).text_content() for part in parts]
    page.reload()
    for part, text in zip(parts, shown, strict=True):
        expect(page.locator(part)).to_have_text(text)
    expect(page.locator("#fit")).to_be_visible()
    page.go_back()
    expect(page.locator("#cause")).to_be_hidden()


@pytest.mark.slow
@pytest.mark.parametrize("exported", [False, True])
def test_own_records_become_charts_and_hostile_text_stays_text(serve, page, tmp_path, exported):
    (tmp_path / "contacts.csv").write_text(f"a,b,start,end\n{HOSTILE},z,0,10\n")
    (tmp_path / "log.csv").write_text(f"user,file,time\nu,{HOSTILE},1\nv,{HOSTILE},2\n")
    scenario = {
        "world": {"contacts": str(tmp_path / "contacts.csv")},
        "library": {"requests": str(tmp_path / "log.csv")},
        "groups": {HOSTILE: {"cache": 1, "protocols": [Learner]}},
    }
    result, report = run(scenario, record="all"), tmp_path / "report.html"
    export.export(Source(result), report)
    assert "<img" not in report.read_text("utf-8")
    page.goto(f"{report.as_uri() if exported else serve(result).url}#t=8.5&agent=0")
    expect(page.locator("#head q")).to_have_text(HOSTILE)
    odds, hostile = page.locator(".record").first, page.locator(".record").last
    expect(odds.locator(".bars b")).to_have_text(["0.80", "0.20"])
    expect(odds.locator(".legend span")).to_have_text(["a 1", "b 2", "c 8"])
    expect(odds.locator(".plot .curve")).to_have_count(2)
    odds.get_by_label("The record before").click()
    expect(odds.locator(".bars b")).to_have_text(["0.70", "0.30"])
    expect(hostile.locator("code")).to_have_text(HOSTILE)
    page.locator("#colour").select_option(f"{HOSTILE}.{HOSTILE}")
    expect(page.locator("#legend")).to_contain_text(HOSTILE[:15])
    page.locator("#cache .chip").click()
    expect(page.locator("#counts")).to_contain_text("2 holders")
    if not exported:
        expect(page.locator("#cause")).to_contain_text(HOSTILE)
        page.get_by_role("button", name="Diagram").click()
        page.locator(".arrow").first.click()
        expect(page.locator("#cause .fields b")).to_have_text(HOSTILE)
    assert (page.locator("img").count(), page.evaluate("window.owned")) == (0, None)


@pytest.mark.slow
def test_a_report_works_by_itself_and_says_what_it_leaves_out(recorded, page, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_MOST_AGENTS", 10)
    monkeypatch.setattr(export, "_SAMPLE", 5)
    assert export.export(Source(recorded), tmp_path / "report.html") == [
        "This report has the details of 5 of the 15 agents."
    ]
    page.goto((tmp_path / "report.html").as_uri())
    scrub(page, 13)
    expect(page.locator("#counts")).to_contain_text(f"{len(explain(recorded).log().links(13))} links")
    expect(page.locator("#notice")).to_contain_text("5 of the 15 agents")
    page.locator("#misses button").first.click()
    page.locator(".arrow").last.click()
    expect(page.locator("#cause .hop").last).to_contain_text("The chain ends here")
    assert [url for url in page.asked if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]


@pytest.mark.slow
def test_a_long_chain_is_walked_in_parts_or_to_its_end(recorded, serve, page, monkeypatch):
    monkeypatch.setattr("d2demu.runs.view.sequences._HOPS", 1)
    log = explain(recorded).log()
    message = max(log.messages(kind="Get"), key=lambda sent: len(list(log.causes(sent))))
    *between, root = log.causes(message)
    page.goto(f"{serve(recorded).url}#cause=message:{message.id}")
    page.get_by_role("button", name="Further back").click()
    expect(page.locator("#cause .hop")).to_have_count(2)
    page.get_by_role("button", name="To its end").click()
    expect(page.locator("#cause .hint")).to_contain_text(f"{len(between) - 2} input")
    expect(page.locator("#cause .hop.world time")).to_have_text(f"{root.time:.3f} s")


@pytest.mark.slow
def test_a_failed_run_and_an_unknown_id_are_told_in_the_page(town, serve, page, tmp_path):
    with pytest.raises(RunError):
        run(
            town | {"groups": town["groups"] | {"own": {"protocols": [Doomed], "count": 1}}}, record="all", out=tmp_path
        )
    page.goto(f"{serve(tmp_path).url}#agent=99&t=junk&zoom=0,a")
    expect(page.locator("#notice")).to_contain_text(re.compile(f"incomplete, and is shown up to 5 s.*{HOSTILE}", re.S))
    expect(page.locator("#agent")).to_contain_text("there is no agent 99: this run's ids go from 0 to 15")
    expect(page.locator("#map")).to_have_attribute("data-time", "2.5")
    page.errors[:] = [error for error in page.errors if "status of 400" not in error]


@pytest.mark.slow
def test_a_live_run_is_watched_and_a_closed_or_stalled_browser_changes_nothing(gated, page, tmp_path, monkeypatch):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", "500")
    with started("run", gated, "--watch", "--workers", 2, "--out", tmp_path / "run", "--json") as process:
        url = watched_url(process)
        page.goto(url)
        (viewer,) = [child for child in psutil.Process(process.pid).children() if "view.watch" in str(child.cmdline())]
        for gate in (6, 12):
            expect(page.locator("#status")).to_have_text("live")
            page.wait_for_function("(t) => +document.getElementById('map').dataset.time > t", arg=gate - 4)
            assert float(page.locator("#map").get_attribute("data-time")) <= gate
            expect(page.locator("#counts")).to_contain_text(re.compile(r"[1-9]\d* links"))
            if gate == 12:
                assert viewer.nice() == min(psutil.Process().nice() + 10, 19)
                page.goto("about:blank")
                stalled = socket.create_connection(("127.0.0.1", urlsplit(url).port))
                viewer.suspend()
            (tmp_path / f"gate-{gate}").touch()
        summary = json.loads(process.communicate(timeout=300)[0])
        stalled.close()
    assert (process.returncode, viewer.is_running()) == (0, False)
    assert summary["digest"] == run(gated).summary["digest"] == load(tmp_path / "run").summary["digest"]


@pytest.mark.slow
def test_the_watcher_ends_with_a_run_that_is_killed(gated, tmp_path):
    with started("run", gated, "--watch", "--workers", 0, "--out", tmp_path / "run") as process:
        watched_url(process)
        assert len(psutil.Process(process.pid).children()) == 1
        process.kill()
        # The watcher shares the run's standard error, which therefore ends only once both have.
        process.communicate(timeout=120)
    assert process.returncode == -signal.SIGKILL


@pytest.mark.slow
def test_the_command_waits_for_a_run_at_the_default_level_and_repeats_it(town, page, tmp_path):
    with started("view", tmp_path / "run", "--wait", "--port", 0) as process:
        url = process.stdout.readline().strip()
        assert json.load(urlopen(f"{url}api/run", timeout=120))["status"] == "waiting"
        page.goto(url)
        expect(page.locator("#notice")).to_contain_text("Waiting for a run")
        links = len(explain(run(town, out=tmp_path / "run")).log().links(13))
        expect(page.locator("#misses button").first).to_be_visible()
        scrub(page, 13)
        expect(page.locator("#counts")).to_contain_text(f"{links} links")
        expect(page.locator("#notice")).to_be_hidden()
        page.goto("about:blank")
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 0
