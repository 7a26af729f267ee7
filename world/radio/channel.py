"""What every channel answers, and the simplest one: a disc with fixed rates."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from d2demu.world.parts import Part
from d2demu.world.streams import Bools, Floats, Ints


@dataclass(frozen=True)
class Basics:
    """The keys of a scenario's [radio] table that a channel may use."""

    range_m: float
    rate_bps: float
    cellular_rate_bps: float
    power_w: float
    station_power_w: float


class Propagation:
    """Links within the range, at fixed rates. A channel overrides what it does otherwise.

    Every answer must follow from the seed and the arguments alone, since each worker asks its own copy.
    """

    def __init__(self, basics: Basics) -> None:
        self.basics = basics
        self.reach_m: float = basics.range_m
        """No two devices further apart than this are linked."""
        self.varies: bool = False
        """Whether links or rates change with time even if nobody moves."""

    def linked(self, a: Ints, b: Ints, distance_m: Floats, time_us: int) -> Bools:
        """Return which pairs of devices have a D2D link. Swapping `a` and `b` changes nothing."""
        return distance_m <= self.reach_m

    def rates_bps(
        self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats | None, time_us: int
    ) -> Floats:
        """Return the rate, above zero, of each of these simultaneous transfers.

        `is_station` and `positions` have a row for every agent.
        """
        cellular = is_station[senders] | is_station[receivers]
        return np.where(cellular, float(self.basics.cellular_rate_bps), float(self.basics.rate_bps))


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

    @abstractmethod
    def start(self, seed: int, basics: Basics) -> Propagation:
        """Return the propagation of one run."""


class Disc(Channel):
    """Devices within the range are linked, and every transfer runs at a fixed rate."""

    @property
    def needs_positions(self) -> bool:
        return False

    def start(self, seed: int, basics: Basics) -> Propagation:
        return Propagation(basics)
