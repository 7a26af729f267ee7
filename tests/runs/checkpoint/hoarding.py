"""A user's protocols, with state of every kind that a checkpoint holds, and of kinds that it cannot."""

import enum
import heapq
import itertools
import threading
import time
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import networkx as nx
import numpy as np

from d2demu.agents import Event, Message, Params, Protocol, on
from d2demu.agents.policies import Lru
from d2demu.agents.protocols.plain import plain_scheme

NOBODY = object()
WEIGHTS = {"near": 2, "far": 1}


class Mood(enum.Enum):
    CALM = 1
    KEEN = 2


class Skill(enum.Flag):
    TALK = 1
    LISTEN = 2


class Word(Message):
    number: int
    mood: Mood = Mood.CALM


class Noticed(Event):
    number: int


class Spot(NamedTuple):
    x: int
    y: int


@dataclass(frozen=True, slots=True, order=True)
class Key:
    peer: int


@dataclass
class Tally:
    owner: object
    heard: list = field(default_factory=list)


class Range(msgspec.Struct):
    bounds: dict

    def __post_init__(self):
        self.bounds["high"] += 0


class Friend:
    """Is hashed by an attribute, and is a member of sets that it leads to."""

    def __init__(self, name):
        self.name, self.friends = name, set()

    def __hash__(self):
        return self.name

    def __eq__(self, other):
        return self.name == other.name


class Ledger(dict):
    def __init__(self, title):
        self.title = title


@cache
def square(number):
    return number * number


def by_size(number):
    return -number


class Hoarder(Protocol):
    """Puts all its state into each record, so the digest shows any loss."""

    def start(self):
        self.rng = np.random.default_rng(self.id)
        self.draw = self.random.random
        self.matrix = np.zeros((3, 4), order="F")
        self.row = self.matrix[1]
        self.recent = deque(maxlen=3)
        self.also_recent = self.recent
        self.counts, self.lists, self.order = Counter(), defaultdict(list), OrderedDict()
        self.seen, self.heap = set(), []
        self.tally = Tally(self)
        self.leader, self.weights = NOBODY, WEIGHTS
        self.mood, self.skill = Mood.CALM, Skill.TALK | Skill.LISTEN
        self.ids, self.share, self.huge = itertools.count(5), Fraction(1, 3), 2**70
        self.graph, self.key, self.rank = nx.DiGraph(), by_size, partial(max, 3)
        self.keys, self.spot, self.event = {}, Spot(0, 0), None
        self.durable["starts"] = self.durable.get("starts", 0) + 1
        self.__alarm = self.after(1, self.__ring, Key(0))
        self.every(0.7, self.speak)

    def __ring(self, key):
        self.record("rang", peer=key.peer)

    def speak(self):
        self.broadcast(Word(int(self.rng.integers(1000)), self.mood))
        if self.role != "base_station" and self.draw() < 0.2:
            self.become("ue" if self.role == "important_user" else "important_user")
        self.record(
            "state",
            numbers=[self.matrix.sum(), next(self.ids), float(self.share), self.huge % 1009, self.rank(self.spot.x)],
            recent=self.also_recent,
            seen=list(self.seen),
            tables=repr([self.counts, self.lists, self.order, self.heap, self.keys, self.tally.heard, self.event]),
            same=[self.tally.owner is self, self.leader is NOBODY, self.weights is WEIGHTS, Skill.TALK in self.skill],
            graph=sorted(self.graph.in_degree, key=lambda entry: self.key(entry[0])),
            starts=self.durable["starts"],
        )

    @on(Word)
    def hear(self, word, peer):
        self.row += square(word.number)
        self.recent.append(word.number)
        self.counts[peer] += 1
        self.lists[peer % 3].append(word.mood)
        self.order[peer] = None
        self.order.move_to_end(peer)
        self.seen.add(word.number)
        if word.number % 3 == 0:
            self.tally.heard.append(self.seen.pop())
        heapq.heappush(self.heap, (word.number, Key(peer)))
        del self.heap[4:]
        self.keys[Key(peer)] = self.spot = Spot(word.number, peer)
        self.mood = Mood(1 + word.number % 2)
        self.share, self.huge = (self.share + Fraction(1, peer + 2)) / 2, self.huge * 3
        self.graph.add_edge(peer, word.number % 5)
        self.__alarm.cancel()
        self.__alarm = self.after(0.65, self.__ring, Key(peer))
        self.emit(Noticed(word.number))

    @on(Noticed)
    def notice(self, event, _):
        self.event = event


class Counting(Lru):
    """A cache policy of the user's own, within a built-in protocol."""


OWN_POLICY = plain_scheme(Counting)


class BrakeParams(Params):
    file: str


class Brake(Protocol):
    """While a file exists, slows the run down and keeps it from ending, at no cost in processor time."""

    params: BrakeParams

    def start(self):
        self.every(0.25, self.dawdle)

    def dawdle(self):
        while Path(self.params.file).exists():
            time.sleep(0.02)
            if self.now < 59:
                return


class LeakParams(Params):
    what: str = ""
    at: float = 0.0


class Leaky(Protocol):
    params: LeakParams
    everyone = []  # noqa: RUF012

    def start(self):
        self.after(self.params.at, self.leak)

    def leak(self, *_):
        class Local:
            pass

        match self.params.what:
            case "lambda":
                self.scores = defaultdict(lambda: 0)
            case "generator":
                self.plans = {"next": [Tally(n for n in range(3))]}
            case "lock":
                self.durable["lock"] = threading.Lock()
            case "local":
                self.thing = Local()
            case "argument":
                self.after(150, self.leak, iter([]))
            case "knot":
                self.friend = Friend(1)
                self.friend.circle = frozenset({self.friend})
            case "class":
                self.everyone.append(self.id)
            case "module":
                WEIGHTS["far"] += 1
