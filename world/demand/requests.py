"""What every source of requests offers, and the source that replays a fixed list."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Final

import numpy as np

from d2demu.world.demand.library import Catalogue, Library
from d2demu.world.errors import InputError
from d2demu.world.parts import Part
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import NEVER
from d2demu.world.user_groups import Habits

BATCH_REQUESTS: Final = 8192
"""The usual size of a batch. Requests of one instant are never split, however many they are."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Every request before `until_us` that its source has not yet given, in time order. It may be empty."""

    until_us: int
    time_us: Ints
    agent: Ints
    file: Ints
    tag: Ints | None = None
    """Each request's origin, as an index into `Requests.tags`."""


class Requests:
    """The requests of some agents, handed out a batch at a time."""

    tags: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    span_s: float | None = None
    """For a log or a script, the length of a run that makes all of its requests."""
    habits: Habits | None = None
    """The truth about each type of user, if the model has one. Only an oracle may use it."""

    def next_batch(self) -> Batch | None:
        """Return the next requests, or `None` if there will never be more."""
        raise NotImplementedError

    def popularity(self, agent: int, time_s: float) -> Floats:
        """Return each file's chance of being what the agent asks for then; all zero if it wants nothing."""
        raise NotImplementedError

    def expected(self, duration_s: float) -> float:
        """Return roughly how many requests it will draw in a run of this length, for the run's time estimate."""
        return 0.0

    def facts(self, agent: int, time_s: float) -> Mapping[str, object]:
        """Return what the agent knows about its own demand."""
        return {}

    def common_facts(self, time_s: float) -> Mapping[str, object]:
        """Return what base stations know about the demand that these agents share."""
        return {}


class Demand(Part):
    """A group's `demand` key."""

    needs_rate: ClassVar[bool] = True
    """Whether the group makes no requests without `request_every`."""
    has_habits: ClassVar[bool] = False
    """Whether its requests have `habits`."""

    def start(self, crowd: Crowd, library: Library, catalogue: Catalogue, request_every_s: float | None) -> Requests:
        """Return the group's requests."""
        raise InputError(f"{type(self).__name__} makes no requests. Define start in it, or subclass Drawn.")


def require_files(file: Ints, files: int) -> None:
    """Raise `InputError` unless a model has chosen only files that exist."""
    if len(file) and (file.dtype.kind not in "iu" or file.min() < 0 or file.max() >= files):
        raise InputError(f"a demand model chose a file that does not exist. Choose integers from 0 to {files - 1}.")


class Replay(Requests):
    """Requests that are known in advance. Those of one instant keep the order in which they are given."""

    def __init__(self, time_us: Ints, agent: Ints, file: Ints, files: int) -> None:
        if not len(time_us) == len(agent) == len(file) or time_us.dtype.kind not in "iu" or (time_us < 0).any():
            raise InputError("Replay takes three arrays of one length. Give its times as whole microseconds from 0.")
        require_files(file, files)
        order = np.argsort(time_us, kind="stable")
        self._time_us, self._agent, self._file = time_us[order], agent[order], file[order]
        self._files = files
        self._given = 0

    def next_batch(self) -> Batch | None:
        """Return the next requests, or `None` once all have been given."""
        first, total = self._given, len(self._time_us)
        if first == total:
            return None
        latest_us = self._time_us[min(first + BATCH_REQUESTS, total) - 1]
        self._given = end = int(np.searchsorted(self._time_us, latest_us, side="right"))
        until_us = int(self._time_us[end]) if end < total else NEVER
        return Batch(until_us, self._time_us[first:end], self._agent[first:end], self._file[first:end])

    def popularity(self, agent: int, time_s: float) -> Floats:
        """Return each file's share of all the agent's requests, past and future."""
        own = self._file[self._agent == agent]
        return np.bincount(own, minlength=self._files) / max(len(own), 1)
