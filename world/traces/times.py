"""A column read as times: numbers in some unit, dates, or times of day."""

import math
import re

import numpy as np

from d2demu.world.streams import Floats
from d2demu.world.traces import cells
from d2demu.world.traces.headings import TIME_UNITS
from d2demu.world.traces.table import Column, Table
from d2demu.world.traces.text import quote

_LONGEST_S = 1e11
_DAY_S = 86400
_ROUNDED = re.compile(r"\d[.,]\d{5}E\+(?:09|1\d)")
_COMPACT = re.compile(r"(19[7-9]\d|20\d\d)(\d\d)(\d\d)([01]\d|2[0-3])?(\d\d)?(\d\d)?")


def seconds(table: Table, column: Column) -> Floats:
    """Return each row's time or duration in seconds. Dates become Unix time."""
    return _read(table, column, table.text.options.time_unit)[0]


def starts_and_ends(table: Table, start: Column, last: Column, *, lengths: bool) -> tuple[Floats, Floats]:
    """Return the ends of intervals. With `lengths`, the column `last` holds durations."""
    told = table.text.options.time_unit
    # Where only one header has a unit, the option is for the other.
    mixed = (start.unit in TIME_UNITS) != (last.unit in TIME_UNITS)
    (start_s, start_unit), (last_s, last_unit) = (
        _read(table, column, None if mixed and column.unit in TIME_UNITS else told) for column in (start, last)
    )
    thousands = len(last.values) > 9 and not ((start_s % 1).any() or (last_s % 1000).any())
    if lengths and thousands and (start_unit, last_unit) == ("ms", None):
        table.text.note(f"took {last} in ms too, as both columns are whole thousands")
        return start_s, start_s + last_s / 1000
    for bare, unit, other in ((last, last_unit, start_unit), (start, start_unit, last_unit)):
        if unit is None and other not in (None, "s", "date") and not (lengths and bare is start):
            raise table.text.error(
                f"{bare} has no unit, and the other time is in {other}. "
                f'If both are, set time_unit = "{other}". If not, put each unit in a header, as in "duration (s)".'
            )
    return start_s, last_s + start_s if lengths else last_s


def _read(table: Table, column: Column, told: str | None) -> tuple[Floats, str | None]:
    """Return seconds, and the unit that the file gave them in: `None` if nothing says, and "date" for dates."""
    if column.shape == "date":
        if told:
            table.text.note(f"the option time_unit has no effect on {column}, which holds dates")
        return _dates(table, column), "date"
    if not told and column.unit not in (None, "utc", *TIME_UNITS):
        raise table.text.error(f"the unit of {column} is not one of {', '.join(TIME_UNITS)}. Correct the header.")
    named = column.unit if column.unit in TIME_UNITS else None
    if not (told or named) and (dates := _compact_dates(column)) is not None:
        table.text.note(f"took {column} as dates written year first with no marks; set time_unit if it is not")
        return dates, "date"
    times = table.numbers(column)
    unit = told or named or _unit(table, column, times)
    if named and unit == named != "s":
        table.text.note(f"took the unit of {column} to be {unit}")
    scale = TIME_UNITS[unit or "s"]
    times = times * scale if scale >= 1 else times / round(1 / scale)
    table.require(column, np.abs(times) < _LONGEST_S, 'is over 3,000 years. Correct it, or set time_unit = "ms".')
    return times, unit


def _compact_dates(column: Column) -> Floats | None:
    """Return cells such as 20240131 or 20240131140500 as Unix time, if every one is such a date."""
    spelt = []
    for cell in column.values:
        if not (match := _COMPACT.fullmatch(cell)) or len(cell) != len(column.values[0]):
            return None
        spelt.append("{}-{}-{} {}:{}:{}".format(*match.groups("00")))
    times = np.array(cells.unix_seconds(spelt, day_first=False))
    return times[column.codes] if spelt and np.isfinite(times).all() else None


