"""Programs in other processes that play agents: `connect` is the program's side, and `listen` is the run's."""

from d2demu.runs.launch.outside.client import RunEnded, Turn, connect
from d2demu.runs.launch.outside.listening import listen

__all__ = ["RunEnded", "Turn", "connect", "listen"]
