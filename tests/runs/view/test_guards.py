"""What the viewer refuses, and how it says so."""

import json
import shutil

import pytest
import tomli_w
import typer
from typer.testing import CliRunner

from d2demu.runs import Emulation, InputError, check, load, run
from d2demu.runs.cli import view
from d2demu.runs.explain import explain
from d2demu.runs.view import source
from d2demu.runs.view.listening import listen, url_of
from support import ROOT

MARKING = """
from pathlib import Path

Path(__file__).with_name("imported").touch()
"""


def command(*arguments):
    app = typer.Typer()
    app.command()(view.command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_only_loopback_names_and_allowed_ones_are_answered(recorded, serve):
    site = serve(recorded, ["Viewer"])
    for host in ("localhost", f"127.0.0.1:{site.port}", "[::1]:80", "LOCALHOST:9", "viewer:8000"):
        assert site.get("/api/run", hosts=[host]).status == 200
    foreign = ["other.test", "localhost.other.test", "other.test@localhost", "localhost/x", "localhost:x", "[", ""]
    for hosts in (*([host] for host in foreign), [], ["localhost", "other.test"]):
        for path in ("/", "/api/run"):
            response = site.get(path, hosts=hosts)
            assert (response.status, b"--allow-host" in response.body) == (403, True)


def test_it_listens_on_loopback_and_says_when_its_port_is_taken():
    with listen(port=0) as taken:
        host, port = taken.getsockname()
        assert (host, url_of(taken)) == ("127.0.0.1", f"http://127.0.0.1:{port}/")
        with pytest.raises(InputError, match=f"port {port}: .* Choose another --port"):
            listen(port=port)


def test_nothing_is_given_out_but_the_page_and_the_answers(folder, serve, tmp_path):
    secret = tmp_path / "secret.json"
    secret.write_text('["private"]')
    (folder / "files.json").symlink_to(secret)
    edit_json(folder / "summary.json", extra="private")
    site = serve(folder)
    paths = ["/../server.py", "/%2e%2e/server.py", "/..%2fserver.py", "/page/main.js", "/run.json", "/scenario.toml"]
    for path in (*paths, "/../secret.json", "/api/../secret.json", str(secret), f"/{secret}", "/api/", "/main.js/"):
        assert site.get(path).status == 404
    for path in ("/api/run", "/api/file?id=0", "/api/charts"):
        response = site.get(path)
        assert (response.status, b"private" in response.body, bytes(folder) in response.body) == (200, False, False)
    assert site.get("/api/run", "POST").status == 501
    headers = site.get("/").headers
    assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    assert "Access-Control-Allow-Origin" not in headers


def test_the_page_never_turns_text_into_markup():
    scripts = "".join(path.read_text("utf-8") for path in (ROOT / "runs/view/page").glob("*.js"))
    assert "replaceChildren" in scripts
    assert [
        word for word in ("innerHTML", "outerHTML", "insertAdjacentHTML", "document.write") if word in scripts
    ] == []


def test_a_question_that_has_no_answer_is_told_why(recorded, serve):
    site = serve(recorded)
    for question, reason in {
        "agent?id=15": "no agent 15: this run's ids go from 0 to 14",
        "agent?id=-1": "no agent -1",
        "agent?id=x": 'id must be a whole number, but is "x"',
        f"agent?id={10**30}": "must be a whole number",
        "agent": "id must be a whole number",
        "timeline?id=0&time=nan": "time must be a number of seconds",
        "file?id=8": "no file 8",
        "request?id=999": "no request 999",
        "message?id=999999": "no message 999999",
        "transfer?id=999999": "no transfer 999999",
        "input?agent=0&event=999999": "no input 999999 of agent 0",
        "exchange?agents=1,99&time=0": "no agent 99",
        "exchange?agents=0,1,2,3,4,5,6,7,8&time=0": "1 to 8 agents",
        "marks?name=none&field=x": '"none" has 0',
        "chunk?index=99": "no chunk 99",
    }.items():
        response = site.get(f"/api/{question}")
        assert response.status == 400
        assert reason in json.loads(response.body)["error"]


def cut(folder):
    part = next((folder / "copies").glob("*.parquet"))
    part.write_bytes(part.read_bytes()[:-20])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut, "cut short or damaged"),
        (lambda folder: shutil.rmtree(folder / "positions"), "has 0 rows, but the run wrote"),
        (lambda folder: edit_json(folder / "run.json", format=99), "format 99.*Upgrade"),
        (lambda folder: edit_json(folder / "summary.json", served=3), "damaged"),
        (lambda folder: (folder / "summary.json").write_text("[]"), "damaged"),
        (lambda folder: (folder / "run.json").unlink(), "not a run folder"),
    ],
)
def test_a_damaged_or_newer_run_is_refused(folder, serve, tmp_path, damage, message):
    damage(folder)
    for options in (["--port", 0], ["--export", tmp_path / "report.html"]):
        with pytest.raises(InputError, match=message):
            command(folder, *options)
    assert serve(folder).ask("run")["status"] == ("broken" if (folder / "run.json").exists() else "waiting")


