"""Limits on a full recording: some agents, some kinds, or a window of time."""

import math
from collections.abc import Iterable
from operator import index
from typing import Final

import msgspec

from d2demu.world.errors import InputError, suggest
from d2demu.world.units import parse_seconds

KINDS: Final = {
    "messages": "every message, with each copy's fate",
    "drops": "every message, with only the copies that did not arrive",
    "inputs": "timers, world events and orders",
    "presence": "starts, departures and returns",
    "links": "links going up and down",
    "positions": "where each agent is, and how busy a shared air is there",
    "peers": "peers found and lost",
    "cache": "cache changes",
    "roles": "role changes",
    "fetches": "the steps of each fetch",
}
_IMPLIED = {"messages": "drops", "inputs": "presence"}


class Limits(msgspec.Struct, frozen=True, kw_only=True):
    """Pass it as `record=` to record everything, but only for some agents, kinds or times.

    Requests, transfers and records are always kept whole. Raises `InputError` if the window ends before it starts.
    """

    agents: tuple[int, ...] | None = None
    """Keep what these agents do, the messages that reach them, and their links."""
    kinds: tuple[str, ...] | None = None
    """Keys of `KINDS`, and names of message classes."""
    start: float = 0.0
    """Where the window starts, in seconds."""
    end: float | None = None
    """Where it ends, in seconds. Both ends of the window are kept."""
    everyone: tuple[str, ...] = ()
    """Kinds that `agents` does not limit, among "presence", "peers", "cache" and "roles"."""

    def __post_init__(self) -> None:
        if isinstance(self.kinds, str):
            raise InputError(f'record: kinds is a list, as in kinds=("{self.kinds}",).')
        if not 0 <= self.start <= (math.inf if self.end is None else self.end):
            raise InputError(f"record: nothing lies between {self.start} s and {self.end} s. Put the start first.")

    def wants(self, kind: str) -> bool:
        """Return whether this kind is kept."""
        return self.kinds is None or kind in self.kinds

    def covers(self, need: "Limits") -> bool:
        """Return whether whatever `need` keeps is kept here too."""
        kinds = {*(self.kinds or ()), *(implied for kind, implied in _IMPLIED.items() if self.wants(kind))}
        agents = self.agents is None or (
            need.agents is not None and {*need.agents} <= {*self.agents} and {*need.everyone} <= {*self.everyone}
        )
        return (
            agents
            and (self.kinds is None or (need.kinds is not None and kinds.issuperset(need.kinds)))
            and self.start <= need.start
            and (self.end is None or (need.end is not None and need.end <= self.end))
        )

    def checked(self, agents: int, duration_s: float, messages: Iterable[str]) -> "Limits":
        """Return these limits as plain data, or raise `InputError` if they name what the run lacks."""
        for agent in self.agents or ():
            if not 0 <= agent < agents:
                raise InputError(f"record: there is no agent {agent}. Ids run from 0 to {agents - 1}.")
        known = {*KINDS, *messages}
        for kind in (*(self.kinds or ()), *self.everyone):
            if kind not in known:
                raise InputError(f'record: there is no kind "{kind}". {suggest(kind, known)}')
        if self.start > duration_s:
            raise InputError(f"record: the window starts at {self.start:g} s, but the run ends at {duration_s:g} s.")
        return Limits(
            agents=None if self.agents is None else tuple(sorted(set(map(index, self.agents)))),
            kinds=None if self.kinds is None else tuple(sorted(set(self.kinds))),
            start=float(self.start),
            end=None if self.end is None else float(self.end),
            everyone=tuple(self.everyone),
        )


def parse_limits(agents: str | None, kinds: str | None, window: str | None) -> Limits:
    """Return the limits that the command line spells as "3,10-19", "cache,Vote" and "1min..90s"."""
    start, end = _parse_window(window) if window is not None else (0.0, None)
    return Limits(
        agents=None if agents is None else tuple(agent for part in agents.split(",") for agent in _parse_ids(part)),
        kinds=None if kinds is None else tuple(kind.strip() for kind in kinds.split(",")),
        start=start,
        end=end,
    )


def _parse_ids(text: str) -> range:
    first, dash, last = (part.strip() for part in text.partition("-"))
    last = last if dash else first
    if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last) < 10**7):
        raise InputError(f'--record-agents: "{text}" is no id or range of ids. Write them as in 3,10-19.')
    return range(int(first), int(last) + 1)


def _parse_window(text: str) -> tuple[float, float | None]:
    start, dots, end = (part.strip() for part in text.partition(".."))
    if not dots:
        raise InputError(f'"{text}" is no window of time. Write it as in 1min..90s, 30s.. or ..30s.')
    try:
        return parse_seconds(start) if start else 0.0, parse_seconds(end) if end else None
    except ValueError as error:
        raise InputError(f'the window "{text}": {error}') from None
