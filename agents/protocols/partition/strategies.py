"""Whose preferences a holder counts, by its mobility and its cell's load: Rim and Kang's (25) to (61)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Final, Literal, TypeAlias

from d2demu.agents.protocols.partition.formulas import PARTS, STATIC, Part
from d2demu.agents.protocols.partition.params import CellLoad, PartitionParams
from d2demu.world.units import to_micros

Strategy: TypeAlias = Literal["always", "social", "occasional", "often", "mobile", "group", "route", "target", "type2"]

_ROLES: Final[Mapping[Strategy, tuple[Part, ...]]] = {"mobile": ("SS", "DC", "DS"), "target": ("SS", "DS", "DN")}


def nomadic_strategy(load: CellLoad, ties: int) -> Strategy:
    """Return the strategy of a helper that stays in its cell, with that many social ties in reach."""
    if load == "always":
        return "social" if ties else "always"
    return "occasional" if load == "occasional" else "often"


def mobile_strategy(cells_ahead: int, *, accompanied: bool) -> Strategy:
    """Return the strategy of a helper on the move that can name that many cells of its way."""
    if cells_ahead:
        return "target" if cells_ahead == 1 else "route"
    return "group" if accompanied else "mobile"


def counted_parts(strategy: Strategy, params: PartitionParams, *, refills_soon: bool) -> tuple[Part, ...]:
    """Return the parts that make a file's score. Dynamic ones count only until a refill that is near: (12), (13)."""
    allowed = _ROLES.get(strategy, PARTS) if params.roles else params.parts
    return tuple(part for part in (PARTS if refills_soon else STATIC) if part in allowed)


def dwell_shares(
    facts: Mapping[str, Any], stations: Sequence[int], now_s: float, slot_s: float, epoch_slots: int
) -> dict[int, float]:
    """Return (7): by station, the share of the slots until the next refill that an itinerary spends in its cell."""
    if "itinerary" not in facts or "station" not in facts:
        return {}
    stops, stay_us = facts["itinerary"], to_micros(facts["slot"])
    since_us = to_micros(now_s) % stay_us
    hops = [(since_us + slot * to_micros(slot_s)) // stay_us for slot in range(1, epoch_slots)]
    visits = Counter(stops[(facts["stop"] + hop) % len(stops)] for hop in hops)
    return {stations[stop]: count / len(hops) for stop, count in visits.items() if isinstance(stop, int)}
