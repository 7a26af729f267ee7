"""The plots of a sweep, laid out from its axes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from d2demu.runs.study.figures import Bars, Figure, Lines, Panel

_MOST_PANELS = 9
_LABELS = {
    "offloading": "Offloading (share of requests)",
    "byte_offloading": "Offloading (share of bytes)",
    "delay_s.mean": "Mean delay (s)",
    "control_bytes.d2d": "D2D control traffic (bytes)",
    "energy_j": "Transmit energy (J)",
}
_UNITS = {
    r"_s($|\.)|(^|\.)(duration|tick|latency|\w*every|delay|timeout|deadline|warm_up|pause|setup)$": "s",
    r"bytes|\.file_size$": "bytes",
    r"^groups\.[^.]+\.cache$": "files",
    r"\.((sense_)?range|hysteresis)$": "m",
    r"^(radio|backhaul)\.(cellular_)?rate$|\.(phy_rate|cell_capacity|bitrate)$": "bit/s",
    r"^radio\.(station_)?power$": "W",
    r"^energy\.": "J",
    r"\.speed$": "m/s",
    r"^served\.": "requests",
}


def figures(
    runs: pd.DataFrame,
    metrics: Sequence[str],
    x: str,
    by: str | None,
    apart: Sequence[str],
    labels: Mapping[str, str],
    series: Sequence[object],
    change: str = "",
) -> Iterator[Figure]:
    """Yield figures for each metric: a line for each value of `by`, and a panel for each combination of `apart`.

    `series` holds every value of `by`. `change` names the baseline, if the values are differences from it.
    """
    # Text, such as "5MB" beside 5, carries its own unit.
    labels = {name: name for name in (x, *apart) if not pd.api.types.is_numeric_dtype(runs[name])} | dict(labels)
    numeric = pd.api.types.is_numeric_dtype(runs[x]) and not pd.api.types.is_bool_dtype(runs[x])
    kind: type[Lines | Bars] = Lines if numeric and runs[x].nunique() > 1 else Bars
    shift: dict[str, Any] = {"apart": True} if kind is Lines and by else {}
    log_x = kind is Lines and runs[x].min() > 0 and runs[x].max() >= 100 * runs[x].min()
    prefix = f"{_label(by, labels)} = " if by and pd.api.types.is_numeric_dtype(runs[by]) else ""
    if by:
        runs = runs.assign(**{by: [f"{prefix}{entry}" for entry in runs[by]]})
    names = [f"{prefix}{entry}" for entry in series]
    parts = list(runs.groupby(list(apart), sort=False)) if apart else [((), runs)]
    taken: set[str] = set()
    for metric in metrics:
        stem = re.sub(r"[^\w.-]", "_", metric).lstrip(".")[:80] or "metric"
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        panels: list[Panel] = [
            kind(
                rows,
                x,
                metric,
                by,
                title="\n".join(
                    f"{_label(name, labels)} = {entry}" for name, entry in zip(apart, entries, strict=True)
                ),
                xlabel=_label(x, labels),
                ylabel=_label(metric, labels),
                log_x=log_x,
                level=0 if change else None,
                **shift,
            )
            for entries, rows in parts
        ]
        title = f"Paired difference from {change}" if change else "Mean"
        for page, first in enumerate(range(0, len(panels), _MOST_PANELS), 1):
            name = stem + "-difference" * bool(change) + f"-{page}" * (len(panels) > _MOST_PANELS)
            yield Figure(name, f"{title}, with 95% interval", panels[first : first + _MOST_PANELS], series=names)


def _label(column: str, labels: Mapping[str, str]) -> str:
    unit = next((f" ({unit})" for pattern, unit in _UNITS.items() if re.search(pattern, column)), "")
    return labels.get(column) or _LABELS.get(column) or column + unit
