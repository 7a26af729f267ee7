"""What was really so: who was in range of whom, who held what, who would serve, and which adverts were lost."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import msgspec

from d2demu.agents.adverts import Advert, PieceAdvert
from d2demu.runs.explain.airtime import Timing, Timings
from d2demu.runs.explain.facts import CACHE_CHANGES, Change, Copy, Request, Transfer
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.store import Between, Condition, Other, ids_of
from d2demu.world.ids import agent_of

ADVERTS = ("d2demu.agents.adverts:Advert", "d2demu.agents.adverts.pieces:Advert")
_SIGNALS = ("Get", "Wait", "Refuse")


class Chance(NamedTuple):
    """A holder was in range from `start` up to `end`. Its link lasted up to `link_end`."""

    holder: int
    start: float
    end: float
    link_end: float


class OnOffTimes(list[float]):
    """The times at which something became true and false, in turn."""

    def switch(self, time: float, on: bool) -> None:
        if on != len(self) % 2:
            self.append(time)

    def holds(self, time: float) -> bool:
        return bisect_right(self, time) % 2 == 1

    def since(self, time: float) -> float | None:
        """Return the last switch up to a moment."""
        place = bisect_right(self, time)
        return self[place - 1] if place else None

    def until(self, time: float) -> float:
        """Return the first switch after a moment."""
        place = bisect_right(self, time)
        return self[place] if place < len(self) else math.inf

    def touching(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Yield the whole intervals that are under way at some moment from `start` to `end`."""
        for place in range(bisect_right(self, start) // 2 * 2, bisect_right(self, end), 2):
            yield self[place], self[place + 1] if place + 1 < len(self) else math.inf


def _offers(body: bytes, file: int) -> bool:
    """Return whether an encoded advert lists a file, or a piece of it."""
    fields = msgspec.msgpack.decode(body)
    advert = msgspec.convert(fields, PieceAdvert if len(fields) > len(Advert.__struct_fields__) else Advert)
    return file in advert or bool(advert.pieces(file))


class Truth:
    """The truth that bears on one request, or on all of them."""

    def __init__(self, log: Log, request: Request | None = None) -> None:
        self.links: defaultdict[int, defaultdict[int, OnOffTimes]] = defaultdict(lambda: defaultdict(OnOffTimes))
        self.held: defaultdict[int, defaultdict[int, OnOffTimes]] = defaultdict(lambda: defaultdict(OnOffTimes))
        """By file, then agent. Any piece of a file counts."""
        self.trims: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
        """When some pieces were dropped and others kept, by file and agent."""
        self._selfish: defaultdict[int, OnOffTimes] = defaultdict(OnOffTimes)
        self._lost: defaultdict[tuple[int, int], list[tuple[float, bytes, str]]] = defaultdict(list)
        self._unheard: defaultdict[tuple[int, int], list[tuple[float, str]]] = defaultdict(list)
        self._log = log
        self._read_links(request)
        self._read_caches(request)
        self._read_lost_messages(request)
        self._timings = Timings(log.outline, self._read_transfers(request) if log.outline.wifi else ())

    def selfish(self, agent: int, time: float) -> bool:
        return self._selfish[agent].holds(time)

    def chances(self, agent: int, file: int, start: float, end: float) -> list[Chance]:
        """Return each interval, touching a window, in which a device in range of the agent held the file."""
        links, held = self.links[agent], self.held[file]
        return [
            Chance(holder, max(up, put), min(down, evicted), down)
            for holder in sorted(links.keys() & held.keys())
            for up, down in links[holder].touching(start, end)
            for put, evicted in held[holder].touching(start, end)
            if max(up, put) < min(down, evicted)
        ]

    def lost_advert(self, sender: int, receiver: int, file: int, start: float, end: float) -> tuple[float, str] | None:
        """Return when the last advert of the file was sent, in a window, that did not arrive, and its fate."""
        for time, body, fate in reversed(self._lost[sender, receiver]):
            if start <= time <= end and _offers(body, file):
                return time, fate
        return None

    def lost_signals(self, a: int, b: int, start: float, end: float) -> list[tuple[float, str]]:
        """Return the time and fate of each question or answer that was lost on Wi-Fi between two agents."""
        return sorted(lost for lost in (*self._unheard[a, b], *self._unheard[b, a]) if start <= lost[0] <= end)

    def timing(self, sender: int, receiver: int, end: float) -> Timing | None:
        """Return where the time went of the transfer on Wi-Fi that ended at a moment."""
        return self._timings.ending(sender, receiver, end, self.links[receiver][sender][::2])

    def _read_transfers(self, request: Request | None) -> list[Transfer]:
        rows = partial(self._log.store.rows, Transfer, "transfers", hops=Between(1))
        if request is None:
            return rows()
        return sorted([*rows(receiver=request.agent), *rows(sender=request.agent)], key=lambda transfer: transfer.time)

    def _read_links(self, request: Request | None) -> None:
        log = self._log
        for part in [log.link_changes(request.agent, Between())] if request else log.store.scan("links"):
            for time, a, b, up in zip(*(column.to_pylist() for column in part.columns), strict=True):
                intervals = self.links[b][a] = self.links[a][b]
                intervals.switch(time, up)

    def _read_caches(self, request: Request | None) -> None:
        store = self._log.store
        near: Condition = list(self.links[request.agent]) if request else Between()
        file = request.file if request else Between()
        for part in store.scan("changes", agent=near, subject=file, change=CACHE_CHANGES):
            columns = (part[name].to_pylist() for name in ("time", "agent", "change", "subject"))
            for time, agent, change, subject in zip(*columns, strict=True):
                self.held[subject][agent].switch(time, change != "evict")
                if change == "trim":
                    self.trims[subject, agent].append(time)
        near = list(self.held[request.file]) if request else near
        chosen = store.rows(Change, "changes", agent=near, subject=-1, change="private")
        switches = [(change.time, change.event, change.agent, True) for change in chosen]
        crashes = store.select("events", agent=[change.agent for change in chosen], kind="crash").to_pylist()
        for time, _, agent, on in sorted([*switches, *((c["time"], c["event"], c["agent"], False) for c in crashes)]):
            self._selfish[agent].switch(time, on)
        # Whoever ended selfish without ever choosing it was made so by the scenario.
        agents = store.select("agents", agent=near)
        for agent in agents.filter(agents["selfish"])["agent"].to_pylist():
            self._selfish.setdefault(agent, OnOffTimes([-math.inf]))

    def _read_lost_messages(self, request: Request | None) -> None:
        store, missed_by = self._log.store, defaultdict(list)
        dropped = Other(("delivered", "in_flight", "not_running"))
        holders = self.held[request.file] if request else None
        for part in store.scan("copies", receiver=request.agent if request else Between(), fate=dropped):
            columns = (part[name].to_pylist() for name in ("id", "receiver", "fate"))
            for message_id, receiver, fate in zip(*columns, strict=True):
                if holders is None or agent_of(message_id) in holders:
                    missed_by[message_id].append((receiver, fate))
        for part in store.scan("sends", id=list(missed_by), path=ADVERTS):
            columns = (part[name].to_pylist() for name in ("id", "time", "fields"))
            for message_id, time, body in zip(*columns, strict=True):
                for receiver, fate in missed_by[message_id]:
                    self._lost[agent_of(message_id), receiver].append((time, body, fate))
        if self._log.outline.wifi:
            own = store.select("sends", id=ids_of(request.agent) if request else Between(), kind=_SIGNALS)["id"]
            answers = store.select("sends", to=request.agent, kind=_SIGNALS)["id"].to_pylist() if request else []
            for copy in store.rows(Copy, "copies", id=[*own.to_pylist(), *answers], fate=dropped):
                self._unheard[agent_of(copy.id), copy.receiver].append((copy.settled or 0.0, copy.fate))
