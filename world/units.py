"""Quantities as a scenario spells them ("10min", "1MB", "24dBm"), converted once to SI units.

A bare number is already in the SI unit. The engine's clock counts whole microseconds.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Final

from pydantic import BeforeValidator, Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

MICROS: Final = 1_000_000
NEVER: Final = 1 << 62
"""A time, in microseconds, later than the end of any run."""

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def to_micros(seconds: float) -> int:
    """Return the nearest whole number of microseconds."""
    return round(seconds * MICROS)


def rough_duration(seconds: float) -> str:
    """Return a time as people estimate it, such as "40 minutes" or "3 days"."""
    units = ("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)
    name, size = next(((name, size) for name, size in units if seconds >= 2 * size), ("seconds", 1))
    return f"{float(f'{seconds / size:.2g}'):,.0f} {name}"


def dbm_to_watts(dbm: float) -> float:
    """Return a power given in decibel-milliwatts as watts."""
    return float(10 ** ((dbm - 30) / 10))


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity. In an annotation, it tells the JSON Schema which units there are."""

    noun: str
    example: str
    units: Mapping[str, float]
    largest: float = 1e30
    """Far above any real use, and far below where arithmetic overflows."""

    def parse(self, value: object) -> float:
        """Return a quantity in the SI unit, or raise `ValueError` with the reason why it is none."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            number, unit = float(Decimal(value)), ""  # float() refuses a huge integer
        elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
            number, unit = float(match[1]), match[2]
        else:
            raise ValueError(f'{value!r} is not {self.noun}. Write a number and a unit, such as "{self.example}".')
        unit = re.sub("^[µμ]", "u", unit)
        if unit.startswith(","):
            raise ValueError(f'"{value}" has a comma. Decimals take a point, and thousands no mark.')
        if unit and unit not in self.units:
            raise ValueError(f'"{unit}" in "{value}" is not a unit for {self.noun}. Use {", ".join(self.units)}.')
        amount = dbm_to_watts(min(number, 3000)) if unit == "dBm" else number * self.units.get(unit, 1)
        if not math.isfinite(amount):
            raise ValueError(f'{value!r} is not finite. Give {self.noun}, such as "{self.example}".')
        if abs(amount) > self.largest:
            raise ValueError(f'{value!r} is too large. Give {self.noun}, such as "{self.example}".')
        return amount


_TIME = Dimension("a duration", "10min", {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400})
_LENGTH = Dimension("a length", "25m", {"cm": 0.01, "m": 1, "km": 1000}, 1e12)
_SPEED = Dimension("a speed", "1.5m/s", {"m/s": 1, "km/h": 1 / 3.6}, 1e12)
_SIZE = Dimension(
    "a size",
    "1MB",
    {"bit": 1 / 8, "kbit": 125, "Mbit": 125e3, "Gbit": 125e6}
    | {"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
    | {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40},
)
_RATE = Dimension(
    "a data rate",
    "20Mbit/s",
    {"bit/s": 1, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9, "bps": 1, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9}
    | {"B/s": 8, "kB/s": 8e3, "MB/s": 8e6},
)
_FREQUENCY = Dimension("a frequency", "5MHz", {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9})
_POWER = Dimension("a power", "24dBm", {"mW": 1e-3, "W": 1, "dBm": math.nan})
_ENERGY = Dimension("an energy", "10Wh", {"mJ": 1e-3, "J": 1, "kJ": 1e3, "mWh": 3.6, "Wh": 3600})


def parse_seconds(value: object) -> float:
    """Return a duration such as "10min" in seconds, or raise `ValueError`."""
    seconds = _TIME.parse(value)
    if abs(seconds) * MICROS >= NEVER // 4:
        raise ValueError(f"{value!r} is longer than the clock can count. Stay under 36,000 years.")
    return seconds


def _parse_period(value: object) -> float:
    seconds = parse_seconds(value)
    if to_micros(seconds) < 1:
        raise ValueError(f'{value!r} is too short. The clock counts whole microseconds, so give "1us" or more.')
    return seconds


def _parse_bytes(value: object) -> int:
    return math.ceil(round(_SIZE.parse(value), 6))


class ByteBudget(int):
    """The size of a cache that counts bytes. A plain int in its place counts files."""

    __slots__ = ()


def _parse_capacity(value: object, as_count: ValidatorFunctionWrapHandler) -> int:
    if isinstance(value, ByteBudget):
        return value
    if not isinstance(value, str | float):
        return int(as_count(value))
    if isinstance(value, float) or ((match := _QUANTITY.fullmatch(value)) and not match[2]):
        raise ValueError(
            f'{value!r} has no unit. Write a size with one, such as "200MB", or a whole number of files with no quotes.'
        )
    if not 0 <= _SIZE.parse(value) < 1 << 62:
        raise ValueError(f'"{value}" is not a size that a cache can have. Give 0 or more, such as "200MB".')
    return ByteBudget(_parse_bytes(value))


def spell_capacity(capacity: int) -> int | str:
    """Return a cache's size as a scenario writes it: "200B" for bytes, and a bare number for files."""
    return f"{capacity:d}B" if isinstance(capacity, ByteBudget) else capacity


OR_ONE_FOR_BOTH = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value, value))
"""Lets one value stand for a pair of bounds."""

Seconds = Annotated[float, Field(ge=0), BeforeValidator(parse_seconds), _TIME]
Period = Annotated[float, BeforeValidator(_parse_period), _TIME]
"""A duration of at least one tick of the clock."""
Metres = Annotated[float, Field(ge=0), BeforeValidator(_LENGTH.parse), _LENGTH]
Coordinate = Annotated[float, BeforeValidator(_LENGTH.parse), _LENGTH]
MetresPerSecond = Annotated[float, Field(ge=0), BeforeValidator(_SPEED.parse), _SPEED]
Bytes = Annotated[int, Field(gt=0, lt=1 << 50), BeforeValidator(_parse_bytes), _SIZE]
BitsPerSecond = Annotated[float, Field(ge=1e-3), BeforeValidator(_RATE.parse), _RATE]
Hertz = Annotated[float, Field(gt=0), BeforeValidator(_FREQUENCY.parse), _FREQUENCY]
Watts = Annotated[float, Field(ge=0), BeforeValidator(_POWER.parse), _POWER]
Joules = Annotated[float, Field(gt=0), BeforeValidator(_ENERGY.parse), _ENERGY]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=0, strict=True)]
PositiveCount = Annotated[int, Field(ge=1, strict=True)]
Capacity = Annotated[Count, WrapValidator(_parse_capacity), PlainSerializer(spell_capacity)]
"""The size of a cache: a number of files, or a `ByteBudget` if it is written with a unit."""
