"""The search finds bugs that need several faults, and what it finds can be repeated."""

import json
from pathlib import Path
from random import Random

import pytest

from d2demu.runs import InputError, check, load, load_scenario
from d2demu.runs.check.batch import Branch, as_data, reacting_trial, run_batch, scenario_of
from d2demu.runs.check.drawing import is_pinned
from d2demu.runs.check.feedback import Feedback
from d2demu.runs.check.observing import Observer
from d2demu.runs.check.schedule import Schedule
from d2demu.runs.check.shrinking import needed_faults
from d2demu.runs.check.story import tell
from d2demu.runs.check.trial import Trial, duration_us, vary
from d2demu.world.faults import Fault
from support import ROOT

EXAMPLES = ROOT / "examples"
GUEST = EXAMPLES / "outside" / "flood.toml"
SMALL = {"groups.phones.count": 8, "world.area": [20, 20], "duration": 4, "radio.discovery": "link"}
STYLES = 16
DEEP = {
    "ForgetsItsVote": "raft",
    "CommitsEarlierTerms": "raft",
    "PrefersLongerLogs": "raft",
    "CountsOldVotes": "raft",
    "TruncatesOnlyInMemory": "raft",
    "ForgetsRefutations": "membership",
    "ForgetsRestarts": "membership",
    "NeverRefutesDeath": "membership",
}


def example(name, bug=None, **options):
    planted = {"groups.nodes.protocols": [f"{Path(__file__).with_name('deep.py')}:{bug}"]} if bug else {}
    return load_scenario(EXAMPLES / f"{name}.toml", planted | {"check": {"hash_seeds": 0, **options}})


def first_failure(scenario):
    feedback = Feedback(scenario, 1000)
    for plan in feedback.plans():
        feedback.take(batch := run_batch(scenario, plan))
        if batch.verdict:
            return batch
    pytest.fail("no trial failed")


@pytest.mark.parametrize(
    ("path", "overrides"),
    [
        (EXAMPLES / "raft.toml", {"duration": 5}),
        (EXAMPLES / "membership.toml", {"duration": 4, "radio.channel": {"model": "wifi"}, "radio.loss": 0.1}),
        (ROOT / "tests/agents/protocols/small/ufc.toml", {"duration": 4}),
    ],
)
def test_a_reacting_trial_is_the_run_of_the_faults_that_it_wrote_down(path, overrides):
    scenario = load_scenario(path, overrides | {"check.properties": []})
    half_us, first, drawn = duration_us(scenario) // 2, Trial(scenario), []
    plain, earlier = Observer(first.engine, half_us), []
    first.run(plain.follow)
    for style in range(STYLES):
        from_us = half_us // 3 * (style % 2)
        branch = Branch(scenario.seed, [as_data(f) for f in earlier if f.start_us < from_us], from_us, style)
        steered, observer, earlier = reacting_trial(
            first.engine.resolved, Schedule(scenario), branch, Random(style), plain
        )
        steered.run(observer.follow)
        written = Trial(vary(scenario, earlier))
        written.run()
        assert steered.engine.report().digests == written.engine.report().digests
        drawn += earlier
    assert all(fault.end_us + 1e6 * (fault.by or 0) < half_us + 1 for fault in drawn)
    assert len({fault.kind for fault in drawn}) >= 5
    assert any(is_pinned(f) and f.by and f.start + f.by < 0.9e-6 * half_us for f in drawn), "none was released"


@pytest.mark.slow
@pytest.mark.parametrize("bug", DEEP)
def test_a_deep_bug_is_found_by_faults_that_the_sound_version_survives(bug):
    """Only the trials run, since shrinking costs several times as much."""
    scenario = example(DEEP[bug], bug)
    batch = first_failure(scenario)
    assert not batch.verdict.error
    assert Trial(scenario_of(example(DEEP[bug]), batch.reached[-1].trial)).run() is None


@pytest.mark.slow
def test_a_deep_failure_shrinks_to_several_faults_and_its_replay_fails(tmp_path):
    finding = check(example("membership", "NeverRefutesDeath", most_faults=4), out=tmp_path)
    assert finding.violation == "all_are_believed_alive"
    assert len(finding.faults) >= 2
    assert check(finding.replay, 1).violation == finding.violation
    kept = json.loads((tmp_path / "violation.json").read_text())
    assert (kept["violation"], len(kept["fault_texts"])) == (finding.violation, len(finding.faults))
    assert any(step["state"] for step in kept["steps"])


