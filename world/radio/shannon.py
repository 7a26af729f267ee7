"""A channel whose rates follow from path loss, fading, noise and the transfers that are active.

Links never depend on interference, so that every protocol meets the same links.
"""

import math
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from d2demu.world.errors import InputError
from d2demu.world.parts import refuse
from d2demu.world.radio import formulas
from d2demu.world.radio.channel import Basics, Channel, Propagation
from d2demu.world.radio.pairs import distances_m
from d2demu.world.streams import Bools, Floats, Ints, derive
from d2demu.world.units import BitsPerSecond, Hertz, Metres, Period, Watts, to_micros

SLOWEST_BPS: Final = 1e-3
"""The floor under every rate, so that a jammed transfer still has an end."""
_PATHS_AT_ONCE: Final = 1 << 16


def _written_in(unit: str, example: str) -> BeforeValidator:
    def parse(value: object) -> float:
        try:
            return float(str(value).strip().removesuffix(unit))
        except ValueError:
            raise ValueError(f'{value!r} is not a number of {unit}. Write, say, "{example}{unit}".') from None

    return BeforeValidator(parse)


Decibels = Annotated[float, Field(ge=0, le=300), _written_in("dB", "7")]
NoiseDensity = Annotated[float, Field(ge=-300, lt=0), _written_in("dBm/Hz", "-174")]
Exponent = Annotated[float, Field(ge=1, le=10, strict=True)]


class Shannon(Channel):
    """Rates of B log2(1 + SINR / gap), and links within the range, above a least rate, or both."""

    bandwidth: Hertz = 5e6
    cellular_bandwidth: Hertz | None = None
    exponent: Exponent = 3.0
    cellular_exponent: Exponent | None = None
    loss_at_1m: Decibels = 38.46
    least_distance: Annotated[Metres, Field(gt=0)] = 1.0
    fading: Literal["none", "rayleigh"] = "none"
    coherence: Period | None = None
    noise: Annotated[Watts, Field(gt=0)] | None = None
    noise_density: NoiseDensity | None = None
    noise_figure: Decibels | None = None
    snr_gap: Decibels | None = None
    bit_error_rate: Annotated[float, Field(gt=0, le=0.04)] | None = None
    interference: Literal["none", "separate", "shared"] = "none"
    duplex: Literal["full", "half"] = "full"
    station_shares_band: StrictBool = False
    least_rate: BitsPerSecond | None = None
    ignore_range: StrictBool = False

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.noise is not None and (self.noise_density is not None or self.noise_figure is not None):
            raise refuse("noise", "this is the total noise power. Drop it, or drop noise_density and noise_figure.")
        if self.snr_gap is not None and self.bit_error_rate is not None:
            raise refuse("snr_gap", "bit_error_rate sets the gap too. Give only one of them.")
        if self.coherence is not None and self.fading == "none":
            raise refuse("coherence", 'there is no fading to redraw. Add fading = "rayleigh".')
        if self.interference == "shared" and self.cellular_bandwidth not in (None, self.bandwidth):
            raise refuse("cellular_bandwidth", 'a shared band has one width. Drop this, or use "separate" bands.')
        if self.duplex == "half" and self.interference == "none":
            raise refuse("duplex", 'each transfer has its own channel. Set interference to "separate" or "shared".')
        if self.ignore_range and self.least_rate is None:
            raise refuse("ignore_range", 'nothing would limit a link. Add a least_rate, such as "1Mbit/s".')
        return self

    @property
    def coupled(self) -> bool:
        """Whether there is interference, or a station shares its band."""
        return self.interference != "none" or self.station_shares_band

    @property
    def gap(self) -> float:
        """The SNR gap as a plain factor."""
        if self.bit_error_rate is not None:
            return formulas.qam_gap(self.bit_error_rate)
        return formulas.from_db(self.snr_gap or 0.0)

    def noise_w(self, bandwidth_hz: float) -> float:
        """Return the noise that a receiver hears in a band of this width."""
        if self.noise is not None:
            return self.noise
        return formulas.noise_power_w(bandwidth_hz, self.noise_density or -174.0, self.noise_figure or 0.0)

    def start(self, seed: int, basics: Basics) -> "ShannonPropagation":
        """Return the propagation, or raise `InputError` if there is no power, or no pair can reach `least_rate`."""
        if min(basics.power_w, basics.station_power_w) <= 0:
            raise InputError('nothing can be sent with no power. Give devices and stations one, such as "24dBm".')
        return ShannonPropagation(self, seed, basics)


