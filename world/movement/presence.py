"""The built-in models of joining and leaving."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Presence
from d2demu.world.parts import Settings, refuse
from d2demu.world.site import Crowd
from d2demu.world.units import NEVER, Count, Period, Seconds, to_micros


class _Stay(Settings):
    join: Seconds = 0.0
    leave: Seconds | None = None

    @model_validator(mode="after")
    def _leave_after_joining(self) -> Self:
        if self.leave is not None and to_micros(self.leave) <= to_micros(self.join):
            raise refuse("leave", f"{self.leave:g} s is not after `join`, at {self.join:g} s. Make it later.")
        return self

    def interval_us(self) -> tuple[int, int]:
        return to_micros(self.join), NEVER if self.leave is None else to_micros(self.leave)


class Spell(_Stay):
    """A time during which one agent is present."""

    member: Count
    """The agent's number within its group, from 0."""


class Schedule(_Stay, Presence):
    """Written times: an agent is present during its `spells`, or from `join` to `leave` if it has none."""

    spells: tuple[Spell, ...] = ()

    def changes(self, crowd: Crowd) -> Iterator[tuple[int, int, bool]]:
        """Return the changes in time order, or raise `InputError` for a spell of an unknown member."""
        own = defaultdict(list)
        for spell in self.spells:
            if spell.member >= crowd.count:
                raise InputError(
                    f"a spell is for member {spell.member}, but the group's members are 0 to {crowd.count - 1}."
                )
            own[spell.member].append(spell.interval_us())
        shared = [self.interval_us()]
        return _in_time_order((agent, sorted(own.get(row, shared))) for row, agent in enumerate(crowd.ids))


class Churn(Presence):
    """Spells of presence and absence in turn, of exponential length with the means `on` and `off`."""

    on: Period
    off: Period
    begin: Literal["steady", "present"] = "steady"

    def changes(self, crowd: Crowd) -> Iterator[tuple[int, int, bool]]:
        """Yield the changes in time order, without end."""
        random = crowd.stream("churn")

        def end_of_spell(now_us: int, agent: int, present: bool) -> tuple[int, int, bool]:
            length_s = random.exponential(self.on if present else self.off)
            return now_us + max(1, to_micros(length_s)), agent, not present

        share = 1.0 if self.begin == "present" else self.on / (self.on + self.off)
        pending = [
            end_of_spell(0, agent, True) if random.random() < share else (0, agent, False) for agent in crowd.ids
        ]
        heapq.heapify(pending)
        while pending:
            yield heapq.heapreplace(pending, end_of_spell(*pending[0]))


class ContactSpells(Presence):
    """Present from the first to the last contact of each spell. A time of `gap` without any contact ends a spell."""

    gap: Period = 3600.0

    def changes(self, crowd: Crowd) -> Iterator[tuple[int, int, bool]]:
        """Return the changes in time order, or raise `InputError` if an agent is in no contact trace."""
        contacts, labels = crowd.site.contacts, crowd.site.labels
        if contacts is None:
            raise InputError('this presence model follows a contact trace. Set world.contacts, or use "schedule".')
        nodes = {label: node for node, label in enumerate(contacts.labels)}
        ends = np.column_stack((contacts.a, contacts.b)).ravel()
        # Contacts come in order of their start, and a stable sort keeps that order within each node.
        order = np.argsort(ends, kind="stable")
        bounds = np.searchsorted(ends[order], np.arange(len(nodes) + 1))

        def intervals_of(agent: int) -> Iterable[tuple[int, int]]:
            label = labels[agent] if labels else None
            if label is None or label not in nodes:
                raise InputError(
                    f"agent {agent} is not a node of the contact trace, so it would never be present. "
                    "Use this presence model only for groups that take the trace's nodes."
                )
            own = order[bounds[nodes[label]] : bounds[nodes[label] + 1]] // 2
            return zip(contacts.start_us[own].tolist(), contacts.end_us[own].tolist(), strict=True)

        return _in_time_order(((agent, intervals_of(agent)) for agent in crowd.ids), to_micros(self.gap))


def checked_changes(model: Presence, crowd: Crowd) -> Iterator[tuple[int, int, bool]]:
    """Yield a model's changes, and raise `InputError` at one that goes back in time or is for another group's agent."""
    last_us = 0
    for time_us, agent, present in model.changes(crowd):
        if not (time_us >= last_us and crowd.ids.start <= agent < crowd.ids.stop):
            raise InputError(
                f"{type(model).__name__}.changes gave agent {agent} at {time_us} µs. Give agents from "
                f"{crowd.ids.start} to {crowd.ids.stop - 1}, at times that start from 0 and never fall."
            )
        last_us = time_us
        yield time_us, agent, present


def _in_time_order(
    agents: Iterable[tuple[int, Iterable[tuple[int, int]]]], gap_us: int = 1
) -> Iterator[tuple[int, int, bool]]:
    """Return the changes that follow from each agent's sorted intervals, joining those less than `gap_us` apart."""
    changes = []
    for agent, intervals in agents:
        spells: list[list[int]] = []
        for start_us, end_us in intervals:
            if spells and start_us - spells[-1][1] < gap_us:
                spells[-1][1] = max(spells[-1][1], end_us)
            elif start_us < end_us:
                spells.append([start_us, end_us])
        if not spells or spells[0][0] > 0:
            changes.append((0, agent, False))
        changes += [(start_us, agent, True) for start_us, _ in spells if start_us > 0]
        changes += [(end_us, agent, False) for _, end_us in spells if end_us < NEVER]
    return iter(sorted(changes))