def test_a_folder_is_followed_from_before_it_exists_to_its_end_and_its_replacement(town, serve, tmp_path):
    site = serve(tmp_path / "run")
    assert site.ask("run")["status"] == "waiting"
    model = Emulation(town, record="all", out=tmp_path / "run")
    for route in (
        "charts",
        "fields",
        "agent?id=0",
        "timeline?id=0&time=0",
        "chunk?index=0",
        "exchange?agents=0&time=0",
    ):
        assert site.get(f"/api/{route}").status == 200
    model.run_until(8.5)
    model.engine.writer.flush()
    live = site.ask("run")
    assert (live["status"], 8 <= live["reached"] < 8.5) == ("live", True)
    assert "groups" not in site.ask("run", known=live["version"])
    assert site.ask("request", id=site.ask("charts")["examples"]["backhaul"])["miss"] is None
    digest = model.result().summary["digest"]
    assert site.ask("run", known=live["version"])["totals"]["digest"] == digest
    run(town, seed=2, record="all", out=tmp_path / "run", overwrite=True)
    assert site.ask("run")["seed"] == "2"


@pytest.mark.parametrize("record", [pytest.param("summary", marks=pytest.mark.slow), "requests"])
def test_a_lesser_recording_is_repeated_and_gives_the_same_answers(town, recorded, serve, tmp_path, record):
    run(town, record=record, out=tmp_path)
    before = sorted(tmp_path.rglob("*"))
    full, lesser = serve(recorded), serve(tmp_path)
    lesser.source.settle()
    for route in ("chunk?index=0", "charts", "misses", "agent?id=2", "exchange?agents=2&time=9"):
        assert lesser.get(f"/api/{route}").body == full.get(f"/api/{route}").body
    assert sorted(tmp_path.rglob("*")) == before


def test_a_very_large_run_is_repeated_without_its_deliveries(town, recorded, serve, monkeypatch):
    monkeypatch.setattr(source, "_MOST_DELIVERIES", 10)
    full, lesser = serve(recorded), serve(run(town))
    assert lesser.source.settle().scene.rows["copies"] < recorded.manifest["rows"]["copies"] / 4
    assert [lesser.ask("chunk", index=0), lesser.ask("misses")] == [full.ask("chunk", index=0), full.ask("misses")]
    assert "d2demu explain" in lesser.ask("timeline", id=0, time=5)["error"]


def test_a_repeat_with_another_digest_is_not_shown(town, serve, tmp_path):
    (tmp_path / "scenario.toml").write_text(tomli_w.dumps(run(town, out=tmp_path).scenario | {"seed": 2}))
    site = serve(tmp_path)
    site.source.settle()
    about = site.ask("run")
    assert ("gave the digest" in about["problem"], about["has"]["links"]) == (True, False)


@pytest.mark.parametrize(
    ("example", "key"), [("orbit", {"mobility": {"model": "{}:Orbit"}}), ("flood", {"protocols": "{}:Flood"})]
)
def test_code_in_a_folder_runs_only_with_trust_and_a_full_recording_needs_none(serve, tmp_path, example, key):
    code, mark = tmp_path / "own.py", tmp_path / "imported"
    code.write_text((ROOT / "examples" / f"{example}.py").read_text() + MARKING)
    scenario = {"duration": 3, "groups": {"own": {"count": 3, **json.loads(json.dumps(key).replace("{}", str(code)))}}}
    for record in ("requests", "all"):
        run(scenario, record=record, out=tmp_path / record)
    mark.unlink()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("d2demu.world.plugins.loading._folders", {})
        assert "--trust" in serve(tmp_path / "requests").source.settle().problem
        assert "--trust" in command(tmp_path / "requests", "--export", tmp_path / "report.html").stderr
        with pytest.raises(InputError, match="--trust"):
            command(tmp_path / "requests" / "scenario.toml")
        assert serve(tmp_path / "all").ask("run")["area"] == [1000, 1000]
        assert not mark.exists()
        assert serve(tmp_path / "requests", trust=True).source.settle().scene.has("positions")
        assert mark.exists()


def test_a_report_replaces_only_a_report(recorded, tmp_path):
    report, other = tmp_path / "report.html", tmp_path / "thesis.html"
    other.write_text("mine")
    for _ in range(2):
        assert "Wrote" in command(recorded.folder, "--export", report).stdout
    for path, message in ((other, "is no report"), (tmp_path, "cannot write"), (other / "x", "no folder")):
        with pytest.raises(InputError, match=message):
            command(recorded.folder, "--export", path)
    assert other.read_text() == "mine"


def test_what_check_writes_opens_without_trust_until_it_is_edited(tmp_path):
    found = check(ROOT / "examples/tutorial/tickets.toml", workers=0, out=tmp_path / "found")
    replay, recording = tmp_path / "found/replay.toml", load(tmp_path / "found/run")
    assert not found.passed
    for path in (replay, replay.parent, recording.folder):
        assert explain(path).recorded.result.folder == recording.folder
    assert "Wrote" in command(replay, "--export", tmp_path / "report.html").stdout
    replay.write_text(replay.read_text().partition("[[faults]]")[0])
    with pytest.raises(InputError, match="--trust"):
        explain(replay)
    assert explain(replay, trust=True).recorded.result.scenario["faults"] == []
