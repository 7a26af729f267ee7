"""Movement replayed from a file."""

from dataclasses import replace

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Mobility, Motion
from d2demu.world.movement.legs import micros
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats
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


class TraceMotion(Motion):
    """Straight lines between samples. Times are compared on the clock's grid, where 0.1 + 0.2 is 0.3."""

    def __init__(self, tracks: Tracks) -> None:
        self.notes = tracks.notes
        self._transient = tracks.transient
        self._time_us = micros(tracks.time_s)
        self._points = np.column_stack((tracks.x, tracks.y))
        nodes = np.arange(len(tracks.labels))
        self._first = np.searchsorted(tracks.node, nodes)
        self._last = np.searchsorted(tracks.node, nodes, side="right") - 1
        # One search finds every node's sample. It uses the rank of a time, as node × microseconds could overflow.
        self._instants_us, rank = np.unique(self._time_us, return_inverse=True)
        self._node_keys = nodes * len(self._instants_us)
        self._sample_keys = self._node_keys[tracks.node] + rank

    def positions(self, time_s: float) -> Floats:
        """Return each node's place between its samples, NaN for one that is absent."""
        now_us = to_micros(time_s)
        passed = np.searchsorted(self._instants_us, now_us, side="right")
        following = np.searchsorted(self._sample_keys, self._node_keys + passed)
        before, after = np.maximum(following - 1, self._first), np.minimum(following, self._last)
        done = (now_us - self._time_us[before]) / np.maximum(self._time_us[after] - self._time_us[before], 1)
        positions: Floats = self._points[before] + (self._points[after] - self._points[before]) * done[:, None]
        if self._transient:
            positions[(now_us < self._time_us[self._first]) | (now_us > self._time_us[self._last])] = np.nan
        self.static = bool(now_us > self._instants_us[-1])
        return positions
