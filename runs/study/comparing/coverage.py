"""A scenario as a covering problem: whose caches each request could reach, and what it might ask for."""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np
from scipy.sparse import csr_array

from d2demu.runs.engine.demand import RequestQueue
from d2demu.runs.scenario.model_errors import blaming_models
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.demand import Replay
from d2demu.world.ids import unpack_id
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.units import MICROS, ByteBudget, to_micros

MAX_CELLS: Final = 50_000_000
"""The most sets of holders times files. The references hold about 16 bytes for each."""


class TooLarge(Exception):
    """The problem would not fit in memory."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """A request is offloaded if a device of its row holds its file."""

    reach: csr_array
    """A row for each distinct set of devices, and a column for each agent."""
    wanted: Floats
    """For each file, a share for each row: of all requests, those expected to be that row's and for that file."""
    capacities: Ints
    sizes: Ints | None = None
    """Each file's bytes, if some cache counts bytes."""
    in_bytes: Bools | bool = False
    """Which agents' capacities count bytes."""
    pieces: int = 1
    """How many pieces make a file."""

    def rooms(self, files: int | slice = slice(None)) -> Floats:
        """Return the room that files take: a row for each agent, and a column for each file unless one is named."""
        sizes = np.broadcast_to(1, len(self.wanted))[files] if self.sizes is None else self.sizes[files]
        in_bytes = np.broadcast_to(self.in_bytes, len(self.capacities))
        return np.where(in_bytes[:, None] if np.ndim(sizes) else in_bytes, sizes, 1.0)

    def weighted(self, sizes: Ints) -> "Coverage":
        """Return the same problem with bytes in place of requests."""
        wanted = self.wanted * sizes[:, None]
        wanted /= wanted.sum() or 1
        return replace(self, wanted=wanted)


@dataclass(slots=True)
class _Open:
    time_us: int
    until_us: int
    devices: set[int]


class _Survey:
    """Replays links and requests with no protocol and no transfer."""

    def __init__(self, resolved: ResolvedScenario) -> None:
        self.resolved = resolved
        self.rows: dict[tuple[int, ...], Floats] = {}
        self.open: dict[int, list[_Open]] = {}
        self.groups = [name for name, ids in resolved.groups.items() for _ in ids]
        self.selfish = np.concatenate([resolved.selfish(name) for name in resolved.groups]).tolist()
        self._logged: dict[int, Floats] = {}
        self._ties: dict[int, frozenset[int]] = {}

    def run(self) -> None:
        resolved, world = self.resolved, self.resolved.world
        requests = RequestQueue(resolved.demand.values(), np.ones(resolved.count, np.bool_), resolved.catalogue.files)
        now_us = 0
        while now_us < resolved.end_us:
            if not now_us or world.next_us() <= now_us:
                changes = world.advance(now_us, ())
                for agent in changes.left:
                    for request in self.open.pop(agent, ()):
                        self.close(agent, request)
                ends = {end for key in changes.ups for end in unpack_id(key)}
                for agent in list(self.open) if ends and resolved.network.max_hops > 1 else sorted(ends):
                    self.widen(agent, now_us)
            for _, agent, _, _ in requests.due(now_us):
                if world.present[agent] and now_us >= resolved.warm_up_us:
                    self.begin(agent, now_us)
            now_us = min(world.next_us(), requests.next_us())
        for agent, waiting in self.open.items():
            for request in waiting:
                self.close(agent, request)

    def begin(self, agent: int, now_us: int) -> None:
        scenario = self.resolved.scenario
        own_s = scenario.groups[self.groups[agent]].deadline
        deadline_us = to_micros(scenario.fetching.deadline if own_s is None else own_s)
        request = _Open(now_us, now_us + deadline_us, self.around(agent))
        if deadline_us:
            self.open.setdefault(agent, []).append(request)
        else:
            self.close(agent, request)

    def widen(self, agent: int, now_us: int) -> None:
        waiting = self.open.get(agent, [])
        while waiting and waiting[0].until_us <= now_us:
            self.close(agent, waiting.pop(0))
        if waiting:
            around = self.around(agent)
            for request in waiting:
                request.devices |= around

    def around(self, agent: int) -> set[int]:
        """Return the device itself, and those that could serve it now."""
        found, edge = {agent}, {agent}
        for _ in range(self.resolved.network.max_hops):
            edge = {b for a in edge for b in self.resolved.world.neighbours[a] if self.serves(b, a)} - found
            found |= edge
        return found

    def serves(self, holder: int, asker: int) -> bool:
        friends = not self.resolved.network.friends_only or (asker in self.ties(holder) and holder in self.ties(asker))
        return friends and not self.selfish[holder]

    def ties(self, agent: int) -> frozenset[int]:
        if agent not in self._ties:
            self._ties[agent] = frozenset(self.resolved.social.ties_of(agent))
        return self._ties[agent]

    def close(self, agent: int, request: _Open) -> None:
        source = self.resolved.demand[self.groups[agent]]
        chances = self._logged.get(agent)
        if chances is None:
            chances = source.popularity(agent, request.time_us / MICROS)
            if isinstance(source, Replay):
                self._logged[agent] = chances
        row = tuple(sorted(request.devices))
        if row not in self.rows and (len(self.rows) + 1) * len(chances) > MAX_CELLS:
            raise TooLarge
        self.rows[row] = self.rows.get(row, 0) + chances


@blaming_models()
def coverage_of(resolved: ResolvedScenario) -> Coverage:
    """Return the problem of a setting, whose world and demand it uses up. It may raise `TooLarge`."""
    survey = _Survey(resolved)
    survey.run()
    rows = list(survey.rows)
    starts = np.cumsum([0, *map(len, rows)])
    devices = np.array([device for row in rows for device in row], dtype=np.int64)
    reach = csr_array((np.ones(len(devices)), devices, starts), shape=(len(rows), resolved.count))
    wanted = np.empty((resolved.catalogue.files, len(rows)))
    for place, row in enumerate(rows):
        wanted[:, place] = survey.rows.pop(row)
    wanted /= wanted.sum() or 1
    catalogue, caches = resolved.catalogue, [resolved.scenario.groups[name].cache for name in survey.groups]
    in_bytes = np.array([isinstance(cache, ByteBudget) for cache in caches]) & ~resolved.is_station
    most = np.where(resolved.is_station, 0, np.where(in_bytes, catalogue.sizes.sum(), catalogue.files))
    capacities = np.minimum(np.array(caches, dtype=np.int64), most)
    return Coverage(reach, wanted, capacities, catalogue.sizes if in_bytes.any() else None, in_bytes, catalogue.pieces)
