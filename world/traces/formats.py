"""The table of formats, and the choice among them.

In order: the `format` option; a keyword that only one format has; the names of the columns; and last the look of the
cells, which must favour one reading clearly.

To add a format, subclass `Marked`, `Tabular` or `Converted` of `base.py`, and list it in `_ALL`. Keywords are tried in
that order. Unpacking, decoding, splitting into cells and errors that name a line come with the `Sheet` or `Table`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Final, TypeVar

from d2demu.world.corrections import report
from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import descriptions_in, files_in
from d2demu.world.traces import (
    adjacency,
    contacts,
    floating_cars,
    geojson,
    gps,
    graph_files,
    markup,
    movement,
    ns2,
    osm,
    places,
    requests,
    social,
    streets,
    sumo_network,
)
from d2demu.world.traces.base import Converted, Format, Marked, Tabular, in_order
from d2demu.world.traces.choice import choose
from d2demu.world.traces.folders import NO_DATA, joined
from d2demu.world.traces.geometry import join_maps
from d2demu.world.traces.options import Source, TraceFile, as_trace_file
from d2demu.world.traces.packing import load
from d2demu.world.traces.records import Contacts, Graph, Metadata, Places, Reading, RequestLog, StreetMap, Tracks
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Table
from d2demu.world.traces.text import NoRowsError, Text, quote

_ALL: tuple[Format, ...] = (
    osm.Osm(),
    geojson.GeoJson(),
    floating_cars.SumoFcd(),
    gps.Gpx(),
    gps.GeoLife(),
    adjacency.Pajek(),
    graph_files.GraphMl(),
    graph_files.Gexf(),
    sumo_network.SumoNetwork(),
    graph_files.Gml(),
    ns2.Ns2(),
    streets.Wkt(),
    contacts.OneEvents(),
    adjacency.Matrix(),
    movement.OneMovement(),
    movement.BonnMotion(),
    adjacency.AdjacencyList(),
    contacts.Events(),
    contacts.Intervals(),
    contacts.SocioPatterns(),
    movement.Positions(),
    requests.Requests(),
    social.EdgeList(),
    social.NodeTable(),
    places.PlaceTable(),
    contacts.Haggle(),
    contacts.Sightings(),
    gps.Track(),
    gps.Cabspotting(),
    requests.Wikipedia(),
    requests.Webcachesim(),
)
FORMATS: Final = {entry.name: entry for entry in _ALL}
KINDS: Final = ("contacts", "movement", "social", "requests", "metadata", "map", "places")

_OPTIONS_OF_KIND = {
    "contacts": ("dates", "time_unit", "window"),
    "movement": ("coordinates", "dates", "repeats", "time_unit"),
    "social": ("directed",),
    "requests": ("dates", "repeats", "time_unit"),
    "map": ("coordinates",),
    "places": ("coordinates",),
}

_R = TypeVar("_R", bound=Reading)


def _marked(sheet: Sheet) -> Marked | Converted | None:
    """Return the format that the `format` option or a keyword gives a file, unless it is a plain table."""
    text, wanted = sheet.text, sheet.text.options.format
    for entry in [FORMATS[wanted]] if wanted else _ALL:
        if wanted or (isinstance(entry, Marked | Converted) and entry.recognises(sheet)):
            if text.kind not in (None, entry.kind, entry.also):
                raise text.error(
                    f'its format is "{entry.name}", which holds {entry.kind}, not {text.kind}. Name another file.'
                )
            if isinstance(entry, Marked | Converted):
                return entry
    if markup.is_xml(text):
        known = "SUMO FCD, a SUMO network, OpenStreetMap, GPX, GraphML or GEXF"
        raise text.error(f"it is XML or a web page, but not {known}. Check what was downloaded.")
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text.content):
        raise text.error("it is JSON, which is not a trace format. Export it as CSV, or a map as GeoJSON.")
    if text.kind == "map":
        raise text.error(
            'it is not a WKT map, whose lines are like "LINESTRING (0 0, 10 5)", nor OpenStreetMap, GeoJSON or a SUMO '
            "network. Export it as one of those."
        )
    return None


def _table(sheet: Sheet, entry: Converted | None) -> Table:
    return Table.of(sheet.text, entry.rows(sheet), len(entry.roles.split())) if entry else sheet.table


def _read_table(table: Table, entry: Converted | None) -> tuple[Format, Reading]:
    if entry:
        return entry, entry.read(table, in_order(entry.roles, table.columns))
    wanted, kind = table.text.options.format, table.text.kind
    formats = [entry for entry in _ALL if isinstance(entry, Tabular) and entry.needs]
    guess = choose(table, formats, [e for e in formats if wanted in (None, e.name) and kind in (None, e.kind)])
    return guess.format, guess.format.read(table, guess.roles)


def _read_file(text: Text) -> tuple[Format, Reading]:
    sheet = Sheet(text)
    entry = _marked(sheet)
    return (entry, entry.read(sheet)) if isinstance(entry, Marked) else _read_table(_table(sheet, entry), entry)


def _read_files(text: Text) -> tuple[Format, Reading]:
    """Return what the files of a folder or glob hold together. The limit on size is for their sum."""
    entries: list[Converted | None] = []

    def tables() -> Iterator[tuple[int, Table]]:
        held = empty = 0
        for index, file in enumerate(text.files):
            own = load(text.options, text.kind, file)
            held, text.in_archive = held + len(own.content), text.in_archive or own.in_archive
            text.limit(held, packed)
            try:
                sheet = Sheet(own)
                entry = _marked(sheet)
                if isinstance(entry, Marked):
                    raise own.error(f'files of the format "{entry.name}" cannot be joined. Name one file.')
                if entries and entry is not entries[0]:
                    raise own.error("its format differs from the earlier files'. Choose among them, as in *.csv.")
                entries.append(entry)
                yield index, _table(sheet, entry)
            except NoRowsError:
                empty += 1
        text.skipped(empty, "files with no rows")

    packed = sum(file.stat().st_size for file in text.files)
    table = joined(text, tables())
    return _read_table(table, entries[0])


def _are_maps(text: Text) -> bool:
    """Tell whether the first of several files that holds anything is a map."""
    for file in text.files:
        with suppress(NoRowsError):
            entry = _marked(Sheet(load(text.options, None, file)))
            return entry is not None and entry.kind == "map"
    return False


def _read_maps(text: Text) -> StreetMap:
    """Return the maps of a folder or glob as one. The limit on size is for their sum."""
    maps, held, packed = [], 0, sum(file.stat().st_size for file in text.files)
    for file in text.files:
        own = load(text.options, "map", file)
        text.limit(held := held + len(own.binary or own.content), packed)
        with suppress(NoRowsError):
            maps.append(_finished(text.options, own, *_read_file(own)))
    if not maps:
        raise text.error(NO_DATA)
    text.skipped(len(text.files) - len(maps), "empty files")
    try:
        found = join_maps([part for part in maps if isinstance(part, StreetMap)])
    except InputError as error:
        raise text.error(str(error)) from None
    return replace(found, notes=(*found.notes, *text.notes))


def _note_idle_options(options: TraceFile, text: Text, entry: Format) -> None:
    """Say which of the given options cannot change what this format reads."""
    layout = ("columns", "header") if isinstance(entry, Tabular) and entry.needs else ()
    lines = () if markup.is_xml(text) else ("separator", "skip")
    usual = (*layout, *lines, "decimal", *_OPTIONS_OF_KIND.get(entry.kind, ()))
    taken = {"file", "format", "encoding", *(entry.takes or usual), *(("member",) if text.in_archive else ())}
    for key, value in options:
        if value is not None and key not in taken:
            text.note(f'the option {key} has no effect on {options.file.name}, whose format is "{entry.name}"')


@lru_cache(maxsize=12)
def _read(options: TraceFile, kind: str | None, versions: tuple[tuple[Path, int, int], ...]) -> Reading:
    files = [file for file, *_ in versions]
    text = load(options, kind, files[0]) if len(files) == 1 else Text(options, kind, files=files)
    if options.format and options.format not in FORMATS:
        raise text.error(f'there is no format "{options.format}". {suggest(options.format, FORMATS)}')
    if len(files) > 1 and (kind == "map" or (kind is None and _are_maps(text))):
        return _read_maps(text)
    return _finished(options, text, *(_read_file(text) if len(files) == 1 else _read_files(text)))


def _finished(options: TraceFile, text: Text, entry: Format, reading: Reading) -> Reading:
    _note_idle_options(options, text, entry)
    notes, corrections = tuple(text.notes), frozenset(text.corrections)
    return replace(reading, format=entry.name, notes=notes, corrections=corrections, projection=text.projection)


def read(source: Source, kind: str | None = None) -> Reading:
    """Return what a file, folder or glob holds. The last few files are remembered for as long as they do not change.

    Raises `InputError` if it cannot be read, or not as `kind`.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f'"{kind}" is not a kind of file. {suggest(kind, KINDS)}')
    options = as_trace_file(source)
    try:
        statuses = {file: file.stat() for file in files_in(options.file) or [options.file]}
    except OSError as error:
        raise InputError(f"{options.file} cannot be opened: {error.strerror}. Check that it is still there.") from None
    reading = _read(options, kind, tuple((file, s.st_mtime_ns, s.st_size) for file, s in statuses.items()))
    report(*reading.corrections)
    if left := [quote(file.name) for file in descriptions_in(options.file)]:
        note = f"left out files whose names mark them as descriptions, such as {', '.join(left[:5])}: {len(left):,}"
        return replace(reading, notes=(*reading.notes, note))
    return reading


