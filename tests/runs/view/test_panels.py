"""What the panels say, where a plausible reading would be a wrong one."""

import pytest
from typer.testing import CliRunner

from d2demu.agents import Protocol
from d2demu.runs import run
from d2demu.runs.cli import app
from d2demu.runs.explain import explain
from d2demu.runs.view import export
from d2demu.runs.view.source import Source
from probes import asks, at, contact_file

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect


class Chooser(Protocol):
    """Records as `dgpa` does: only the last record of a slot lists its files."""

    def start(self):
        self.every(0.02, self.tick)
        self.after(1, self.learn)

    def tick(self):
        self.record("tick", at=self.now)

    def learn(self):
        for slot, files in enumerate([[2, 5, 9], [5, 9]]):
            odds = [1 / len(files)] * len(files)
            self.record("pursuit", slot=slot, file=files[0], p=odds)
            self.record("learnt", slot=slot, file=files[1], files=files, p=odds)
        self.record("unnamed", q=[0.1, 0.9])


class Judge(Protocol):
    def start(self):
        for device in range(2):
            self.record("score", device=device, importance=device / 4)


@pytest.fixture(scope="module")
def small():
    """Two holders of which one is away for a while, and a request that the end cuts off."""
    return run(
        {
            "duration": 10,
            "radio": {"rate": "1Mbit/s"},
            "library": {"files": 1, "file_size": "4MB"},
            "results": {"warm_up": 1},
            "groups": {
                "asker": at(0, demand=asks((8, 0, 0)), protocols=[Chooser]),
                "holders": at(5, 10, cache=1, protocols=["preload"]),
                "cell": {"role": "base_station", "count": 1, "protocols": [Judge]},
            },
            "faults": [{"kind": "crash", "agents": [3], "start": 3, "end": 4}],
        },
        record="all",
    )


def test_a_record_about_a_device_colours_that_device(small, serve):
    marks = serve(small).ask("marks", name="score", field="importance")
    assert dict(zip(marks["agent"], marks["value"], strict=True)) == {0: 0, 1: 0.25}


def test_a_transfer_that_the_end_cuts_off_is_in_flight(small, serve):
    (request,) = small.requests().query("served == 'open'").id
    assert serve(small).ask("request", id=request)["arrows"][-1]["fate"] == "in_flight"


@pytest.fixture(scope="module")
def video():
    """The viewer stops early. The holder's cache counts bytes, and was filled for free with half of a video."""
    return run(
        {
            "duration": 20,
            "radio": {"rate": "4Mbit/s"},
            "library": {"files": 1, "file_size": "8MB", "pieces": 8, "bitrate": "2Mbit/s", "watched": 0.25},
            "groups": {
                "viewer": at(0, demand=asks((2, 0, 0))),
                "holder": at(500, cache="4MB", protocols=["preload"]),
                "cell": {"role": "base_station", "count": 1},
            },
            "protocols": {"preload": {"pieces": 4}},
        },
        record="all",
    )


def test_a_transfer_that_its_viewer_stops_is_not_broken(video, serve):
    site = serve(video)
    assert site.ask("request", id=0)["arrows"][-1]["fate"] == "stopped"
    assert site.ask("chunk", index=0)["transfers"]["broken"] == [False]
    cut = serve(run(video.scenario | {"faults": [{"kind": "cut", "start": 4}]}, record="all"))
    assert [arrow["fate"] for arrow in cut.ask("request", id=0)["arrows"] if arrow["kind"] == "transfer"] == ["broken"]


def test_terms_are_told_wherever_a_run_is_shown(video, recorded, serve):
    assert list(serve(video).ask("run")["terms"]) == ["free"]
    assert serve(recorded).ask("run")["terms"] == {}
    assert "Marked free" in video._repr_html_()
    assert "Marked free" in CliRunner().invoke(app, ["explain", str(video.folder)]).stderr


def test_a_repeated_run_keeps_the_notes_on_its_inputs(serve, tmp_path):
    (trace := tmp_path / "contacts.txt").write_text("20 1 2\n40 1 2\n80 2 3\n")
    site = serve(result := run("replay", overrides={"world.contacts": str(trace)}))
    site.source.settle()
    told = site.ask("run")
    assert told["has"]["messages"]
    assert told["totals"]["notes"] == result.summary["notes"] != []


@pytest.mark.slow
def test_a_report_shows_terms_and_a_cache_of_bytes_with_part_of_a_file(video, page, tmp_path):
    export.export(Source(video), report := tmp_path / "report.html")
    page.goto(f"{report.as_uri()}#t=5&agent=1&file=0")
    expect(page.locator("#terms")).to_have_text("free")
    expect(page.locator("#notes")).to_contain_text("Marked free: a protocol stored files that it never received.")
    expect(page.locator("#figures")).to_contain_text("2.02 smean start-up")
    expect(page.locator("#cache h3 small")).to_have_text("1 file, 1 in part (dashed) · room for 4 MB")
    expect(page.locator("#counts")).to_contain_text("1 holder (1 in part)")


