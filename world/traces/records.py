"""What a file is read into. Labels are in natural order, arrays index into them, and every array is read-only."""

from dataclasses import dataclass, field

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.streams import Floats, Ints
from d2demu.world.traces.projection import NamedProjection, Projection


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """The content of a file, with what the file was taken to be and what was skipped or assumed.

    `facts` holds counts of the file as it was written, such as its rows, for `inspect`. `corrections` are the ways in
    which release 1 may have misread it.
    """

    format: str = ""
    notes: tuple[str, ...] = ()
    corrections: frozenset[Correction] = frozenset()
    facts: dict[str, float] = field(default_factory=dict)
    projection: Projection | None = None
    """How its positions were turned into metres, if the file has degrees."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, eq=False)
class Contacts(Reading):
    """Merged half-open intervals of the pairs `a < b`, sorted by (start, a, b). `origin_s` is the file's time at 0."""

    labels: tuple[str, ...]
    a: Ints
    b: Ints
    start_us: Ints
    end_us: Ints
    origin_s: float
    span_s: float


@dataclass(frozen=True, eq=False)
class Tracks(Reading):
    """Positions in metres, sorted by (node, time), with straight lines between them.

    A `transient` node exists only from its first sample to its last. Any other waits at those two positions.
    """

    labels: tuple[str, ...]
    node: Ints
    time_s: Floats
    x: Floats
    y: Floats
    origin_s: float
    span_s: float
    transient: bool = False


@dataclass(frozen=True, eq=False)
class Graph(Reading):
    """Distinct ties of positive weight, sorted by (a, b), with `a < b` unless directed.

    `attributes` maps an attribute's name to its value by label.
    """

    labels: tuple[str, ...]
    a: Ints
    b: Ints
    weight: Floats
    directed: bool
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Metadata(Reading):
    """Each column's values by label. Without a header, columns are called "2", "3" and so on."""

    columns: dict[str, dict[str, str]]


@dataclass(frozen=True, eq=False)
class RequestLog(Reading):
    """Requests on the file's own clock, in time order, with ties in the file's order. `size_bytes` is by file."""

    time_s: Floats
    user: Ints | None
    file: Ints
    user_labels: tuple[str, ...]
    file_labels: tuple[str, ...]
    size_bytes: Ints | None = None


@dataclass(frozen=True, eq=False)
class StreetMap(Reading):
    """Distinct points in metres, (n, 2), and the distinct two-way segments between them, (m, 2)."""

    points: Floats
    segments: Ints
    lon_lat: Floats | None = None
    """The points as the file gives them, if that is in degrees."""
    credit: str = ""
    """Whom a picture of the map must name."""
    georeference: NamedProjection | None = None
    """Where on Earth a map in metres lies, if it says."""


@dataclass(frozen=True, eq=False)
class Places(Reading):
    """Fixed positions in metres, (n, 2), in the file's order."""

    points: Floats
    credit: str = ""
