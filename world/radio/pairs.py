"""The pairs of points that lie near each other, and the refusal to list too many of them."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Final, TypeAlias, cast

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.streams import Floats, Ints, stream

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

Wrap: TypeAlias = tuple[float, float] | None
"""The width and height of an area whose opposite edges meet, or `None` for the plane."""

MAX_LINKS: Final = 100_000_000
"""The most pairs that may be within reach at one time."""
_PAIRS_AT_ONCE: Final = 1 << 16
_CANDIDATES_AT_ONCE: Final = 1 << 14
_SAMPLE: Final = 2048
_STEPS_PER_REACH: Final = 32
_MOST_REACHES: Final = 1 << 24
"""Points that are spread over more than this many times the reach have no key that fits."""


def shortest_m(offsets_m: Floats, side_m: float | tuple[float, float]) -> Floats:
    """Return offsets along axes that wrap round, each taken the shorter way."""
    return offsets_m - np.rint(offsets_m / side_m) * side_m


def distances_m(here: Floats, there: Floats, wrap_m: Wrap = None) -> Floats:
    """Return the distances between points, broadcast; the last axis holds x and y."""
    # Unlike hypot, these operations round alike on every machine.
    dx, dy = here[..., 0] - there[..., 0], here[..., 1] - there[..., 1]
    if wrap_m:
        dx, dy = shortest_m(dx, wrap_m[0]), shortest_m(dy, wrap_m[1])
    return np.asarray(np.sqrt(dx * dx + dy * dy))


def kd_tree(points: Floats, wrap_m: Wrap = None) -> "cKDTree":
    """Return a tree that is quick to build, as it serves only one query."""
    from scipy.spatial import cKDTree

    if wrap_m:
        # The remainder of a tiny negative number rounds up to the side, which the tree refuses.
        return cast("cKDTree", cKDTree(points % wrap_m % wrap_m, balanced_tree=False, boxsize=np.array(wrap_m)))
    return cKDTree(points, balanced_tree=False)


def nearby_pairs(
    positions: Floats, ids: Ints, reach_m: float, wrap_m: Wrap = None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield batches of (a, b, distance), a < b, that hold every pair of `ids` within reach, in no set order.

    `ids` ascend, and those whose position is NaN are left out. Pairs a hair beyond reach may come too: the caller's
    test of the distance decides, and not the tree's rounding.
    """
    for a, b in pairs_within(positions, ids, reach_m, wrap_m):
        yield a, b, distances_m(positions.take(a, axis=0), positions.take(b, axis=0), wrap_m)