class ShannonPropagation(Propagation):
    """The Shannon channel of one run."""

    def __init__(self, channel: Shannon, seed: int, basics: Basics) -> None:
        super().__init__(basics)
        self._channel = channel
        self._key = derive(seed, "radio", "fading")
        self._cellular_hz = channel.cellular_bandwidth or channel.bandwidth
        self._least_gain = 0.0
        self.varies = channel.coherence is not None
        if channel.least_rate is not None:
            least_snr = formulas.least_sinr(channel.least_rate, channel.bandwidth, channel.gap)
            self._least_gain = least_snr * channel.noise_w(channel.bandwidth) / basics.power_w
            self.reach_m = min(self._furthest_link_m(), math.inf if channel.ignore_range else basics.range_m)

    def linked(self, a: Ints, b: Ints, distance_m: Floats, time_us: int) -> Bools:
        """Return which pairs are within reach and, if there is a `least_rate`, can reach it."""
        within = distance_m <= self.reach_m
        if self._channel.least_rate is None:
            return within
        return within & (self._gain(a, b, distance_m, self._channel.exponent, time_us) >= self._least_gain)

    def rates_bps(
        self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats | None, time_us: int
    ) -> Floats:
        """Return the rate of each of these simultaneous transfers, or raise `InputError` without positions."""
        if positions is None:
            raise InputError('the "shannon" channel needs distances, and a contact trace has none. Use "disc".')
        cell = _cells(senders, receivers, is_station)
        bandwidth_hz = np.where(cell >= 0, self._cellular_hz, self._channel.bandwidth)
        sinr = self.sinr(senders, receivers, is_station, positions, time_us)
        rates = formulas.shannon_rate_bps(bandwidth_hz, sinr, self._channel.gap)
        return np.maximum(rates * self._airtime(senders, receivers, cell), SLOWEST_BPS)

    def sinr(self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats, time_us: int) -> Floats:
        """Return the signal to interference and noise ratio of each of these simultaneous transfers."""
        channel = self._channel
        cell = _cells(senders, receivers, is_station)
        unwanted_w = np.where(cell >= 0, channel.noise_w(self._cellular_hz), channel.noise_w(channel.bandwidth))
        for band in self._bands(cell):
            unwanted_w[band] += self._interference_w(senders[band], receivers[band], is_station, positions, time_us)
        return self._received_w(senders, receivers, is_station, positions, time_us) / unwanted_w

    def _furthest_link_m(self) -> float:
        channel = self._channel
        luck = 1.0 if channel.fading == "none" else formulas.MAX_FADING_GAIN
        margin = luck / formulas.from_db(channel.loss_at_1m) / max(self._least_gain, 1e-300)
        # A hair further, so that rounding here never decides a link.
        furthest_m = math.pow(margin, 1 / channel.exponent) * (1 + 1e-9)
        if furthest_m < channel.least_distance:
            raise InputError(
                f"no two devices can reach the least_rate of {channel.least_rate:g} bit/s, however close they are. "
                "Lower it, or raise the bandwidth or the power."
            )
        return furthest_m

    def _gain(self, a: Ints, b: Ints, distance_m: Floats, exponent: Floats | float, time_us: int) -> Floats:
        channel = self._channel
        gain = formulas.path_gain(distance_m, exponent, channel.loss_at_1m, channel.least_distance)
        if channel.fading == "none":
            return gain
        block = 0 if channel.coherence is None else time_us // to_micros(channel.coherence)
        return gain * formulas.rayleigh_gain(self._key, a, b, block)

    def _received_w(self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats, time_us: int) -> Floats:
        """Return the power that arrives, broadcast over senders and receivers. It is 0 if either is absent."""
        channel = self._channel
        cellular = is_station[senders] | is_station[receivers]
        exponent = np.where(cellular, channel.cellular_exponent or channel.exponent, channel.exponent)
        distance_m = distances_m(positions[senders], positions[receivers])
        power_w = np.where(is_station[senders], self.basics.station_power_w, self.basics.power_w)
        return np.fmax(power_w * self._gain(senders, receivers, distance_m, exponent, time_us), 0.0)

    def _bands(self, cell: Ints) -> list[Ints]:
        """Return, for each band in which transfers hear each other, the transfers in it."""
        if self._channel.interference == "separate":
            return [np.flatnonzero(cell < 0), np.flatnonzero(cell >= 0)]
        return [np.arange(len(cell))] if self._channel.interference == "shared" else []

    def _interference_w(
        self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats, time_us: int
    ) -> Floats:
        """Return what each transfer in one band hears of the others. A sender counts once, however much it sends."""
        cell = _cells(senders, receivers, is_station)
        sources, source_of = np.unique(senders, return_inverse=True)
        source_cell = np.full(len(sources), -1)
        np.maximum.at(source_cell, source_of, cell)
        total_w = np.zeros(len(senders))
        step = max(1, _PATHS_AT_ONCE // max(1, len(sources)))
        for first in range(0, len(senders), step):
            rows = slice(first, first + step)
            heard_w = self._received_w(sources, receivers[rows, None], is_station, positions, time_us)
            own = (sources == senders[rows, None]) | (sources == receivers[rows, None])
            same_cell = (source_cell >= 0) & (source_cell == cell[rows, None])
            total_w[rows] = np.where(own | same_cell, 0.0, heard_w).sum(axis=1)
        return total_w

    def _airtime(self, senders: Ints, receivers: Ints, cell: Ints) -> Floats:
        """Return the share of the time for which each transfer has the band."""
        share = np.ones(len(senders))
        if self._channel.station_shares_band:
            _, cell_of, load = np.unique(cell, return_inverse=True, return_counts=True)
            share = np.where(cell >= 0, 1 / load[cell_of], 1.0)
        if self._channel.duplex == "half":
            for band in self._bands(cell):
                both = np.setdiff1d(np.intersect1d(senders[band], receivers[band]), cell)
                halved = band[np.isin(senders[band], both) | np.isin(receivers[band], both)]
                share[halved] = np.minimum(share[halved], 0.5)
        return share


def _cells(senders: Ints, receivers: Ints, is_station: Bools) -> Ints:
    """Return the base station at one end of each transfer, or -1 for a D2D transfer."""
    return np.where(is_station[senders], senders, np.where(is_station[receivers], receivers, -1))
