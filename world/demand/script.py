"""Requests that a scenario writes out, for tests and tutorials."""

from typing import ClassVar

import numpy as np

from d2demu.world.demand.library import Catalogue, Library
from d2demu.world.demand.requests import Demand, Replay, Requests
from d2demu.world.errors import InputError
from d2demu.world.site import Crowd
from d2demu.world.units import MICROS, Count, Seconds, to_micros


class Script(Demand):
    """Exactly these requests, each a time, the id of an agent of the group, and a file."""

    needs_rate: ClassVar[bool] = False

    requests: tuple[tuple[Seconds, Count, Count], ...]

    def start(self, crowd: Crowd, library: Library, catalogue: Catalogue, request_every_s: float | None) -> Requests:
        """Return the written requests, or raise `InputError` for an unknown file or another group's agent."""
        for number, (_, agent, file) in enumerate(self.requests, 1):
            catalogue.require(file, f"request {number}")
            if agent not in crowd.ids:
                raise InputError(
                    f"request {number} names agent {agent}, but this group's ids are {crowd.ids.start} to "
                    f"{crowd.ids.stop - 1}. Ids count from 0 through all the groups."
                )
        rows = [(to_micros(time_s), agent, file) for time_s, agent, file in self.requests]
        time_us, agents, files = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        replay = Replay(time_us, agents, files, catalogue.files)
        replay.span_s = (int(time_us.max(initial=0)) + 1) / MICROS
        if request_every_s is not None:
            replay.notes = ("request_every does not apply to a script.",)
        return replay
