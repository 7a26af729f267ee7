"""Contact traces. Each format gives intervals, which are merged in one place."""

import re
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.streams import Bools, Floats, Ints
from d2demu.world.traces import cells
from d2demu.world.traces.base import Layout, Marked, Roles, Tabular
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.folders import by_file, node_names
from d2demu.world.traces.records import Contacts
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Column, Row, Table, first_of_each
from d2demu.world.traces.text import quote
from d2demu.world.traces.times import seconds, starts_and_ends
from d2demu.world.units import MICROS

WINDOW_S = 20.0
SIGHTING_S = 120.0
"""How long a single sighting lasts: the time between two scans of Haggle's iMotes."""
_WORDS = dict.fromkeys(("up", "on", "start", "begin", "connect", "connected", "open"), 1) | dict.fromkeys(
    ("down", "off", "end", "stop", "disconnect", "disconnected", "close", "closed"), 0
)
_STATES = _WORDS | cells.FLAGS
_HINTS = {"duration": r"dur|length|elapsed", "end": r"(?<![a-z])(?:end|stop|disconn|until|finish|last)"}
_MESSAGE_EVENTS = frozenset({"C", "S", "DE", "A", "DR", "R"})


def _pairs(table: Table, roles: Roles) -> tuple[tuple[str, ...], Ints, Ints]:
    table.refuse_mistyped(roles["a"], roles["b"])
    labels, (a, b) = table.labels(roles["a"], roles["b"])
    return labels, np.minimum(a, b), np.maximum(a, b)


def _merged(
    table: Table, labels: tuple[str, ...], a: Ints, b: Ints, start_s: Floats, end_s: Floats, **facts: float
) -> Contacts:
    table.text.skipped(int((a == b).sum()), "contacts of a node with itself")
    lasting = np.round((end_s - start_s) * MICROS) > 0
    table.text.skipped(int((~lasting & (a != b)).sum()), "contacts that last no time (see window)")
    kept = lasting & (a != b)
    if not kept.any():
        raise table.text.error("it holds no contact that joins two nodes for some time. Check it, or set columns.")
    origin_s = float(start_s[kept].min())
    pair = pack_id(a, b)[kept]
    start, end = (np.round((times[kept] - origin_s) * MICROS).astype(np.int64) for times in (start_s, end_s))
    # With a pair's starts and ends sorted apart, a gap is wherever a start follows the end before it.
    by_start, by_end = np.lexsort((start, pair)), np.lexsort((end, pair))
    pair, start, end = pair[by_start], start[by_start], end[by_end]
    opens = np.r_[True, (pair[1:] != pair[:-1]) | (start[1:] > end[:-1])]
    pair, start, end = pair[opens], start[opens], end[np.roll(opens, -1)]
    order = np.lexsort((pair, start))
    pair, span_s = pair[order], int(end.max()) / MICROS
    facts["rows"] = len(table)
    return Contacts(labels, *unpack_id(pair), start[order], end[order], origin_s, span_s, facts=facts)


class SocioPatterns(Tabular):
    """`t i j`: the pair was in contact during the window that ended at t."""

    name, kind, needs = "sociopatterns", "contacts", ("time a b",)

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        classes = seen.width == 5 and seen.follows(3, 1) and seen.follows(4, 2) and seen.kin(1, 2) > seen.kin(0, 1)
        if (
            seen.values(0)
            and seen.ids(1, 2)
            and not seen.strangers(1, 2)
            and (classes or set(seen.shapes[3:]) <= {"text"})
        ):
            yield "time a b", 0.4 + seen.kin(1, 2) + seen.clock(0) + 0.6 * seen.on_grid(0, WINDOW_S) + 0.5 * classes
        if seen.width == 3 and seen.ids(0, 1) and seen.values(2) and seen.clock(2):
            yield "a b time", seen.kin(0, 1) + seen.clock(2) + 0.6 * (seen.distinct(0, 1) < 1)
        if _pair_time_number(seen) and not _lasts_between_starts(seen):
            yield "a b time", 2 + seen.kin(0, 1)

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spare.heading.written if spare.heading else "").lower()
        states = {_STATES.get(cell.lower()) for cell in spare.values}
        # Two columns of flags describe the two nodes, as two classes do.
        used = {column.place for column in roles.values()}
        alike = [c for c in table.columns if c.place not in used and set(c.values) <= set(spare.values)]
        if states == {0, 1} and len(alike) == 1:
            return "state"
        return next((role for role, hint in _HINTS.items() if spare.shape != "text" and re.search(hint, name)), None)

    def read(self, table: Table, roles: Roles) -> Contacts:
        time_s, window_s = seconds(table, roles["time"]), table.text.options.window or WINDOW_S
        if table.text.options.window is None:
            steps = np.diff(np.unique(time_s))
            if steps.size and steps.min() != WINDOW_S:
                table.text.note(
                    f"took each row as 20 s of contact, though the nearest times are {steps.min():g} s apart; "
                    "set window for another length"
                )
        first, last = float(time_s.min()), float(time_s.max())
        return _merged(table, *_pairs(table, roles), time_s - window_s, time_s, first_time_s=first, last_time_s=last)


