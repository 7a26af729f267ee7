"""Where links and coverage come from: positions at each tick, or a contact trace."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from d2demu.world.ids import pack_id
from d2demu.world.memory import require_memory
from d2demu.world.movement.positions import AgentPositions
from d2demu.world.orders import Move
from d2demu.world.radio import Coverage, Propagation, RangeLinks
from d2demu.world.radio.links import touching
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.traces import Contacts
from d2demu.world.units import MICROS, NEVER

_NO_KEYS: Ints = np.empty(0, dtype=np.int64)
_LEAST_LINK_BYTES = 80
"""A link has an entry in a dict at each end, and its key in several arrays."""


@dataclass(frozen=True, slots=True)
class LinkChanges:
    """What changed at one instant. A link is the key `pack_id(a, b)`, with a < b."""

    ups: Ints
    downs: Ints
    vanished: list[int] = field(default_factory=list)
    """Agents that a movement trace no longer has."""
    appeared: list[int] = field(default_factory=list)


class Geometry:
    """Links and cells that follow positions."""

    def __init__(
        self, movement: AgentPositions, propagation: Propagation, coverage: Coverage, is_station: Bools, tick_us: int
    ) -> None:
        self.movement = movement
        self.positions: Floats | None = None
        self.next_us = 0
        self._propagation = propagation
        self._links = RangeLinks(propagation, ~is_station)
        self._coverage = coverage
        self._tick_us = tick_us
        self._placed = np.ones(len(is_station), dtype=np.bool_)

    def watch(self, agents: Bools) -> None:
        """Report only the links that touch these agents."""
        self._links.watch(agents)

    def move(self, agent: int, order: Move, now_us: int) -> None:
        """Send an agent on its way. Its links follow from the next tick on."""
        self.movement.order(agent, now_us / MICROS, (order.x, order.y), order.speed_mps)
        self.next_us = min(self.next_us, now_us + -now_us % self._tick_us)

    def step(self, now_us: int) -> LinkChanges:
        """Return what has changed since the last step."""
        self.positions = self.movement.positions(now_us / MICROS)
        self.next_us = now_us + self._tick_us if self.movement.moving or self._propagation.varies else NEVER
        try:
            ups, downs = self._links.update(self.positions, now_us)
        except MemoryError:
            raise MemoryError("too many pairs of devices are within range of each other") from None
        require_memory(len(self._links.keys), _LEAST_LINK_BYTES, "links between devices in range of each other")
        before, self._placed = self._placed, ~np.isnan(self.positions[:, 0])
        vanished, appeared = np.flatnonzero(before & ~self._placed), np.flatnonzero(~before & self._placed)
        return LinkChanges(ups, downs, vanished.tolist(), appeared.tolist())

    def cells(self, absent_stations: list[int]) -> Ints:
        """Return the station that covers each agent, or -1."""
        assert self.positions is not None
        positions = self.positions.copy()
        positions[absent_stations] = np.nan
        return self._coverage.update(positions)

    def closing(self, end_us: int) -> Ints:
        """Return the links known to end exactly when the run does. Positions are not looked at then."""
        return _NO_KEYS


class ContactLinks:
    """Links from a contact trace, under at most one base station that covers everything."""

    positions: Floats | None = None

    def __init__(self, contacts: Contacts, is_station: Bools) -> None:
        devices = np.flatnonzero(~is_station)
        keys = pack_id(devices[contacts.a], devices[contacts.b])
        times_us = np.concatenate([contacts.end_us, contacts.start_us])
        rising = np.repeat([False, True], len(keys))
        keys = np.concatenate([keys, keys])
        order = np.lexsort((keys, times_us))
        self._times_us, self._keys, self._rising = times_us[order], keys[order], rising[order]
        self._is_station = is_station
        self._done = 0
        self.next_us = 0

    def watch(self, agents: Bools) -> None:
        """Report only the links that touch these agents."""
        kept = touching(self._keys, agents)
        self._times_us, self._keys, self._rising = self._times_us[kept], self._keys[kept], self._rising[kept]

    def step(self, now_us: int) -> LinkChanges:
        """Return what has changed since the last step."""
        span = slice(self._done, int(self._times_us.searchsorted(now_us, side="right")))
        self._done = span.stop
        self.next_us = int(self._times_us[span.stop]) if span.stop < len(self._times_us) else NEVER
        keys, rising = self._keys[span], self._rising[span]
        return LinkChanges(keys[rising], keys[~rising])

    def cells(self, absent_stations: list[int]) -> Ints:
        """Return the station that covers each agent, or -1."""
        stations = np.flatnonzero(self._is_station)
        station = stations[0] if len(stations) and not absent_stations else -1
        return np.where(self._is_station, -1, station)

    def closing(self, end_us: int) -> Ints:
        """Return the links that end exactly when the run does."""
        return self.step(end_us).downs if self.next_us == end_us else _NO_KEYS


Geography: TypeAlias = Geometry | ContactLinks
