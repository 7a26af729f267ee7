"""Ten trials, which one process runs in a row.

The first runs the scenario as it is written, with the batch's own seed. The next aim a few faults at what that one
sent: all the others of the first batch, and one of each later batch. The rest react to the agents as they go, either
from the start or from a moment at which an earlier trial reached something rare.
"""

from collections.abc import Callable, Sequence
from random import Random
from typing import TypeAlias

import msgspec
from msgspec.structs import replace

from d2demu.runs.check.drawing import AIMED, FaultSampler
from d2demu.runs.check.observing import Observer
from d2demu.runs.check.reacting import Reactor
from d2demu.runs.check.schedule import Schedule
from d2demu.runs.check.trial import Trial, Verdict, duration_us, options_of, vary
from d2demu.runs.engine.engine import quiet_collector
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.faults import Fault
from d2demu.world.streams import derive

TRIALS_PER_SEED = 10


class Branch(msgspec.Struct):
    """A trial's seed and drawn faults, or those before the moment from which another trial goes its own way."""

    seed: int
    faults: list[dict[str, object]]
    from_us: int = 0
    style: int = 0
    """The seed of its `Reactor`'s style, or 0 if it had none."""


class Plan(msgspec.Struct):
    """What one batch is to do."""

    number: int
    trials: int
    branches: list[Branch] = []


class Reach(msgspec.Struct):
    """What one trial reached, and when it first did."""

    trial: Branch
    sequences: dict[int, int]
    states: dict[int, int]


class Batch(msgspec.Struct):
    """How they went, up to the first that failed."""

    trials: int = 0
    witnessed: set[str] = set()
    reached: list[Reach] = []
    handlers: dict[str, bool] = {}
    """Whether each has run."""
    verdict: Verdict | None = None
    """That of the last of `reached`."""


Runner: TypeAlias = Callable[[Scenario, Plan], Batch]
"""`run_batch`, somewhere else."""


def as_data(fault: Fault) -> dict[str, object]:
    return fault.model_dump(mode="json", exclude_none=True)


def scenario_of(scenario: Scenario, trial: Branch) -> Scenario:
    """Return the scenario that repeats a trial."""
    return vary(scenario, [*scenario.faults, *map(Fault.model_validate, trial.faults)], trial.seed)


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


@quiet_collector()
def run_batch(scenario: Scenario, plan: Plan) -> Batch:
    """Run a batch. The answer depends on the scenario and the plan alone."""
    batch, half_us, branches = Batch(), duration_us(scenario) // 2, list(plan.branches)
    scenario = vary(scenario, scenario.faults, (scenario.seed + plan.number) % (1 << 63))

    def play(trial: Trial, observer: Observer, faults: Sequence[Fault], style: int = 0) -> None:
        trial.witnessed = batch.witnessed
        verdict = trial.run(observer.follow)
        played = Branch(trial.engine.resolved.scenario.seed, list(map(as_data, faults)), style=style)
        batch.trials += 1
        batch.reached.append(Reach(played, *observer.features()))
        batch.handlers |= {name: ran or batch.handlers.get(name, False) for name, ran in observer.handlers.items()}
        # Unobserved, an exception's traceback has no frame of the observer.
        batch.verdict = verdict and (Trial(scenario_of(scenario, played)).run() or verdict)

    trial, sampler = _first_trial(scenario)
    first, plain = trial.engine.resolved, Observer(trial.engine, half_us)
    by_seed = {scenario.seed: first}
    play(trial, plain, ())
    aimed = 0 if set(AIMED).isdisjoint(options_of(scenario).faults) else 1 if plan.number else TRIALS_PER_SEED
    while batch.trials < plan.trials and not batch.verdict:
        if batch.trials <= aimed:
            faults = sampler.draw(batch.trials + plan.number % (TRIALS_PER_SEED - 1))
            trial = Trial(first.with_faults([*scenario.faults, *faults]))
            play(trial, Observer(trial.engine, 0), faults)
            continue
        random = Random(derive(scenario.seed, "react", batch.trials))
        branch = branches.pop() if branches and batch.trials % 2 else Branch(scenario.seed, [])
        if not branch.style or random.random() < 0.5:
            branch = replace(branch, style=random.getrandbits(62) + 1)
        if branch.seed not in by_seed:
            by_seed[branch.seed] = ResolvedScenario(vary(scenario, scenario.faults, branch.seed), quiet=True)
        play(*reacting_trial(by_seed[branch.seed], Schedule(scenario), branch, random, plain), branch.style)
    return batch


def reacting_trial(
    resolved: ResolvedScenario, schedule: Schedule, branch: Branch, random: Random, plain: Observer
) -> tuple[Trial, Observer, Sequence[Fault]]:
    """Return a trial, the observer that it must follow, and its drawn faults, which change until it has run."""
    reactor = Reactor(schedule, resolved.count, branch.style, random, plain)
    if branch.from_us:
        reactor.branch(list(map(Fault.model_validate, branch.faults)), branch.from_us)
    else:
        reactor.begin()
    trial = Trial(resolved.with_faults(schedule.all_faults()))
    schedule.attach(trial.engine)
    return trial, Observer(trial.engine, schedule.half_us, reactor.react, branch.from_us), schedule.faults