class Intervals(Tabular):
    """`a b start end`, or a start and a duration."""

    name, kind = "intervals", "contacts"
    needs: ClassVar[tuple[str, ...]] = ("a b start end", "a b start duration")

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width < 4 or (
            seen.ids(1, 2) and seen.clock(0) >= 0.5 and seen.kin(0, 1) < min(0.3, seen.kin(1, 2) - 0.25)
        ):
            return  # a time and a pair come first, and the fourth column could be anything
        for layout, a, start, custom in (("a b start end", 0, 2, 0.4), ("start end a b", 2, 0, 0)):
            if seen.ids(a, a + 1) and seen.values(start, start + 1) and (share := seen.ordered(start, start + 1)) > 0.6:
                scanned = (
                    share > 0.98 and seen.rows > 9 and seen.equal(start, start + 1) > 0.1 and seen.distinct(start) > 0.3
                )
                weight = custom + seen.kin(a, a + 1) + (1 if share > 0.98 else 0.4) + seen.clock(start) / 2
                yield layout, weight + scanned
        if _pair_time_number(seen) and seen.numbers[3].min() >= 0:
            yield "a b start duration", 2 + seen.kin(0, 1)

    def read(self, table: Table, roles: Roles) -> Contacts:
        last = roles.get("end") or roles["duration"]
        start_s, end_s = starts_and_ends(table, roles["start"], last, lengths="end" not in roles)
        table.require(last, end_s >= start_s, "ends the contact before it starts. Correct it, or set columns.")
        single, window_s = end_s == start_s, table.text.options.window
        # A few rows of no length are a simulator's rounding. Many are what a scanning radio logs.
        if single.any() and (window_s or self.order or single.mean() >= 0.1):
            table.text.corrections.add(Correction.SIGHTINGS)
            start_s = start_s - single * (window_s or SIGHTING_S)
            table.text.note(
                f"took rows that end as they start as single sightings, each of {window_s or SIGHTING_S:g} s "
                f"(see window): {int(single.sum()):,}"
            )
        elif window_s:
            table.text.note("the option window has no effect, as no row is a single sighting")
        return _merged(table, *_pairs(table, roles), start_s, end_s)


def _pair_time_number(seen: Evidence) -> bool:
    """Tell whether rows are two nodes, a date or Unix time, and a number that is neither."""
    timed = seen.width == 4 and seen.calendar(2) and seen.values(3) and not seen.calendar(3)
    return timed and seen.ids(0, 1) and seen.kin(0, 1) > 0.3


def _lasts_between_starts(seen: Evidence) -> bool:
    """Tell whether the fourth column varies as durations do, and ends each contact before its pair's next."""
    order = np.lexsort((seen.numbers[2], seen.codes[1], seen.codes[0]))
    again = (np.diff(seen.codes[0][order]) == 0) & (np.diff(seen.codes[1][order]) == 0)
    fits = (np.diff(seen.numbers[2][order]) >= seen.numbers[3][order][:-1])[again]
    return len(fits) >= 5 and fits.mean() > 0.9 and len(np.unique(seen.numbers[3])) > 10


