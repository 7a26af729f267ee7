"""Two references for placements that never change: the greedy one, and a bound that none can exceed.

Placing files is the covering problem of Golrezaei et al., "FemtoCaching". With x[i, f] for "device i holds file f":

    maximise  Σ wanted[f, r] · min(1, Σ x[i, f] over the devices i of row r),  with  Σ_f x[i, f] ≤ capacity[i].

Its linear relaxation lets x be fractional. For any y from 0 to 1, min(1, s) ≤ (1 − y) + y · s, and the right side is
largest when each device takes the files that pay most. So every y gives a true bound, and the least of them is the
relaxation's optimum. The search for a good y can stop early or be inexact, and only loosen the bound.
"""

from typing import Final

import numpy as np
from scipy.sparse import csr_array

from d2demu.runs.study.comparing.coverage import Coverage
from d2demu.world.streams import Floats, Ints

_GAP: Final = 0.002
_STEPS: Final = 2000
_STEPS_PER_LOOK: Final = 20
_WORK: Final = 4e9
"""The search ends after about this many multiplications."""
_BIN_RATIO: Final = 1.1
_BISECTIONS: Final = 24


def offloading_of(problem: Coverage, placement: list[list[int]]) -> float:
    """Return the expected offloading when each agent holds these files."""
    held = np.zeros((len(problem.wanted), len(placement)))
    for device, files in enumerate(placement):
        held[files, device] = 1
    return sum(float(problem.wanted[f] @ (problem.reach @ held[f] > 0)) for f in np.flatnonzero(held.any(axis=1)))


def greedy_placement(problem: Coverage) -> list[list[int]]:
    """Return each agent's files, placed one at a time, each where it adds most."""
    rows_of = csr_array(problem.reach.T)
    unmet, room = problem.wanted.copy(), problem.capacities.copy()
    gains = np.stack([rows_of @ row for row in unmet])
    placement: list[list[int]] = [[] for _ in room]
    # A file's best gain only ever falls, so one that is out of date is looked at again when it comes to the top.
    best = gains.max(axis=1)
    while best[file := int(best.argmax())] > 0:
        open_gains = np.where(room > 0, gains[file], 0)
        device = int(open_gains.argmax())
        if open_gains[device] < best[file]:
            best[file] = open_gains[device]
            continue
        placement[device].append(file)
        room[device] -= 1
        unmet[file, rows_of.indices[rows_of.indptr[device] : rows_of.indptr[device + 1]]] = 0
        gains[file] = rows_of @ unmet[file]
    return placement


def upper_bound(problem: Coverage) -> float:
    """Return an expected offloading that no fixed placement exceeds."""
    wanted, rows_of = problem.wanted, csr_array(problem.reach.T)
    if not wanted.any():
        return 0.0
    bins = _bins(wanted)
    pooling = csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
    y = _search(problem, np.ascontiguousarray((pooling @ wanted).T), np.bincount(bins)).T.copy()
    pays = np.stack([rows_of @ (row * y[place]) for row, place in zip(wanted, bins, strict=True)], axis=1)
    conceded = sum(float(row @ (1 - y[place])) for row, place in zip(wanted, bins, strict=True))
    return min(conceded + _best_fill(pays, np.ones(len(bins), np.int64), problem.capacities), float(wanted.sum()))


def _bins(wanted: Floats) -> Ints:
    """Return a bin for each file. Files that the same users want about equally share one y, which saves most work."""
    totals = np.maximum(wanted.sum(axis=1), 1e-300)
    audience = wanted @ np.random.default_rng(0).random(wanted.shape[1]) / totals
    keys = np.column_stack((np.floor(np.log(totals) / np.log(_BIN_RATIO)), audience.round(9)))
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _best_fill(pays: Floats, sizes: Ints, capacities: Ints) -> float:
    """Return what the devices earn from their best files, if bin b has `sizes[b]` files that each pay `pays[i, b]`."""
    order = np.argsort(-pays, axis=1)
    ranked = sizes[order]
    taken = np.clip(capacities[:, None] - (np.cumsum(ranked, axis=1) - ranked), 0, ranked)
    return float((np.take_along_axis(pays, order, axis=1) * taken).sum())


def _search(problem: Coverage, wanted: Floats, sizes: Ints) -> Floats:
    """Return y by row and bin, from the preconditioned primal-dual method of Pock and Chambolle."""
    reach, rows_of, capacities = problem.reach, csr_array(problem.reach.T), problem.capacities
    members = np.diff(reach.indptr)[:, None]
    balance = float(wanted.sum(axis=1) @ members.ravel() / wanted.sum()) / 2
    stakes = rows_of @ wanted
    step = np.divide(1 / balance, stakes, out=np.zeros_like(stakes), where=stakes > 1e-100)
    x, y = np.zeros_like(stakes), np.ones_like(wanted)
    least, best = np.inf, y.copy()
    work = len(sizes) * (2 * reach.nnz + 6 * len(wanted) + 4 * _BISECTIONS * len(capacities))
    for number in range(min(_STEPS, max(3 * _STEPS_PER_LOOK, int(_WORK / work))) + 1):
        pays = rows_of @ (wanted * y)
        if not number % _STEPS_PER_LOOK:
            bound = float((wanted * (1 - y)).sum()) + _best_fill(pays / sizes, sizes, capacities)
            if bound < least:
                least, best = bound, y.copy()
            if (wanted * np.minimum(reach @ x, 1)).sum() >= (1 - _GAP) * least:
                break
        before, x = x, _fit(x + step * pays, step * sizes, sizes, capacities)
        y += (1 - reach @ (2 * x - before)) * (balance / members)
        np.clip(y, 0, 1, out=y)
    return best


def _fit(x: Floats, slope: Floats, sizes: Ints, capacities: Ints) -> Floats:
    """Return clip(x − price · slope, 0, 1), with the least price for each device at which its files fit."""
    highest = np.divide(x, slope, out=np.zeros_like(x), where=slope > 0).max(axis=1, keepdims=True)
    low, high = np.full_like(highest, -30.0), np.zeros_like(highest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        over = (np.clip(x - highest * np.exp(middle) * slope, 0, 1) @ sizes > capacities)[:, None]
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    fitted: Floats = np.clip(x - highest * np.exp(high) * slope, 0, 1)
    return fitted
