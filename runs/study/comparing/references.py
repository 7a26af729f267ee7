"""Two references for placements that never change: the greedy one, and a bound that none can exceed.

Placing files is the covering problem of Golrezaei et al., "FemtoCaching". With x[i, f] for "device i holds file f":

    maximise  Σ wanted[f, r] · min(1, Σ x[i, f] over the devices i of row r),
    with  Σ_f room[i, f] · x[i, f] ≤ capacity[i].

A file's room is 1, or its bytes. The linear relaxation lets x be fractional, which is Shanmugam et al.'s problem for
coded files. For any y from 0 to 1, min(1, s) ≤ (1 − y) + y · s, and the right side is largest when each device takes
the files that pay most for their room. So every y gives a true bound, and the least is the relaxation's optimum.
The search for a good y can stop early or be inexact, and only loosen the bound.
"""

from functools import partial
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from d2demu.runs.study.comparing.coverage import Coverage
from d2demu.world.streams import Floats, Ints

Counts: TypeAlias = NDArray[np.int32]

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
    """Return each agent's whole files, placed one at a time, each where it adds most.

    With caches in bytes, it is the better of two tries: by what a copy adds, and by what it adds for each byte.
    """
    empty = np.zeros((len(problem.wanted), len(problem.capacities)), np.int32)
    tries = [_greedy(problem, empty, 1, per_byte) for per_byte in {False, problem.sizes is not None}]
    placements = [[np.flatnonzero(own).tolist() for own in held.T] for held in tries]
    return max(placements, key=partial(offloading_of, problem))


def coded_offloading_of(problem: Coverage, held: Counts) -> float:
    """Return the expected share served locally, if agent i holds `held[f, i]` coded pieces of file f."""
    shares = (np.minimum(problem.reach @ own / problem.pieces, 1) for own in held)
    return sum(float(wanted @ share) for wanted, share in zip(problem.wanted, shares, strict=True))


def coded_placement(problem: Coverage) -> Counts:
    """Return how many coded pieces of each file each agent holds.

    It starts from the relaxation's solution, rounded to pieces, or from the greedy whole files if that ends
    better. The room that is left is filled greedily.
    """
    whole = np.zeros((len(problem.wanted), len(problem.capacities)), np.int32)
    for device, files in enumerate(greedy_placement(problem)):
        whole[files, device] = problem.pieces
    starts = [whole]
    if problem.wanted.any():
        bins, x, _ = _relaxed(problem)
        shares = x.T[bins] * problem.pieces
        fits = np.vecdot(shares.round().T, problem.rooms()) <= problem.capacities * float(problem.pieces)
        starts.append(np.where(fits, shares.round(), shares).astype(np.int32))
    filled = [_greedy(problem, start, problem.pieces, per_byte=True) for start in starts]
    return max(filled, key=partial(coded_offloading_of, problem))


