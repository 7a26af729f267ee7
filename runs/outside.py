"""A run that meets the world outside it: programs that play agents, and the wall clock.

Names are imported on first use, so that a run without outside programs does not load ZeroMQ.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from d2demu.runs.launch.outside.client import RunEnded as RunEnded
    from d2demu.runs.launch.outside.client import Turn as Turn
    from d2demu.runs.launch.outside.client import connect as connect
    from d2demu.runs.launch.outside.hosting import listen as listen

_HOMES = {
    "listen": "d2demu.runs.launch.outside.hosting",
    **dict.fromkeys(("RunEnded", "Turn", "connect"), "d2demu.runs.launch.outside.client"),
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
