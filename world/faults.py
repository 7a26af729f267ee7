"""Faults as a scenario writes them, and the world in which agents crash and links are cut.

A fault holds from its `start` up to, but not at, its `end`. It names agents and times, never the n-th message, so
removing one fault does not move the others.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from d2demu.world.air import Air, ChannelName
from d2demu.world.geography import Geography, LinkChanges
from d2demu.world.ids import link_key, unpack_id
from d2demu.world.orders import Order
from d2demu.world.parts import Settings, refuse
from d2demu.world.replica import NO_STATION, Away, Changes, World
from d2demu.world.streams import Bools, Ints
from d2demu.world.units import NEVER, Count, Period, Seconds, Share, to_micros

FaultKind: TypeAlias = Literal["drop", "duplicate", "delay", "partition", "crash", "pause", "drift", "cut"]
MESSAGE_FAULTS: tuple[FaultKind, ...] = ("drop", "duplicate", "delay")

_MATCHING = ("link", "one_way", "channel", "message", "probability")
_KEYS: dict[FaultKind, tuple[str, ...]] = {
    "drop": _MATCHING,
    "duplicate": (*_MATCHING, "by"),
    "delay": (*_MATCHING, "by"),
    "partition": ("one_way", "channel"),
    "crash": (),
    "pause": (),
    "drift": ("rate",),
    "cut": ("link", "one_way"),
}


class Fault(Settings):
    """One `[[faults]]` table. A crash with its restart, or a partition with its healing, is one fault."""

    kind: FaultKind
    link: tuple[Count, Count] | None = None
    one_way: StrictBool | None = None
    """Whether only messages from the link's first agent to its second are hit, or only those that leave a side."""
    agents: Annotated[tuple[Count, ...] | None, BeforeValidator(lambda v: [v] if isinstance(v, int) else v)] = None
    """Those whose messages, sent or received, are hit; one side of a partition; or those that crash, pause or drift."""
    channel: ChannelName | None = None
    message: str | None = None
    probability: Share | None = None
    by: Period | None = None
    """How much later a delayed message, or the second copy, arrives."""
    rate: Annotated[float, Field(ge=0.01, le=100, strict=True)] | None = None
    """How many seconds a drifting clock counts in one true second."""
    start: Seconds = 0.0
    end: Seconds | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key in (*_KEYS["delay"], "rate"):
            if getattr(self, key) is not None and key not in _KEYS[self.kind]:
                keys = ", ".join(("agents", *_KEYS[self.kind], "start"))
                raise refuse(key, f"a {self.kind} has no such key. It takes {keys} and end.")
        if self.agents == () or (self.agents is None and self.kind not in (*MESSAGE_FAULTS, "cut")):
            raise refuse("agents", f"say whom the {self.kind} hits, as in agents = [0, 3].")
        if self.link and self.agents:
            raise refuse("agents", "a fault names a link or agents, not both. Remove one, or write two faults.")
        if self.link and self.link[0] == self.link[1]:
            raise refuse("link", "a link joins two different agents, as in link = [0, 3].")
        if self.one_way is not None and not self.link and self.kind != "partition":
            raise refuse("one_way", "only a link has a direction. Add one, as in link = [0, 3].")
        if self.kind == "delay" and self.by is None:
            raise refuse("by", 'say how much later the messages arrive, as in by = "50ms".')
        if self.kind == "drift" and self.rate is None:
            raise refuse("rate", "say how fast the clock runs, as in rate = 1.05 for 5% too fast.")
        if self.end_us <= self.start_us:
            raise refuse(
                "end", f"the fault would end before it began, at {self.start:g} s. `end` is a time, not a length."
            )
        return self

    @property
    def start_us(self) -> int:
        """The first microsecond in which it holds."""
        return to_micros(self.start)

    @property
    def end_us(self) -> int:
        """The first microsecond in which it is over, or `NEVER`."""
        return NEVER if self.end is None else to_micros(self.end)


def hits(fault: Fault, sender: int, receiver: int) -> bool:
    """Return whether a fault on messages or transfers covers what goes from one agent to another."""
    if fault.link:
        return fault.link == (sender, receiver) or (not fault.one_way and fault.link == (receiver, sender))
    return fault.agents is None or sender in fault.agents or receiver in fault.agents


def changes_the_world(fault: Fault) -> bool:
    """Return whether a fault acts on presence, links or transfers. A one-way partition leaves the links up."""
    return fault.kind in ("crash", "cut") or (fault.kind == "partition" and not fault.one_way)


