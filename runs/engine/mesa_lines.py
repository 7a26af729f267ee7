"""What differs between the supported lines of Mesa: its clock, and the seeds that `batch_run` gives.

Mesa 3.3 counts steps, and 3.4 also adds 1 to `time` in each. In 3.5, `time` moves from one scheduled event to the next,
and a step is an event that recurs at whole times. Here `time` is virtual seconds on all of them.
"""

import inspect
import sys
import traceback
from collections.abc import Callable

import mesa

from d2demu.runs.scenario import Scenario, load_scenario
from d2demu.world.streams import derive

_SCHEDULES = hasattr(mesa.Model, "schedule_event")
_SEEDS_REPLICATIONS = "rng" in inspect.signature(mesa.batch_run).parameters


class Clock:
    """Takes over a model's `steps` and `time`. It calls `reach` with each time before anything is done at that time."""

    def __init__(self, model: mesa.Model, reach: Callable[[float], None]) -> None:
        self._model, self._reach = model, reach
        model.step = self._step
        if _SCHEDULES:
            model._event_list.clear()  # It holds only the first of Mesa's own steps.
            model.observe("time", "changed", self._follow)

    def move_to(self, time_s: float) -> None:
        """Move the model on to a time, and fire the events that are due by then."""
        if _SCHEDULES:
            mesa.Model.run_until(self._model, time_s)
        else:
            self._model.time = time_s
            self._reach(time_s)

    def _step(self) -> None:
        self._model.steps += 1
        type(self._model).step(self._model)

    def _follow(self, _signal: object) -> None:
        self._reach(self._model.time)


def replicated(scenario: Scenario, *, seeded: bool) -> Scenario:
    """Return the scenario with a seed of its own, if this is a later replication of `mesa.batch_run`.

    With `iterations`, Mesa gives each replication the same arguments, so only its own frame tells them apart.
    """
    if seeded and _SEEDS_REPLICATIONS:
        return scenario
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__") == "mesa.batchrunner":
            replication = frame.f_locals["iteration"]
            seed = derive(scenario.seed, "replication", replication) % 10**14
            return load_scenario(scenario, seed=seed) if replication else scenario
    return scenario
