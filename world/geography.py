"""Where links and coverage come from: positions at each tick, or a contact trace.

Both kinds have two times. `step` must be called at `next_us`, when something may change. The ticks from `next_tick_us`
up to then change nothing but positions. Whoever reads positions in between calls `step` first, which passes them.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from d2demu.world.ids import pack_id
from d2demu.world.lookahead import Batch, Lookahead, links_by_distance
from d2demu.world.memory import require_memory
from d2demu.world.movement.positions import AgentPositions
from d2demu.world.orders import Move
from d2demu.world.radio import Coverage, Propagation, RangeLinks
from d2demu.world.radio.channel import has_fixed_rates
from d2demu.world.radio.links import touching
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.traces import Contacts
from d2demu.world.units import MICROS, NEVER

_LEAST_LINK_BYTES = 80
"""A link has an entry in a dict at each end, and its key in several arrays."""


class LinkChanges(NamedTuple):
    """What changed at one instant. A link is the key `pack_id(a, b)`, with a < b."""

    ups: list[int]
    downs: list[int]
    vanished: Sequence[int] = ()
    """Agents that a movement trace no longer has."""
    appeared: Sequence[int] = ()
    moved: bool = False
    """Whether this is a tick, at which positions are looked at anew."""
    cells: bool = False
    """Whether a device may have moved into another cell."""


class Geometry:
    """Links and cells that follow positions."""

    def __init__(
        self, movement: AgentPositions, propagation: Propagation, coverage: Coverage, is_station: Bools, tick_us: int
    ) -> None:
        self.movement = movement
        self.next_us = self.next_tick_us = 0
        self.rates_vary = not has_fixed_rates(propagation)
        """Whether a transfer's rate may change at any tick."""
        self._positions: Floats | None = None
        self._propagation = propagation
        self._links = RangeLinks(propagation, ~is_station)
        self._coverage = coverage
        self._tick_us = tick_us
        self._placed = np.ones(len(is_station), dtype=np.bool_)
        self._absent_stations: list[int] = []
        self._lookahead: Lookahead | None = None
        self._batch: Batch | None = None
        self._tick = 0
        """The last tick of the batch that has passed."""
        self._links_behind = False
        """Whether batches have changed links since `_links` was last updated."""

    @property
    def positions(self) -> Floats | None:
        """Where the agents were at the last tick that has passed, or `None` before the first."""
        if self._positions is None and self._batch:
            self._positions = self._batch.paths.positions(self._tick)
        return self._positions

    def watch(self, agents: Bools) -> None:
        """Report only the links that touch these agents."""
        self._links.watch(agents)

    def look_ahead(self, end_us: int) -> None:
        """Work out many ticks at once where that is possible. The last tick before `end_us` is never skipped."""
        if links_by_distance(self._propagation):
            self._lookahead = Lookahead(self.movement, self._links, len(self._placed), self._tick_us, end_us)

    def last_tick_us(self, before_us: int) -> int:
        """Return the last tick before a time, or `NEVER` if none is still to pass."""
        return (before_us - 1) // self._tick_us * self._tick_us if self.next_tick_us < before_us else NEVER

    def move(self, agent: int, order: Move, now_us: int) -> None:
        """Send an agent on its way. Its links follow from the next tick on."""
        if self._batch:
            self._pass(self._batch, now_us - 1)
            self._end_batch(self._batch, now_us)
        self.movement.order(agent, now_us / MICROS, (order.x, order.y), order.speed_mps)
        self.next_us = self.next_tick_us = min(self.next_tick_us, now_us + -now_us % self._tick_us)

    def step(self, now_us: int) -> LinkChanges | None:
        """Return what changes at this tick. Between two ticks, only pass the earlier ones and return `None`."""
        if (batch := self._batch) is None:
            changes = self._step_alone(now_us)
        else:
            tick = self._pass(batch, now_us)
            if now_us % self._tick_us:
                return None
            placed = batch.vanished.get(tick, ()), batch.appeared.get(tick, ())
            changes = LinkChanges(*batch.links(tick), *placed, True, tick in batch.cell_ticks)
            if tick < batch.last:
                self.next_us = batch.start_us + batch.next_due(tick) * self._tick_us
                return changes
            self._end_batch(batch, now_us)
        self.next_us = self.next_tick_us
        if self._lookahead and self.next_us != NEVER:
            self._batch, self._tick = self._lookahead.batch(now_us), 0
            self._foresee_cells()
        return changes

    def _step_alone(self, now_us: int) -> LinkChanges:
        before, positions = self._positions, self.movement.positions(now_us / MICROS)
        self._positions = positions
        self.next_tick_us = now_us + self._tick_us if self.movement.moving or self._propagation.varies else NEVER
        try:
            if self._links_behind and before is not None:
                self._links_behind = False
                self._links.update(before, now_us - self._tick_us)
            ups, downs = self._links.update(positions, now_us)
        except MemoryError:
            raise MemoryError("too many pairs of devices are within range of each other") from None
        require_memory(len(self._links.keys), _LEAST_LINK_BYTES, "links between devices in range of each other")
        was_placed, self._placed = self._placed, ~np.isnan(positions[:, 0])
        vanished, appeared = np.flatnonzero(was_placed & ~self._placed), np.flatnonzero(~was_placed & self._placed)
        return LinkChanges(ups.tolist(), downs.tolist(), vanished.tolist(), appeared.tolist(), True, True)

    def _pass(self, batch: Batch, now_us: int) -> int:
        """Pass the batch's ticks up to a time, and return the number of the last."""
        tick = (now_us - batch.start_us) // self._tick_us
        if tick > self._tick:
            self._tick, self._positions = tick, None
            self.next_tick_us = batch.start_us + (tick + 1) * self._tick_us
        return tick

    def _end_batch(self, batch: Batch, now_us: int) -> None:
        assert self._lookahead is not None
        if self._positions is None:
            self._positions = batch.paths.positions(self._tick)
        self._placed = ~np.isnan(self._positions[:, 0])
        self._links_behind |= batch.changes_links
        self._lookahead.ended(now_us, self._tick)
        self._batch = None

    def _foresee_cells(self) -> None:
        if batch := self._batch:
            batch.set_cell_changes(*self._coverage.changes_along(batch.paths, self._absent_stations))
            self.next_us = batch.start_us + batch.next_due(self._tick) * self._tick_us

    def cells(self, absent_stations: list[int]) -> Ints:
        """Return the station that covers each agent, or -1. Call it whenever a station has left or joined."""
        assert self.positions is not None
        only = self._batch.cell_devices if self._batch and self._tick else None
        if absent_stations != self._absent_stations:
            self._absent_stations, only = absent_stations, None
            self._foresee_cells()
        positions = self.positions.copy()
        positions[absent_stations] = np.nan
        return self._coverage.update(positions, only)

    def closing(self, end_us: int) -> list[int]:
        """Return the links known to end exactly when the run does. Positions are not looked at then."""
        return []


