import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from d2demu.runs import InputError, RunError, check, compare, gym_env, parallel_env, resume, run
from d2demu.runs.explain import explain
from d2demu.world import plugins
from support import ROOT

POLICIES = Path(__file__).with_name("policies.py")
Rule, OneFile = (plugins.find(f"{POLICIES}:{name}", "protocol", {}) for name in ("Rule", "OneFile"))
rule = runpy.run_path(str(POLICIES))["rule"]
FILES = 12
CRASH = {"faults": [{"kind": "crash", "agents": [0], "start": 7, "end": 13}]}
BYTES = {"groups.phones.cache": "3MB", "library.file_size": {"model": "uniform", "low": "100kB", "high": "2MB"}}
PHONES = {"count": 6, "cache": 2, "request_every": 2, "mobility": {"model": "waypoint", "speed": [1, 3]}}
TOWN = {
    "duration": 32,
    "world": {"area": [60, 60]},
    "library": {"files": FILES, "file_size": "100kB"},
    "groups": {"phones": PHONES, "cell": {"role": "base_station"}},
}


def play(env, policy, seed=None):
    """Return the observations of each turn, and each agent's total reward."""
    seen, totals = [env.reset(seed=seed)[0]], dict.fromkeys(env.possible_agents, 0.0)
    while env.agents:
        observations, rewards, *_ = env.step({agent: policy(seen[-1][agent]) for agent in env.agents})
        seen.append(observations)
        totals = {agent: total + rewards[agent] for agent, total in totals.items()}
    return seen, totals


def scores(*files):
    return np.bincount(files, range(len(files), 0, -1), FILES)


@pytest.mark.parametrize("overrides", [{}, CRASH])
def test_pettingzoos_own_tests_pass(overrides):
    parallel_api_test(parallel_env(TOWN, overrides=overrides), num_cycles=10)
    parallel_seed_test(lambda: parallel_env(TOWN, overrides=overrides))


def test_gymnasiums_own_check_passes():
    check_env(gym_env(TOWN), skip_render_check=True)


@pytest.mark.parametrize("overrides", [{}, CRASH, BYTES, {"library.pieces": 3, "radio.loss": 0.2}])
def test_an_episode_has_the_digest_of_the_run_in_which_the_protocol_decides_by_itself(overrides):
    env = parallel_env(TOWN, every=5, protocol=Rule, overrides=overrides)
    play(env, rule, seed=4)
    episode, alone = env.result().summary, run(env.scenario, seed=4).summary
    assert (episode["digest"], episode["served"]) == (alone["digest"], alone["served"])
    assert episode["served"]["self"] > 0
    play(env, lambda observation: -rule(observation), seed=4)
    assert env.digest != alone["digest"]


def test_one_learner_among_devices_that_decide_by_themselves_gives_that_digest_too():
    env = gym_env(TOWN, protocol=Rule, learner=3)
    (observation, _), over = env.reset(seed=2), False
    while not over:
        observation, _, _, over, _ = env.step(rule(observation))
    assert env.digest == run(env.scenario, seed=2).summary["digest"]
    with pytest.raises(RunError, match="over"):
        env.step(rule(observation))


@pytest.mark.slow
def test_a_policy_works_on_workers_and_in_compare_check_and_explain(tmp_path):
    env = parallel_env(TOWN, protocol=Rule)
    play(env, rule)
    assert run(env.scenario, workers=2).summary["digest"] == env.digest
    assert check(env.scenario, trials=6).passed
    ranked = compare(TOWN, [f"{POLICIES}:Rule", "lru"], replications=1, workers=0, references=False, out=tmp_path)
    assert set(ranked.ranking.protocol) == {"Rule", "lru"}
    assert explain(run(env.scenario), trust=True).misses().hits > 0


def test_a_policy_resumes_from_a_checkpoint(tmp_path):
    def stop(done, _):
        if done > 15:
            raise KeyboardInterrupt

    scenario = parallel_env(TOWN, protocol=Rule).scenario
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path / "run", checkpoint_every=10.000_001, progress=stop)
    assert resume(tmp_path / "run", trust=True).summary["digest"] == run(scenario).summary["digest"]


def test_episodes_without_a_seed_differ_and_follow_from_the_last_seed():
    def digests(env):
        return [(play(env, rule, seed), env.digest)[1] for seed in (5, None, None)]

    first = digests(parallel_env(TOWN))
    assert len(set(first)) == 3
    assert digests(parallel_env(TOWN)) == first


def test_each_stored_file_is_paid_for_and_the_rewards_add_up_to_the_runs_tables():
    env = parallel_env(TOWN, overrides={"groups.phones.mobility": None})
    _, totals = play(env, lambda _: scores(0, 1))
    requests, transfers = env.result().requests(), env.result().transfers()
    assert transfers[transfers.purpose == "refill"].groupby("receiver").size().tolist() == [2] * 6
    for device in range(6):
        own = ((requests.agent == device) & (requests.served == "self")).sum()
        assert totals[f"device_{device}"] == own + (transfers.sender == device).sum() - 2


