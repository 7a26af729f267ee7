"""What every channel answers, the air that follows from its answers, and the simplest channel: a disc."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from d2demu.world.air import BACKHAUL, Air, Changed, Fate, Topology, Transmission
from d2demu.world.errors import InputError
from d2demu.world.parts import Part
from d2demu.world.radio.loss import lose_copies
from d2demu.world.streams import Bools, Floats, Ints, derive
from d2demu.world.transfers import ActiveTransfer
from d2demu.world.units import NEVER


@dataclass(frozen=True)
class Basics:
    """The keys of a scenario's [radio] table that a channel may use."""

    range_m: float
    rate_bps: float
    cellular_rate_bps: float
    power_w: float
    station_power_w: float
    ranges_m: Floats | None = None
    """Each agent's D2D range, if a group of devices has its own. A station's is 0."""
    powers_w: Floats | None = None
    """Each agent's transmit power, if a group has its own."""
    is_station: Bools | None = None
    """Which agents are base stations. It comes with `powers_w`."""
    beacon_every_s: float | None = None
    """The time between a device's beacons, or `None` if there are none."""
    wrap_m: tuple[float, float] | None = None
    """The area's width and height, if distances wrap round it."""

    @property
    def strongest_device_w(self) -> float:
        """The greatest transmit power of a device."""
        if self.powers_w is None or self.is_station is None or self.is_station.all():
            return self.power_w
        return float(self.powers_w[~self.is_station].max())

    @property
    def usual_range_m(self) -> float:
        """The median range of the devices that have one."""
        if self.ranges_m is None or not self.ranges_m.any():
            return self.range_m
        return float(np.median(self.ranges_m[self.ranges_m > 0]))

    @property
    def longest_link_m(self) -> float:
        """The furthest that two devices can both reach."""
        return self.range_m if self.ranges_m is None else float(np.sort(self.ranges_m)[-2:][0])

    def in_range(self, a: Ints, b: Ints, distance_m: Floats) -> Bools:
        """Return which pairs of devices are within the range of both."""
        return distance_m <= (self.range_m if self.ranges_m is None else np.minimum(self.ranges_m[a], self.ranges_m[b]))


class Propagation:
    """Links within the range, at fixed rates. A channel overrides what it does otherwise.

    Every answer must follow from the seed and the arguments alone, since each worker asks its own copy.
    """

    def __init__(self, basics: Basics) -> None:
        self.basics = basics
        self.reach_m: float = basics.longest_link_m
        """No two devices further apart than this are linked."""
        self.varies: bool = False
        """Whether links or rates change with time even if nobody moves."""
        self.notes: list[str] = []
        """What the user should know of the model's limits in this run."""

    def place(self, positions: Floats) -> None:
        """Be told where every agent is, before `linked` is asked about them."""

    def linked(self, a: Ints, b: Ints, distance_m: Floats, time_us: int) -> Bools:
        """Return which pairs of devices have a D2D link. Swapping `a` and `b` changes nothing."""
        within = distance_m <= self.reach_m
        return within if self.basics.ranges_m is None else within & self.basics.in_range(a, b, distance_m)

    def rates_bps(
        self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats | None, time_us: int
    ) -> Floats:
        """Return the rate, above zero, of each of these simultaneous transfers.

        `is_station` and `positions` have a row for every agent.
        """
        cellular = is_station[senders] | is_station[receivers]
        return np.where(cellular, float(self.basics.cellular_rate_bps), float(self.basics.rate_bps))


def has_fixed_rates(propagation: Propagation) -> bool:
    """Return whether every transfer runs at the scenario's rate, since the channel does not override `rates_bps`."""
    return type(propagation).rates_bps is Propagation.rates_bps


