"""The checker finds planted bugs and cheats, shrinks them, and passes what is honest."""

import json
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from d2demu.agents import Message, Protocol, always, eventually, on, sometimes
from d2demu.runs import InputError, check, load, load_scenario, run
from d2demu.runs.check.sandbox import FakeClock
from d2demu.runs.check.shrinking import shrink
from d2demu.runs.check.trial import Trial
from support import ROOT, d2demu

HERE = Path(__file__).parent
BUGS = {
    "NoDuplicateFilter": "nobody_pays_twice",
    "LostReject": "one_is_matched",
    "ForgottenCounter": "tickets_are_unique",
    "StaleEpoch": "epochs_never_go_back",
    "NoRetry": "everyone_is_answered",
    "SplitBrain": "one_leader_a_term",
    "SecondAnswer": "no_exception",
}


def room(protocol, file="planted.py", **options):
    return {
        "duration": 6,
        "world": {"area": [10, 10]},
        "radio": {"discovery": "link"},
        "groups": {"phones": {"count": 5, "protocols": [f"{HERE / file}:{protocol}" if file else protocol]}},
        "check": {"hash_seeds": 0, **options},
    }


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found_and_shrunk_until_every_fault_is_needed(bug, tmp_path):
    finding = check(room(bug), 200, out=tmp_path)
    assert finding.violation == BUGS[bug]
    assert 1 <= len(finding.faults) <= 3
    again = check(finding.replay, 1)
    assert (again.violation, again.trials, len(again.faults)) == (BUGS[bug], 1, len(finding.faults))
    faults = finding.as_json()["faults"]
    for place in range(len(faults)):
        assert check(finding.replay, 1, overrides={"faults": faults[:place] + faults[place + 1 :]}).passed
    assert check(finding.replay, 1, overrides={"groups": room(f"{bug}Mended")["groups"]}).passed
    assert load(finding.run).complete == (bug != "SecondAnswer")
    assert load(finding.run).scenario["duration"] < 6