class FaultyWorld(World):
    """A world with crashes, partitions and cut transfers. A run without them does not pay for this class."""

    def __init__(
        self,
        geography: Geography,
        air: Air,
        is_station: Bools,
        presence: Iterable[Iterator[tuple[int, int, bool]]],
        faults: Sequence[Fault],
    ) -> None:
        super().__init__(geography, air, is_station, presence)
        self._outages: list[Fault] = []
        self._edges: deque[tuple[int, bool, int]] = deque()
        self._cuts: dict[int, Fault] = {}
        self.set_faults(faults, -1)
        self._crashes: Counter[int] = Counter()
        self._partitions: dict[int, tuple[frozenset[int], ChannelName | None]] = {}
        self._affected: set[int] = set()
        """The sides of the partitions that begin or heal in this instant."""

    def set_faults(self, faults: Sequence[Fault], now_us: int) -> None:
        """Follow these faults after `now_us`. Earlier ones must keep their places, and what they have done so far."""
        self._outages = list(filter(changes_the_world, faults))
        # Starts come first, so that two crashes that touch are one.
        edges = [(fault.start_us, False, place) for place, fault in enumerate(self._outages)]
        edges += [(fault.end_us, True, place) for place, fault in enumerate(self._outages)]
        self._edges = deque([*sorted(edge for edge in edges if edge[0] > now_us), (NEVER, True, -1)])

    def next_us(self) -> int:
        """Return when the world next changes of its own accord, or by a fault."""
        return min(super().next_us(), self._edges[0][0])

    def _separated(self, a: int, b: int) -> bool:
        return any((a in side) != (b in side) and cut in (None, "d2d") for side, cut in self._partitions.values())

    def _follow_schedules(self, now_us: int, unsure: set[int], changes: Changes) -> None:
        super()._follow_schedules(now_us, unsure, changes)
        while self._edges[0][0] <= now_us:
            _, over, place = self._edges.popleft()
            fault = self._outages[place]
            agents = frozenset(fault.agents or ())
            if fault.kind == "cut":
                if over:
                    del self._cuts[place]
                else:
                    self._cuts[place] = fault
                continue
            if fault.kind == "crash":
                for agent in agents:
                    if not self._crashes[agent]:
                        changes.crashed.append(agent)
                    self._crashes[agent] += -1 if over else 1
                    self._mark(agent, Away.CRASHED, self._crashes[agent] > 0, unsure)
                continue
            if over:
                del self._partitions[place]
            else:
                self._partitions[place] = agents, fault.channel
            self._affected |= agents
            unsure |= agents
        changes.crashed.sort()

    def _update_topology(self, links: LinkChanges | None, unsure: set[int], changes: Changes) -> None:
        for a in self._affected:
            for b in [b for b in self.neighbours[a] if self._separated(a, b)]:
                self._cut([link_key(a, b)], changes.downs)
                self._dormant[a].add(b)
                self._dormant[b].add(a)
        super()._update_topology(links, unsure, changes)
        if self._affected:
            for agent in self._affected:
                if self.present[agent]:
                    self._join(agent, changes.ups)
            self._affected.clear()
            changes.downs.sort()
            changes.ups.sort()

    def _connect(self, keys: list[int], ups: list[int]) -> None:
        for key in keys:
            a, b = unpack_id(key)
            if self._partitions and self._separated(a, b):
                self._dormant[a].add(b)
                self._dormant[b].add(a)
            else:
                super()._connect([key], ups)

    def _update_transfers(self, now_us: int, orders: Sequence[tuple[int, Order]], changes: Changes) -> None:
        if self._cuts:
            cut = [t.id for t in self.active.values() if not self._carries(t.transfer.sender, t.transfer.receiver)]
            changes.ended += map(self.active.pop, cut)
        super()._update_transfers(now_us, orders, changes)

    def _carries(self, sender: int, receiver: int) -> bool:
        return self.linked(sender, receiver) and not any(hits(cut, sender, receiver) for cut in self._cuts.values())

    def _update_cells(self, changes: Changes, moved: bool) -> None:
        super()._update_cells(changes, moved or bool(self._affected))

    def _find_cells(self) -> Ints:
        cells = super()._find_cells()
        for side, cut in self._partitions.values():
            if cut in (None, "cellular"):
                inside = np.isin(np.arange(len(cells)), list(side))
                cells = np.where(inside == inside[cells], cells, NO_STATION)
        return cells