def _greedy(problem: Coverage, start: Counts, pieces: int, per_byte: bool) -> Counts:
    """Return `start` with pieces added until none that fits adds anything. Any `pieces` of them make a file."""
    rows_of, held = csr_array(problem.reach.T), start.copy()
    room = problem.capacities * float(pieces)
    for file in np.flatnonzero(held.any(axis=1)).tolist():
        room -= held[file] * problem.rooms(file)
    mean_size = 1.0 if problem.sizes is None else float(problem.sizes.mean())

    def gains_of(file: int) -> Floats:
        unmet = (
            problem.wanted[file] * (problem.reach @ held[file] < pieces) if held[file].any() else problem.wanted[file]
        )
        found: Floats = rows_of @ unmet
        return found / np.where(problem.in_bytes, problem.rooms(file), mean_size) if per_byte else found

    gains = np.stack([gains_of(file) for file in range(len(held))])
    # A file's best gain only ever falls, so one that is out of date is looked at again when it comes to the top.
    best = gains.max(axis=1)
    while best[file := int(best.argmax())] > 0:
        needs = problem.rooms(file)
        open_gains = np.where(room >= needs, gains[file], 0)
        device = int(open_gains.argmax())
        if open_gains[device] < best[file]:
            best[file] = open_gains[device]
            continue
        count = 1
        if pieces > 1:
            # Each further piece adds as much, until one of the device's rows has enough.
            rows = rows_of.indices[rows_of.indptr[device] : rows_of.indptr[device + 1]]
            lacking = pieces - (problem.reach @ held[file])[rows]
            count = int(min(lacking[lacking > 0].min(), room[device] // needs[device]))
        held[file, device] += count
        room[device] -= count * needs[device]
        gains[file] = gains_of(file)
    return held


def upper_bound(problem: Coverage) -> float:
    """Return an expected offloading that no fixed placement exceeds, of whole files or of pieces, coded or not."""
    wanted, rows_of = problem.wanted, csr_array(problem.reach.T)
    if not wanted.any():
        return 0.0
    bins, _, by_row = _relaxed(problem)
    y, rooms = by_row.T.copy(), problem.rooms()
    pays = np.stack([rows_of @ (row * y[place]) for row, place in zip(wanted, bins, strict=True)], axis=1)
    if problem.pieces == 1:
        pays[rooms > problem.capacities[:, None]] = 0
    conceded = sum(float(row @ (1 - y[place])) for row, place in zip(wanted, bins, strict=True))
    return min(conceded + _best_fill(pays, rooms, problem.capacities), float(wanted.sum()))


def _relaxed(problem: Coverage) -> tuple[Ints, Floats, Floats]:
    """Return each file's bin, a feasible x by agent and bin, and a good y by row and bin."""
    bins = _bins(problem)
    pooling = csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
    wanted, rooms = (np.ascontiguousarray((pooling @ table).T) for table in (problem.wanted, problem.rooms().T))
    return bins, *_search(problem, wanted, rooms)


def _bins(problem: Coverage) -> Ints:
    """Return a bin for each file. Files that the same users want about equally share one y, which saves most work."""
    wanted = problem.wanted
    totals = np.maximum(wanted.sum(axis=1), 1e-300)
    audience = wanted @ np.random.default_rng(0).random(wanted.shape[1]) / totals
    # What a file is worth for its room, to a cache that counts files and to one that counts bytes.
    counts_files = problem.sizes is None or np.any((problem.capacities > 0) & ~np.asarray(problem.in_bytes))
    worths = [totals] * bool(counts_files) + ([] if problem.sizes is None else [totals / problem.sizes])
    keys = np.column_stack((*(np.floor(np.log(worth) / np.log(_BIN_RATIO)) for worth in worths), audience.round(9)))
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _best_fill(pays: Floats, rooms: Floats, capacities: Ints) -> float:
    """Return the most that the devices earn, if bin b pays `pays[i, b]` for `rooms[i, b]` and may be taken in part."""
    pays = pays / rooms
    order = np.argsort(-pays, axis=1)
    ranked = np.take_along_axis(rooms, order, axis=1)
    taken = np.clip(capacities[:, None] - (np.cumsum(ranked, axis=1) - ranked), 0, ranked)
    return float((np.take_along_axis(pays, order, axis=1) * taken).sum())


def _search(problem: Coverage, wanted: Floats, rooms: Floats) -> tuple[Floats, Floats]:
    """Return x and y, from the preconditioned primal-dual method of Pock and Chambolle."""
    reach, rows_of, capacities = problem.reach, csr_array(problem.reach.T), problem.capacities
    members = np.diff(reach.indptr)[:, None]
    balance = float(wanted.sum(axis=1) @ members.ravel() / wanted.sum()) / 2
    stakes = rows_of @ wanted
    step = np.divide(1 / balance, stakes, out=np.zeros_like(stakes), where=stakes > 1e-100)
    x, y = np.zeros_like(stakes), np.ones_like(wanted)
    least, best = np.inf, y.copy()
    work = rooms.shape[1] * (2 * reach.nnz + 6 * len(wanted) + 4 * _BISECTIONS * len(capacities))
    for number in range(min(_STEPS, max(3 * _STEPS_PER_LOOK, int(_WORK / work))) + 1):
        pays = rows_of @ (wanted * y)
        if not number % _STEPS_PER_LOOK:
            bound = float((wanted * (1 - y)).sum()) + _best_fill(pays, rooms, capacities)
            if bound < least:
                least, best = bound, y.copy()
            if (wanted * np.minimum(reach @ x, 1)).sum() >= (1 - _GAP) * least:
                break
        before, x = x, _fit(x + step * pays, step * rooms, rooms, capacities)
        y += (1 - reach @ (2 * x - before)) * (balance / members)
        np.clip(y, 0, 1, out=y)
    return x, best


def _fit(x: Floats, slope: Floats, rooms: Floats, capacities: Ints) -> Floats:
    """Return clip(x − price · slope, 0, 1), with the least price for each device at which its files fit."""
    highest = np.divide(x, slope, out=np.zeros_like(x), where=slope > 0).max(axis=1, keepdims=True)
    low, high = np.full_like(highest, -30.0), np.zeros_like(highest)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        over = (np.vecdot(np.clip(x - highest * np.exp(middle) * slope, 0, 1), rooms) > capacities)[:, None]
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    fitted: Floats = np.clip(x - highest * np.exp(high) * slope, 0, 1)
    return fitted
