"""What one cell spells: a number in any locale, a date, a missing value or a name."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Final

MISSING: Final = re.compile(r"|-|\?|n/?a|nan|null|none|[-+]?inf(?:inity)?|#n/a|#[a-z/0]+[!?]|#{3,}", re.IGNORECASE)
FLAGS: Final = {"1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}
CLOCK: Final = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
NUMERIC_DATE: Final = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)"

_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:[eE][-+]?\d+)?")
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_CLOCK = re.compile(rf"{CLOCK}(?: ?([ap]m))?", re.IGNORECASE)
_DATE = re.compile(
    rf"(?:[a-z]{{3}},? )?({NUMERIC_DATE}|\d\d?[-/ ][a-z]{{3,9}}[-/ ]\d{{4}}|[a-z]{{3,9}} \d\d?,? \d{{4}})"
    rf"(?:(?:[T:_]|,? +){CLOCK} ?([ap]m)?)? ?(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """Return a cell without padding, and with no-break spaces and full-width letters as plain ones."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip()


def number(cell: str, decimal: str | None = ".") -> float:
    """Return the number in a cell, or NaN. `decimal` settles "1,234" and "1.234", which are NaN without it."""
    cell = cell.replace("−", "-")
    if both := _TWO_WAYS.fullmatch(cell):
        return math.nan if decimal is None else float(cell.replace(both[1], "." if both[1] == decimal else ""))
    if not _PLAIN.fullmatch(cell):
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            return math.nan
        cell = cell.replace(grouped[1], "")
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove to be in use."""
    marks = set()
    for cell in cells:
        if cell.isdecimal() or _TWO_WAYS.fullmatch(cell):
            continue
        if _PLAIN.fullmatch(cell):
            marks.update({".", ","}.intersection(cell))
        elif grouped := _GROUPED.fullmatch(cell):
            marks.add(grouped[2] or {".": ",", ",": "."}.get(grouped[1], ""))
    return marks - {""}


def is_date(cell: str) -> bool:
    """Tell whether a cell has the shape of a date or of a time of day."""
    return bool(_DATE.fullmatch(cell) or _CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _clock_seconds(hours: str | None, minutes: str | None, seconds: str | None, half: str | None = None) -> float:
    hour, minute, second = int(hours or 0), int(minutes or 0), float((seconds or "0").replace(",", "."))
    if half:
        if hour > 12:
            return math.nan
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return hour * 3600 + minute * 60 + second if minute < 60 and second < 61 else math.nan


def _midnights(dates: Sequence[str], day_first: bool) -> dict[str, float]:
    """Return the start of each date as Unix time, or NaN."""
    import pandas as pd

    # Each format is named: left to infer one, pandas swaps day and month wherever only that order fits.
    order = "%d %m" if day_first else "%m %d"
    words = pd.Series([" ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", date.lower())) for date in dates], dtype=object)
    days = pd.DataFrame(
        {
            spelling: (pd.to_datetime(words, format=spelling, errors="coerce") - pd.Timestamp(0, unit="s")).dt.days
            for spelling in ("%Y %m %d", "%d %b %Y", "%b %d %Y", f"{order} %Y", f"{order} %y")
        }
    )
    return dict(zip(dates, days.max(axis=1) * 86400.0, strict=True))


def unix_seconds(cells: Sequence[str], *, day_first: bool) -> list[float]:
    """Return each date as Unix time, or NaN. A date with no zone is in UTC, so the machine's zone never matters."""
    midnights = _midnights(list({match[1] for match in map(_DATE.fullmatch, cells) if match}), day_first)
    times = []
    for match in map(_DATE.fullmatch, cells):
        if not match or int(match[2] or 0) > 24:
            times.append(math.nan)
            continue
        date, hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups()
        zone_s = _clock_seconds(zone_hours, zone_minutes, None) * (-1 if sign == "-" else 1)
        times.append(midnights[date] + _clock_seconds(hours, minutes, seconds, half) - zone_s)
    return times


def clock_seconds(cell: str) -> float:
    """Return "8:30", "08:30:15" or "8:30 PM" as seconds since midnight, or NaN."""
    match = _CLOCK.fullmatch(cell)
    return _clock_seconds(*match.groups()) if match else math.nan


def natural_order(labels: Iterable[str]) -> list[str]:
    """Return labels sorted by value if all are numbers, and otherwise so that "n2" comes before "n10"."""

    def pieces(label: str) -> tuple[list[str | tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", label)
        return [(len(p.lstrip("0")), p.lstrip("0")) if k % 2 else p for k, p in enumerate(parts)], label

    ordered = list(labels)
    if all(label.isdecimal() and label[0] != "0" or label == "0" for label in ordered):  # noqa: RUF021
        return sorted(ordered, key=lambda label: (len(label), label))
    ordered.sort(key=pieces)
    return sorted(ordered, key=number) if all(map(is_number, ordered)) else ordered
