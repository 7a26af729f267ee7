"""Protocols that cheat, and honest ones that look as if they might."""

import os
import random
import time
from datetime import datetime
from functools import cache
from time import perf_counter
from typing import ClassVar

import numpy as np

from d2demu.agents import Message, Protocol, always, eventually, on

BOARD = {}
LAST = None
SQUARES = {}
MISSING = object()


class Say(Message):
    value: float


class Speaker(Protocol):
    """At 1 s, each agent tells the others a value."""

    def start(self):
        self.after(1, self.speak)

    def speak(self):
        self.broadcast(Say(self.value()))

    @on(Say)
    def listen(self, say, sender):
        self.record("heard", value=say.value)


class ClassList(Speaker):
    spoken: ClassVar[list[int]] = []

    def value(self):
        self.spoken.append(self.id)
        return len(self.spoken)


class Blackboard(Speaker):
    """Leaves nothing behind that a second run would notice."""

    def start(self):
        super().start()
        BOARD[self.id] = self

    def value(self):
        return len(BOARD)


class ModuleScalar(Speaker):
    def start(self):
        global LAST
        super().start()
        LAST = self.id

    def value(self):
        return LAST


class OutlivesItsRun(Speaker):
    counts: ClassVar[dict[int, int]] = {}

    def value(self):
        self.counts[self.id] = self.counts.get(self.id, 0) + 1
        return self.counts[self.id]


class CoarseClock(Speaker):
    def value(self):
        return time.time() // 3600


class ImportedClock(Speaker):
    def value(self):
        return perf_counter()


class Calendar(Speaker):
    def value(self):
        return datetime.now().year


class UtcCalendar(Speaker):
    def value(self):
        return datetime.utcnow().year


class LocalTime(Speaker):
    def value(self):
        return time.localtime().tm_year


class TimeAsText(Speaker):
    def value(self):
        return int(time.strftime("%Y"))


class Telepath(Protocol):
    """Everyone learns the news with no message, and only a property can see that."""

    news: ClassVar[set[str]] = set()

    def start(self):
        self.knows = False
        if self.id == 0:
            self.news.add("rain")
        self.after(1, self.look)

    def look(self):
        self.knows = "rain" in self.news


@eventually(Telepath)
def everyone_knows(nodes):
    return all(node.knows for node in nodes)


class GlobalRandom(Speaker):
    def value(self):
        return random.random()


class SeededGlobalRandom(Speaker):
    def start(self):
        super().start()
        random.seed(1)

    def value(self):
        return random.random()


class GlobalNumpy(Speaker):
    def value(self):
        return np.random.rand()


class Entropy(Speaker):
    def value(self):
        return int.from_bytes(os.urandom(4))


class Tag:
    """Not a number, so its place in a set is not known to last. This hash only keeps the test repeatable."""

    def __init__(self, number):
        self.number = number

    def __hash__(self):
        return self.number


def tags():
    return {Tag(0), Tag(8), Tag(16)}


class ObjectSet(Speaker):
    def start(self):
        super().start()
        self.files = tags()

    def value(self):
        return next(iter(self.files)).number


class Shelf:
    def __init__(self):
        self.rows = (tags(),)


class SetInAnObject(Speaker):
    def start(self):
        super().start()
        self.shelf = Shelf()

    def value(self):
        return next(iter(self.shelf.rows[0])).number


class DurableSet(Speaker):
    def start(self):
        super().start()
        self.durable["files"] = tags()

    def value(self):
        return next(iter(self.durable["files"])).number


class StringSet(Speaker):
    def value(self):
        return int("".join({str(digit) for digit in range(1, 10)}))


@cache
def cube(number):
    return number**3


class Honest(Speaker):
    """Memoises, times itself, walks a set of numbers, keeps a sentinel, and draws from its own stream."""

    calls = 0

    def start(self):
        super().start()
        self.files = {0, 8, 16}

    def value(self, default=MISSING):
        began = perf_counter()
        Honest.calls += 1
        square = SQUARES.setdefault(self.id % 2, (self.id % 2) ** 2)
        self.took_s = perf_counter() - began
        return square + cube(self.id) + next(iter(self.files)) + self.random.random() + (default is MISSING)


class CheatsAfterACrash(Speaker):
    def start(self):
        super().start()
        self.luck = random.random() if self.now else 0.0
        self.record("luck", luck=self.luck)

    def value(self):
        return 0


@always(CheatsAfterACrash)
def never_lucky(nodes):
    return not any(node.luck for node in nodes)
