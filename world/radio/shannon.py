"""A channel whose rates follow from path loss, fading, noise and the transfers that are active.

Links never depend on interference, so that every protocol meets the same links.
"""

import math
from itertools import pairwise
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from d2demu.world.errors import InputError
from d2demu.world.parts import refuse
from d2demu.world.radio import formulas, tr38901
from d2demu.world.radio.channel import Basics, Channel, Propagation
from d2demu.world.radio.pairs import distances_m, pairs_across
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
    interference_range: Annotated[Metres, Field(gt=0)] | None = None
    path_loss: tr38901.Name | None = None
    frequency: Annotated[Hertz, Field(ge=0.5e9, le=100e9)] | None = None
    line_of_sight: tr38901.Sight | None = None
    shadowing: StrictBool | None = None
    device_height: Annotated[Metres, Field(gt=1, le=22.5)] | None = None
    station_height: Annotated[Metres, Field(gt=1, le=150)] | None = None

    @model_validator(mode="after")
    def _keys_fit_the_path_loss(self) -> Self:
        if self.path_loss is None:
            for key in ("frequency", "line_of_sight", "shadowing", "device_height", "station_height"):
                if getattr(self, key) is not None:
                    raise refuse(key, 'this key is for the 3GPP models. Add path_loss = "umi", "uma" or "inh".')
            return self
        for key in ("exponent", "cellular_exponent", "loss_at_1m"):
            if getattr(self, key) != Shannon.model_fields[key].default:
                raise refuse(key, f'path_loss = "{self.path_loss}" has its own formula. Drop one of the two keys.')
        if self.path_loss == "uma" and (self.device_height or 0) > 13:
            raise refuse("device_height", '"uma" is modelled for devices up to 13 m high. Lower it, or use "umi".')
        return self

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
        if self.interference_range is not None and self.interference == "none":
            raise refuse("interference_range", 'there is none to cut off. Set interference to "separate" or "shared".')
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
        if np.min((basics.power_w, basics.station_power_w) if basics.powers_w is None else basics.powers_w) <= 0:
            raise InputError('nothing can be sent with no power. Give devices and stations one, such as "24dBm".')
        return ShannonPropagation(self, seed, basics)


