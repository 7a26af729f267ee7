"""The readers, by kind."""

import gzip

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.traces.options import Source, as_trace_file
from d2demu.world.traces.records import Contacts, Graph, Metadata, RequestLog, StreetMap, Tracks


def _lines(source: Source) -> list[str]:
    data = as_trace_file(source).file.read_bytes()
    return (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode().strip().splitlines()


def read_contacts(source: Source) -> Contacts:
    rows = np.array([line.split()[:3] for line in _lines(source)], dtype=np.int64)
    labels, ends = np.unique(rows[:, 1:], return_inverse=True)
    t, a, b = rows[:, 0], ends.min(axis=1), ends.max(axis=1)
    order = np.lexsort((t, b, a))
    t, a, b = t[order], a[order], b[order]
    first = np.r_[True, (np.diff(a) != 0) | (np.diff(b) != 0) | (np.diff(t) > 20)]
    origin = t.min() - 20
    start, end, a, b = (t[first] - 20 - origin) * 10**6, (t[np.roll(first, -1)] - origin) * 10**6, a[first], b[first]
    order = np.lexsort((b, a, start))
    return Contacts(
        tuple(map(str, labels)), a[order], b[order], start[order], end[order], float(origin), float(t.max() - origin)
    )


def read_requests(source: Source) -> RequestLog:
    rows = np.array([line.split(",") for line in _lines(source)[1:]], dtype=float)
    rows = rows[np.argsort(rows[:, 3], kind="stable")]
    (users, user), (files, file) = (np.unique(rows[:, k].astype(int), return_inverse=True) for k in (0, 1))
    return RequestLog(rows[:, 3], user, file, tuple(map(str, users)), tuple(map(str, files)))


def read_movement(source: Source) -> Tracks:
    raise InputError("no reader of movement yet")


def read_social(source: Source) -> Graph:
    raise InputError("no reader of graphs yet")


def read_metadata(source: Source) -> Metadata:
    raise InputError("no reader of metadata yet")


def read_map(source: Source) -> StreetMap:
    raise InputError("no reader of maps yet")


def inspect_file(source: Source, kind: str | None = None) -> dict[str, object]:
    raise InputError("no inspection yet")
