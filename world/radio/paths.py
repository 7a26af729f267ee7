"""Everyone's positions over many ticks, and the box around each agent's, which bounds its distances to others."""

import numpy as np

from d2demu.world.radio.pairs import Wrap, shortest_m
from d2demu.world.streams import Bools, Floats, Ints


class Paths:
    """`xy` is indexed by x or y, agent and tick. It is NaN where an agent is absent."""

    def __init__(self, xy: Floats, wrap_m: Wrap) -> None:
        self.xy, self.wrap_m = xy, wrap_m
        self.ticks: int = xy.shape[2]
        starts = np.arange(0, xy.size, self.ticks)
        low, high = (extreme.reduceat(xy.ravel(), starts).reshape(2, -1) for extreme in (np.fmin, np.fmax))
        self.absent: Bools = np.zeros(xy.shape[1], dtype=np.bool_)
        """Who is absent at some tick. The box of such an agent holds its other positions, or is NaN."""
        self.absent[np.flatnonzero(np.isnan(xy[0])) // self.ticks] = True
        self._centres: Floats = (low + high) / 2
        # The boxes are a hair too large, so that no rounding carries a distance beyond its bounds.
        self._half_sides_m: Floats = (high - low) / 2 + 1e-12 * (abs(low) + abs(high) + sum(wrap_m or ()))
        self.centres: Floats = self._centres.T.copy()
        """One row of x and y for each agent."""

    def positions(self, tick: int) -> Floats:
        """Return a new array with one row of x and y for each agent."""
        return np.stack((self.xy[0, :, tick], self.xy[1, :, tick]), axis=1)

    def widest_m(self, agents: Ints) -> float:
        """Return the longest diagonal of these agents' boxes."""
        x, y = self._half_sides_m.take(agents, axis=1)
        return 2 * float(np.sqrt(np.fmax.reduce(x * x + y * y, initial=0.0)))

    def bounds_m(self, a: Ints, b: Ints) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on each pair's distances, broadcast. An absence makes the upper infinite."""
        apart_m = abs(self._offsets_m(self._centres, a, b))
        play_m = self._half_sides_m.take(a, axis=1) + self._half_sides_m.take(b, axis=1)
        least_m, most_m = _lengths_m(np.maximum(apart_m - play_m, 0.0)), _lengths_m(apart_m + play_m)
        if self.absent.any():
            most_m[self.absent[a] | self.absent[b]] = np.inf
        return least_m, most_m

    def distances_m(self, a: Ints, b: Ints) -> Floats:
        """Return each pair's distance at each tick, rounded exactly as `pairs.distances_m` rounds it."""
        return _lengths_m(self._offsets_m(self.xy, a, b))

    def _offsets_m(self, points: Floats, a: Ints, b: Ints) -> Floats:
        offsets_m = points.take(a, axis=1) - points.take(b, axis=1)
        for axis, side_m in enumerate(self.wrap_m or ()):
            offsets_m[axis] = shortest_m(offsets_m[axis], side_m)
        return offsets_m


def _lengths_m(offsets_m: Floats) -> Floats:
    """Return the lengths of offsets whose first axis holds x and y. It overwrites them."""
    offsets_m *= offsets_m
    lengths_m: Floats = offsets_m[0]
    lengths_m += offsets_m[1]
    return np.sqrt(lengths_m, out=lengths_m)