class Haggle(Intervals):
    """Haggle's iMote contacts: `a b first last count gap`, where `a` saw `b`."""

    name, order = "haggle", "a b start end"

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width == 6 and seen.ids(0, 1, 4) and seen.values(2, 3, 4, 5) and seen.ordered(2, 3) > 0.9:
            first = seen.numbers[4] == 1  # a pair's first contact has no gap before it
            if first.any() and np.mean(seen.numbers[5][first] == 0) > 0.8 and seen.numbers[4].min() >= 1:
                yield self.order, 5

    def read(self, table: Table, roles: Roles) -> Contacts:
        if not table.text.options.decimal and all(
            re.fullmatch(r"\d{1,3}\.\d{3}", v) for v in roles["start"].values[:99]
        ):
            raise table.error(
                0, 'iMotes log whole seconds. If its points group thousands, set decimal = ","; else ".".'
            )
        if others := len(set(roles["b"].values) - set(roles["a"].values)):
            table.text.note(f"kept nodes that were seen but logged nothing, such as other people's phones: {others:,}")
        return super().read(table, roles)


class Sightings(Intervals):
    """One device's log in each file, `peer first last`. The file's name is the device's."""

    name, needs, order, one_node = "sightings", ("b start end", "b start duration", "time b"), "b start end", True

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width == 3 and seen.ids(0) and seen.values(1, 2) and seen.ordered(1, 2) > 0.9:
            starts, lengths = seen.numbers[1], seen.numbers[2] - seen.numbers[1]
            unix = seen.calendar(1) and seen.calendar(2) and np.median(lengths) < 1e-3 * np.median(starts)
            brief = seen.rows > 9 and np.median(lengths) < np.ptp(starts) / 20 and seen.equal(1, 2) > 0.1
            if unix or (brief and seen.distinct(0) < seen.distinct(1)):
                yield self.order, 5

    def is_named_by(self, table: Table) -> bool:
        return True

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        signal = spare.heading and re.match("rssi|signal|date|day", spare.heading.key)
        return None if signal or spare.shape in ("real", "date") else "a"

    def read(self, table: Table, roles: Roles) -> Contacts:
        names, peers = node_names(table.text.files), set(table.names(roles["b"]))
        numbers = [re.findall("[0-9]+", name) for name in names]
        if peers.isdisjoint(names) and all(map(str.isdecimal, peers)) and all(len(own) == 1 for own in numbers):
            names = [own[0].lstrip("0") or "0" for own in numbers]  # "imote07.dat" is the log of device 7
        if len(names) > 1 and peers.isdisjoint(names):
            table.text.note(
                "no device that logged was seen by another; name each file as the other logs name its device"
            )
        table.text.note(f"took each file's name as the device that logged it, such as {quote(names[0])}")
        roles = roles | {"a": by_file(table, names)}
        return super().read(table, roles | {"start": roles["time"], "end": roles["time"]} if "time" in roles else roles)


def _counted(link: Ints, ups: Ints, downs: Ints) -> tuple[Bools, Bools]:
    """Return whether a link is up after each instant if its ups and downs are counted, and where they should be.

    Hosts with two radios report each radio's up and down. That shows where a second down answers a second up. A second
    up alone is a repeated row or a lost down.
    """
    first = np.diff(link, prepend=0) != 0
    total = np.cumsum(ups - downs)
    total -= (total - ups + downs)[first][link - 1]
    # A down with no up counts for nothing. The offset makes the running minimum start again at each link.
    offset = link * (int(downs.sum()) + 1)
    depth = total - np.minimum(np.minimum.accumulate(total - offset) + offset, 0)
    before = np.where(first, 0, np.roll(depth, 1))
    answered = (depth < before) & (np.roll(ups, 1) == 0)
    if answered.any() and 2 * answered.sum() >= ((depth > before) & (depth > 1)).sum():
        return depth > 0, np.ones(len(link), bool)
    return depth > 0, np.isin(link, link[answered]) & (depth[np.roll(first, -1)] == 0)[link - 1]


