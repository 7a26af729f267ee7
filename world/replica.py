"""One worker's replica of the world.

It is a function of the seed, the scenario and the orders that it is given. It knows every agent's presence, position
and station. It knows the links and transfers of the agents that it watches.

One instant is settled in a fixed order: transfers that are complete end; orders to move and leave apply; agents
leave, links change and agents join; cells change; transfers without a link break; ordered transfers start or stop;
rates follow. Only then do agents hear of any of it.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter, itemgetter
from typing import Final

import numpy as np

from d2demu.world import ids
from d2demu.world.air import Air, SharedAir
from d2demu.world.geography import Geography, Geometry, LinkChanges
from d2demu.world.ids import agent_of, link_key
from d2demu.world.orders import Airtime, Leave, Move, Order, Stop, Transfer
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.transfers import ActiveTransfer, Transfers
from d2demu.world.units import NEVER

NO_STATION = -1
_ID = attrgetter("id")


class Away:
    """Why an agent is not in the network, as bits. It is back when no reason is left. An `enum.Flag` is far slower."""

    SCHEDULED: Final = 1
    UNPLACED: Final = 2
    GONE: Final = 4
    CRASHED: Final = 8


class Changes:
    """What one instant changed. Every list is sorted; a link is the key `pack_id(a, b)`, with a < b."""

    def __init__(self) -> None:
        self.moved = False
        """Whether positions were looked at anew."""
        self.crashed: list[int] = []
        """Agents that lose their state. Those that were in the network are also in `left`."""
        self.left: list[int] = []
        self.joined: list[int] = []
        self.downs: list[int] = []
        self.ups: list[int] = []
        self.handovers: list[tuple[int, int, int]] = []
        """A device, its old station and its new one."""
        self.ended: list[ActiveTransfer] = []
        self.started: list[ActiveTransfer] = []
        self.marked: list[ActiveTransfer] = []
        """Transfers that have passed a mark. One may also have ended."""


class World:
    """The truth about presence, links, cells and transfers."""

    def __init__(
        self,
        geography: Geography,
        air: Air,
        is_station: Bools,
        presence: Iterable[Iterator[tuple[int, int, bool]]],
    ) -> None:
        count = len(is_station)
        self.geography = geography
        self.air = air
        self.shared_air: SharedAir | None = None
        """The air itself, without what wraps it, if messages load it."""
        self.every_tick = False
        """Whether `next_us` names even the ticks that change nothing but positions."""
        self.is_station = is_station
        self.present = [False] * count
        self.neighbours: list[dict[int, None]] = [{} for _ in range(count)]
        """Each agent's D2D links, in no set order. Eight take half the room in a dict that they take in a set."""
        self.station_of = [NO_STATION] * count
        self.covered: dict[int, set[int]] = {station: set() for station in np.flatnonzero(is_station).tolist()}
        self.transfers = Transfers()
        self.active = self.transfers.active
        self._ids = list(range(count))
        """One int object for each agent, shared by all its links, which saves memory and cache misses."""
        self._cells = np.full(count, NO_STATION, dtype=np.int64)
        self._away: dict[int, int] = {}
        self._dormant: defaultdict[int, set[int]] = defaultdict(set)
        """Pairs in range of each other of which one is away."""
        self._presence = heapq.merge(*presence, key=itemgetter(0))
        self._next_presence = next(self._presence, (NEVER, 0, True))

    def look_ahead(self, end_us: int, *, every_tick: bool) -> None:
        """Work out ticks in batches, in a run that ends at `end_us`.

        Unless `every_tick`, `next_us` then skips ticks, and `positions` are as old as the last call of `advance`.
        """
        self.every_tick = every_tick
        if isinstance(self.geography, Geometry):
            self.geography.look_ahead(end_us)

    def last_tick_us(self, before_us: int) -> int:
        """Return the last tick before a time, or `NEVER` if none is still to pass."""
        return self.geography.last_tick_us(before_us) if isinstance(self.geography, Geometry) else NEVER

    def next_us(self) -> int:
        """Return when the world next changes of its own accord."""
        transfers_us = min(self.transfers.next_end_us(), self.air.next_change_us())
        geography = self.geography
        every_tick = self.every_tick or (self.active and geography.rates_vary)
        return min(geography.next_tick_us if every_tick else geography.next_us, self._next_presence[0], transfers_us)

    def linked(self, a: int, b: int) -> bool:
        """Return whether a D2D or cellular link joins two agents."""
        return b in self.neighbours[a] or self.station_of[a] == b or self.station_of[b] == a

    @property
    def positions(self) -> Floats | None:
        """Where the agents were at the last tick, or `None` with a contact trace."""
        return self.geography.positions

    def advance(self, now_us: int, orders: Sequence[tuple[int, Order]]) -> Changes:
        """Settle one instant, and return what changed. `orders` take effect in it, and are sorted by their ids."""
        changes = Changes()
        changes.ended, changes.marked = self.transfers.advance(now_us)
        unsure = set(range(len(self.present))) if now_us == 0 else set()
        for order_id, order in orders:
            if type(order) is Move and isinstance(self.geography, Geometry):
                self.geography.move(agent_of(order_id), order, now_us)
            elif type(order) is Leave:
                self._mark(agent_of(order_id), Away.GONE, True, unsure)
            elif type(order) is Airtime and self.shared_air:
                self.shared_air.occupy(now_us, order)
        links = self.geography.step(now_us) if self.geography.next_tick_us <= now_us else None
        changes.moved = links is not None and links.moved
        self._follow_schedules(now_us, unsure, changes)
        if links or unsure:
            self._update_topology(links, unsure, changes)
        self._update_transfers(now_us, orders, changes)
        return changes

    def _follow_schedules(self, now_us: int, unsure: set[int], changes: Changes) -> None:
        while self._next_presence[0] <= now_us:
            _, agent, present = self._next_presence
            self._mark(agent, Away.SCHEDULED, not present, unsure)
            self._next_presence = next(self._presence, (NEVER, 0, True))

    def _mark(self, agent: int, reason: int, applies: bool, unsure: set[int]) -> None:
        reasons = self._away.pop(agent, 0)
        if reasons := reasons | reason if applies else reasons & ~reason:
            self._away[agent] = reasons
        unsure.add(agent)

    def _update_topology(self, links: LinkChanges | None, unsure: set[int], changes: Changes) -> None:
        if links:
            for agent in links.vanished:
                self._mark(agent, Away.UNPLACED, True, unsure)
            for agent in links.appeared:
                self._mark(agent, Away.UNPLACED, False, unsure)
        for agent in sorted(unsure):
            if self.present[agent] == (agent in self._away):
                (changes.left if self.present[agent] else changes.joined).append(agent)
        for agent in changes.left:
            self._leave(agent, changes.downs)
        if links:
            self._cut(links.downs, changes.downs)
        for agent in changes.joined:
            self._join(agent, changes.ups)
        if links:
            self._connect(links.ups, changes.ups)
        if changes.left or changes.joined:
            changes.downs.sort()
            changes.ups.sort()
        if self.covered:
            self._update_cells(changes, links is not None and links.cells)
        if changes.downs or changes.handovers:
            broken = [t.id for t in self.active.values() if not self.linked(t.transfer.sender, t.transfer.receiver)]
            changes.ended += map(self.active.pop, broken)

    def _leave(self, agent: int, downs: list[int]) -> None:
        self.present[agent] = False
        for other in self.neighbours[agent]:
            del self.neighbours[other][agent]
            self._dormant[agent].add(other)
            self._dormant[other].add(agent)
            downs.append(link_key(agent, other))
        self.neighbours[agent].clear()

    def _join(self, agent: int, ups: list[int]) -> None:
        self.present[agent] = True
        for other in [other for other in self._dormant.get(agent, ()) if self.present[other]]:
            self._dormant[agent].remove(other)
            self._dormant[other].remove(agent)
            self._connect([link_key(agent, other)], ups)

    def _cut(self, keys: list[int], downs: list[int]) -> None:
        neighbours, agents = self.neighbours, self._ids
        for key in keys:
            first, second = ids.unpack_id(key)
            a, b, near_a, near_b = agents[first], agents[second], neighbours[first], neighbours[second]
            if b in near_a:
                del near_a[b], near_b[a]
                downs.append(key)
            else:
                self._dormant[a].remove(b)
                self._dormant[b].remove(a)

    def _connect(self, keys: list[int], ups: list[int]) -> None:
        neighbours, present, agents = self.neighbours, self.present, self._ids
        for key in keys:
            first, second = ids.unpack_id(key)
            a, b, near_a, near_b = agents[first], agents[second], neighbours[first], neighbours[second]
            if present[first] and present[second]:
                near_a[b] = near_b[a] = None
                ups.append(key)
            else:
                self._dormant[a].add(b)
                self._dormant[b].add(a)

    def _update_cells(self, changes: Changes, moved: bool) -> None:
        if not (moved or changes.left or changes.joined):
            return
        unsure = {*changes.left, *changes.joined}
        if moved or not unsure.isdisjoint(self.covered):
            before, self._cells = self._cells, self._find_cells()
            unsure.update(np.flatnonzero(before != self._cells).tolist())
        for agent in sorted(unsure):
            old, new = self.station_of[agent], int(self._cells[agent]) if self.present[agent] else NO_STATION
            if old != new:
                self.station_of[agent] = new
                if old != NO_STATION:
                    self.covered[old].remove(agent)
                if new != NO_STATION:
                    self.covered[new].add(agent)
                changes.handovers.append((agent, old, new))

    def _find_cells(self) -> Ints:
        return self.geography.cells([station for station in self.covered if not self.present[station]])

    def _carries(self, sender: int, receiver: int) -> bool:
        return self.linked(sender, receiver)

    def _update_transfers(self, now_us: int, orders: Sequence[tuple[int, Order]], changes: Changes) -> None:
        for order_id, order in orders:
            if type(order) is Stop and order.transfer in self.active:
                changes.ended.append(self.active.pop(order.transfer))
            elif isinstance(order, Transfer):
                active = self.transfers.start(order_id, order, now_us)
                if self._carries(order.sender, order.receiver):
                    changes.started.append(active)
                else:
                    changes.ended.append(self.active.pop(order_id))
        changes.ended.sort(key=_ID)
        for active, rate_bps in self.air.new_rates(self, now_us, changes):
            self.transfers.set_rate(active, rate_bps, now_us)
