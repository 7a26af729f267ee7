"""What a user does: describe a scenario, run it, and read the results."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from d2demu.runs.check.checker import check as check
    from d2demu.runs.check.finding import Finding as Finding
    from d2demu.runs.engine.emulation import Emulation as Emulation
    from d2demu.runs.errors import LostProcess as LostProcess
    from d2demu.runs.errors import ProtocolError as ProtocolError
    from d2demu.runs.errors import RunError as RunError
    from d2demu.runs.launch.running import resume as resume
    from d2demu.runs.launch.running import run as run
    from d2demu.runs.learning.creating import gym_env as gym_env
    from d2demu.runs.learning.creating import parallel_env as parallel_env
    from d2demu.runs.record.limits import Limits as Limits
    from d2demu.runs.record.result import Result as Result
    from d2demu.runs.record.result import load as load
    from d2demu.runs.scenario import Scenario as Scenario
    from d2demu.runs.scenario import load_scenario as load_scenario
    from d2demu.runs.study.comparing.comparison import compare as compare
    from d2demu.runs.study.reproducing import reproduce as reproduce
    from d2demu.runs.study.sweeping import sweep as sweep
    from d2demu.runs.view.inline import viewer as viewer
    from d2demu.world.errors import InputError as InputError

# Names are imported on first use, so that `d2demu --help` and the broker do not wait for Mesa and pandas.
_HOMES = {
    "Emulation": "d2demu.runs.engine.emulation",
    "Finding": "d2demu.runs.check.finding",
    "InputError": "d2demu.world.errors",
    "Limits": "d2demu.runs.record.limits",
    "LostProcess": "d2demu.runs.errors",
    "ProtocolError": "d2demu.runs.errors",
    "Result": "d2demu.runs.record.result",
    "RunError": "d2demu.runs.errors",
    "Scenario": "d2demu.runs.scenario",
    "check": "d2demu.runs.check.checker",
    "compare": "d2demu.runs.study.comparing.comparison",
    "gym_env": "d2demu.runs.learning.creating",
    "load": "d2demu.runs.record.result",
    "load_scenario": "d2demu.runs.scenario",
    "parallel_env": "d2demu.runs.learning.creating",
    "reproduce": "d2demu.runs.study.reproducing",
    "resume": "d2demu.runs.launch.running",
    "run": "d2demu.runs.launch.running",
    "sweep": "d2demu.runs.study.sweeping",
    "viewer": "d2demu.runs.view.inline",
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    class _Package(ModuleType):
        def __setattr__(self, name: str, value: object) -> None:
            # Importing the sub-package `check` would otherwise put it in the place of the function `check`.
            if not (name in _HOMES and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

    sys.modules[__name__].__class__ = _Package
