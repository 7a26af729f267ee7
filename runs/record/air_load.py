"""The figures and notes of a run that asks more of the ideal channel than a real medium could give."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Final, TypeAlias

import numpy as np

from d2demu.world.ids import unpack_id
from d2demu.world.streams import keyed_uniform
from d2demu.world.units import MICROS

SAMPLE: Final = 20_000
"""How many pairs of a place and a second are kept."""
NOTED_EXCESS: Final = 0.05
"""A run gets a note if this share of its airtime would not have fitted."""
OVERLOADED: Final = "No shared medium could carry this traffic."
"""How that note begins."""
LongMessage: TypeAlias = tuple[float, int, str, str]
"""How many latencies a message would take to send, and its size, kind and channel."""


def sampled(airtime_us: Mapping[int, int]) -> dict[int, int]:
    """Return the `SAMPLE` entries whose keys have the lowest hashes.

    A key of the whole run's sample is in the sample of every part of the run that has it. So workers may cut their own
    tables down at any time, and the sample of their sum is the same.
    """
    keys = np.array(sorted(airtime_us), dtype=np.int64)
    return {key: airtime_us[key] for key in keys[keyed_uniform(0, keys).argsort(kind="stable")[:SAMPLE]].tolist()}


def load_of(tables: Iterable[Mapping[int, int]]) -> dict[str, float | None]:
    """Return the summary's `air_load`, from each worker's airtime by `pack_id(device, second)`."""
    total: Counter[int] = Counter()
    for table in tables:
        total.update(table)
    if not any(total.values()):
        return dict.fromkeys(("peak", "excess", "agent", "time"))
    airtime_us = sampled(total)
    busiest = max(airtime_us, key=lambda key: (airtime_us[key], -key))
    excess = sum(max(0, used_us - MICROS) for used_us in airtime_us.values()) / sum(airtime_us.values())
    agent, second = unpack_id(busiest)
    return {"peak": airtime_us[busiest] / MICROS, "excess": excess, "agent": agent, "time": second}


def notes_on(load: Mapping[str, float | None], messages: Iterable[LongMessage]) -> list[str]:
    """Return a note if the air was overloaded, and one for each channel's longest message if it outlasts a latency."""
    notes = []
    if (load["excess"] or 0) >= NOTED_EXCESS:
        notes.append(
            f"{OVERLOADED} In the second from {load['time']:,} s, the devices in range "
            f"of agent {load['agent']} sent {load['peak']:,.1f} times what one channel carries, and at least "
            f"{load['excess']:.0%} of the run's D2D airtime would not have fitted. Delays are too short: "
            'set radio.channel = "wifi".'
        )
    for latencies, size, kind, channel in {message[3]: message for message in sorted(messages)}.values():
        remedy = 'set radio.channel = "wifi"' if channel == "d2d" else 'raise radio.latency, as "wifi" times only D2D'
        notes.append(
            f"One {kind} message of {size:,} bytes arrived in one latency, but sending it on the {channel} channel "
            f"would take {latencies:,.1f} times as long. Send less, or {remedy}."
        )
    return notes
