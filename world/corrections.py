"""The wrong results of release 1 that were corrected, so that a repeat with another digest can name its cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum


class Correction(StrEnum):
    """Each value completes the sentence "Release 1 ..."."""

    SIGHTINGS = "dropped single sightings"
    TWO_RADIOS = "ended a link with two radios at its first down"
    CACHE_TRACE = "read some cache traces as time, user and file"
    LEGEND = "missed a header in a comment that holds a legend"
    SUMO_TRIPS = "parked SUMO's vehicles before and after their trips"
    SUMO_IDS = "merged SUMO's vehicles with persons of the same id"
    NS2_UNIT = "applied time_unit twice to an ns-2 script"
    GRAPHML_DIRECTION = 'ignored directed="1" and directed="0" in GraphML'
    UNITS_ROW = 'took a first row of names such as "d,h" for units'
    SHARED_PROJECTION = "projected each file in degrees around its own centre"
    EARLY_MESSAGES = "lost in a crash the messages that were waiting for their epoch"


_applied: ContextVar[set[Correction]] = ContextVar("applied")


def report(*corrections: Correction) -> None:
    """Say that these corrections bear on the run that is being made."""
    _applied.get(set()).update(corrections)


@contextmanager
def collected() -> Iterator[set[Correction]]:
    """Yield a set that gains each correction which is reported within the block."""
    token = _applied.set(applied := set[Correction]())
    try:
        yield applied
    finally:
        _applied.reset(token)
