"""Figs. 12 to 25: stacks of emulated parts, under the closed form's total."""

from dataclasses import replace
from typing import Final

import pandas as pd

from d2demu.agents.protocols.partition.formulas import PARTS
from d2demu.runs.study.paper import Bars, Figure, Lines, Stack, Tables
from d2demu.runs.study.papers.partition.experiments import COUNTED
from d2demu.runs.study.papers.partition.worlds import DEVICES

_N: Final = "Devices in the cell"
_PAIRS: Final = (
    (12, "always", "a nomadic helper, always overloaded", _N),
    (14, "occasional", "a nomadic helper, occasionally underloaded", _N),
    (16, "often", "a nomadic helper, often underloaded", _N),
    (18, "nomads", "a nomadic helper among 15 devices", "Nomadic devices"),
    (20, "pool", "pooled helpers among 15 devices", "Nomadic helpers"),
    (22, "mobile", "a mobile helper", _N),
)


def _hit_ratio(table: pd.DataFrame, xlabel: str) -> list[Stack]:
    closed = {f"closed_{part}": part for part in PARTS}
    return [
        Stack(table, "x", PARTS, "closed", title="Emulated", xlabel=xlabel, ylabel="Hit ratio"),
        Stack(table, "x", closed, title="Closed form", xlabel=xlabel, ylabel="Hit ratio"),
    ]


def figures(tables: Tables) -> list[Figure]:
    slots = {f"slots_{part}": part for part in PARTS}
    drawn = []
    for number, name, subject, xlabel in _PAIRS:
        partition = Stack(tables[name], "x", slots, xlabel=xlabel, ylabel="Cache slots (files)")
        drawn.append(Figure(f"fig{number}", f"Fig. {number}: hit ratio of {subject}", _hit_ratio(tables[name], xlabel)))
        drawn.append(Figure(f"fig{number + 1}", f"Fig. {number + 1}: partition of {subject}", [partition]))
    cooperation = Lines(
        tables["cooperation"],
        "x",
        "emulated",
        "setting",
        "live",
        "live ratio",
        xlabel="Nomadic helpers",
        ylabel="Hit ratio",
        apart=True,
    )
    names = dict(zip(COUNTED, ("common\nalone", "with\npersonal", "with\ndynamic", "with\nboth"), strict=True))
    preferences = tables["preferences"].replace({"counted": names})
    counted = Bars(
        preferences, "counted", "emulated", xlabel="Preferences that the helper counts", ylabel="Emulated hit ratio"
    )
    loads = Bars(tables["refills"], "load", "emulated", xlabel="Type of load", ylabel="Emulated hit ratio")
    drawn = [
        Figure("preferences", "One cache of 100 files among 15 devices", [counted, loads]),
        *drawn,
        Figure("fig24", "Fig. 24: nomadic and mobile helpers together", [cooperation]),
        Figure(
            "fig25",
            "Fig. 25: 15 type-II UEs, always overloaded",
            _hit_ratio(tables["type2"], "Nomadic devices"),
        ),
        _readings(tables),
    ]
    return [replace(figure, title=f"{figure.title}\n(oracle: true demand)") for figure in drawn]


def _readings(tables: Tables) -> Figure:
    both = pd.concat([tables["often"].assign(reading="repaired"), tables["printed"].assign(reading="printed")])
    both = both[both["x"] == DEVICES]
    rows = pd.concat(both.assign(part=part, files=both[f"slots_{part}"]) for part in PARTS)
    bars = Bars(rows, "part", "files", "reading", xlabel="Category", ylabel="Files", log_y=True)
    return Figure("readings", "Equation (24) in both readings: often underloaded, N = 15", [bars])