class Events(Tabular):
    """`time a b up|down`. The order of the rows does not matter: an up and a down at one instant cancel."""

    name, kind, needs = "events", "contacts", ("time a b state",)
    takes = ("columns", "dates", "decimal", "header", "separator", "skip", "time_unit")

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width == 4 and seen.values(0) and seen.ids(1, 2) and seen.mostly(3, set(_WORDS)):
            yield "time a b state", 5

    def read(self, table: Table, roles: Roles, end_s: float = -np.inf) -> Contacts:
        column, time_s = roles["state"], seconds(table, roles["time"])
        state = np.array([_STATES.get(cell.lower(), -1) for cell in column.values])[column.codes]
        table.require(column, state >= 0, 'is neither "up" nor "down". Correct it, or remove the line.')
        labels, a, b = _pairs(table, roles)
        radio = roles["interface"].codes if "interface" in roles else np.zeros_like(a)
        instants = first_of_each(a, b, radio, time_s)
        order = np.lexsort((time_s, radio, b, a))
        starts = np.flatnonzero(np.isin(order, instants))
        raised = np.add.reduceat(state[order], starts)
        lowered = np.diff(starts, append=len(order)) - raised
        counts = {"ups": int((raised > 0).sum()), "downs": int((lowered > 0).sum())}
        table.text.skipped(len(table) - sum(counts.values()), "repeated rows")
        a, b, radio, time_s = a[instants], b[instants], radio[instants], time_s[instants]
        link = np.cumsum(np.r_[True, (np.diff(a) != 0) | (np.diff(b) != 0) | (np.diff(radio) != 0)])
        still_up, counted = _counted(link, raised, lowered)
        if counted.any():
            table.text.corrections.add(Correction.TWO_RADIOS)
            table.text.note("some links go up twice and down twice, as with two radios; each lasts until its last down")
        cancels = (raised > 0) & (lowered > 0) & ~counted
        table.text.skipped(int(cancels.sum()), "ups and downs of a link at one instant")
        state, rows = np.where(counted, still_up, raised > 0).astype(int), np.flatnonzero(~cancels)
        was_up = (np.roll(state[rows], 1) == 1) & (np.diff(link[rows], prepend=0) == 0)
        table.text.skipped(int((was_up & (state[rows] == 1) & ~counted[rows]).sum()), "ups of a link that was up")
        table.text.skipped(int((~was_up & (state[rows] == 0)).sum()), "downs of a link that was not up")
        rows = rows[was_up != (state[rows] == 1)]
        rises, closed = state[rows] == 1, np.diff(link[rows], append=-1) == 0
        ups, last_s = rows[rises], max(end_s, float(time_s.max()))
        # A link that comes up in the last row still counts, so it lasts for one tick of the clock.
        ends = np.where(closed[rises], np.roll(time_s[rows], -1)[rises], np.maximum(last_s, time_s[ups] + 1 / MICROS))
        if still_open := int((~closed[rises]).sum()):
            table.text.note(f"links still up at the end, and ended there: {still_open:,}")
        facts = {**counts, "open_at_end": still_open, "last_time_s": last_s}
        return _merged(table, labels, a[ups], b[ups], time_s[ups], ends, **facts)


class OneEvents(Marked):
    """The ONE's connectivity report, event log and external events: `time CONN a b up|down [interface]`."""

    name, kind = "one-events", "contacts"
    takes = ("dates", "decimal", "separator", "skip", "time_unit")

    def _action_column(self, sheet: Sheet) -> int | None:
        lines = (line for line in sheet.lines.texts if "CONN" in line or "conn" in line)
        for _, line in zip(range(20), lines, strict=False):
            row = [cell.lower() for cell in sheet.split(line)]
            for k in (1, 2):
                if row[k : k + 1] == ["conn"] and (
                    row[k + 3 : k + 4] in (["up"], ["down"]) or cells.is_value(row[k - 1])
                ):
                    return k
        return None

    def recognises(self, sheet: Sheet) -> bool:
        return not sheet.text.options.columns and self._action_column(sheet) is not None

    def read(self, sheet: Sheet) -> Contacts:
        at = self._action_column(sheet) or 1
        others: list[Row] = []

        def connections() -> Iterator[Row]:
            for line, row in sheet.rows():
                action = "".join(row[at : at + 1]).upper()
                if action == "CONN" and len(row) - at in (4, 5):
                    yield line, [*row, ""][: at + 5]
                elif action in _MESSAGE_EVENTS and len(row) - at >= 3:
                    others.append((line, row[at - 1 : at]))
                else:
                    message = f'{quote(" ".join(row))} is not like "12.5 CONN 1 2 up". Correct or remove it.'
                    raise sheet.text.error(message, line)

        table = Table.of(sheet.text, connections(), at + 5)
        if not len(table):
            raise sheet.text.error("it has no CONN events. Write it with ConnectivityONEReport.")
        sheet.text.skipped(len(others), "message events")
        rest = Table.of(sheet.text, others, 1)
        end_s = float(seconds(rest, rest.columns[0]).max()) if others else -np.inf
        names = ("time", "action", "a", "b", "state", "interface")
        return Events().read(table, dict(zip(names, table.columns[at - 1 :], strict=True)), end_s)