@pytest.mark.parametrize("trials", [20, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("bug", BUGS)
def test_a_mended_twin_passes(bug, trials):
    finding = check(room(f"{bug}Mended"), trials)
    assert (finding.violation, finding.trials) == (None, trials), finding


def test_only_the_kinds_of_fault_that_a_scenario_allows_are_drawn():
    assert check(room("ForgottenCounter", faults=["drop", "delay", "duplicate", "partition"]), 30).passed
    assert [fault.kind for fault in check(room("ForgottenCounter", faults=["crash"])).faults] == ["crash"]


def test_written_faults_are_shrunk_to_the_one_message_that_matters():
    written = [{"kind": "duplicate", "by": 1}, {"kind": "drop", "end": 2}, {"kind": "delay", "by": 0.02}]
    finding = check(room("NoRetry") | {"faults": written}, 1)
    drop = {"kind": "drop", "link": [1, 0], "one_way": True, "message": "Ask", "start": 0.3, "end": 0.300001}
    assert finding.as_json()["faults"] == [drop]
    assert "agent 1 sends Ask(number=0) to agent 0: DROPPED by a fault" in finding.story[0]
    assert finding.story[-1].strip() == "agent 1: answer=None"
    assert finding.diagram[1].startswith("       0.3 s  |X----- Ask ------|")


@pytest.mark.parametrize("seed", [1, 11, 21])
def test_the_flood_on_a_line_is_shrunk_to_one_dropped_message(seed):
    scenario = room("Flood", ROOT / "examples" / "flood.py") | {"world": {}}
    scenario["groups"]["phones"]["placement"] = {"model": "points", "at": [[20 * place, 0] for place in range(5)]}
    (fault,) = check(scenario, seed=seed).faults
    assert (fault.kind, fault.message, fault.end_us - fault.start_us) == ("drop", "Rumour", 1)


def test_a_drawn_crash_is_exchanged_for_one_drop_that_does_the_same_but_a_written_one_is_not():
    written = [{"kind": "crash", "agents": [0], "start": 0.2, "end": 1}]
    assert [fault.kind for fault in check(room("NoRetry") | {"faults": written}).faults] == ["crash"]
    failing = load_scenario(room("NoRetry") | {"faults": written})
    assert [fault.kind for fault in shrink(failing, Trial(failing).run(), ())[0].faults] == ["drop"]


def test_sometimes_is_judged_over_all_trials(tmp_path):
    finding = check(room("SplitBrainMended", faults=[]), 3, out=tmp_path)
    assert (finding.violation, finding.mode, finding.trials) == ("another_than_the_first_leads", "sometimes", 3)
    assert check(finding.replay, 3).violation == finding.violation


@pytest.mark.slow
def test_a_storm_of_messages_is_stopped_and_reported():
    finding = check(room("Storm"), 1)
    assert (finding.violation, finding.faults) == ("no_message_storm", ())


class Blinker(Protocol):
    def start(self):
        self.lit = False
        self.after(1, self.switch, True)
        self.after(1.000001, self.switch, False)

    def switch(self, lit):
        self.lit = lit


@always(Blinker)
def stays_dark(nodes):
    return not any(node.lit for node in nodes)


@eventually(Blinker)
def ends_dark(nodes):
    return not any(node.lit for node in nodes)


@sometimes(Blinker)
def lights_up(nodes):
    return all(node.lit for node in nodes)


@always(Blinker)
def misspelt(nodes):
    return nodes[0].lid


@always(Blinker)
def forgets_to_return(nodes):
    assert nodes


def test_always_and_sometimes_see_a_single_microsecond(tmp_path):
    assert check(room(Blinker, None, properties=["ends_dark", "lights_up"]), 5).passed
    finding = check(room(Blinker, None, properties=["stays_dark"]), out=tmp_path)
    assert (finding.violation, finding.time, finding.faults) == ("stays_dark", 1, ())
    assert run(finding.replay).summary["duration_s"] == 1.01


def test_a_property_that_raises_is_a_violation_and_one_that_returns_nothing_is_refused():
    assert "AttributeError" in check(room(Blinker, None, properties=["misspelt"])).detail
    with pytest.raises(InputError, match="forgets_to_return returned None"):
        check(room(Blinker, None, properties=["forgets_to_return"]))
    with pytest.raises(InputError, match=r'check.properties: .*Did you mean "stays_dark"'):
        check(room(Blinker, None, properties=["stay_dark"]))


def declaring(folder, text):
    """Return a scenario whose protocol has a timer at a different second on each agent, and these properties."""
    (folder / "declared.py").write_text(
        "from d2demu.agents import *\n"
        "class Idle(Protocol):\n"
        "    def start(self): self.after(1 + self.id, self.wake)\n"
        f"    def wake(self): pass\n{text}"
    )
    return room("Idle", folder / "declared.py")


@pytest.mark.parametrize("gather", ["", "list", "tuple", "set"])
def test_a_property_that_forgets_all_is_refused(gather, tmp_path):
    with pytest.raises(InputError, match="counts as true whatever is in it"):
        check(declaring(tmp_path, f"always(Idle)(lambda nodes: {gather}(node.id < 0 for node in nodes))"), 1)


def test_a_protocol_without_properties_is_pointed_out(tmp_path):
    assert "No property is declared for Idle" in str(check(declaring(tmp_path, ""), 1))


def test_a_decorator_without_its_class_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"as in @always\(Flood\)"):
        check(declaring(tmp_path, "@always\ndef never(nodes): return False"), 1)


@pytest.mark.parametrize(
    ("text", "violation"),
    [
        ("always(Idle)(lambda nodes: False)\nalways(Idle)(lambda nodes: True)", "lambda_on_line_5"),
        ("@sometimes(Idle)\n@always(Idle)\ndef is_early(nodes): return nodes[0].now < 1", "is_early"),
        ("@always(Idle)\ndef clocks_agree(nodes): return len({node.now for node in nodes}) == 1", None),
    ],
)
def test_every_declaration_is_judged_on_one_clock(text, violation, tmp_path):
    assert check(declaring(tmp_path, text), 1).violation == violation


def test_a_long_check_says_so_before_its_trials(capsys):
    assert check(room("NoRetry"), 10**9, progress=lambda done, total: None).trials == 2
    assert "Lower --trials" in capsys.readouterr().err


@pytest.mark.slow
def test_a_stuck_handler_is_waited_for_in_full_only_once(tmp_path, monkeypatch):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", "1")
    # Every engine after the first would wait for longer than the handler sleeps, and find nothing wrong.
    stuck = "    def wake(self): import os, time; os.environ['D2DEMU_PATIENCE_S'] = '1000'; time.sleep(60)"
    finding = check(declaring(tmp_path, stuck), 1)
    assert (finding.violation, finding.time) == ("no_exception", 1)
    assert "A handler has not returned" in finding.detail


def test_a_failure_that_cannot_be_saved_is_still_reported(tmp_path):
    (tmp_path / "file").touch()
    finding = check(room("NoRetry"), out=lambda: tmp_path / "file" / "folder")
    assert (finding.violation, finding.replay) == ("everyone_is_answered", None)
    assert "could not be saved: cannot write" in str(finding)


def test_a_check_replaces_only_its_own_files(tmp_path):
    for _ in range(2):
        assert check(room("NoRetry"), out=tmp_path).replay.is_file()
    (tmp_path / "replay.toml").write_text("mine")
    with pytest.raises(InputError, match="which no check wrote"):
        check(room("NoRetry"), out=tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        check(room("NoRetry"), out=tmp_path / "replay.toml")


@pytest.mark.parametrize(
    ("cheat", "violation"),
    [
        ("ClassList", "shared_state"),
        ("Blackboard", "shared_state"),
        ("ModuleScalar", "shared_state"),
        ("OutlivesItsRun", "shared_state"),
        ("CoarseClock", "wall_clock"),
        ("ImportedClock", "wall_clock"),
        ("Calendar", "wall_clock"),
        ("UtcCalendar", "wall_clock"),
        ("LocalTime", "wall_clock"),
        ("TimeAsText", "wall_clock"),
        ("GlobalRandom", "global_random"),
        ("SeededGlobalRandom", "global_random"),
        ("GlobalNumpy", "global_random"),
        ("Entropy", "unrepeatable"),
        ("ObjectSet", "set_order"),
        ("SetInAnObject", "set_order"),
        ("DurableSet", "set_order"),
    ],
)
def test_a_cheat_is_named_with_the_first_event_that_differs(cheat, violation):
    finding = check(room(cheat, "cheating.py"), 1)
    assert (finding.violation, finding.time) == (violation, 1)
    assert "The first event that differs is input 6 of agent" in finding.detail
    assert finding.detail.count("on the timer Speaker.speak at 1 s, it sends Say(") == 2


def test_a_shared_variable_is_named():
    assert "The run changed: cheating.BOARD." in check(room("Blackboard", "cheating.py"), 1).detail


def test_a_cheat_that_only_a_property_can_see_is_found():
    finding = check(room("Telepath", "cheating.py"), 1)
    assert finding.violation == "shared_state"
    assert finding.detail.endswith(
        "everyone_knows\n  at first: is true\n  with agents kept apart, as on several workers: is false"
    )


@pytest.mark.slow
def test_a_shared_variable_that_an_earlier_run_has_filled_is_found(tmp_path):
    (tmp_path / "filled.py").write_text((HERE / "cheating.py").read_text())
    scenario = room("Telepath", tmp_path / "filled.py", hash_seeds=1)
    run(scenario)
    assert check(scenario, 1).violation == "shared_state"


def test_a_cheat_that_needs_a_fault_is_found_whether_or_not_it_breaks_a_property():
    for properties in ([], ["never_lucky"]):
        finding = check(room("CheatsAfterACrash", "cheating.py", properties=properties))
        assert (finding.violation, [fault.kind for fault in finding.faults]) == ("global_random", ["crash"])


def test_an_honest_protocol_raises_no_alarm_and_the_process_is_left_as_it_was():
    before = random.getstate(), time.time
    finding = check(room("Honest", "cheating.py"), 10)
    assert finding.passed, finding
    assert (random.getstate(), time.time) == before


@pytest.mark.slow
def test_the_order_of_a_set_of_strings_shows_under_another_hash_seed():
    finding = check(room("StringSet", "cheating.py", hash_seeds=1), 1)
    assert (finding.violation, finding.time) == ("set_order", 1)


@pytest.mark.slow
def test_processes_give_the_same_answer_as_none():
    scenario = room("SplitBrain", most_faults=1)
    alone = check(scenario, seed=5)
    assert alone.violation == "one_leader_a_term"
    assert check(scenario, seed=5, workers=2, overrides={"check.hash_seeds": 2}) == alone


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_answer_as_none():
    from distributed import Client, LocalCluster

    scenario = room("SplitBrain", most_faults=1)
    alone = check(scenario, seed=5)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        assert check(scenario, seed=5, scheduler=cluster.scheduler_address) == alone
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert not any(client.run(lambda: "d2demu_user_planted" in sys.modules).values())
    with pytest.raises(InputError, match="not both"):
        check(scenario, workers=1, scheduler="127.0.0.1:1")


def test_only_the_thread_of_a_trial_reads_the_false_clock():
    with FakeClock(0).installed(), ThreadPoolExecutor(1) as threads:
        ours, theirs = time.time(), threads.submit(lambda: time.time()).result()
    assert theirs <= time.time() < ours


@pytest.mark.slow
def test_the_command_catches_the_flood_losing_one_message(tmp_path):
    done = d2demu("check", ROOT / "examples" / "flood.toml", "--json", cwd=tmp_path)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["violation"]) == (1, "everyone_hears")
    assert [fault["kind"] for fault in answer["faults"]] == ["drop"]
    assert answer["trials"] <= 10
    assert len(run(ROOT / "examples" / "flood.toml").records("heard")) == 5
    assert len(run(answer["replay"]).records("heard")) < 5
    assert check(answer["replay"], 1).violation == "everyone_hears"
    told = d2demu("explain", answer["replay"], "--agent", answer["faults"][0]["link"][0])
    assert (told.returncode, "Rumour" in told.stdout) == (0, True), told.stderr


@pytest.mark.slow
def test_the_pytest_fixture_fails_a_users_test_with_the_story(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        (HERE / "planted.py").read_text()
        + f"""
def scenario(protocol):
    return {room("")!r} | {{"groups": {{"phones": {{"count": 3, "protocols": [protocol]}}}}}}

def test_bug(d2demu_check):
    d2demu_check(scenario(NoRetry))

def test_mended(d2demu_check):
    assert d2demu_check(scenario(NoRetryMended), workers=1).trials == 12
"""
    )
    command = [sys.executable, "-m", "pytest", "--import-mode=importlib", "--d2demu-trials=12", "--basetemp=temp"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 1 passed" in done.stdout, done.stdout
    assert "VIOLATED: everyone_is_answered" in done.stdout


def test_the_pytest_plugin_imports_nothing_heavy():
    code = "import sys, d2demu.runs.pytest_plugin; print({'mesa', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True).stdout == "set()\n"


class Photo(Message):
    pixels: bytes


class Prompt(Protocol):
    size, late = 100, False

    def start(self):
        if self.id == 0:
            self.after(1, self.send, 1, Photo(bytes(self.size)))

    @on(Photo)
    def look(self, photo, sender):
        self.late = self.now > 1.02


@always(Prompt)
def is_prompt(nodes):
    return not any(node.late for node in nodes)


class Bulky(Prompt):
    size = 100_000


@pytest.mark.parametrize(("protocol", "faults"), [(Bulky, []), (Prompt, [{"kind": "delay", "by": 1}])])
def test_a_story_blames_a_delay_on_a_fault_only_if_one_caused_it(protocol, faults):
    scenario = room(protocol, file=None) | {"radio": {"discovery": "link", "channel": "wifi"}, "faults": faults}
    [line] = [line for line in check(scenario, 1).story if "gets Photo" in line]
    assert ("DELAYED" in line, "s on the channel" in line) == (bool(faults), not faults)