def _unit(table: Table, column: Column, times: Floats) -> str | None:
    low, high = times.min(initial=math.inf), times.max(initial=0)
    first = f"{quote(column.values[0])} in {column}" if len(table) else ""
    if len(table) > 1 and all(map(_ROUNDED.fullmatch, column.values)):
        raise table.error(0, f"a spreadsheet has rounded times such as {first}. Export them with all their digits.")
    for unit in ("ms", "us", "ns"):
        if 3e8 < low * TIME_UNITS[unit] <= high * TIME_UNITS[unit] < 4e9:
            table.text.note(f"took {column} as Unix time in {unit}; set time_unit if it is not")
            return unit
    if 25569 < low <= high < 60000:  # a spreadsheet counts days from 1900
        whole_seconds = np.abs(times * _DAY_S - np.round(times * _DAY_S)).max() < 0.05
        if (whole_seconds and (np.round(times, 3) != times).any()) or (column.heading and "date" in column.heading.key):
            raise table.error(0, f'{first} may be a spreadsheet\'s count of days. Set time_unit = "d" or "s".')
    return None


def _dates(table: Table, column: Column) -> Floats:
    clocks = np.array([cells.clock_seconds(cell) for cell in column.values])[column.codes]
    if 2 * np.isfinite(clocks).sum() > len(clocks):
        table.require(column, np.isfinite(clocks), "is not a time of day like the others. Write it as 14:05:00.")
        times: Floats = clocks + _midnights(table, column, clocks)
        return times
    order = table.text.options.dates
    if order is None and all(cell[:4].isdecimal() or "." in cell[:3] for cell in column.values):
        order = "day_first"  # the year leads, or there are points, as in 31.01.2024
    orders = (order == "day_first",) if order else (True, False)
    readings = [np.array(cells.unix_seconds(column.values, day_first=first))[column.codes] for first in orders]
    readings.sort(key=lambda times: int(np.isnan(times).sum()))
    table.require(column, np.isfinite(readings[0]), "is not a date like the others. Write it as 2024-01-31 14:05:00.")
    if np.isfinite(readings[-1]).all():
        complaint = 'may have the day or the month first. Set dates = "day_first" or dates = "month_first".'
        table.require(column, readings[0] == readings[-1], complaint)
    return readings[0]


def day_column(table: Table, column: Column) -> Column | None:
    """Return the column that gives the day of a column of times of day."""
    if column.shape != "date" or math.isnan(cells.clock_seconds(column.values[0])) or _is_length(column):
        return None
    others = [other for other in table.columns if other is not column]
    named = [other for other in others if other.heading and other.heading.key in ("date", "day")]
    dated = [other for other in others if other.shape == "date" and ":" not in other.values[0]]
    found = [other for other in named if other.shape == "date"] or named or dated
    if len(found) > 1 or (found and found[0].heading and not named):
        raise table.text.error(f'{found[0]} may be the day of {column}. If so, call only it "date"; else remove it.')
    return found[0] if found else None


def _is_length(column: Column) -> bool:
    return column.heading is not None and column.heading.rank("duration") is not None


def _midnights(table: Table, column: Column, clocks: Floats) -> Floats | float:
    """Return the start of the day on which each time of day falls."""
    if day := day_column(table, column):
        table.text.note(f"took {day} as the day of {column}")
        if day.shape == "date":
            return _dates(table, day)
        return table.numbers(day) * _DAY_S if (dates := _compact_dates(day)) is None else dates
    around_midnight = clocks.min() < 3600 and _DAY_S - 3600 < clocks.max() < _DAY_S
    if around_midnight and np.diff(np.unique(clocks)).max() > _DAY_S / 2:
        raise table.text.error(f"the times of day in {column} seem to run past midnight. Add a column of dates.")
    table.text.note(f"took {column} as hours:minutes[:seconds] of one day")
    return 0.0
