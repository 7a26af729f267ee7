"""The formulas of Rim and Kang, "Cache Partitioning and Caching Strategies for Device-to-Device Caching Systems"."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Literal, Self, TypeAlias, get_args

import numpy as np

from d2demu.agents import Message
from d2demu.world.demand.library import Catalogue
from d2demu.world.streams import Floats, Ints

Part: TypeAlias = Literal["SC", "SS", "SN", "DC", "DS", "DN"]
PARTS: Final[tuple[Part, ...]] = get_args(Part)
"""Static or dynamic; common, self or neighbour. Of two equal parts, the earlier is a file's category."""
STATIC: Final = PARTS[:3]
_DECIMALS: Final = 15
"""Scores that differ only by the order of their sums are a tie."""


@dataclass(frozen=True, eq=False)
class Preference:
    """One term of (9): the chance that a request is for each of `files`, which are in id order."""

    files: Ints
    chances: Floats

    @classmethod
    def of(cls, chances: Mapping[int, float]) -> Self:
        """Return the preference with these chances, by file."""
        files = sorted(chances)
        return cls(np.array(files, dtype=np.int64), np.array([chances[file] for file in files], dtype=np.float64))

    @classmethod
    def zipf(cls, ranking: Sequence[int] | Ints, total: float, exponent: float, plateau: float = 0.0) -> Self:
        """Return Zipf chances for files that are given best first. However short the list, they sum to `total`."""
        files = np.asarray(ranking, dtype=np.int64)
        weights = (np.arange(1, len(files) + 1, dtype=np.float64) + plateau) ** -exponent
        order = np.argsort(files)
        return cls(files[order], total * weights[order] / weights.sum())

    @classmethod
    def sum(cls, terms: Iterable[tuple[float, "Preference"]]) -> Self:
        """Return the sum of some preferences, each with its weight."""
        weighted = [(1.0, NO_PREFERENCE), *terms]
        files, place = np.unique(np.concatenate([term.files for _, term in weighted]), return_inverse=True)
        chances = np.concatenate([weight * term.chances for weight, term in weighted])
        return cls(files, np.bincount(place, chances, len(files)).astype(np.float64))

    def at(self, files: Ints) -> Floats:
        """Return the chances of some files, with 0 for one that is not listed."""
        if not len(self.files):
            return np.zeros(len(files))
        place = np.minimum(self.files.searchsorted(files), len(self.files) - 1)
        return np.where(self.files[place] == files, self.chances[place], 0.0)

    @cached_property
    def ranking(self) -> Ints:
        """The files, best first."""
        return self.files[np.argsort(-self.chances, kind="stable")]


NO_PREFERENCE: Final = Preference.of({})


@dataclass(frozen=True)
class Taste:
    """What everyone wants (P_SC and P_DC), or what one device wants besides (P_SP and P_DP)."""

    static: Preference = NO_PREFERENCE
    dynamic: Preference = NO_PREFERENCE


@dataclass(frozen=True)
class Outlook:
    """What a planner expects until the next refill."""

    common: Taste
    personal: Mapping[int, Taste]
    """By device: those of the holders, and of the neighbours that count."""
    weights: Mapping[int, float]
    """w(n), the share of the time for which a neighbour is in the cell: (2) to (8). A holder always is: (1)."""
    devices: int
    """N, the size of the cell."""
    parts: Collection[Part] = PARTS
    """The parts that count. Over a long period those are `STATIC`: (12)."""


class CachePlan(Message):
    """What one holder is to store, best first, with two figures for each of `PARTS`."""

    __stable_id__ = "d2demu.agents.protocols.partition.formulas:Plan"
    files: tuple[int, ...]
    hit_ratio: tuple[float, ...]
    """(22)"""
    slots: tuple[int, ...]
    """The partition: how many files have each part as their largest, (23) and (24)."""


def hit_parts(outlook: Outlook, holders: Collection[int], files: Ints) -> Floats:
    """Return (17) to (20): a row for each of `PARTS`, and a column for each file. `holders` are the self."""
    rows = np.zeros((len(PARTS), len(files)))
    rows[0], rows[3] = outlook.common.static.at(files), outlook.common.dynamic.at(files)
    own = [(1.0, outlook.personal[holder]) for holder in holders if holder in outlook.personal]
    others = [(outlook.weights.get(n, 0.0), taste) for n, taste in outlook.personal.items() if n not in holders]
    for row, tastes in ((1, own), (2, others)):
        rows[row] = Preference.sum((w / outlook.devices, taste.static) for w, taste in tastes).at(files)
        rows[row + 3] = Preference.sum((w / outlook.devices, taste.dynamic) for w, taste in tastes).at(files)
    rows[[part not in outlook.parts for part in PARTS]] = 0
    return rows


