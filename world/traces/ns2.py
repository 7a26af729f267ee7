"""ns-2 movement scripts. They are matched as text, and never run."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from d2demu.world.corrections import Correction
from d2demu.world.traces.base import Marked
from d2demu.world.traces.movement import JUMP_S, tracks
from d2demu.world.traces.records import Tracks
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Row, Table
from d2demu.world.traces.text import quote
from d2demu.world.traces.times import seconds

Sample = tuple[float, float, float]
Order = tuple[float, str, float, float, float, int]
"""A time, a verb, x, y, a speed and a line."""

_COMMAND = re.compile(
    r"(?:\d+ )?(?:\$ns_? at (?P<time>\S+) )?\\?\$node_? ?\((?P<node>[^()]+)\) "
    r"(?:set (?P<axis>[XYZ])_ (?P<value>\S+)|setdest (?P<x>\S+) (?P<y>\S+) (?P<speed>\S+))(?: #.*)?"
)
_UNTIMED = "+0"
"""The time of a command that has none: zero, in a spelling of its own."""
_PUNCTUATION = re.compile(r'(?:[\s;|"“”{}]|(?<!\d),|,(?!\d))+')


def _position(path: list[Sample], time_s: float) -> tuple[float, float]:
    """Cut `path` short at `time_s`, and return where the node is then."""
    end_s, x, y = path[-1]
    if end_s > time_s and len(path) > 1:
        path.pop()
        start_s, x0, y0 = path[-1]
        share = max(0.0, (time_s - start_s) / (end_s - start_s))
        x, y = x0 + share * (x - x0), y0 + share * (y - y0)
    if path[-1][0] < time_s:
        path.append((time_s, x, y))
    return x, y


def _follow(start: Sample, orders: list[Order]) -> list[Sample]:
    path = [start]
    for time_s, verb, to_x, to_y, speed, _ in orders:
        if verb == "setdest":
            x, y = _position(path, time_s)
            arrival_s = time_s + math.hypot(to_x - x, to_y - y) / speed if speed else time_s
            if arrival_s > time_s:
                path.append((arrival_s, to_x, to_y))
        else:
            if path[-1][0] != time_s:
                _position(path, time_s - JUMP_S)
            _, x, y = path.pop() if path[-1][0] >= time_s else path[-1]
            path.append((time_s, to_x, y) if verb == "X" else (time_s, x, to_x))
    return path


def _from_zero(path: list[Sample]) -> list[Sample]:
    """Return a path without the part before time 0."""
    if path[0][0] >= 0:
        return path
    times_s, xs, ys = np.array(path).T
    return [(0, float(np.interp(0, times_s, xs)), float(np.interp(0, times_s, ys))), *(s for s in path if s[0] > 0)]


def _trips(scripts: dict[str, list[Order]], paths: dict[str, list[Sample]]) -> dict[str, list[Sample]] | None:
    """Return each vehicle's positions, if the script is SUMO's and its vehicles come or go at different times.

    SUMO writes where a vehicle is at each step as a setdest, so the first leads to where the vehicle already stands.
    """
    trips = {label: [(o[0], o[2], o[3]) for o in own if o[1] == "setdest"] for label, own in scripts.items()}
    if not all(trip and trip[0][1:] == paths[label][0][1:] for label, trip in trips.items()):
        return None
    steps = Counter(round(after[0] - before[0], 6) for trip in trips.values() for before, after in pairwise(trip))
    regular = steps and max(steps.values()) > 0.9 * steps.total() > len(trips) and 0 not in steps
    return trips if regular and len({(trip[0][0], trip[-1][0]) for trip in trips.values()}) > 1 else None


class Ns2(Marked):
    """`$node_(i) set X_ x`, and `$ns_ at t "$node_(i) setdest x y speed"`, which cuts short any earlier move."""

    name, kind = "ns2", "movement"

    def recognises(self, sheet: Sheet) -> bool:
        return any("$node" in line for line in sheet.lines.texts[:50] + sheet.lines.sample())

    def _commands(self, sheet: Sheet) -> Iterator[Row]:
        at_top, others = True, 0
        for number, line in zip(sheet.text.lines.numbers, sheet.text.lines.texts, strict=True):
            words = line if " " in line or sheet.separator != "," else line.replace(",", " ")
            closed = line.count('"') % 2 == 0 and line.count("{") == line.count("}")
            if closed and (found := _COMMAND.fullmatch(_PUNCTUATION.sub(" ", words).strip())):
                at_top = False
                numbers = (found["value"] or found["x"], found["y"] or "0", found["speed"] or "0")
                yield number, (found["time"] or _UNTIMED, found["node"], found["axis"] or "setdest", *numbers)
            elif "god_" in line:
                others += 1
            elif at_top and "$" not in line:
                sheet.text.note(f"skipped line {number} as a title: {quote(line)}")
            else:
                raise sheet.text.error(
                    f"{quote(line)} is not a whole set or setdest command. Correct or remove it.", number
                )
        sheet.text.skipped(others, "$god_ lines")

    def read(self, sheet: Sheet) -> Tracks:
        table = Table.of(sheet.text, self._commands(sheet), 6)
        if not len(table):
            raise sheet.text.error("it holds no positions. Check that the export finished.")
        time, node, verb, x, y, speed = table.columns
        table.require(speed, table.numbers(speed) >= 0, "is negative. Correct it.")
        times_s = seconds(table, time)
        if sheet.text.options.time_unit not in (None, "s"):
            sheet.text.corrections.add(Correction.NS2_UNIT)
        if (first_s := times_s.min(initial=0)) < 0:
            times_s = np.where(np.array([cell == _UNTIMED for cell in time.values])[time.codes], first_s, times_s)
            sheet.text.note(f"took the {-first_s:g} s before time 0 as a warm-up; nodes start where it leaves them")
        numbers = np.column_stack([times_s, *map(table.numbers, (x, y, speed))]).tolist()
        orders: defaultdict[int, dict[tuple[object, ...], Order]] = defaultdict(dict)
        for code, action, line, (time_s, to_x, to_y, pace) in zip(
            node.codes, verb.codes, table.lines, numbers, strict=True
        ):
            if verb.values[action] != "Z":
                order = (time_s, verb.values[action], to_x, to_y, pace, int(line))
                orders[code].setdefault(order[:-1], order)
        scripts = {
            node.values[code]: sorted(own.values(), key=lambda order: (order[0], order[1] == "setdest"))
            for code, own in orders.items()
        }
        paths = {label: _from_zero(self._path(sheet, label, own)) for label, own in scripts.items()}
        if trips := _trips(scripts, paths):
            sheet.text.corrections.add(Correction.SUMO_TRIPS)
            sheet.text.note("took it as SUMO's export, so each node exists only from its first setdest to its last")
        rows = (
            (scripts[label][0][-1], (f"{time_s:.17e}", label, f"{x:.17e}", f"{y:.17e}"))
            for label, path in (trips or paths).items()
            for time_s, x, y in path
        )
        samples = Table.of(sheet.text, rows, 4)
        found = tracks(samples, time_s=samples.numbers(samples.columns[0]))
        last_s = float(times_s.max())
        if (tail_s := found.origin_s + found.span_s - last_s) > max(last_s, 3600):
            sheet.text.note(
                f"with no duration, a run goes on for {tail_s / 3600:,.0f} hours after the last command at "
                f"{last_s:g} s, until the slowest move ends"
            )
        setdests = sum(order[1] == "setdest" for own in scripts.values() for order in own)
        return replace(found, transient=bool(trips), facts={"rows": len(table), "setdests": setdests})

    def _path(self, sheet: Sheet, label: str, orders: list[Order]) -> list[Sample]:
        first_s, line = orders[0][0], orders[0][-1]
        start = {verb: value for time_s, verb, value, *_ in orders if time_s == first_s}
        if not start.keys() >= {"X", "Y"}:
            raise sheet.text.error(
                f'node {quote(label)} has no starting position. Add its "set X_" and "set Y_".', line
            )
        return _follow((first_s, start["X"], start["Y"]), orders)