def test_an_observation_holds_only_what_reached_the_device():
    apart = {"groups.phones.mobility": None, "radio.range": 0.001}
    env = parallel_env(TOWN, overrides=apart)
    seen, _ = play(env, lambda _: scores(3))
    requests = env.result().requests()
    for device in range(6):
        held, asked, overheard, holders, room = seen[-1][f"device_{device}"]
        assert asked.tolist() == np.bincount(requests.file[requests.agent == device], minlength=FILES).tolist()
        assert (held.tolist(), set(room)) == (scores(3).tolist(), {0.5})
        assert not overheard.any()
        assert not holders.any()
    seen, _ = play(parallel_env(TOWN, overrides=apart | {"radio.range": 999}), lambda _: scores(3))
    assert seen[-1]["device_0"][3].tolist() == (5 * scores(3)).tolist()


@pytest.mark.parametrize("overrides", [{}, BYTES])
def test_an_action_that_does_not_fit_keeps_the_best_files_that_do(overrides):
    env, random = gym_env(TOWN, every=8, overrides=overrides), np.random.default_rng(1)
    env.reset()
    for _ in range(3):
        action = random.uniform(-0.5, 1, FILES)
        held, *_, room = env.step(action)[0]
        free, best = 1.0, []
        for file in np.argsort(-action):
            if action[file] > 0 and room[file] <= free:
                free, best = free - room[file], [*best, file]
        assert held.nonzero()[0].tolist() == sorted(best)


@pytest.mark.parametrize(
    ("actions", "complaint"),
    [
        ({"device_5": np.ones(3)}, r"device 5 at 0 s: .*shape is \(12,\), not \(3,\)"),
        ({"device_5": np.full(FILES, np.nan)}, "file 0 is NaN"),
        ({"device_5": "all"}, "an array of 12 scores"),
        ({"device_6": scores(1)}, "no agent 'device_6'"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(actions, complaint):
    env, untouched = parallel_env(TOWN), parallel_env(TOWN)
    env.reset(), untouched.reset()
    with pytest.raises(InputError, match=complaint):
        env.step({"device_0": scores(1)} | actions)
    env.step({}), untouched.step({})
    assert env.digest == untouched.digest


def test_a_device_that_is_down_is_marked_absent():
    env = parallel_env(TOWN, overrides=CRASH)
    env.reset()
    observations, rewards, _, _, infos = env.step({})
    assert (observations["device_0"].any(), rewards["device_0"], infos["device_0"]) == (False, 0, {"present": False})
    assert env.step({})[4]["device_0"] == {"present": True}


def test_observations_actions_and_rewards_can_be_replaced():
    spaces = {"observation_space": Box(0, 9, (1,)), "action_space": Discrete(FILES)}
    env = parallel_env(TOWN, protocol=OneFile, **spaces)
    parallel_api_test(env, num_cycles=5)
    _, totals = play(env, lambda _: 0)
    assert sum(totals.values()) == -env.result().summary["served"]["backhaul"]
    with pytest.raises(InputError, match="observation_space"):
        parallel_env(TOWN, protocol=OneFile).reset()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"groups": ["cell"]}, "no group of devices with a cache"),
        ({"overrides": {"groups.phones.cache": 0}}, "no device has a cache"),
        ({"every": 0}, "every"),
        ({"overrides": {"protocols.LearningCache.groups.phones.every": 3}}, "phones.every: all learners"),
        ({"overrides": {"protocols.LearningCache.every": "3s"}}, "LearningCache.every: this is 3 s, but .* is 10 s"),
        ({"overrides": {"protocols.LearningCache.every": "soon"}}, "LearningCache.*soon"),
        ({"protocol": "lru"}, "subclass of LearningCache"),
        ({"learner": 6}, "learner: 6"),
    ],
)
def test_a_bad_argument_is_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        gym_env(TOWN, **options)


@pytest.mark.parametrize("name", ["campus", "ufc", "static"])
def test_the_learning_cache_takes_the_place_of_a_bundled_scenarios_scheme(name):
    env = parallel_env(name)
    assert list(env.reset()[0]) == env.possible_agents


def test_a_trace_is_read_only_for_the_first_episode(tmp_path):
    trace, opened = tmp_path / "contacts.csv", []
    trace.write_text("a,b,start,end\n0,1,0,15\n1,2,5,25\n")
    groups = {"phones": {"cache": 2, "request_every": 2}, "cell": {"role": "base_station"}}
    sys.addaudithook(lambda event, args: opened.append(1) if event == "open" and str(args[0]) == str(trace) else None)
    env = parallel_env({"world": {"contacts": trace}, "library": {"files": FILES}, "groups": groups})
    play(env, rule)
    first = len(opened)
    play(env, rule)
    assert len(opened) == first > 0


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path):
    examples = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/learning.md").read_text("utf-8"), re.M | re.S)
    done = subprocess.run([sys.executable, "-c", "\n".join(examples)], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, len(examples)) == (0, 2), done.stderr


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "d2demu.runs.learning.environments", raising=False)
    with pytest.raises(InputError, match=r"d2demu\[learning\]"):
        parallel_env(TOWN)