class ContactLinks:
    """Links from a contact trace, under at most one base station that covers everything."""

    positions: Floats | None = None
    rates_vary = False

    def __init__(self, contacts: Contacts, is_station: Bools) -> None:
        devices = np.flatnonzero(~is_station)
        keys = pack_id(devices[contacts.a], devices[contacts.b])
        # A change's rank is twice its time, plus 1 if the link comes up.
        ranks = np.concatenate([2 * contacts.end_us, 2 * contacts.start_us + 1])
        keys = np.concatenate([keys, keys])
        order = np.lexsort((keys, ranks))
        self._ranks, self._keys = ranks[order], keys[order]
        self._is_station = is_station
        self._done = 0
        self.next_us = self.next_tick_us = 0

    def watch(self, agents: Bools) -> None:
        """Report only the links that touch these agents."""
        kept = touching(self._keys, agents)
        self._ranks, self._keys = self._ranks[kept], self._keys[kept]

    def step(self, now_us: int) -> LinkChanges:
        """Return what changes at `next_us`."""
        # A memory view gives plain numbers, in a third of the time that NumPy takes for so few.
        ranks, keys, start = self._ranks.data, self._keys.data, self._done
        middle = bisect_right(ranks, 2 * now_us, start)
        self._done = stop = bisect_right(ranks, 2 * now_us + 1, middle)
        self.next_us = self.next_tick_us = ranks[stop] // 2 if stop < len(ranks) else NEVER
        return LinkChanges(keys[middle:stop].tolist(), keys[start:middle].tolist())

    def cells(self, absent_stations: list[int]) -> Ints:
        """Return the station that covers each agent, or -1."""
        stations = np.flatnonzero(self._is_station)
        station = stations[0] if len(stations) and not absent_stations else -1
        return np.where(self._is_station, -1, station)

    def closing(self, end_us: int) -> list[int]:
        """Return the links that end exactly when the run does."""
        return self.step(end_us).downs if self.next_us == end_us else []


Geography: TypeAlias = Geometry | ContactLinks
