"""Which base station covers each device."""

from typing import Final

import numpy as np

from d2demu.world.radio.pairs import Wrap, distances_m, kd_tree
from d2demu.world.radio.paths import Paths
from d2demu.world.streams import Floats, Ints

_FEW_STATIONS: Final = 64
"""Scanning 24 stations for 100,000 devices took 9 ms, and the tree took 31 ms."""
_FEW_DISTANCES: Final = 2048
"""So few are quicker to work out in one array than station by station."""
_MOST_DISTANCES: Final = 1 << 20


class Coverage:
    """Gives each device the nearest station that has it in range; of equally near ones, the lowest id.

    A device keeps its station while that is in range, until another is nearer by `hysteresis_m` or more.
    """

    def __init__(self, stations: Ints, ranges_m: Floats, hysteresis_m: float = 0.0, wrap_m: Wrap = None) -> None:
        order = np.argsort(stations)
        self._stations: Ints = np.asarray(stations, dtype=np.int64)[order]
        self._ranges_m: Floats = np.asarray(ranges_m, dtype=np.float64)[order]
        self._hysteresis_m = hysteresis_m
        self._wrap_m = wrap_m
        self._serving: Ints | None = None

    def update(self, positions: Floats, only: Ints | None = None) -> Ints:
        """Return each agent's station, or -1 if it has none, is absent, or is a station itself.

        If `only` lists some devices, all the others are known to have the station that they had.
        """
        if not len(self._stations):
            return np.full(len(positions), -1, dtype=np.int64)
        sites = positions[self._stations]
        nearest = _nearest_by_scan if len(sites) <= _FEW_STATIONS else _nearest_by_tree
        if only is None or self._serving is None:
            serving = nearest(positions, sites, self._ranges_m, self._wrap_m)
        else:
            serving = self._serving.copy()
            serving[only] = nearest(positions.take(only, axis=0), sites, self._ranges_m, self._wrap_m)
        serving[self._stations] = -1
        if self._hysteresis_m > 0 and self._serving is not None:
            leaving = np.flatnonzero((self._serving >= 0) & (serving >= 0) & (serving != self._serving))
            old = self._serving[leaving]
            old_m = distances_m(positions[leaving], sites[old], self._wrap_m)
            new_m = distances_m(positions[leaving], sites[serving[leaving]], self._wrap_m)
            stays = (old_m <= self._ranges_m[old]) & (old_m < new_m + self._hysteresis_m)
            serving[leaving[stays]] = old[stays]
        self._serving = serving
        return np.where(serving >= 0, self._stations[serving], -1)

    def changes_along(self, paths: Paths, absent_stations: list[int]) -> tuple[Ints, Ints]:
        """Return the ticks of `paths` at which `update` may answer otherwise than before, and for which devices.

        Where finding them would take too much memory, it returns all.
        """
        present = np.isin(self._stations, absent_stations, invert=True)
        stations, ranges_m = self._stations[present], self._ranges_m[present, None]
        if not len(stations):
            return stations, stations
        devices = np.delete(np.arange(len(paths.centres)), self._stations)
        if len(stations) * len(devices) > _MOST_DISTANCES:
            return np.arange(paths.ticks), devices
        least_m, most_m = paths.bounds_m(devices[None, :], stations[:, None])
        always = (most_m <= ranges_m) & (most_m < np.inf)
        rival_m = np.where(always, most_m, np.inf).min(axis=0) + self._hysteresis_m
        possible = (least_m <= ranges_m) & (least_m <= rival_m)
        unsure = (possible & ~always).any(axis=0) | (possible.sum(axis=0) > 1)
        # The rows of one unsure device and all the stations that may serve it lie together, in order of station.
        device, station = np.nonzero(possible.T[unsure])
        if len(device) * paths.ticks > _MOST_DISTANCES:
            return np.arange(paths.ticks), devices[unsure]
        apart_m = paths.distances_m(devices[unsure][device], stations[station])
        apart_m[~(apart_m <= ranges_m[station])] = np.inf
        nearest_m = np.minimum.reduceat(apart_m, np.flatnonzero(np.diff(device, prepend=-1)))[device]
        # A device's station is a nearest one, or one that it keeps. While those stay the same, so does the answer.
        states = np.stack(((apart_m == nearest_m) & (apart_m < np.inf), apart_m < nearest_m + self._hysteresis_m))
        return np.flatnonzero((states[:, :, 1:] != states[:, :, :-1]).any(axis=(0, 1))) + 1, devices[unsure]


def _nearest_by_scan(points: Floats, sites: Floats, ranges_m: Floats, wrap_m: Wrap = None) -> Ints:
    """Return for each point the first of the nearest sites in range, or -1."""
    if len(points) * len(sites) <= _FEW_DISTANCES:
        apart_m = distances_m(points[:, None], sites, wrap_m)
        apart_m[~(apart_m <= ranges_m)] = np.inf
        return np.where(apart_m.min(axis=1) < np.inf, apart_m.argmin(axis=1), -1)
    best = np.full(len(points), -1, dtype=np.int64)
    best_m = np.full(len(points), np.inf)
    for index, (site, range_m) in enumerate(zip(sites, ranges_m, strict=True)):
        distance_m = distances_m(points, site, wrap_m)
        better = (distance_m <= range_m) & (distance_m < best_m)
        best[better] = index
        np.copyto(best_m, distance_m, where=better)
    return best


def _nearest_by_tree(points: Floats, sites: Floats, ranges_m: Floats, wrap_m: Wrap = None) -> Ints:
    """Return what `_nearest_by_scan` does, but scan only for ties and where a further site may reach."""
    best = np.full(len(points), -1, dtype=np.int64)
    live = np.flatnonzero(np.isfinite(sites).all(axis=1))
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(live) < 2:
        return _nearest_by_scan(points, sites, ranges_m, wrap_m)
    two_m, two = map(np.asarray, kd_tree(sites[live], wrap_m).query(points[rows], k=2))
    first = live[two[:, 0]]
    in_range = distances_m(points[rows], sites[first], wrap_m) <= ranges_m[first]
    best[rows[in_range]] = first[in_range]
    second_m = two_m[:, 1] * (1 - 1e-9)
    unsure = rows[second_m <= np.where(in_range, two_m[:, 0], ranges_m.max())]
    if len(unsure):
        best[unsure] = _nearest_by_scan(points[unsure], sites, ranges_m, wrap_m)
    return best
