"""Teams that follow a leader."""

from collections.abc import Mapping

import numpy as np
from pydantic import field_validator

from d2demu.world.movement.base import AnyMobility, Foreseeable, Mobility, Motion
from d2demu.world.movement.placements import Disc, subcrowd
from d2demu.world.movement.values import Speeds
from d2demu.world.movement.waypoint import Waypoint
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import Metres, PositiveCount


class Group(Mobility):
    """Teams of `size` consecutive agents. The first moves by `leader`, and the rest wander within `radius` of it.

    After Hong, Gerla, Pei and Chiang, "A Group Mobility Model for Ad Hoc Wireless Networks".
    """

    leader: AnyMobility = Waypoint()
    size: PositiveCount | None = None
    radius: Metres = 10.0
    wander: Speeds = (0.2, 0.2)
    """A member's speed relative to its leader."""

    @field_validator("leader")
    @classmethod
    def _be_no_trace(cls, leader: Mobility) -> Mobility:
        if leader.trace_labels() is not None:
            raise ValueError('a trace cannot lead, since it fixes the size of its group. Try "itinerary".')
        return leader

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion of the teams, or raise what the leaders' model raises."""
        size = self.size or max(crowd.count, 1)
        leaders = subcrowd(crowd, "leaders", crowd.ids[::size])
        members = subcrowd(crowd, "members", crowd.ids)
        around = Disc(centre=(0.0, 0.0), radius=self.radius)
        wander = Waypoint(within=around, speed=self.wander if self.radius else (0.0, 0.0))
        offsets = wander.start(members, around.place(members))
        return _Teams(leaders.ids, size, self.leader.start(leaders, origin[::size]), offsets)


class _Teams(Foreseeable):
    def __init__(self, leader_ids: range, size: int, leaders: Motion, offsets: Motion) -> None:
        self._leader_ids, self._size, self._leaders, self._offsets = leader_ids, size, leaders, offsets
        self.notes = leaders.notes

    def positions(self, time_s: float) -> Floats:
        offsets = self._offsets.positions(time_s)
        offsets[:: self._size] = 0
        positions: Floats = self._leaders.positions(time_s)[np.arange(len(offsets)) // self._size] + offsets
        self.static = self._leaders.static and self._offsets.static
        return positions

    def foresee(self, now_us: int, until_us: int) -> int:
        if not (isinstance(self._leaders, Foreseeable) and isinstance(self._offsets, Foreseeable)):
            return now_us
        return min(self._leaders.foresee(now_us, until_us), self._offsets.foresee(now_us, until_us))

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        assert isinstance(self._leaders, Foreseeable)
        assert isinstance(self._offsets, Foreseeable)
        leaders = np.empty((2, len(self._leader_ids), len(times_us)))
        self._leaders.write_paths(times_us, leaders)
        self._offsets.write_paths(times_us, xy)
        xy[:, :: self._size] = 0
        xy += leaders[:, np.arange(xy.shape[1]) // self._size]

    def steps(self, duration_s: float) -> float:
        return self._leaders.steps(duration_s) + self._offsets.steps(duration_s)

    def facts(self, index: int, time_s: float) -> Mapping[str, object]:
        team = index // self._size
        return {**self._leaders.facts(team, time_s), "leader": self._leader_ids[team]}
