"""The Wi-Fi channel: D2D transfers and messages share one 802.11 medium. Cellular links stay ideal."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Final

import numpy as np
from pydantic import Field

from d2demu.world.air import D2D, Changed, Fate, SharedAir, Topology, Transmission
from d2demu.world.errors import InputError
from d2demu.world.ids import link_key
from d2demu.world.orders import Airtime
from d2demu.world.radio import dcf
from d2demu.world.radio.access import Access, airtime_us
from d2demu.world.radio.channel import Basics, Channel, IdealAir, Propagation
from d2demu.world.radio.contention import Share
from d2demu.world.radio.flows import Flows
from d2demu.world.radio.load import FULL, STEP_US, MessageLoad
from d2demu.world.radio.sensing import GraphSensing, PlaneSensing, Sensing, WrappedSensing
from d2demu.world.streams import Floats
from d2demu.world.transfers import ActiveTransfer
from d2demu.world.units import MICROS, NEVER, BitsPerSecond, Metres, Seconds, to_micros

SENSE_PER_RANGE: Final = 2.06
"""At 16 dBm a preamble is sensed out to 51.5 m, and the default range is 25 m."""


class Wifi(Channel):
    """Devices within the range are linked, and share one 802.11 channel with all the devices that they sense."""

    phy_rate: Annotated[BitsPerSecond, Field(ge=1e5)] = 24e6
    sense_range: Annotated[Metres, Field(gt=0)] | None = None
    setup: Seconds = 0.0

    @property
    def needs_positions(self) -> bool:
        """False, since the contact graph can say who senses whom."""
        return False

    @property
    def coupled(self) -> bool:
        """True, since transfers share the medium."""
        return True

    @property
    def least_timeout_s(self) -> float:
        """The time of four full frames. In a busy room, a fetch that waited for only two lost a twelfth of its hits."""
        return 4 * dcf.exchange_us(dcf.PAYLOAD_BYTES, self.phy_rate) / MICROS

    def nominal_rate_bps(self, rate_bps: float) -> float:
        """Return the goodput of a transfer on an idle medium, whatever `radio.rate` is."""
        return dcf.lone_goodput_bps(self.phy_rate)

    def start(self, seed: int, basics: Basics) -> Propagation:
        """Return links within the range, or raise `InputError` if those reach beyond the sense range."""
        propagation = Propagation(basics)
        if self.sense_range is not None and self.sense_range < propagation.reach_m:
            raise InputError(
                f"sense_range is {self.sense_range:g} m, but links reach {propagation.reach_m:g} m, and a device "
                "senses all that it can receive. Raise sense_range, or leave it out."
            )
        if propagation.reach_m > basics.usual_range_m:
            sense_m = self.sense_range or max(SENSE_PER_RANGE * basics.usual_range_m, propagation.reach_m)
            propagation.notes.append(
                f"Some links reach {propagation.reach_m:g} m and most {basics.usual_range_m:g} m, but all devices "
                f"have one sense range, {sense_m:g} m. Set sense_range to suit the devices that matter."
            )
        return propagation

    def air(self, seed: int, propagation: Propagation, latency_us: int, loss: float) -> "WifiAir":
        """Return the shared medium of one run."""
        return WifiAir(self, seed, propagation, latency_us, loss)


class WifiAir(SharedAir):
    """A transfer gets its share among the transfers, of the time that messages leave."""

    coupled = True

    def __init__(self, channel: Wifi, seed: int, propagation: Propagation, latency_us: int, loss: float) -> None:
        self.uses: list[tuple[int, int, int]] = []
        self._channel, self._seed, self._propagation, self._latency_us = channel, seed, propagation, latency_us
        self._ideal, self._loses = IdealAir(seed, propagation, latency_us, loss), loss > 0
        self._setup_us = to_micros(channel.setup)
        self._ready_us: dict[int, int] = {}
        """When each link that has had a transfer is set up."""
        self._waiting: dict[int, int] = {}
        """When each transfer that waits for its link may begin. Few do, so the earliest is searched for."""
        self._crowds_us = NEVER
        self._begun = False

    def _begin(self, world: Topology) -> None:
        """Make the parts that need the world. It settles its first instant before any agent runs."""
        basics, reach_m = self._propagation.basics, self._propagation.reach_m
        range_m = max(basics.usual_range_m, 1e-3)
        sense_m = self._channel.sense_range or max(SENSE_PER_RANGE * range_m, reach_m)
        self._sensing: Sensing
        if world.positions is None:
            self._sensing = GraphSensing(world, max(1, round(sense_m / range_m)))
        elif basics.wrap_m:
            self._sensing = WrappedSensing(world, sense_m, reach_m, basics.wrap_m)
        else:
            self._sensing = PlaneSensing(world, sense_m, reach_m)
        self._flows = Flows(self._sensing, self._channel.phy_rate)
        self._load = MessageLoad(self._sensing)
        beacon_us = to_micros(basics.beacon_every_s) if basics.beacon_every_s else None
        parts = self._sensing, self._flows, self._load
        self._access = Access(self._seed, *parts, self._channel.phy_rate, self._latency_us, beacon_us, self.uses)
        self._begun = True

    def transmit(self, world: Topology, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the fates of `Access.send`. Of the copies that would arrive, some are "lost" by chance."""
        message_id, channel, _, size, kind = transmission
        if channel != D2D:
            return self._ideal.transmit(world, now_us, transmission)
        fates = self._access.send(now_us, transmission)
        arrival_us, _, heard = fates[-1]
        if not self._loses or isinstance(arrival_us, str):
            return fates
        by_chance = self._ideal.transmit(world, arrival_us - self._latency_us, (message_id, D2D, heard, size, kind))
        return (*fates[:-1], *by_chance)

    def occupy(self, now_us: int, order: Airtime) -> None:
        """Count messages towards the load."""
        self._load.advance(now_us - 1)  # So that changes do not pile up while nobody reads the load.
        self._load.add(now_us, order.uses)

    def new_rates(self, world: Topology, now_us: int, changed: Changed) -> Iterable[tuple[ActiveTransfer, float]]:
        """Return the rates of the transfers that have started, and of those near a change."""
        if not self._begun:
            self._begin(world)
        quiet = not (changed.started or changed.ended or changed.moved or changed.ups or changed.downs)
        if quiet and now_us < self.next_change_us():
            return ()
        flows = self._flows
        for active in changed.ended:
            self._waiting.pop(active.id, None)
            if active.id in flows.transfers:
                flows.remove(active.id)
        if moved := self._sensing.follow(changed):
            flows.move(moved)
        for key in changed.downs if self._ready_us else ():
            self._ready_us.pop(key, None)
        rates = [(active, self._start(world, now_us, active)) for active in changed.started]
        for key in [key for key, ready_us in self._waiting.items() if ready_us <= now_us]:
            del self._waiting[key]
            flows.add(key, world.active[key].transfer)
        settled = flows.settle(crowds=changed.moved or now_us >= self._crowds_us)
        if not flows.stale:
            self._crowds_us = NEVER
        elif self._crowds_us == NEVER:
            self._crowds_us = now_us + STEP_US
        every = self._load.next_us <= now_us or changed.moved
        self._load.advance(now_us)
        keys = flows.transfers if every else settled
        rates = [entry for entry in rates if entry[0].id not in flows.transfers]
        return rates + [(world.active[key], self._rate_bps(now_us, key)) for key in keys]

    def _start(self, world: Topology, now_us: int, active: ActiveTransfer) -> float:
        """Return the rate of a cellular transfer. A D2D transfer waits until its link is set up, if need be."""
        sender, receiver = active.transfer.sender, active.transfer.receiver
        if world.is_station[sender] or world.is_station[receiver]:
            return self._propagation.basics.cellular_rate_bps
        link = link_key(sender, receiver)
        self._waiting[active.id] = self._ready_us.setdefault(link, now_us + self._setup_us) if self._setup_us else 0
        return 0.0

    def _rate_bps(self, now_us: int, key: int) -> float:
        transfer, sensed = self._flows.transfers[key], self._load.sensed(now_us)
        end = max(transfer.sender, transfer.receiver, key=sensed.__getitem__)
        left = 1 - sensed[end] / FULL
        if left < 0.5:
            # However much the others offer, the transfer's sender wins the medium as often as each of them.
            left = max(left, 1 / (1 + int(np.count_nonzero(self._load.by_device[self._sensing.sensed(end)]))))
        return self._flows.shares[key].goodput_bps * left

    def next_change_us(self) -> int:
        """Return when a link is set up, the load under a transfer changes, or a crowd's shares are due."""
        load_us = self._load.next_us if self._begun and self._flows.transfers else NEVER
        return min(load_us, self._crowds_us, *self._waiting.values())

    def link_rate_bps(self, world: Topology, now_us: int, sender: int, receiver: int) -> float:
        """Return the cellular rate, or the goodput of a D2D transfer on an idle medium."""
        if world.is_station[sender] or world.is_station[receiver]:
            return self._propagation.basics.cellular_rate_bps
        return dcf.lone_goodput_bps(self._channel.phy_rate)

    def message_us(self, size: int, broadcast: bool) -> int:
        """Return the airtime of a message's frames, with their headers, gaps and acknowledgements."""
        return airtime_us(size, self._channel.phy_rate, broadcast)

    def busy(self, now_us: int) -> Floats:
        """Return the share of the time for which each device senses a frame."""
        airtime, agents = self._sensing.sums(), range(len(self._load.by_device))
        for key, share in self._flows.shares.items():
            airtime.add({self._flows.transfers[key].sender: round(share.airtime * FULL)})
        sums = airtime.totals(), self._load.sensed(now_us)
        transfers, messages = np.minimum([[totals[agent] / FULL for agent in agents] for totals in sums], 1)
        busy: Floats = messages + (1 - messages) * transfers
        return busy

    def snapshot(self) -> tuple[Sequence[dict[int, Any]], Any]:
        """Return the senders' queues, and the shares, loads and links that are set up."""
        flows, load = self._flows, self._load
        loads = {agent: int(load.by_device[agent]) for agent in np.flatnonzero(load.by_device).tolist()}
        changes = {time_us: dict(change) for time_us, change in load.changes.items()}
        shares = {key: tuple(share) for key, share in flows.shares.items()}
        common = shares, sorted(flows.stale), loads, changes, self._ready_us, self._waiting, self._crowds_us
        return self._access.by_sender(), common

    def restore(self, world: Topology, by_agent: Sequence[Any], common: Any) -> None:
        """Take on what `snapshot` returned."""
        shares, stale, loads, changes, self._ready_us, self._waiting, self._crowds_us = common
        transfers = {key: active.transfer for key, active in world.active.items()}
        self._flows.restore(transfers, {key: Share(*share) for key, share in shares.items()}, stale)
        self._load.restore(loads, changes)
        for own, table in zip(self._access.by_sender(), by_agent, strict=True):
            own.update(table)