def pairs_within(positions: Floats, ids: Ints, reach_m: float, wrap_m: Wrap = None) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs of `nearby_pairs`, without their distances."""
    points = positions.take(ids, axis=0)
    if not np.isfinite(points).all():
        present = np.isfinite(points).all(axis=1)
        points, ids = points[present], ids[present]
    if len(ids) < 2:
        return
    if (expected := _pairs_if_many(points, reach_m)) > MAX_LINKS:
        raise InputError(
            f"some {expected:,} or more pairs of the {len(ids):,} devices are within {reach_m:g} m of each other, and "
            f"the limit is {MAX_LINKS:,}. Shorten that distance, spread the devices out, or use fewer."
        )
    reach_m *= 1 + 1e-9
    x, y = points.T
    if not wrap_m and max(np.ptp(x), np.ptp(y)) < reach_m * _MOST_REACHES:
        yield from _pairs_by_strips(x, y, ids, reach_m)
        return
    pairs = kd_tree(points, wrap_m).query_pairs(reach_m, output_type="ndarray")
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        i, j = pairs[first : first + _PAIRS_AT_ONCE].T
        yield ids.take(i), ids.take(j)


def _pairs_by_strips(x: Floats, y: Floats, ids: Ints, reach_m: float) -> Iterator[tuple[Ints, Ints]]:
    """Yield what `pairs_within` does on the plane, in a third of the time that a tree takes.

    The points are sorted into strips as high as the reach, and by x within each. A point's partners then lie in two
    runs of that order: just after it in its own strip, and around its x in the next.
    """
    steps_per_m = _STEPS_PER_REACH / (reach_m * (1 + 1e-6))
    strips = ((y - y.min()) * (steps_per_m / _STEPS_PER_REACH)).astype(np.int64)
    keys = pack_id(strips, ((x - x.min()) * steps_per_m).astype(np.int64))
    order = keys.argsort()
    keys, x, y, ids = keys.take(order), x.take(order), y.take(order), ids.take(order)
    above = keys + pack_id(1, 0)
    for starts, ends in ((np.arange(1, len(keys) + 1), keys), (keys.searchsorted(above - _STEPS_PER_REACH), above)):
        counts = keys.searchsorted(ends + _STEPS_PER_REACH, side="right") - starts
        totals = counts.cumsum()
        shifts = starts + counts - totals
        cuts = np.unique(totals.searchsorted(np.arange(0, totals[-1], _CANDIDATES_AT_ONCE), side="right")).tolist()
        for first, stop in pairwise([*cuts, len(keys)]):
            own, each = slice(first, stop), counts[first:stop]
            j = shifts[own].repeat(each) + np.arange(totals[first] - counts[first], totals[stop - 1])
            dx, dy = x[own].repeat(each) - x.take(j), y[own].repeat(each) - y.take(j)
            near = np.flatnonzero(dx * dx + dy * dy <= reach_m * reach_m)
            a, b = ids[own].repeat(each).take(near), ids.take(j.take(near))
            yield np.minimum(a, b), np.maximum(a, b)


def pairs_across(here: Floats, there: Floats, reach_m: float, wrap_m: Wrap = None) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of the rows of `here` and of `there` that are within reach of each other, sorted by both.

    Points that are NaN are left out.
    """
    ours, theirs = (np.flatnonzero(np.isfinite(points).all(axis=1)) for points in (here, there))
    found = kd_tree(here[ours], wrap_m).sparse_distance_matrix(
        kd_tree(there[theirs], wrap_m), reach_m * (1 + 1e-9), output_type="ndarray"
    )
    keys = np.sort(pack_id(ours[found["i"]], theirs[found["j"]]))
    for first in range(0, len(keys), _PAIRS_AT_ONCE):
        i, j = unpack_id(keys[first : first + _PAIRS_AT_ONCE])
        near = distances_m(here.take(i, axis=0), there.take(j, axis=0), wrap_m) <= reach_m
        yield i[near], j[near]


def _pairs_if_many(points: Floats, reach_m: float) -> int:
    """Return a number on the same side of the limit as the number of pairs within reach, by the cheapest means."""
    count = len(points)
    if count * (count - 1) // 2 <= MAX_LINKS or most_pairs(points, reach_m) <= MAX_LINKS:
        return 0
    if (least := _least_pairs(points, reach_m)) > MAX_LINKS:
        return least
    sample = points[stream(0, "pair count").choice(count, min(count, _SAMPLE), replace=False)]
    degree = np.mean(kd_tree(points).query_ball_point(sample, reach_m, return_length=True)) - 1
    return round(count * float(degree) / 2)


def most_pairs(points: Floats, reach_m: float) -> float:
    """Return a quick upper bound on the number of pairs within reach, among finite points of the plane."""
    # A pair lies in two of 3 × 3 cells as wide as the reach, and 2xy ≤ x² + y².
    cells = np.floor(points / max(reach_m, 1e-3)).astype(np.int64)
    # Cells that share a bucket only raise the bound, and a fixed table suits an area of any size.
    buckets = (cells[:, 0] * 0x9E3779B1 + cells[:, 1]) & ((1 << len(points).bit_length()) - 1)
    return 4.5 * float(np.square(np.bincount(buckets)).sum())


def _least_pairs(points: Floats, reach_m: float) -> int:
    """Return a lower bound: the pairs that share a cell whose diagonal is the reach."""
    cells = np.floor(points / max(reach_m / math.sqrt(2), 1e-9))
    counts = np.unique(cells[:, 0] + 1j * cells[:, 1], return_counts=True)[1]
    return int((counts * (counts - 1) // 2).sum())
