"""ns-2 movement scripts. They are matched as text, and never run."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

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
                yield number, (found["time"] or "0", found["node"], found["axis"] or "setdest", *numbers)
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
        time, node, verb, x, y, speed = table.columns
        for column in (time, speed):
            table.require(column, table.numbers(column) >= 0, "is negative. Correct it.")
        numbers = np.column_stack([seconds(table, time), *map(table.numbers, (x, y, speed))]).tolist()
        orders: defaultdict[int, dict[tuple[object, ...], Order]] = defaultdict(dict)
        for code, action, line, (time_s, to_x, to_y, pace) in zip(
            node.codes, verb.codes, table.lines, numbers, strict=True
        ):
            if verb.values[action] != "Z":
                order = (time_s, verb.values[action], to_x, to_y, pace, int(line))
                orders[code].setdefault(order[:-1], order)
        rows = (
            row for code, own in orders.items() for row in self._samples(sheet, node.values[code], list(own.values()))
        )
        samples = Table.of(sheet.text, rows, 4)
        return replace(
            tracks(samples),
            facts={"rows": len(table), "setdests": sum(o[1] == "setdest" for own in orders.values() for o in own)},
        )

    def _samples(self, sheet: Sheet, label: str, orders: list[Order]) -> Iterator[Row]:
        orders.sort(key=lambda order: (order[0], order[1] == "setdest"))
        first_s, line = orders[0][0], orders[0][-1]
        start = {verb: value for time_s, verb, value, *_ in orders if time_s == first_s}
        if not start.keys() >= {"X", "Y"}:
            raise sheet.text.error(
                f'node {quote(label)} has no starting position. Add its "set X_" and "set Y_".', line
            )
        for time_s, x, y in _follow((first_s, start["X"], start["Y"]), orders):
            yield line, (f"{time_s:.17e}", label, f"{x:.17e}", f"{y:.17e}")
