"""What each worker reports at the end, and the summary that the reports add up to."""

import math
import typing
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np
from xxhash import xxh3_128_hexdigest

from d2demu.agents.events import Source
from d2demu.runs.record.air_load import LongMessage, load_of
from d2demu.world.orders import Purpose
from d2demu.world.units import MICROS

SOURCES: tuple[Source, ...] = typing.get_args(Source)
SERVED = (*SOURCES, "failed", "open")
OFFLOADED = ("self", "peer", "helper")
CHANNELS = ("d2d", "cellular", "backhaul")
TALLY = (*SERVED, *(f"{served}_bytes" for served in SERVED), "delay_us", "hops")
ENERGIES = ("transmit_j", "receive_j", "idle_j")
_DELAY_DIGITS = 4


class Report(msgspec.Struct, frozen=True):
    """One worker's share of the totals. All counts are integers, so their sums do not depend on the sharding."""

    agents: list[int]
    digests: list[int]
    energy_j: list[tuple[float, float, float]]
    """The `ENERGIES` of each device."""
    airtime_us: dict[int, int]
    """On the ideal channel, D2D airtime by `pack_id(device, second)`."""
    long_messages: list[LongMessage]
    counters: dict[str, int]
    """By paths such as "messages/delivered"."""
    tallies: list[tuple[str, str, int, list[int]]]
    delays: dict[int, int]
    fields: dict[str, dict[str, Any] | None]
    """The shape of each class of message that was sent, by module and name."""


def round_delay(delay_us: int) -> int:
    """Return a delay to four significant digits, so that percentiles need only a bounded histogram."""
    return round(delay_us, min(0, _DELAY_DIGITS - len(str(delay_us))))


def digest_of(agents: Sequence[int], digests: Sequence[int]) -> str:
    """Return the run's digest: the agents' own, in id order."""
    return xxh3_128_hexdigest(np.array(digests, dtype="<u8")[np.argsort(agents)].tobytes())


def summarise(reports: Sequence[Report], warm_up_us: int, every_us: int) -> dict[str, Any]:
    """Return the figures of a run."""
    counters: Counter[str] = Counter()
    delays: Counter[int] = Counter()
    for report in reports:
        counters.update(report.counters)
        delays.update(report.delays)
    tallies = [tally for report in reports for tally in report.tallies]
    agents = [agent for report in reports for agent in report.agents]
    total = _figures([tally[3] for tally in tallies])
    dropped = _under(counters, "dropped")
    spent = [joules for report in reports for joules in report.energy_j]
    energy = {name: math.fsum(joules[place] for joules in spent) for place, name in enumerate(ENERGIES)}
    mean_delay_s = total.pop("mean_delay_s")
    return {
        "digest": digest_of(agents, [digest for report in reports for digest in report.digests]),
        "agents": len(agents),
        **total,
        "delay_s": {"mean": mean_delay_s, **_percentiles(delays)},
        **_streaming(counters, always=not reports),
        "messages": {
            **{fate: counters[f"messages/{fate}"] for fate in ("sent", "delivered", "in_flight", "brokered")},
            "dropped": sum(dropped.values()),
        },
        "dropped": dropped,
        "links": {way: counters[f"links/{way}"] for way in ("up", "down")},
        "control_bytes": {channel: counters[f"control_bytes/{channel}"] for channel in CHANNELS},
        "control": {
            kind: {"messages": count, "bytes": counters[f"kind_bytes/{kind}"]}
            for kind, count in _under(counters, "kind_messages").items()
        },
        "file_bytes": {
            channel: {purpose: counters[f"file_bytes/{channel}/{purpose}"] for purpose in typing.get_args(Purpose)}
            for channel in CHANNELS
        },
        "transfers": {key: counters[f"transfers/{key}"] for key in ("started", "interrupted", "relayed_bytes")},
        "energy_j": energy["transmit_j"],
        "energy": {**energy, "total_j": math.fsum(energy.values())},
        "air_load": load_of(report.airtime_us for report in reports),
        "terms": list(_under(counters, "terms")),
        **_lag(reports),
        "by_group": _split(tallies, lambda tally: tally[0]),
        "by_role": _split(tallies, lambda tally: tally[1]),
        "by_time": [
            {"time": (warm_up_us + interval * every_us) / MICROS, **figures}
            for interval, figures in _split(tallies, lambda tally: tally[2]).items()
        ],
    }


def _streaming(counters: Counter[str], *, always: bool) -> dict[str, Any]:
    """Return the start-up delay and the time stalled of the viewings that started, if there were videos."""
    if not (always or _under(counters, "streaming") or _under(counters, "startup_us")):
        return {}
    figures: dict[str, Any] = {}
    for name in ("startup", "stall"):
        spans = Counter({int(span_us): count for span_us, count in _under(counters, f"{name}_us").items()})
        mean_s = _ratio(counters[f"streaming/{name}_us"], MICROS * spans.total())
        figures[f"{name}_s"] = {"mean": mean_s, **_percentiles(spans)}
    counts = {name: counters[f"streaming/{name}"] for name in ("not_started", "stalled", "stalls")}
    return {"streaming": {**figures, "started": spans.total(), **counts}}


def _lag(reports: Sequence[Report]) -> dict[str, Any]:
    """Return how far a paced run was behind the wall clock."""
    if not any("lag_us/max" in report.counters for report in reports):
        return {}
    worst = {key: max(report.counters.get(f"lag_us/{key}", 0) for report in reports) for key in ("max", "final")}
    return {"lag_s": {key: round(lag_us / MICROS, 3) for key, lag_us in worst.items()}}


def _under(counters: Counter[str], prefix: str) -> dict[str, int]:
    return {
        key.partition("/")[2]: count
        for key, count in sorted(counters.items())
        if key.startswith(f"{prefix}/") and count
    }


def _split(tallies: list[tuple[str, str, int, list[int]]], key: Callable[[Any], Any]) -> dict[Any, dict[str, Any]]:
    parts = defaultdict(list)
    for tally in tallies:
        parts[key(tally)].append(tally[3])
    return {name: _figures(parts[name]) for name in sorted(parts)}


def _figures(rows: list[list[int]]) -> dict[str, Any]:
    sums = {name: sum(row[place] for row in rows) for place, name in enumerate(TALLY)}
    served = {name: sums[name] for name in SERVED}
    served_bytes = {name: sums[f"{name}_bytes"] for name in SERVED}
    offloaded_bytes = sum(served_bytes[name] for name in OFFLOADED)
    return {
        "requests": sum(served.values()),
        "served": served,
        "served_bytes": served_bytes,
        "offloading": _ratio(sum(served[name] for name in OFFLOADED), sum(served.values())),
        "offloaded_bytes": offloaded_bytes,
        "byte_offloading": _ratio(offloaded_bytes, sum(served_bytes.values())),
        "mean_delay_s": _ratio(sums["delay_us"], MICROS * sum(served[name] for name in SOURCES)),
        "mean_hops": _ratio(sums["hops"], served["peer"] + served["helper"]),
    }


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def _percentiles(delays: Counter[int]) -> dict[str, float | None]:
    """Return the least delays that at least 50, 90, 99 and 100% of the served requests do not exceed."""
    values = sorted(delays)
    reached = list(accumulate(delays[value] for value in values))
    return {
        name: next((v / MICROS for v, n in zip(values, reached, strict=True) if 100 * n >= percent * reached[-1]), None)
        for name, percent in (("p50", 50), ("p90", 90), ("p99", 99), ("max", 100))
    }
