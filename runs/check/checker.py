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
from d2demu.runs.check.batch import TRIALS_PER_SEED, Batch, Runner, run_batch, with_batch_faults
from d2demu.runs.check.finding import Finding
from d2demu.runs.check.pool import TrialProcess
from d2demu.runs.check.replay import claim, write_replay, write_run
from d2demu.runs.check.shrinking import shrink
from d2demu.runs.check.story import seconds, tell
from d2demu.runs.check.trial import NO_STORM, Trial, Verdict, duration_us, options_of, vary
from d2demu.runs.engine.watchdog import remembering_stuck_handlers
from d2demu.runs.errors import RunError
from d2demu.runs.launch.hosts.placement import check_workers, usable_cores
from d2demu.runs.scenario import Scenario, ScenarioSource, load_scenario
from d2demu.runs.scenario.user_code import is_built_in, references_in, user_code
from d2demu.world.errors import InputError
from d2demu.world.faults import Fault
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
    with ExitStack() as cleanup:
        search = _Search(load_scenario(scenario, overrides, seed), trials, workers, scheduler, cleanup)
        failure = search.find(progress)
    if failure is None and (fresh := fresh_search(search.scenario, trials)):
        reason, wider, trials = fresh
        with ExitStack() as cleanup:
            search = _Search(wider, trials, workers, scheduler, cleanup)
            search.notes.append(f"{reason} So passing it proves nothing, and the check searched afresh.")
            failure = search.find(progress)
    finding = Finding(search.done, search.names, tuple(search.notes))
    if failure is None:
        return finding
    failing, verdict = failure
    finding = _explain(finding, failing, verdict)
    if out is None:
        return finding
    # The replay judges only what failed: in its shorter run, other properties might lack the time to come true.
    only = (verdict.name,) if verdict.name in search.names else ()
    aimed = verdict.mode in ("always", "eventually")
    replay = replay_table(failing, verdict.time_us, search.scenario, trials) if aimed else None
    options = options_of(failing).model_copy(update={"properties": only, "replay": replay})
    failing = failing.model_copy(update={"check": options})
    try:
        folder = out() if callable(out) else Path(out)
        finding = replace(finding, replay=write_replay(failing, folder, verdict.name))
        return finding if verdict.name == NO_STORM else replace(finding, run=write_run(failing, folder))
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
    story, diagram = tell(trial, verdict)
    return replace(finding, story=tuple(story), diagram=tuple(diagram))


class _Search:
    def __init__(
        self, scenario: Scenario, trials: int, workers: int | None, scheduler: str | None, cleanup: ExitStack
    ) -> None:
        if scenario.outside:
            raise scenario.error(
                "outside", "a property cannot see into an outside program. Check without it: --set outside="
            )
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
        if (own := {cls for cls in resolved.protocols.classes if not is_built_in(cls)}) and not any(
            map(properties_of, own)
        ):
            self.notes.append(
                f"No property is declared for {', '.join(sorted(cls.__name__ for cls in own))}, so only the built-in "
                "ones were judged. Declare one with @always, @eventually or @sometimes."
            )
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
        if verdict is None and self._trials > 1:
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
            self.done += batch.trials
            self._unseen = [name for name in self._unseen if name not in batch.witnessed]
            if progress:
                progress(self.done, self._trials)
            if batch.verdict:
                failing = vary(scenario, [Fault.model_validate(fault) for fault in batch.faults], batch.seed)
                return self._confirm(failing, batch.verdict, elsewhere)
        for name in self._unseen:
            if name in self._required:
                return scenario, Verdict(name, "sometimes", 0, "It held at no moment of any trial.")
            self.notes.append(f"{name} never held, so this scenario leaves that part of the built-in scheme untested.")
        return None

    def _confirm(
        self, failing: Scenario, verdict: Verdict, elsewhere: Sequence[cheats.Prober]
    ) -> tuple[Scenario, Verdict]:
        """Shrink a failure, unless a cheat that only these faults bring out is behind it."""
        if cheat := cheats.audit(failing, self._agents, elsewhere)[0]:
            return cheats.narrow(failing, cheat, self._agents, elsewhere)
        if not verdict.matches(Trial(failing).run()):
            detail = f"{verdict.name} failed in this trial, but not when it was run again. {cheats.UNREPEATABLE}"
            return failing, Verdict("unrepeatable", cheats.MODE, verdict.time_us, detail)
        return shrink(failing, verdict, self.scenario.faults)

    def _start_processes(self, number: int) -> list[TrialProcess]:
        while len(self._processes) < number:
            self._processes.append(TrialProcess(self._code, hash_seed=len(self._processes) + 1))
            self._cleanup.callback(self._processes[-1].close)
        return self._processes[:number]

    def _batches(self) -> Iterator[Batch]:
        """Yield the batches in order. They stop at the first that fails, with every process idle again."""
        numbers, workers = range(-(-self._trials // TRIALS_PER_SEED)), self._workers
        if self._cluster:
            yield from self._in_parallel(numbers, self._cluster)
            return
        if workers is None:
            began = monotonic()
            yield run_batch(self.scenario, 0, self._trials)
            numbers = numbers[1:]
            cores = usable_cores()
            workers = cores if cores > 1 and (monotonic() - began) * len(numbers) > _WORTH_PROCESSES_S else 0
        if workers:
            yield from self._in_parallel(
                numbers, [process.run_batch for process in self._start_processes(min(workers, len(numbers)))]
            )
        else:
            yield from (run_batch(self.scenario, number, self._trials) for number in numbers)

    def _in_parallel(self, numbers: range, runners: Sequence[Runner]) -> Iterator[Batch]:
        idle: SimpleQueue[Runner] = SimpleQueue()
        for runner in runners:
            idle.put(runner)

        def run(number: int) -> Batch:
            runner = idle.get()
            try:
                return runner(self.scenario, number, self._trials)
            finally:
                idle.put(runner)

        threads = ThreadPoolExecutor(len(runners))
        # Not waiting lets an interrupt through. Closing the processes then ends the threads.
        self._cleanup.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = (threads.submit(run, number) for number in numbers)
        ahead: deque[Future[Batch]] = deque(islice(futures, 2 * len(runners)))
        while ahead:
            batch = ahead.popleft().result()
            if batch.verdict:
                threads.shutdown(cancel_futures=True)
                yield batch
                return
            ahead.extend(islice(futures, 1))
            yield batch
