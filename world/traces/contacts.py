"""Contact traces. Each format gives intervals, which are merged in one place."""

import re
from collections.abc import Iterator

import numpy as np

from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.streams import Floats, Ints
from d2demu.world.traces import cells
from d2demu.world.traces.base import Layout, Marked, Roles, Tabular
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.records import Contacts
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Column, Row, Table, first_of_each
from d2demu.world.traces.text import quote
from d2demu.world.traces.times import seconds, starts_and_ends
from d2demu.world.units import MICROS

WINDOW_S = 20.0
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
    table.text.skipped(int((~lasting & (a != b)).sum()), "contacts that last no time")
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

    name, kind, needs = "intervals", "contacts", ("a b start end", "a b start duration")

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width < 4 or (
            seen.ids(1, 2) and seen.clock(0) >= 0.5 and seen.kin(0, 1) < min(0.3, seen.kin(1, 2) - 0.25)
        ):
            return  # a time and a pair come first, and the fourth column could be anything
        for layout, a, start, custom in (("a b start end", 0, 2, 0.4), ("start end a b", 2, 0, 0)):
            if seen.ids(a, a + 1) and seen.values(start, start + 1) and (share := seen.ordered(start, start + 1)) > 0.6:
                yield layout, custom + seen.kin(a, a + 1) + (1 if share > 0.98 else 0.4) + seen.clock(start) / 2

    def read(self, table: Table, roles: Roles) -> Contacts:
        last = roles.get("end") or roles["duration"]
        start_s, end_s = starts_and_ends(table, roles["start"], last, lengths="end" not in roles)
        table.require(last, end_s >= start_s, "ends the contact before it starts. Correct it, or set columns.")
        return _merged(table, *_pairs(table, roles), start_s, end_s)


class Events(Tabular):
    """`time a b up|down`. The order of the rows does not matter: an up and a down at one instant cancel."""

    name, kind, needs = "events", "contacts", ("time a b state",)

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        if seen.width == 4 and seen.values(0) and seen.ids(1, 2) and seen.mostly(3, set(_WORDS)):
            yield "time a b state", 5

    def read(self, table: Table, roles: Roles, end_s: float = -np.inf) -> Contacts:
        column, time_s = roles["state"], seconds(table, roles["time"])
        state = np.array([_STATES.get(cell.lower(), -1) for cell in column.values])[column.codes]
        table.require(column, state >= 0, 'is neither "up" nor "down". Correct it, or remove the line.')
        labels, a, b = _pairs(table, roles)
        radio = roles["interface"].codes if "interface" in roles else np.zeros_like(a)
        order = first_of_each(a, b, radio, time_s, state)
        table.text.skipped(len(table) - len(order), "repeated rows")
        a, b, radio, time_s, state = a[order], b[order], radio[order], time_s[order], state[order]
        link = np.cumsum(np.r_[True, (np.diff(a) != 0) | (np.diff(b) != 0) | (np.diff(radio) != 0)])
        cancels = np.r_[(np.diff(link) == 0) & (np.diff(time_s) == 0), False]
        table.text.skipped(int(cancels.sum()), "ups and downs of a link at one instant")
        rows = np.flatnonzero(~(cancels | np.roll(cancels, 1)))
        was_up = (np.roll(state[rows], 1) == 1) & (np.diff(link[rows], prepend=0) == 0)
        table.text.skipped(int((was_up & (state[rows] == 1)).sum()), "ups of a link that was up")
        table.text.skipped(int((~was_up & (state[rows] == 0)).sum()), "downs of a link that was not up")
        rows = rows[was_up != (state[rows] == 1)]
        rises, closed = state[rows] == 1, np.diff(link[rows], append=-1) == 0
        ups, last_s = rows[rises], max(end_s, float(time_s.max()))
        # A link that comes up in the last row still counts, so it lasts for one tick of the clock.
        ends = np.where(closed[rises], np.roll(time_s[rows], -1)[rises], np.maximum(last_s, time_s[ups] + 1 / MICROS))
        if still_open := int((~closed[rises]).sum()):
            table.text.note(f"links still up at the end, and ended there: {still_open:,}")
        facts = {
            "ups": int(state.sum()),
            "downs": int((state == 0).sum()),
            "open_at_end": still_open,
            "last_time_s": last_s,
        }
        return _merged(table, labels, a[ups], b[ups], time_s[ups], ends, **facts)


class OneEvents(Marked):
    """The ONE's connectivity report, event log and external events: `time CONN a b up|down [interface]`."""

    name, kind = "one-events", "contacts"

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
