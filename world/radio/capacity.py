"""A limit on what each base station sends at one time, on top of any air."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from d2demu.world.air import Air, Changed, Topology
from d2demu.world.transfers import ActiveTransfer


class SharedCells:
    """A station's transfers share its capacity equally. What a slow one cannot use goes to the others."""

    coupled = True

    def __init__(self, air: Air, capacity_bps: float) -> None:
        self.transmit, self.next_change_us = air.transmit, air.next_change_us
        self._air = air
        self._capacity_bps = capacity_bps
        self._cells: defaultdict[int, dict[int, ActiveTransfer]] = defaultdict(dict)
        self._follows = False

    def new_rates(self, world: Topology, now_us: int, changed: Changed) -> Iterable[tuple[ActiveTransfer, float]]:
        """Return the wrapped air's D2D rates, and the shares in each cell in which something has changed."""
        if world.active and not self._follows:
            # After a resume there are transfers that this has not seen start.
            self._follows = True
            for active in world.active.values():
                if world.is_station[active.transfer.sender]:
                    self._cells[active.transfer.sender][active.id] = active
        rates, stations = [], set()
        for active in changed.ended:
            if world.is_station[station := active.transfer.sender] and self._cells[station].pop(active.id, None):
                stations.add(station)
        for active, rate_bps in self._air.new_rates(world, now_us, changed):
            if not world.is_station[station := active.transfer.sender]:
                rates.append((active, rate_bps))
            elif rate_bps != active.link_bps or not active.rate:
                self._cells[station][active.id], active.link_bps = active, rate_bps
                stations.add(station)
        return rates + [entry for station in stations for entry in self._shares(station)]

    def link_rate_bps(self, world: Topology, now_us: int, sender: int, receiver: int) -> float:
        """Return the wrapped air's rate, which on a cellular link is at most the capacity."""
        rate_bps = self._air.link_rate_bps(world, now_us, sender, receiver)
        return min(rate_bps, self._capacity_bps) if world.is_station[sender] or world.is_station[receiver] else rate_bps

    def _shares(self, station: int) -> Iterator[tuple[ActiveTransfer, float]]:
        transfers = sorted(self._cells[station].values(), key=lambda active: active.link_bps)
        left_bps, share_bps = self._capacity_bps, 0.0
        for place, active in enumerate(transfers):
            share_bps = left_bps / (len(transfers) - place)
            if active.link_bps >= share_bps:
                break
            left_bps -= active.link_bps
        return ((active, min(active.link_bps, share_bps)) for active in transfers)
