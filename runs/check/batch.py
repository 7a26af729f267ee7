"""The trials of one seed. The first runs the scenario as it is written, and the rest add drawn faults to it."""

from collections.abc import Callable
from typing import TypeAlias

import msgspec

from d2demu.runs.check.drawing import FaultSampler
from d2demu.runs.check.trial import Trial, Verdict, vary
from d2demu.runs.scenario import Scenario
from d2demu.world.faults import Fault

TRIALS_PER_SEED = 10


class Batch(msgspec.Struct):
    """How they went, up to the first that failed."""

    seed: int
    trials: int = 0
    witnessed: set[str] = set()
    verdict: Verdict | None = None
    faults: list[dict[str, object]] = []
    """Those of the trial that failed."""


Runner: TypeAlias = Callable[[Scenario, int, int], Batch]
"""`run_batch`, somewhere else."""


def as_data(fault: Fault) -> dict[str, object]:
    return fault.model_dump(mode="json", exclude_none=True)


def _first_trial(scenario: Scenario) -> tuple[Trial, FaultSampler]:
    trial = Trial(scenario)
    sampler = FaultSampler(scenario, trial.engine.resolved.count)
    trial.watch(sampler.see)
    return trial, sampler


def with_batch_faults(scenario: Scenario) -> Scenario:
    """Return the scenario with the faults of its whole first batch at once, to reach the code that handles trouble."""
    trial, sampler = _first_trial(scenario)
    trial.run()
    return vary(scenario, [*scenario.faults, *(f for place in range(1, TRIALS_PER_SEED) for f in sampler.draw(place))])


def run_batch(scenario: Scenario, number: int, trials: int) -> Batch:
    """Run batch `number` of a check that has `trials` in all."""
    batch = Batch((scenario.seed + number) % (1 << 63))
    current = scenario = vary(scenario, scenario.faults, batch.seed)
    trial, sampler = _first_trial(scenario)
    for place in range(min(TRIALS_PER_SEED, trials - number * TRIALS_PER_SEED)):
        if place:
            current = vary(scenario, [*scenario.faults, *sampler.draw(place)])
            trial = Trial(current)
        trial.witnessed = batch.witnessed
        batch.trials += 1
        if verdict := trial.run():
            batch.verdict, batch.faults = verdict, list(map(as_data, current.faults))
            break
    return batch