class IdealAir(Air):
    """A message takes one latency, and each copy is lost by a fixed chance. No transfer disturbs another."""

    coupled = False

    def __init__(self, seed: int, propagation: Propagation, latency_us: int, loss: float) -> None:
        self._propagation = propagation
        self._latency_us = latency_us
        self._loss_key = derive(seed, "loss")
        self._loss_below = round(loss * 2**64)
        self._fixed_rates = has_fixed_rates(propagation)

    def always_takes(self, latency_us: int) -> bool:
        """Return whether every copy arrives, and after just this time."""
        return not self._loss_below and self._latency_us == latency_us

    def transmit(self, world: Topology, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the copies that are "lost", and those that arrive. The backhaul loses none."""
        message_id, channel, receivers, _, _ = transmission
        if not self._loss_below or channel == BACKHAUL:
            return ((now_us + self._latency_us, 0, receivers),)
        lost, kept = lose_copies(message_id, receivers, self._loss_key, self._loss_below - 1)
        return ("lost", 0, lost), (now_us + self._latency_us, 0, kept)

    def new_rates(self, world: Topology, now_us: int, changed: Changed) -> Iterable[tuple[ActiveTransfer, float]]:
        """Return the propagation's rates for the transfers that the change affects."""
        every = not self._fixed_rates and (changed.moved or (self.coupled and (changed.started or changed.ended)))
        if not (affected := list(world.active.values()) if every else changed.started):
            return ()
        senders = [active.transfer.sender for active in affected]
        receivers = [active.transfer.receiver for active in affected]
        return zip(affected, self._rates_bps(world, now_us, senders, receivers), strict=True)

    def next_change_us(self) -> int:
        """Return `NEVER`, since fading is looked at on the ticks of movement."""
        return NEVER

    def link_rate_bps(self, world: Topology, now_us: int, sender: int, receiver: int) -> float:
        """Return the propagation's rate for this one transfer."""
        return float(self._rates_bps(world, now_us, [sender], [receiver])[0])

    def _rates_bps(self, world: Topology, now_us: int, senders: list[int], receivers: list[int]) -> list[float]:
        if self._fixed_rates:  # Through NumPy, this took a twentieth of a request's time.
            basics, is_station = self._propagation.basics, world.is_station
            ends_are_stations = (is_station[a] or is_station[b] for a, b in zip(senders, receivers, strict=True))
            return [basics.cellular_rate_bps if cellular else basics.rate_bps for cellular in ends_are_stations]
        ends = np.array(senders, dtype=np.int64), np.array(receivers, dtype=np.int64)
        rates_bps = np.asarray(self._propagation.rates_bps(*ends, world.is_station, world.positions, now_us))
        if rates_bps.shape != (len(senders),) or rates_bps.dtype.kind not in "iuf":
            raise InputError(
                f"radio.channel: {type(self._propagation).__name__}.rates_bps returned {rates_bps!r:.80} for "
                f"{len(senders)} transfers. Return an array with one number for each."
            )
        listed: list[float] = rates_bps.tolist()
        return listed


class CoupledAir(IdealAir):
    """Transfers disturb each other, as on a Shannon channel with interference. Any start or end changes all rates."""

    coupled = True


class Channel(Part):
    """A model of propagation."""

    @property
    def needs_positions(self) -> bool:
        """Whether it is useless with a contact trace, which has no distances."""
        return True

    @property
    def coupled(self) -> bool:
        """Whether a transfer's rate depends on the other transfers."""
        return False

    @property
    def ideal(self) -> bool:
        """Whether messages take one latency whatever their size, and never collide."""
        return type(self).air is Channel.air

    def nominal_rate_bps(self, rate_bps: float) -> float:
        """Return the D2D rate by which protocols time their waits, given `radio.rate`."""
        return rate_bps

    @abstractmethod
    def start(self, seed: int, basics: Basics) -> Propagation:
        """Return the propagation of one run, or raise `InputError` if these basics allow none."""

    def air(self, seed: int, propagation: Propagation, latency_us: int, loss: float) -> Air:
        """Return the air of one run, given what `start` returned and the [radio] table's latency and loss."""
        return (CoupledAir if self.coupled else IdealAir)(seed, propagation, latency_us, loss)


class DiscChannel(Channel):
    """Devices within the range are linked, and every transfer runs at a fixed rate."""

    @property
    def needs_positions(self) -> bool:
        """False, since a contact trace can stand in for the range."""
        return False

    def start(self, seed: int, basics: Basics) -> Propagation:
        """Return links within the range, at fixed rates."""
        return Propagation(basics)
