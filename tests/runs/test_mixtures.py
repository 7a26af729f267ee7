"""The five promises hold when the features are mixed at random."""

import os
import subprocess
import sys
from random import Random

import msgspec
import pytest
import tomli_w
from interrupting import assert_unbroken, carry_on, start
from mixtures import DURATION_S, assert_adds_up, mixture

from d2demu.agents.properties import properties_of
from d2demu.agents.stack import properties
from d2demu.runs import Emulation, load, run
from d2demu.runs.explain import explain
from d2demu.runs.view.routes import answer
from d2demu.runs.view.source import Source
from d2demu.world.compiled import VARIABLE, core

QUICK, SLOW = (3, 4, 5), range(6, 30)
RUN_AS_PYTHON = """
import sys
from d2demu.runs import run
from d2demu.world.compiled import core
assert core() == "python"
for folder in sys.argv[1:]:
    run(f"{folder}/mixture.toml", workers=0, record="all", out=f"{folder}/run")
"""


def run_with_invariants(scenario):
    """Return a run that recorded everything, and whose fetch path was sound whenever it was looked at."""
    model, stack = Emulation(scenario, record="all"), (properties.Fetching, properties.Serving)
    for step in range(1, 4 * DURATION_S):
        model.advance(step / 4 + 1e-6)
        running = [protocol for host in model.engine.hosts.values() if host.running for protocol in host.slots]
        for invariant in (found for cls in stack for found in properties_of(cls)):
            assert invariant.holds([node for node in running if isinstance(node, invariant.protocol)]), invariant.name
    return model.result()


def assert_one_answer(scenario, unbroken, out, random):
    def how():
        return {"workers": random.randint(1, 3), "wire_all": random.random() < 0.3}

    every_s = random.choice([4, 4.01, 2.5, random.uniform(3, 7), random.uniform(3, 7)])
    start(scenario, out, every_s, stop_s=every_s + 0.5, **how())
    assert_unbroken(carry_on(out, **how()), unbroken)
    brief = run(scenario, record=random.choice(["summary", "requests"]))
    assert brief.summary | {"wall_s": 0} == unbroken.summary | {"wall_s": 0}


def assert_has_causes(result, random):
    inquiry, summary, source = explain(result), result.summary, Source(result, repeat=False)

    def some(table, count=1):
        return table.sample(min(count, len(table)), random_state=random.randrange(1000)).itertuples()

    missed = sum(summary["served"][name] for name in ("edge", "backhaul", "failed"))
    assert sum(inquiry.misses().by_reason.values()) == missed
    agent, time = random.randrange(summary["agents"]), random.uniform(0, DURATION_S)
    questions = [(route, {}) for route in ("run", "streets", "charts", "misses", "fields")]
    questions += [(route, {"id": agent, "time": time, "beacons": 1}) for route in ("agent", "timeline")]
    questions += [("chunk", {"index": 0}), ("file", {"id": 0}), ("exchange", {"agents": "0,1,2", "time": time})]
    for request in some(result.requests(warm_up=True), 3):
        story = inquiry.request(request.id)
        assert story.request.served == request.served
        if story.viewing and request.stall > 0:
            assert sum(stall.end - stall.start for stall in story.viewing.stalls) == pytest.approx(request.stall)
        questions.append(("request", {"id": request.id}))
    for put in some(result.table("changes").query("change == 'put'")):
        assert inquiry.holding(put.agent, put.subject, put.time)
        questions += [(route, {"agent": put.agent, "event": put.event}) for route in ("input", "root")]
    questions += [("message", {"id": message.id}) for message in some(result.table("sends"))]
    questions += [("transfer", {"id": transfer.id}) for transfer in some(result.transfers())]
    for route, query in questions:
        assert msgspec.json.encode(answer(source, route, {key: str(value) for key, value in query.items()}))


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW)])
def test_a_mixture_has_one_answer_in_which_all_is_counted_and_has_a_cause(tmp_path, seed):
    scenario, random = mixture(seed, tmp_path), Random(seed)
    result = run_with_invariants(scenario)
    assert_adds_up(result)
    assert_one_answer(scenario, result, tmp_path / "resumed", random)
    assert_has_causes(result, random)


@pytest.mark.skipif(core() != "compiled", reason="the core is not compiled; run `make compile`")
@pytest.mark.parametrize("seeds", [QUICK, pytest.param(SLOW, marks=pytest.mark.slow)], ids=["quick", "slow"])
def test_the_compiled_core_and_its_source_give_the_same_tables(tmp_path, seeds):
    folders = [tmp_path / str(seed) for seed in seeds]
    for seed, folder in zip(seeds, folders, strict=True):
        folder.mkdir()
        (folder / "mixture.toml").write_text(tomli_w.dumps(mixture(seed, folder)))
    command = [sys.executable, "-P", "-c", RUN_AS_PYTHON, *folders]
    subprocess.run(command, env=os.environ | {VARIABLE: "python"}, check=True, timeout=550)
    for folder in folders:
        assert_unbroken(run(folder / "mixture.toml", workers=0, record="all"), load(folder / "run"))
