"""Movement replayed from a file."""

from dataclasses import replace

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Foreseeable, Mobility, Motion
from d2demu.world.movement.legs import micros
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints
from d2demu.world.traces import TraceFile, Tracks, read_movement
from d2demu.world.units import to_micros


class Trace(TraceFile, Mobility):
    """Each agent is one node of a movement trace, in the file's own coordinates."""

    def trace_span_s(self) -> float:
        """Return how long the trace lasts, or raise `InputError` if it cannot be read."""
        return read_movement(self).span_s

    def trace_labels(self) -> tuple[str, ...]:
        """Return the names of the trace's nodes, or raise `InputError` if it cannot be read."""
        return read_movement(self).labels

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if the trace and the group differ in size."""
        tracks = read_movement(self)
        if len(tracks.labels) != crowd.count:
            raise InputError(
                f"{self.file} has {len(tracks.labels)} nodes, but the group has {crowd.count}. Leave `count` out."
            )
        x, y = crowd.site.alignment.points(tracks).T
        return TraceMotion(replace(tracks, x=x, y=y))


class TraceMotion(Foreseeable):
    """Straight lines between samples. Times are compared on the clock's grid, where 0.1 + 0.2 is 0.3."""

    def __init__(self, tracks: Tracks) -> None:
        self.notes = tracks.notes
        self._transient = tracks.transient
        self._time_us = micros(tracks.time_s)
        self._points = np.stack((tracks.x, tracks.y))
        nodes = np.arange(len(tracks.labels))[:, None]
        self._first = np.searchsorted(tracks.node, nodes)
        self._last = np.searchsorted(tracks.node, nodes, side="right") - 1
        # One search finds every node's sample. It uses the rank of a time, as node × microseconds could overflow.
        self._instants_us, rank = np.unique(self._time_us, return_inverse=True)
        self._node_keys = nodes * len(self._instants_us)
        self._sample_keys = self._node_keys[tracks.node, 0] + rank

    def positions(self, time_s: float) -> Floats:
        """Return each node's place between its samples, NaN for one that is absent."""
        now_us = to_micros(time_s)
        self.static = bool(now_us > self._instants_us[-1])
        positions = np.empty((len(self._first), 2))
        self.write_paths(np.array([now_us]), positions.T[:, :, None])
        return positions

    def foresee(self, now_us: int, until_us: int) -> int:
        """Return the time of the last sample, or `until_us` once that has passed."""
        return until_us if self.static else int(self._instants_us[-1])

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Write each node's places between its samples, NaN where it is absent."""
        passed = self._instants_us.searchsorted(times_us, side="right")
        following = self._sample_keys.searchsorted(self._node_keys + passed)
        before, after = np.maximum(following - 1, self._first), np.minimum(following, self._last)
        start_us, source = self._time_us[before], self._points.take(before, axis=1)
        done = (times_us - start_us) / np.maximum(self._time_us[after] - start_us, 1)
        np.add(source, (self._points.take(after, axis=1) - source) * done, out=xy)
        if self._transient:
            xy[:, (times_us < self._time_us[self._first]) | (times_us > self._time_us[self._last])] = np.nan