@pytest.mark.parametrize("trials", [30, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["raft", "membership"])
def test_the_sound_examples_pass(name, trials):
    finding = check(example(name), trials)
    assert finding.passed, finding
    assert (finding.coverage.never_ran, finding.trials) == ((), trials)


def test_faults_that_differ_only_in_their_times_are_joined():
    def isolation(start, end):
        return Fault(kind="partition", agents=(3,), start=start, end=end)

    # The node is never back for long enough to hear of its death, so the pieces act as one partition.
    pieces = [isolation(start / 4, (start + 1) / 4) for start in range(4, 12)]
    restart = Fault(kind="crash", agents=(3,), start=0.001, end=0.011)
    scenario = vary(example("membership", "NeverRefutesDeath"), [restart, *pieces])
    faults = needed_faults(scenario, Trial(scenario).run())
    assert faults == (restart, isolation(1, 3))


@pytest.mark.slow
def test_a_failure_with_many_faults_is_sought_again_with_fewer():
    scenario = example("raft", "ForgetsItsVote")
    batch = first_failure(scenario)
    trial = batch.reached[-1].trial
    failing = scenario_of(scenario, trial)
    faults = needed_faults(failing, batch.verdict, trial.style)
    assert len(faults) < len(needed_faults(failing, batch.verdict))
    assert batch.verdict.matches(Trial(vary(failing, faults)).run())


def test_a_story_tells_a_restart_once_and_when_it_happens():
    crashes = [Fault(kind="crash", agents=(3,), start=start, end=start + 0.1) for start in (0.1, 0.15, 0.3)]
    trial = Trial(vary(example("membership", "ForgetsRestarts"), crashes), "all")
    steps = tell(trial, trial.run()).steps
    starts = [step for step in steps if step.text.endswith("starts")]
    assert [(step.time, step.text) for step in starts] == [(0.25, "agent 3 restarts"), (0.4, "agent 3 restarts")]
    assert all("view" in step.state for step in starts)


def test_a_handler_that_never_ran_is_named():
    alone = load_scenario(example("raft", properties=["one_leader_a_term"]), {"faults": [{"kind": "drop"}]})
    assert "Never ran: Raft on Append, Raft on Appended, Raft on RequestVote, Raft on Vote." in str(check(alone, 1))


@pytest.mark.slow
def test_feedback_gives_the_same_answer_on_any_number_of_workers():
    assert check(example("raft"), 50, workers=2) == check(example("raft"), 50, workers=0)


@pytest.mark.slow
def test_an_outside_program_is_started_for_each_trial_and_judged_by_its_records(tmp_path):
    crash = {"kind": "crash", "agents": [7], "start": 1, "end": 1.5}
    options = SMALL | {"check.properties": ["everyone_hears_once"]}
    assert check(GUEST, 2, overrides=options | {"check.faults": ["duplicate"]}).passed
    finding = check(GUEST, 1, overrides=options | {"faults": [crash]}, out=tmp_path)
    assert (finding.violation, finding.agents) == ("everyone_hears_once", (7,))
    assert list(load(finding.run).records("heard").agent).count(7) == 2
    assert check(finding.replay, 1).violation == finding.violation


@pytest.mark.parametrize(
    ("command", "error"),
    [(["{python}", "-c", "exit(3)", "{address}"], "status 3"), (["./absent", "{address}"], "cannot start")],
)
def test_a_program_that_does_not_start_is_bad_input(command, error):
    with pytest.raises(InputError, match=f"check.commands.guest: .*{error}"):
        check(GUEST, 1, overrides=SMALL | {"check.commands.guest": command})


@pytest.mark.parametrize("kinds", [("partition", "crash"), ("drop", "delay")])
def test_trials_keep_to_the_kinds_and_the_number_of_faults_that_a_scenario_sets(kinds):
    scenario = load_scenario(example("raft", faults=kinds, most_faults=3, properties=[]), {"duration": 3})
    feedback, drawn = Feedback(scenario, 50), []
    for plan in feedback.plans():
        feedback.take(batch := run_batch(scenario, plan))
        drawn += [reach.trial.faults for reach in batch.reached]
    assert max(map(len, drawn)) == 3
    assert {fault["kind"] for faults in drawn for fault in faults} == set(kinds)
    assert any(fault.get("one_way") for faults in drawn for fault in faults) == ("drop" in kinds)