def _read_as(source: Source, kind: str, record: type[_R]) -> _R:
    reading = read(source, kind)
    assert isinstance(reading, record)
    return reading


def read_contacts(source: Source) -> Contacts:
    """Return a contact trace as the intervals in which each pair is linked, counted from its first contact.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "contacts", Contacts)


def read_movement(source: Source) -> Tracks:
    """Return each node's positions in metres, with times counted from the first sample.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "movement", Tracks)


def read_social(source: Source) -> Graph:
    """Return the ties of an edge list or a graph file, with any attributes of its nodes.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "social", Graph)


def read_metadata(source: Source) -> Metadata:
    """Return a table that describes nodes, such as each pupil's class.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "metadata", Metadata)


def read_requests(source: Source) -> RequestLog:
    """Return the requests of a log in time order, on the log's own clock.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "requests", RequestLog)


def read_map(source: Source) -> StreetMap:
    """Return the points of a street map in metres, and the segments that join them.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "map", StreetMap)


def read_places(source: Source) -> Places:
    """Return fixed positions in metres, such as those of base stations, in the file's order.

    `source` is a path, or a `TraceFile` with options. Raises `InputError`, naming the file and where possible the
    line, if the file is missing, damaged, ambiguous or of another kind.
    """
    return _read_as(source, "places", Places)
