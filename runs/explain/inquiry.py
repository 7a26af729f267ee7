"""Questions about a run, however little it recorded."""

import math
from os import PathLike
from pathlib import Path

from d2demu.broker.printable import printable
from d2demu.runs.explain.facts import Entry, State
from d2demu.runs.explain.holding import Holding, trace_holding
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.misses import FOR_MISSES, Misses, count_misses
from d2demu.runs.explain.opening import open_run
from d2demu.runs.explain.rerun import rerun
from d2demu.runs.explain.story import Story, tell_story
from d2demu.runs.explain.timeline import Timeline
from d2demu.runs.record import display
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.progress import Progress
from d2demu.runs.record.result import Result
from d2demu.runs.record.tables import keeps
from d2demu.world.errors import InputError


class Inquiry:
    """Answers from the run's folder, or from a repeat of the run that records what the folder lacks.

    Times are in seconds. Any question raises `InputError` if the folder is damaged, or if it needs a repeat and the run
    is incomplete, its input files have changed, or it names code that is not trusted. It raises `RunError` if the
    repeat gives another digest.
    """

    def __init__(self, result: Result, *, trust: bool = False, progress: Progress | None = None) -> None:
        self.recorded = Log(result)
        """The folder as it is."""
        self.repeats = 0
        """How often the run has been repeated."""
        self._trust = trust
        self._progress = progress
        self._logs = [self.recorded]

    def _repr_html_(self) -> str:
        questions = {
            "misses()": "Why did requests miss?",
            "request(id)": "What happened to one request?",
            "holding(agent, file)": "Why does an agent hold a file?",
            "timeline(agent)": "What did an agent do?",
            "state(agent, time)": "What did an agent hold and believe?",
        }
        return display.table(("Call", "Question"), questions.items())

    def log(self, need: Limits | None = None) -> Log:
        """Return a log that holds at least `need`; by default, everything."""
        need, result = need or Limits(), self.recorded.result
        for log in self._logs:
            if log.outline.kept is not None and log.outline.kept.covers(need):
                return log
        self._require_complete("it did not record this, and has no digest to check a repeat against")
        self._logs.append(Log(rerun(result, self.recorded.outline, need, trust=self._trust, progress=self._progress)))
        self.repeats += 1
        return self._logs[-1]

    def request(self, request_id: int) -> Story:
        """Return the story of a request, and for a miss its reason.

        Raises `InputError` if there is no such request, or the run is incomplete.
        """
        agent = self.recorded.outline.requester(request_id)
        self._require_complete("a request's story may lack its end")
        if keeps(self.recorded.result.manifest["record"], "requests"):
            self.recorded.request(request_id)  # An unknown id should not cost a whole run.
        return tell_story(self.log(Limits(agents=(agent,), everyone=("cache", "presence"))), request_id)

    def misses(self) -> Misses:
        """Return the reason for each miss of the run, the warm-up left out.

        Raises `InputError` if the run is incomplete.
        """
        self._require_complete("its misses cannot be counted")
        return count_misses(self.log(FOR_MISSES))

    def timeline(
        self, agent: int, start: float = 0.0, end: float = math.inf, limit: int | None = None
    ) -> tuple[Entry, ...]:
        """Return an agent's inputs, with what it did about each.

        `start` and `end` bound their times, and `limit` keeps only the first so many. Raises `InputError` if there is
        no such agent.
        """
        log = self._log_of(agent)
        entries = Timeline(log.timeline(agent, start, end, limit))
        entries.outline = log.outline
        return entries

    def state(self, agent: int, time: float) -> State:
        """Return an agent's cache, role and believed peers at a moment, beside the devices really in range.

        Raises `InputError` if there is no such agent.
        """
        return self._log_of(agent).state(agent, time)

    def holders(self, file: int, time: float) -> tuple[int, ...]:
        """Return the agents that hold a file, or any piece of it, at a moment.

        Raises `InputError` if there is no such file.
        """
        self.recorded.outline.check_file(file)
        return self.log(Limits(kinds=("cache",))).holders(file, time)

    def holding(self, agent: int, file: int, time: float = math.inf) -> Holding:
        """Return why an agent holds a file, or gave it up; by default, at the end of the run.

        Raises `InputError` if there is no such agent or file.
        """
        self.recorded.outline.check_agent(agent)
        self.recorded.outline.check_file(file)
        # The chain may lead through any agent and any kind of input.
        return trace_holding(self.log(), agent, file, time)

    def _log_of(self, agent: int) -> Log:
        self.recorded.outline.check_agent(agent)
        return self.log(Limits(agents=(agent,)))

    def _require_complete(self, consequence: str) -> None:
        result = self.recorded.result
        if not result.complete:
            why = printable(str(result.summary.get("error", "no reason was kept")).partition("\n")[0].rstrip("."))
            raise InputError(
                f"{result.folder} is an incomplete run ({why}), so {consequence}. Run it again to its end. "
                "With --record all, --agent works on what an incomplete run wrote."
            )


def explain(run: Result | str | PathLike[str], *, trust: bool = False, progress: Progress | None = None) -> Inquiry:
    """Return an `Inquiry` into a run, its folder, or what `check` wrote.

    `trust` allows a repeat of the run to import code that is not built in. `progress` is called during a repeat with
    the seconds done and the seconds in all. Raises `InputError` if there is no run at that path, or it is damaged.
    """
    result = run if isinstance(run, Result) else open_run(Path(run), trust=trust, progress=progress)
    return Inquiry(result, trust=trust, progress=progress)
