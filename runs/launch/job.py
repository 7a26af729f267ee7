"""What every worker of a run is told."""

import msgspec

from d2demu.runs.launch.outside.live import Live
from d2demu.runs.record.checkpoint_plan import CheckpointPlan
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario.live_code import LiveCode


class Job(msgspec.Struct, frozen=True):
    """On another host, `base`, `folder` and the path of each input file are replaced by that host's own."""

    scenario: dict[str, object]
    origin: str
    base: str
    """The folder that the scenario's relative paths start from."""
    owner: list[int]
    wire_all: bool
    level: Recording
    folder: str
    live: Live
    plan: CheckpointPlan | None
    code: LiveCode | None = None
    """For workers on this host only. No code goes to another."""
