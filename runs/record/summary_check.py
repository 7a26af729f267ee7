"""Telling a damaged summary from a sound one, by the entries that every release has written."""

from pathlib import Path
from typing import Any

import msgspec

from d2demu.world.errors import InputError


def _table(keys: str, kind: Any) -> Any:
    return msgspec.defstruct("table", [(key, kind) for key in keys.split()])


_Served = _table("self peer helper edge backhaul failed open", int)
_CHANNELS = "d2d cellular backhaul"
_FIGURES: dict[str, Any] = {"requests": int, "served": _Served, "served_bytes": _Served, "offloaded_bytes": int}
_FIGURES |= dict.fromkeys(("offloading", "byte_offloading", "mean_hops"), float | None)
_Figures: Any = msgspec.defstruct("figures", list(_FIGURES.items()))
_ENTRIES: dict[str, Any] = _FIGURES | {
    **dict.fromkeys(("agents", "devices", "seed"), int),
    **dict.fromkeys(("duration_s", "warm_up_s", "wall_s", "energy_j"), float),
    **dict.fromkeys(("by_group", "by_role"), dict[str, _Figures]),
    **dict.fromkeys(("dropped", "transfers"), dict[str, int]),
    "by_time": list[_Figures],
    "digest": str,
    "notes": list[str],
    "delay_s": _table("mean p50 p90 p99 max", float | None),
    "messages": _table("sent delivered in_flight brokered dropped", int),
    "links": _table("up down", int),
    "control": dict[str, dict[str, int]],
    "control_bytes": _table(_CHANNELS, int),
    "file_bytes": _table(_CHANNELS, _table("request refill push", int)),
}
_Complete = msgspec.defstruct("summary", [*_ENTRIES.items(), ("resumed_at", float, 0.0), ("terms", list[str], [])])


class _Marked(msgspec.Struct):
    complete: bool


def require_sound(summary: object, path: Path) -> None:
    """Raise `InputError` unless a summary says whether its run finished, and if so has the run's figures."""
    try:
        if msgspec.convert(summary, _Marked).complete:
            msgspec.convert(summary, _Complete)
    except msgspec.ValidationError as error:
        raise InputError(
            f'{path} is damaged: {error}. Restore it. If the run has checkpoints, write {{"complete": false}} in it '
            "and resume the run."
        ) from None
