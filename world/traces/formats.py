"""The table of formats, and the choice among them.

In order: the `format` option; a keyword that only one format has; the names of the columns; and last the look of the
cells, which must favour one reading clearly.

To add a format, subclass `Marked` or `Tabular` of `base.py`, and list it in `_ALL`. Marked formats are tried in that
order. Unpacking, decoding, splitting into cells and errors that name a line come with the `Sheet` or `Table`.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Final, TypeVar

from d2demu.world.errors import InputError, suggest
from d2demu.world.traces import contacts, graph_files, markup, movement, ns2, requests, social, streets
from d2demu.world.traces.base import Format, Guess, Marked, Tabular, as_option, is_counter
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.options import Source, TraceFile, as_trace_file
from d2demu.world.traces.records import Contacts, Graph, Metadata, Reading, RequestLog, StreetMap, Tracks
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Table
from d2demu.world.traces.text import Text, load, quote
from d2demu.world.traces.times import day_column

_ALL: tuple[Format, ...] = (
    movement.SumoFcd(),
    graph_files.GraphMl(),
    graph_files.Gexf(),
    graph_files.Gml(),
    ns2.Ns2(),
    streets.Wkt(),
    contacts.OneEvents(),
    movement.OneMovement(),
    movement.BonnMotion(),
    contacts.Events(),
    contacts.Intervals(),
    contacts.SocioPatterns(),
    movement.Positions(),
    requests.Requests(),
    social.EdgeList(),
    social.NodeTable(),
)
FORMATS: Final = {entry.name: entry for entry in _ALL}
KINDS: Final = ("contacts", "movement", "social", "requests", "metadata", "map")

_CLEAR = 0.15
"""The lead in evidence that settles which of two readings is meant."""
_OVERWHELMING = 0.8
"""The lead at which a file is refused as the kind that was asked for."""
_FEW_ROWS = 10

_R = TypeVar("_R", bound=Reading)


def _by_look(table: Table) -> Iterator[Guess]:
    first = table.columns[0]
    named_index = first.heading is not None and first.heading.is_index
    options = [] if named_index and len(table.columns) > 1 else [(table.columns, 0.0)]
    if len(table.columns) > 1 and (named_index or is_counter(first)):
        # The longer a column counts, the less likely it is to do so by chance.
        options.append((table.columns[1:], min(0.3, (len(table) - 6) / 20)))
    for columns, bonus in options:
        seen = Evidence(table, columns)
        for entry in (entry for entry in _ALL if isinstance(entry, Tabular)):
            for layout, weight in entry.layouts(seen):
                roles = {role: column for role, column in zip(layout.split(), columns, strict=False) if role != "-"}
                if not any(column.heading and column.heading.rules_out(role) for role, column in roles.items()):
                    yield Guess(entry, roles, weight + bonus)


def _describes_nodes(table: Table, guess: Guess) -> bool:
    timed = any(c.heading and c.heading.rank(role) == 0 for c in table.columns for role in ("time", "file"))
    worded = any(column.heading or column.shape == "text" for column in table.columns)
    return worded and len(table) > 1 and not timed and 3 * len(guess.roles["id"].values) > len(table)


def _by_name(table: Table, allowed: list[Tabular]) -> Guess | None:
    named = [Guess(entry, roles, len(roles)) for entry in allowed if (roles := entry.by_name(table))]
    if len(allowed) > 1:  # an id alone says little
        named = [guess for guess in named if guess.format.kind != "metadata" or _describes_nodes(table, guess)]
    return max(named, key=lambda guess: guess.weight, default=None)


def _choose(table: Table, allowed: list[Tabular]) -> Guess:
    text = table.text
    if len(table) > 2 and table.columns[0].values == [c.heading and c.heading.written for c in table.columns[1:]]:
        raise text.error('it is an adjacency matrix. Export the graph as an edge list, with rows of "a b weight".')
    if named := _by_name(table, allowed):
        return named
    guesses = [] if text.options.columns else sorted(_by_look(table), key=lambda guess: -guess.weight)
    if len(allowed) > 1:
        guesses = [guess for guess in guesses if guess.format.kind != "metadata" or _describes_nodes(table, guess)]
    fitting = [guess for guess in guesses if guess.format in allowed]
    if not fitting:
        raise _unrecognised(table, allowed)
    best = fitting[0]
    rival = next(guess for guess in guesses if guess is best or guess.format.kind != "metadata")
    same_clock = "time" in best.roles and best.roles["time"] is rival.roles.get("time")
    trusted = same_clock or text.options.format or text.kind == "metadata" or len(table) < _FEW_ROWS
    if rival.weight - best.weight > _OVERWHELMING and not trusted:
        raise text.error(f"it looks like {rival}. If it is {best}, set those columns.")
    if close := [guess for guess in fitting[1:] if best.weight - guess.weight < _CLEAR]:
        remedy = (
            "Set columns" if close[0].format.kind == best.format.kind else "Say which kind it is (--as), set columns"
        )
        raise text.error(f"it could be {best}, or {close[0]}. {remedy}, or add a header with those names.")
    text.note(f"took it by the look of its cells as {best}")
    return best


def _unrecognised(table: Table, allowed: list[Tabular]) -> InputError:
    first = " ".join(c.heading.written if c.heading else c.values[0] for c in table.columns)
    needs = " or ".join(f"({needed.replace(' ', ', ')})" for entry in allowed for needed in entry.needs)
    example = ", ".join(f"{role} = {k}" for k, role in enumerate(allowed[0].needs[0].split(), 1))
    return table.text.error(
        f"its columns, {quote(first)}, were not recognised as {table.text.kind or 'any known format'}. "
        f"It needs {needs}. Name them in a header, or as in columns = {{ {example} }}."
    )


def _set_aside_the_rest(table: Table, guess: Guess, used: set[int]) -> None:
    """Note the columns that have no role, and refuse to ignore one that may change what the rows mean."""
    days = {day.place for column in guess.roles.values() if (day := day_column(table, column))}
    spare = [column for column in table.columns if column.place not in used | days]
    for column in spare if not table.text.options.columns else ():
        if role := guess.format.role_for(table, guess.roles, column):
            timed = role in ("end", "duration")
            fuller = {"start" if timed and name == "time" else name: c for name, c in guess.roles.items()}
            raise table.text.error(
                f'{column} may be the "{role}" of each row. If it is, set {as_option(fuller | {role: column})}. '
                f"To ignore it, set {as_option(guess.roles)}."
            )
    if spare:
        table.text.note(f"ignored {', '.join(map(str, spare[:20]))}")


def _parse(text: Text) -> tuple[Format, Reading]:
    sheet, wanted = Sheet(text), text.options.format
    if wanted and wanted not in FORMATS:
        raise text.error(f'there is no format "{wanted}". {suggest(wanted, FORMATS)}')
    candidates = [FORMATS[wanted]] if wanted else _ALL
    for entry in candidates:
        if wanted or (isinstance(entry, Marked) and entry.recognises(sheet)):
            if text.kind not in (None, entry.kind):
                raise text.error(
                    f'its format is "{entry.name}", which holds {entry.kind}, not {text.kind}. '
                    "Name another file, or set format."
                )
            if isinstance(entry, Marked):
                return entry, entry.read(sheet)
    allowed = [entry for entry in candidates if isinstance(entry, Tabular) and text.kind in (None, entry.kind)]
    if markup.is_xml(text):
        raise text.error("it is XML or a web page, but not SUMO FCD, GraphML or GEXF. Check what was downloaded.")
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text.content):
        raise text.error("it is JSON, which is not a trace format. Export it as CSV.")
    if not allowed:
        raise text.error('it is not a WKT map, whose lines are like "LINESTRING (0 0, 10 5)". Export it as WKT.')
    guess = _choose(sheet.table, allowed)
    used = {column.place for column in guess.roles.values()}
    if len(used) < len(guess.roles):
        raise text.error("columns gives one column two roles. Give each role its own.")
    if guess.format.kind != "metadata":
        _set_aside_the_rest(sheet.table, guess, used)
    return guess.format, guess.format.read(sheet.table, guess.roles)


@lru_cache(maxsize=6)
def _read(options: TraceFile, kind: str | None, _modified_ns: int, _size: int) -> Reading:
    text = load(options, kind)
    entry, reading = _parse(text)
    return replace(reading, format=entry.name, notes=tuple(text.notes))


def read(source: Source, kind: str | None = None) -> Reading:
    """Return what a file holds. The last few files are remembered for as long as they do not change.

    Raises `InputError` if it cannot be read, or not as `kind`.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f'"{kind}" is not a kind of file. {suggest(kind, KINDS)}')
    options = as_trace_file(source)
    try:
        status = options.file.stat()
    except OSError as error:
        raise InputError(f"{options.file} cannot be opened: {error.strerror}. Check that it is still there.") from None
    return _read(options, kind, status.st_mtime_ns, status.st_size)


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
