"""A whole check: look for cheats, run the trials, and explain the first that fails.

Trials are numbered, and the lowest that fails is the one reported. So the answer does not depend on the workers.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from queue import SimpleQueue
from time import monotonic

from d2demu.agents.properties import properties_of
from d2demu.runs.check import cheats
from d2demu.runs.check.accounts import ACCOUNTS
from d2demu.runs.check.aim import fresh_search, replay_table
from d2demu.runs.check.batch import Batch, Branch, Plan, Runner, run_batch, scenario_of, with_batch_faults
from d2demu.runs.check.feedback import Feedback
from d2demu.runs.check.finding import Finding
from d2demu.runs.check.pool import TrialProcess
from d2demu.runs.check.programs import with_full_paths
from d2demu.runs.check.replay import claim, write_replay, write_run, write_violation
from d2demu.runs.check.shrinking import shrink
from d2demu.runs.check.story import seconds, tell
from d2demu.runs.check.trial import NO_STORM, Trial, Verdict, duration_us, options_of
from d2demu.runs.engine.watchdog import remembering_stuck_handlers
from d2demu.runs.errors import RunError
from d2demu.runs.launch.hosts.placement import check_workers, usable_cores
from d2demu.runs.record.progress import shown_in_notebook
from d2demu.runs.scenario import Scenario, ScenarioSource, load_scenario
from d2demu.runs.scenario.schema import CheckTable
from d2demu.runs.scenario.user_code import is_built_in, references_in, user_code
from d2demu.world.errors import InputError
from d2demu.world.units import MICROS

_WORTH_PROCESSES_S = 5.0
_WORTH_A_WARNING_S = 300.0


@remembering_stuck_handlers()
def check(
    scenario: ScenarioSource,
    trials: int = 200,
    seed: int | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    workers: int | None = 0,
    scheduler: str | None = None,
    out: str | PathLike[str] | Callable[[], Path] | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Finding:
    """Try a scenario's protocols under many seeds and faults, and return the first violation, shrunk.

    `workers=0` runs the trials in this process, and `None` picks a number. With `scheduler`, the address of a Dask
    cluster, they run there. A violation leaves its replay in `out`, which may be a function that makes the folder.
    `progress` is told the trials done and in all.

    A violation is no error: the `Finding` describes it, even if it is a protocol's exception. Raises `InputError` for
    a bad scenario or argument, and `LostProcess` if a process that runs trials dies.
    """
    if trials < 1:
        raise InputError(f"trials: expected 1 or more, but got {trials}.")
    check_workers(workers)
    if workers and scheduler is not None:
        raise InputError("a scheduler brings its own workers. Give --workers or --scheduler, not both.")
    if out is not None and not callable(out):
        claim(Path(out))
    with ExitStack() as cleanup, shown_in_notebook(progress, "trials") as shown:
        search = _Search(load_scenario(scenario, overrides, seed), trials, workers, scheduler, cleanup)
        failure = search.find(shown)
    if failure is None and (fresh := fresh_search(search.scenario, trials)):
        reason, wider, trials = fresh
        with ExitStack() as cleanup:
            search = _Search(wider, trials, workers, scheduler, cleanup)
            search.notes.append(f"{reason} So passing it proves nothing, and the check searched afresh.")
            failure = search.find(progress)
    finding = Finding(search.done, search.names, tuple(search.notes), coverage=search.feedback.coverage())
    if failure is None:
        return finding
    failing, verdict = failure
    finding = _explain(finding, failing, verdict)
    if out is None:
        return finding
    # The replay judges only what failed: in its shorter run, other properties might lack the time to come true.
    only = (verdict.name,) if verdict.name in search.names else ()
    aimed = verdict.mode in ("always", "eventually", "history")
    replay = replay_table(failing, verdict.time_us, search.scenario, trials) if aimed else None
    options = options_of(failing).model_copy(update={"properties": only, "replay": replay})
    failing = failing.model_copy(update={"check": options})
    try:
        folder = out() if callable(out) else Path(out)
        finding = replace(finding, replay=write_replay(failing, folder, verdict.name))
        finding = finding if verdict.name == NO_STORM else replace(finding, run=write_run(failing, folder))
        write_violation(finding, folder)
        return finding
    except (InputError, RunError) as error:
        return replace(finding, notes=(*finding.notes, f"The failure could not be saved: {error}"))


def _explain(finding: Finding, failing: Scenario, verdict: Verdict) -> Finding:
    finding = replace(finding, violation=verdict.name, mode=verdict.mode, detail=verdict.detail, seed=failing.seed)
    if verdict.mode == "sometimes":
        return finding
    finding = replace(finding, time=verdict.time_us / MICROS, faults=failing.faults)
    if verdict.mode == cheats.MODE:
        return finding
    trial = Trial(failing, "all")
    trial.run()
    told = tell(trial, verdict)
    return replace(finding, story=told.lines, diagram=told.diagram, steps=told.steps, agents=told.agents)


class _Search:
    def __init__(
        self, scenario: Scenario, trials: int, workers: int | None, scheduler: str | None, cleanup: ExitStack
    ) -> None:
        scenario = with_full_paths(scenario)
        sample = Trial(scenario)
        resolved = sample.engine.resolved
        chosen = options_of(scenario).properties
        self.done = 0
        self.notes = list(resolved.notes)
        self.names = (
            *dict.fromkeys(prop.name for prop in sample.properties),
            *(name for name in ACCOUNTS if chosen is None or name in chosen),
        )
        self.scenario = scenario.model_copy(update={"duration": resolved.duration_s})
        options, slotted = options_of(scenario), [cls for cls in resolved.protocols.classes if cls.needs_common_clock]
        if slotted and options.faults == CheckTable().faults:
            kinds = tuple(kind for kind in options.faults if kind != "drift")
            self.scenario = self.scenario.model_copy(update={"check": options.model_copy(update={"faults": kinds})})
            self.notes.append(f"{slotted[0].__name__} needs a common clock, so no drift was drawn.")
        self.feedback = Feedback(self.scenario, trials)
        self._agents = resolved.count
        self._unseen = [prop.name for prop in sample.properties if prop.mode == "sometimes"]
        # A built-in protocol is not at fault where a scenario gives it no occasion, such as a second community.
        users = tuple(cls for cls in resolved.protocols.classes if not is_built_in(cls))
        self._required = {
            prop.name for prop in sample.properties if chosen or any(issubclass(cls, prop.protocol) for cls in users)
        }
        self._trials = trials
        self._workers = workers
        self._hash_seeds = options_of(scenario).hash_seeds
        self._cleanup = cleanup
        self._processes: list[TrialProcess] = []
        self._cluster: Sequence[Runner] = ()
        code = user_code(references_in(resolved))
        self._code = code.live
        if scheduler is not None:
            from d2demu.runs.check.cluster import runners_at

            self._cluster = cleanup.enter_context(runners_at(scheduler, resolved, code))
        elif self._code.obstacle:
            self._workers = self._hash_seeds = 0
            self.notes.append(f"All trials ran in this process, with one PYTHONHASHSEED, since {self._code.obstacle}")
        if (
            not options_of(scenario).histories
            and (own := {cls for cls in resolved.protocols.classes if not is_built_in(cls)})
            and not any(map(properties_of, own))
        ):
            self.notes.append(
                f"No property is declared for {', '.join(sorted(cls.__name__ for cls in own))}, so only the built-in "
                "ones were judged. Declare one with @always, @eventually or @sometimes."
            )
        if scenario.outside:
            self._hash_seeds = 0
            self.notes.append("With outside programs, cheats are not looked for, and only histories see their agents.")
        if any(2 * fault.end_us > resolved.end_us for fault in scenario.faults) and any(
            prop.mode == "eventually" for prop in sample.properties
        ):
            self.notes.append("A written fault lasts into the second half, which leaves `eventually` less quiet time.")

    def find(self, progress: Callable[[float, float], None] | None) -> tuple[Scenario, Verdict] | None:
        """Return the scenario that fails, made small, and how it fails."""
        scenario = self.scenario
        elsewhere = [process.probe for process in self._start_processes(self._hash_seeds)]
        verdict, compared_us = cheats.audit(scenario, self._agents, elsewhere)
        suspect = scenario
        if verdict is None and self._trials > 1 and not scenario.outside:
            began = monotonic()
            suspect = with_batch_faults(scenario)
            if progress and (all_s := (monotonic() - began) * self._trials) > _WORTH_A_WARNING_S:
                print(
                    f"If none fails, {self._trials:,} trials take about {all_s / 60:,.0f} min on one core. "
                    "Lower --trials, or make the scenario smaller with --set.",
                    file=sys.stderr,
                    flush=True,
                )
            if suspect.faults != scenario.faults:
                verdict = cheats.audit(suspect, self._agents, elsewhere)[0]
        if verdict:
            self.done = 1
            return cheats.narrow(suspect, verdict, self._agents, elsewhere)
        if compared_us < duration_us(scenario):
            self.notes.append(f"Cheats were looked for in the first {seconds(compared_us)} s only.")
        for batch in self._batches():
            self.feedback.take(batch)
            self.done += batch.trials
            self._unseen = [name for name in self._unseen if name not in batch.witnessed]
            if progress:
                progress(self.done, self._trials)
            if batch.verdict:
                return self._confirm(batch.reached[-1].trial, batch.verdict, elsewhere)
        for name in self._unseen:
            if name in self._required:
                return scenario, Verdict(name, "sometimes", 0, "It held at no moment of any trial.")
            self.notes.append(f"{name} never held, so this scenario leaves that part of the built-in scheme untested.")
        return None

    def _confirm(self, trial: Branch, verdict: Verdict, elsewhere: Sequence[cheats.Prober]) -> tuple[Scenario, Verdict]:
        """Shrink a failure, unless a cheat that only these faults bring out is behind it."""
        failing = scenario_of(self.scenario, trial)
        if cheat := cheats.audit(failing, self._agents, elsewhere)[0]:
            return cheats.narrow(failing, cheat, self._agents, elsewhere)
        if not verdict.matches(Trial(failing).run()):
            detail = f"{verdict.name} failed in this trial, but not when it was run again. {cheats.UNREPEATABLE}"
            return failing, Verdict("unrepeatable", cheats.MODE, verdict.time_us, detail)
        return shrink(failing, verdict, self.scenario.faults, trial.style)

    def _start_processes(self, number: int) -> list[TrialProcess]:
        while len(self._processes) < number:
            self._processes.append(TrialProcess(self._code, hash_seed=len(self._processes) + 1))
            self._cleanup.callback(self._processes[-1].close)
        return self._processes[:number]

    def _batches(self) -> Iterator[Batch]:
        """Yield the batches in order, for `feedback` to take. They stop at the first that fails."""
        plans, workers, left = self.feedback.plans(), self._workers, self.feedback.batches
        if self._cluster:
            yield from self._in_parallel(self._cluster)
            return
        if workers is None:
            began = monotonic()
            yield run_batch(self.scenario, next(plans))
            left -= 1
            cores = usable_cores()
            workers = cores if cores > 1 and (monotonic() - began) * left > _WORTH_PROCESSES_S else 0
        if workers:
            yield from self._in_parallel([process.run_batch for process in self._start_processes(min(workers, left))])
        else:
            yield from (run_batch(self.scenario, plan) for plan in plans)

    def _in_parallel(self, runners: Sequence[Runner]) -> Iterator[Batch]:
        """After a batch that fails, every runner is idle again."""
        idle: SimpleQueue[Runner] = SimpleQueue()
        for runner in runners:
            idle.put(runner)

        def run(plan: Plan) -> Batch:
            runner = idle.get()
            try:
                return runner(self.scenario, plan)
            finally:
                idle.put(runner)

        threads = ThreadPoolExecutor(len(runners))
        # Not waiting lets an interrupt through. Closing the processes then ends the threads.
        self._cleanup.callback(threads.shutdown, wait=False, cancel_futures=True)
        ahead: deque[Future[Batch]] = deque()
        while True:
            plans = islice(self.feedback.plans(), 2 * len(runners) - len(ahead))
            ahead.extend(threads.submit(run, plan) for plan in plans)
            if not ahead:
                return
            batch = ahead.popleft().result()
            if batch.verdict:
                threads.shutdown(cancel_futures=True)
            yield batch