def categories(parts: Floats) -> tuple[int, ...]:
    """Return (23) and (24): for each of `PARTS`, how many columns of `hit_parts` have it as their largest."""
    return tuple(np.bincount(parts.round(_DECIMALS).argmax(axis=0), minlength=len(PARTS)).tolist())


def catalogue_categories(outlook: Outlook, holder: int, files: int) -> tuple[int, ...]:
    """Return (24) as printed, which counts all `files` of the catalogue, stored or not."""
    listed = _candidates(outlook, 0)
    static_common, *others = categories(hit_parts(outlook, [holder], listed))
    return static_common + files - len(listed), *others


def plan_caches(
    outlook: Outlook, capacities: Mapping[int, int], library: Catalogue | None = None
) -> dict[int, CachePlan]:
    """Return each holder's plan: (21) for one, and (38), (44) and (45) for several that pool their space.

    Of two equal scores the lower file id wins, and a score of 0 is never stored. With a `library`, the
    capacities count its files' bytes.
    """
    room = sum(capacities.values()) if library is None else library.files
    files = _candidates(outlook, room)
    parts = hit_parts(outlook, capacities, files)
    scores = parts.sum(axis=0).round(_DECIMALS)
    best = np.argsort(-scores, kind="stable")[:room]
    best = best[scores[best] > 0]
    files, parts = files[best], parts[:, best]

    holders = sorted(capacities)
    counted = np.array([[part in outlook.parts] for part in ("SS", "DS")])
    tastes = [outlook.personal.get(holder, Taste()) for holder in holders]
    own = np.array([[taste.static.at(files), taste.dynamic.at(files)] for taste in tastes]) * counted / outlook.devices
    wishes, rooms = own.sum(axis=1), [capacities[holder] for holder in holders]
    owner = _deal(wishes, rooms) if library is None else _deal_bytes(wishes, rooms, library.sizes[files])
    plans = {}
    for place, holder in enumerate(holders):
        mine = owner == place
        held = parts[:, mine]
        # To the holder of a file, the rest of the pool are neighbours.
        held[[2, 5]] += (held[[1, 4]] - own[place][:, mine]).round(_DECIMALS)
        held[[1, 4]] = own[place][:, mine]
        plans[holder] = CachePlan(tuple(files[mine].tolist()), tuple(held.sum(axis=1).tolist()), categories(held))
    return plans


def _candidates(outlook: Outlook, room: int) -> Ints:
    """Return the files that can be among the best `room`. The static common list is long, and only its head can."""
    lists = [outlook.common.static.ranking[:room], outlook.common.dynamic.files]
    lists += [term.files for taste in outlook.personal.values() for term in (taste.static, taste.dynamic)]
    # np.unique alone goes through a hash table, which is several times slower on lists of this size.
    files = np.sort(np.concatenate(lists))
    return files[np.diff(files, prepend=-1) > 0]


def _deal(wishes: Floats, capacities: Sequence[int]) -> Ints:
    """Return the holder of each file: who wishes for it most, if it has room, and else the first with room left."""
    owner = _keenest(wishes)
    room = []
    for holder, capacity in enumerate(capacities):
        wished = np.flatnonzero(owner == holder)
        owner[wished[capacity:]] = -1
        room.append(max(0, capacity - len(wished)))
    rest = np.flatnonzero(owner < 0)
    owner[rest] = np.repeat(np.arange(len(room)), room)[: len(rest)]
    return owner


def _deal_bytes(wishes: Floats, capacities: Sequence[int], sizes: Ints) -> Ints:
    """Return the holder of each file, or -1. The best that fit the pool go as in `_deal`, and others fill gaps."""
    storable = np.flatnonzero(sizes <= max(capacities)).tolist()
    best, pooled = [], sum(capacities)
    for file in storable:
        if sizes[file] <= pooled:
            best.append(file)
            pooled -= int(sizes[file])
    owner, keenest, left = np.full(len(sizes), -1), _keenest(wishes).tolist(), list(capacities)
    wished = [(file, [keenest[file]]) for file in best if keenest[file] >= 0]
    for file, holders in (*wished, *((file, range(len(left))) for file in (*best, *storable))):
        for holder in holders:
            if owner[file] < 0 and sizes[file] <= left[holder]:
                owner[file] = holder
                left[holder] -= int(sizes[file])
    return owner


def _keenest(wishes: Floats) -> Ints:
    """Return the holder that wishes for each file most, or -1 if none wishes for it."""
    return np.where(wishes.max(axis=0) > 0, wishes.round(_DECIMALS).argmax(axis=0), -1)