@pytest.mark.slow
def test_a_label_finds_its_person_and_is_shown_beside_the_id(serve, page, tmp_path):
    trace = contact_file(tmp_path, (2, 7, 0, 10), (7, 122, 0, 10), (122, 300, 0, 10))
    site = serve(run("replay", overrides={"world.contacts": str(trace)}, record="all"))
    assert site.ask("run")["labels"] == {"0": "2", "1": "7", "2": "122", "3": "300"}
    page.goto(site.url)
    for typed, title in (("2", "Agent 02"), ("#2", "Agent 2122"), ("122", "Agent 2122"), ("1", "Agent 17")):
        page.locator("#pick-agent").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#head h2")).to_have_text(title)
        if typed == "2":
            expect(page.locator(".namesakes .chip")).to_have_text("2 “122”")
    expect(page.locator("#peers section").last.locator(".chip")).to_have_text(["0 “2”", "2 “122”"])
    page.get_by_role("button", name="Beacons").click()
    expect(page.locator("#messages")).to_contain_text("agent 2 “122”")
    page.get_by_role("button", name="Sequence").click()
    page.get_by_label("Agents", exact=True).fill("7 122")
    page.keyboard.press("Enter")
    page.wait_for_url("**among=1,2*")


@pytest.mark.slow
def test_holders_who_are_away_are_counted_apart(serve, page, town):
    phones = town["groups"]["phones"] | {"protocols": ["preload"], "presence": {"model": "churn", "on": 3, "off": 3}}
    result = run(town | {"groups": town["groups"] | {"phones": phones}}, record="all")
    inquiry = explain(result)
    states = [state for agent in range(15) if 0 in (state := inquiry.state(agent, 12)).files]
    here, away = ([state.agent for state in states if state.present == there] for there in (True, False))
    page.goto(f"{serve(result).url}#t=12&file=0")
    expect(page.locator("#counts")).to_contain_text(f"{len(here)} holders, and {len(away)} away")
    if (more := page.locator("#holders .chip", has_text="+")).count():
        more.click()
    expect(page.locator("#holders .chip")).to_have_text([*map(str, here), *(f"{agent} away" for agent in away)])
    expect(page.locator("#legend")).to_contain_text("away")


@pytest.mark.slow
def test_a_narrow_page_shows_the_choice_and_space_plays(small, serve, page):
    page.set_viewport_size({"width": 900, "height": 700})
    page.goto(f"{serve(small).url}#t=2")
    expect(page.locator("#run h3", has_text="Messages by kind")).to_contain_text("after the warm-up, from 1 s")
    expect(page.locator("#clock")).to_have_text("2.000 s / 10 s")
    expect(page.locator("#legend")).to_contain_text("under a fault")
    page.locator("#pick-agent").fill("0")
    page.keyboard.press("Enter")
    expect(page.locator("#cache, #peers").last).to_be_in_viewport()
    for name, labels in (("pursuit", ["5", "9"]), ("unnamed", ["[0]", "[1]"])):
        expect(page.locator(".record", has_text=name).locator(".bars span")).to_have_text(labels)
    page.locator("#speed").select_option("0.001")
    page.get_by_role("button", name="Links").click()
    page.locator("#enlarge").click()
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_attribute("aria-label", "Pause")
    expect(page.locator("#enlarge")).to_have_attribute("aria-pressed", "true")


@pytest.mark.slow
def test_a_report_keeps_many_records_follows_the_system_and_offers_no_dead_click(small, page, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_MOST_RECORDS", 450)
    report = tmp_path / "report.html"
    assert export.export(Source(small), report) == ["This report keeps only an agent's first 450 records of tick."]
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        page.goto(f"{report.as_uri()}#t=8.51&agent=0")
        expect(page.locator("html")).to_have_attribute("data-theme", scheme)
    ticks = page.locator(".record", has_text="tick")
    expect(ticks.locator("h3 small")).to_have_text("425 of 499")
    expect(ticks).to_contain_text("keeps the first 450")
    expect(page.get_by_role("button", name="Why")).to_have_count(0)
    expect(page.get_by_role("button", name="Diagram")).to_have_count(0)
    page.locator("#requests button").click()
    expect(page.locator("#sequence .arrow.transfer")).to_contain_text("in flight")
    for button in page.locator("#sequence .step, #sequence .arrow").all():
        button.click()
        expect(page.locator("#cause .hop").first).to_be_visible()
    expect(page.locator(".failure")).to_have_count(0)
