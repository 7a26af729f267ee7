"""The folder that `check` wrote: what the page is told of the failure, and what it shows."""

import json
import shutil

import pytest

from d2demu.agents import Message, Protocol, always, on
from d2demu.runs import check, run
from d2demu.runs.explain.opening import open_run
from d2demu.runs.view.export import export
from d2demu.runs.view.source import Source
from probes import at

HOSTILE = "</script><img src=x onerror=window.owned=1>"


class Claim(Message):
    note: str


class Claimant(Protocol):
    """Leads unless it has heard a claim. It sends its own only once."""

    def start(self):
        self.leads, self.heard = False, None
        self.after(1 + self.id, self.claim)

    def claim(self):
        if self.heard is None:
            self.leads = True
            self.broadcast(Claim(HOSTILE))

    @on(Claim)
    def hear(self, claim, sender):
        self.heard = claim.note


@always(Claimant)
def one_leader(nodes):
    return sum(node.leads for node in nodes) <= 1


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    scenario = {"duration": 6, "radio": {"discovery": "link"}, "groups": {"all": at(0, 5, 10, protocols=[Claimant])}}
    finding = check(scenario, out=tmp_path_factory.mktemp("check"))
    assert (finding.violation, len(finding.faults)) == ("one_leader", 1)
    return finding


@pytest.fixture
def copy(found, tmp_path):
    return shutil.copytree(found.replay.parent, tmp_path / "copy")


def test_the_page_is_told_the_finding_by_every_path_to_it(found, serve):
    for path in (found.replay.parent, found.replay, found.run):
        told = serve(open_run(path, trust=False)).ask("run")["violation"]
        assert (told["name"], told["time"], told["agents"]) == ("one_leader", found.time, list(found.agents))
        assert [step["text"] for step in told["steps"]] == [step.text for step in found.steps]
        assert str(found.run) not in json.dumps(told)


def test_a_run_that_is_no_longer_the_replay_shows_no_violation(found, copy, serve, recorded):
    assert serve(recorded).ask("run")["violation"] is None
    replay = copy / "replay.toml"
    replay.write_text(replay.read_text().partition("\n[[faults]]")[0])
    assert serve(copy / "run").ask("run")["violation"] is None
    run(replay, record="all", out=copy / "run", overwrite=True)
    assert serve(copy / "run").ask("run")["violation"] is None


def test_a_folder_without_the_story_names_the_property_and_a_damaged_one_says_so(copy, serve):
    file = copy / "violation.json"
    whole = json.loads(file.read_text())
    for text in ("{", json.dumps(whole | {"steps": [1]}), json.dumps(whole | {"agents": [3]})):
        file.write_text(text)
        assert "violation.json is damaged" in serve(copy / "run").ask("run")["violation"]["problem"]
    file.unlink()
    told = serve(copy / "run").ask("run")["violation"]
    assert (told["name"], told["steps"]) == ("one_leader", [])


@pytest.mark.parametrize("exported", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_page_opens_at_the_failure_and_tells_its_story(found, serve, page, tmp_path, exported):
    from playwright.sync_api import expect

    result = open_run(found.replay.parent, trust=False)
    if exported:
        export(Source(result), tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri() if exported else serve(result).url)
    expect(page.locator("#violated")).to_have_text("violated: one_leader")
    expect(page.locator("#map")).to_have_attribute("data-time", f"{found.time:g}")
    panel = page.locator("#failure")
    expect(panel.locator(".verdict")).to_be_visible()
    expect(panel.locator(".verdict")).to_contain_text(f"one_leader is violated at {found.time:.3f} s")
    expect(panel.locator("section").first).to_contain_text(found.as_json()["fault_texts"][0])
    expect(panel.locator(".chips .chip")).to_have_text([str(agent) for agent in found.agents])
    expect(panel.locator(".ending").first).to_contain_text("leads=True")
    expect(panel.locator(".arrow > text:last-child")).to_have_text([step.label for step in found.steps])
    expect(panel).to_contain_text(HOSTILE[:20])
    panel.locator(".arrow.failed").first.click()
    expect(page.locator("#cause .about code")).to_have_text("Claim")
    expect(page.locator("#map")).to_have_attribute("data-time", "1")
    expect(panel).to_be_visible()
    assert (page.locator("img").count(), page.evaluate("window.owned")) == (0, None)
