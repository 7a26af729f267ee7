"""The positions of all agents: each group's motion, overridden by the agents' own move orders."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Foreseeable, Motion
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import MICROS


@dataclass
class _Group:
    ids: range
    motion: Motion
    settled: bool = False
    asked_s: float | None = None

    @property
    def rows(self) -> slice:
        return slice(self.ids.start, self.ids.stop, self.ids.step)


class AgentPositions:
    """Where everyone is. An agent that was never added has no position: its row is NaN.

    Calls come in time order, whichever method they are to.
    """

    def __init__(self, count: int) -> None:
        self._groups: list[_Group] = []
        self._modelled = np.full((count, 2), np.nan)
        self._ordered = np.zeros(count, dtype=np.bool_)
        self._source = np.zeros((count, 2))
        self._target = np.zeros((count, 2))
        self._start_s = np.zeros(count)
        self._end_s = np.zeros(count)
        self._last_arrival_s = -math.inf
        self._now_s = 0.0
        self._moving = False

    def add(self, ids: range, motion: Motion) -> None:
        """Let `motion` move the agents `ids`."""
        self._groups.append(_Group(ids, motion))
        self._moving = True

    @property
    def moving(self) -> bool:
        """False while no answer of `positions` can differ from the last one. An order makes it true again."""
        return self._moving

    @property
    def notes(self) -> tuple[str, ...]:
        """What the groups' motions assumed or left out."""
        return tuple(note for group in self._groups for note in group.motion.notes)

    def positions(self, time_s: float) -> Floats:
        """Return a new array with one row of x and y for each agent."""
        self._move_clock(time_s)
        for group in self._groups:
            self._refresh(group, time_s)
        positions = self._modelled.copy()
        if (agents := np.flatnonzero(self._ordered)).size:
            positions[agents] = self._under_orders(agents, time_s)
        self._moving = time_s < self._last_arrival_s or not all(group.settled for group in self._groups)
        return positions

    def foresee(self, now_us: int, until_us: int) -> int:
        """Prepare `write_paths`, and return the last time, up to `until_us`, that it can be asked about.

        `moving` stays as it is up to that time. Call it only at a time whose positions are known.
        """
        motions = [group.motion for group in self._groups if not group.settled]
        foreseeable = [motion for motion in motions if isinstance(motion, Foreseeable)]
        if len(foreseeable) < len(motions):
            return now_us
        if self._moving and not motions:
            until_us = min(until_us, int(min(self._last_arrival_s * MICROS, until_us + 1)) - 1)
        for motion in foreseeable:
            until_us = min(until_us, motion.foresee(now_us, until_us))
        return until_us

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Fill `xy`, indexed by x or y, agent and time, with what `positions` would return if no order came."""
        still = np.ones(len(self._modelled), dtype=np.bool_)
        for group in self._groups:
            if not group.settled:
                assert isinstance(group.motion, Foreseeable)
                group.motion.write_paths(times_us, xy[:, group.rows])
                still[group.rows] = False
        xy[:, still] = self._modelled[still].T[:, :, None]
        if (agents := np.flatnonzero(self._ordered)).size:
            each_time = self._under_orders(agents.repeat(len(times_us)), np.tile(times_us / MICROS, len(agents)))
            xy[:, agents] = each_time.T.reshape(2, len(agents), -1)

    def order(self, agent: int, time_s: float, target: tuple[float, float], speed_mps: float | None) -> None:
        """Send an agent straight to `target`, at once if there is no speed. It leaves its group's model for good.

        An agent that its model has absent at this time stays so, and the order is void.
        """
        if not all(map(math.isfinite, target)):
            raise ValueError(f"cannot move to {target}: x and y must be finite numbers of metres")
        if speed_mps is not None and not 0 < speed_mps < math.inf:
            raise ValueError(f"cannot move at {speed_mps} m/s: give a speed above 0, or none to jump")
        self._move_clock(time_s)
        here = self._position_of(agent, time_s)
        if np.isnan(here).any():
            return
        end_s = time_s if speed_mps is None else time_s + math.dist(here, target) / speed_mps
        self._source[agent], self._target[agent] = here, target
        self._start_s[agent] = time_s
        replaces_the_last = self._end_s[agent] == self._last_arrival_s > end_s
        self._end_s[agent] = end_s
        self._last_arrival_s = float(self._end_s.max()) if replaces_the_last else max(self._last_arrival_s, end_s)
        self._ordered[agent] = self._moving = True

    def facts(self, agent: int, time_s: float) -> Mapping[str, object]:
        """Return what an agent knows about its movement under its group's model: nothing, once it has left that."""
        group = self._group_of(agent)
        if group is None or self._ordered[agent]:
            return {}
        return group.motion.facts(group.ids.index(agent), time_s)

    def _move_clock(self, time_s: float) -> None:
        if time_s < self._now_s:
            raise ValueError(f"positions were asked about {time_s} s after {self._now_s} s; it cannot go back")
        self._now_s = time_s

    def _group_of(self, agent: int) -> _Group | None:
        return next((group for group in self._groups if agent in group.ids), None)

    def _position_of(self, agent: int, time_s: float) -> Floats:
        if self._ordered[agent]:
            return self._under_orders(np.array([agent]), time_s).ravel()
        if group := self._group_of(agent):
            self._refresh(group, time_s)
        return np.array(self._modelled[agent])

    def _refresh(self, group: _Group, time_s: float) -> None:
        if group.settled or group.asked_s == time_s:
            return
        rows = np.asarray(group.motion.positions(time_s), dtype=np.float64)
        name = type(group.motion).__name__
        if rows.shape != (len(group.ids), 2):
            raise InputError(
                f"{name}.positions returned an array of shape {rows.shape}. "
                f"Return one row of x and y for each agent: shape ({len(group.ids)}, 2)."
            )
        if np.isinf(rows).any():
            raise InputError(f"{name}.positions returned infinity at {time_s:g} s. Return metres, or NaN for absent.")
        self._modelled[group.rows] = rows
        group.asked_s, group.settled = time_s, group.motion.static

    def _under_orders(self, agents: Ints, time_s: float | Floats) -> Floats:
        positions = self._target[agents]
        under_way = time_s < self._end_s[agents]
        rows = agents[under_way]
        done = (time_s - self._start_s[agents])[under_way] / (self._end_s[rows] - self._start_s[rows])
        positions[under_way] = self._source[rows] + (self._target[rows] - self._source[rows]) * done[:, None]
        return positions