class ShannonPropagation(Propagation):
    """The Shannon channel of one run."""

    def __init__(self, channel: Shannon, seed: int, basics: Basics) -> None:
        super().__init__(basics)
        self._channel = channel
        self._key = derive(seed, "radio", "fading")
        self._cellular_hz = channel.cellular_bandwidth or channel.bandwidth
        self._least_w = 0.0
        self._positions = np.empty((0, 2))
        self._height_m = self._station_height_m = channel.device_height or 1.5
        self._surroundings = None
        if name := channel.path_loss:
            sight = channel.line_of_sight or "random"
            self._surroundings = tr38901.Surroundings(
                seed, name, channel.frequency or 3.5e9, sight, bool(channel.shadowing), basics.wrap_m
            )
            environment = self._surroundings.environment
            self._station_height_m = channel.station_height or environment.station_height_m
            self.notes.append(
                f'The "{name}" path loss was fitted between a station and a device {environment.valid_m[0]:,} to '
                f"{environment.valid_m[1]:,} m apart. Between two devices, and at other distances, it is extrapolated."
            )
        self.varies = channel.coherence is not None
        self.links_by_distance = channel.least_rate is None
        if channel.least_rate is not None:
            least_snr = formulas.least_sinr(channel.least_rate, channel.bandwidth, channel.gap)
            self._least_w = least_snr * channel.noise_w(channel.bandwidth)
            self.reach_m = min(self._furthest_link_m(), math.inf if channel.ignore_range else self.reach_m)
        if channel.ignore_range and basics.ranges_m is not None:
            self.notes.append("With ignore_range, the ranges of groups of devices have no effect.")
        if channel.interference_range is not None:
            self.notes.append(self._error_of_cut_off(channel.interference_range))

    def place(self, positions: Floats) -> None:
        """Keep the positions, on which lines of sight and shadows depend."""
        self._positions = positions

    def linked(self, a: Ints, b: Ints, distance_m: Floats, time_us: int) -> Bools:
        """Return which pairs are within reach and, if there is a `least_rate`, can reach it both ways."""
        within = distance_m <= self.reach_m if self._channel.ignore_range else super().linked(a, b, distance_m, time_us)
        if self._channel.least_rate is None:
            return within
        powers_w = self.basics.powers_w
        for first in range(0, len(a), _PATHS_AT_ONCE):
            rows = slice(first, first + _PATHS_AT_ONCE)
            power_w = self.basics.power_w if powers_w is None else np.minimum(powers_w[a[rows]], powers_w[b[rows]])
            gain = self._gain(a[rows], b[rows], distance_m[rows], 0, self._positions, time_us)
            within[rows] &= gain >= self._least_w / power_w
        return within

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
        least_gain = max(self._least_w / self.basics.strongest_device_w, 1e-300)
        if self._surroundings is None:
            furthest_m = math.pow(luck / formulas.from_db(channel.loss_at_1m) / least_gain, 1 / channel.exponent)
        else:
            furthest_m, steps_m = 0.0, channel.least_distance * 1.02 ** np.arange(1000)
            for near_m, far_m in pairwise(steps_m.tolist()):
                if luck / formulas.from_db(self._surroundings.least_loss_db(near_m, self._height_m)) < least_gain:
                    break
                furthest_m = far_m
        # A hair further, so that rounding here never decides a link.
        furthest_m *= 1 + 1e-9
        if furthest_m < channel.least_distance:
            raise InputError(
                f"no two devices can reach the least_rate of {channel.least_rate:g} bit/s, however close they are. "
                "Lower it, or raise the bandwidth or the power."
            )
        return furthest_m

    def _error_of_cut_off(self, range_m: float) -> str:
        channel = self._channel
        if self._surroundings is None:
            gain = float(formulas.path_gain(range_m, channel.exponent, channel.loss_at_1m, channel.least_distance))
        else:
            gain = 1 / formulas.from_db(self._surroundings.least_loss_db(range_m, self._height_m, sigmas=0))
        ratio = self.basics.strongest_device_w * gain / channel.noise_w(channel.bandwidth)
        return (
            f"Devices more than {range_m:g} m from a receiver do not interfere with it. Before fading and shadowing, "
            f"each would add up to {ratio:.3g} times the noise at a device. With n of them sending, a D2D rate is "
            f"too high by at most {channel.bandwidth / 1e6:g} log2(1 + {ratio:.3g} n) Mbit/s."
        )

    def _gain(
        self, a: Ints, b: Ints, distance_m: Floats, stations: Ints | int, positions: Floats, time_us: int
    ) -> Floats:
        """Return the share of the power that arrives. `stations` is how many ends of each path are base stations."""
        channel = self._channel
        if self._surroundings is None:
            exponent = np.where(stations, channel.cellular_exponent or channel.exponent, channel.exponent)
            gain = formulas.path_gain(distance_m, exponent, channel.loss_at_1m, channel.least_distance)
        else:
            one, other = (np.where(stations > end, self._station_height_m, self._height_m) for end in (0, 1))
            path = np.maximum(distance_m, channel.least_distance), np.maximum(one, other), np.minimum(one, other)
            gain = np.exp(self._surroundings.loss_db(positions, a, b, *path) * (-math.log(10) / 10))
        if channel.fading == "none":
            return gain
        block = 0 if channel.coherence is None else time_us // to_micros(channel.coherence)
        return gain * formulas.rayleigh_gain(self._key, a, b, block)

    def _received_w(self, senders: Ints, receivers: Ints, is_station: Bools, positions: Floats, time_us: int) -> Floats:
        """Return the power that arrives, broadcast over senders and receivers. It is 0 if either is absent."""
        basics, stations = self.basics, is_station[senders].astype(np.int64) + is_station[receivers]
        distance_m = distances_m(positions[senders], positions[receivers], self.basics.wrap_m)
        if basics.powers_w is None:
            power_w = np.where(is_station[senders], basics.station_power_w, basics.power_w)
        else:
            power_w = basics.powers_w[senders]
        return np.fmax(power_w * self._gain(senders, receivers, distance_m, stations, positions, time_us), 0.0)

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

        def heard_w(rows: Ints, columns: Ints) -> Floats:
            source, its_cell = sources[columns], source_cell[columns]
            own = (source == senders[rows]) | (source == receivers[rows]) | ((its_cell >= 0) & (its_cell == cell[rows]))
            return np.where(own, 0.0, self._received_w(source, receivers[rows], is_station, positions, time_us))

        range_m, total_w = self._channel.interference_range, np.zeros(len(senders))
        uncut = is_station[sources] | (range_m is None)
        everywhere, nearby = np.flatnonzero(uncut), np.flatnonzero(~uncut)
        step = max(1, _PATHS_AT_ONCE // max(1, len(everywhere)))
        for first in range(0, len(senders) if len(everywhere) else 0, step):
            rows = np.arange(first, min(first + step, len(senders)))
            total_w[rows] = heard_w(rows[:, None], everywhere).sum(axis=1)
        if range_m is not None and len(nearby):
            for rows, columns in pairs_across(
                positions[receivers], positions[sources[nearby]], range_m, self.basics.wrap_m
            ):
                np.add.at(total_w, rows, heard_w(rows, nearby[columns]))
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
