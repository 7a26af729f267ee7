"""Days spent at home, at work and out with friends.

A whole day is planned for the whole group at once, since friends wait for each other. Days are planned in order, each
from its own random stream, so a path does not depend on when it is looked at.
"""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from d2demu.world.movement.base import AnyPlacement, Motion
from d2demu.world.movement.legs import Leg, PlannedLegs, micros
from d2demu.world.movement.placements import FromFile, Points
from d2demu.world.movement.roads import OnStreets, Roads
from d2demu.world.movement.values import Durations, Speeds, between
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import Metres, PositiveCount, Share

DAY_S = 86_400.0
HOUR_S = 3_600.0
PEOPLE_PER_OFFICE, PEOPLE_PER_SPOT = 20, 50


class WorkingDay(OnStreets):
    """Go from home to work each day, perhaps meet friends in the evening, and go home.

    After Ekman, Keränen, Karvo and Ott, "Working Day Movement Model". Time 0 is midnight, unless there is a `warm_up`.
    """

    homes: AnyPlacement | None = None
    offices: AnyPlacement | None = None
    spots: AnyPlacement | None = None
    """Where people meet in the evening."""
    office_count: PositiveCount | None = None
    spot_count: PositiveCount | None = None
    leave_home: Durations = (7 * HOUR_S, 9 * HOUR_S)
    """The time of day at which an agent sets out."""
    work: Durations = (8 * HOUR_S, 8 * HOUR_S)
    office_size: Metres = 50.0
    """The side of the square in which an agent moves at work."""
    pause: Durations = (10.0, 4 * HOUR_S)
    """The bounds of a pause at work, which has a Pareto law."""
    pause_shape: Annotated[float, Field(ge=0.01, le=10, strict=True)] = 0.5
    go_out: Share = 0.5
    """The chance of an evening out."""
    party: PositiveCount = 3
    """The most people who spend an evening together."""
    evening: Durations = (HOUR_S, 2 * HOUR_S)
    speed: Speeds = (0.8, 1.4)
    cars: Share = 0.0
    """The share of agents who drive."""
    car_speed: Speeds = (7.0, 10.0)

    @model_validator(mode="after")
    def _make_a_day(self) -> Self:
        for key in ("speed", "car_speed"):
            if getattr(self, key)[0] <= 0:
                raise refuse(key, "its least value must be above 0.")
        if self.pause[0] < 1:
            raise refuse("pause", "a pause at work lasts at least 1 s. Raise its least value.")
        if self.leave_home[1] >= DAY_S:
            raise refuse("leave_home", 'it is a time of day. Keep it under "24h".')
        if self.work[1] + self.evening[1] >= DAY_S:
            raise refuse("work", "work and the evening must together be shorter than a day.")
        for key, listed in (("office_count", self.offices), ("spot_count", self.spots)):
            if getattr(self, key) and isinstance(listed, Points | FromFile):
                raise refuse(key, "the places are listed, which gives their number. Leave this out.")
        return self

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if a file is unreadable or the map is larger than the area."""
        return _Days(_Planner(self, crowd), crowd, self.warm_up)


class _Diary:
    """One agent's legs, as rows of x, y and the time of getting there."""

    def __init__(self, here: Floats, now_s: float) -> None:
        self.here, self.now_s = here, now_s
        self.legs: list[Floats] = []

    def go(self, points: Floats, speed_mps: float, pauses_s: Floats | None = None) -> None:
        """Pass through the points, with a pause at each if `pauses_s` is given."""
        if len(points):
            steps_s = np.hypot(*np.diff(points, axis=0, prepend=[self.here]).T) / speed_mps
            if pauses_s is not None:
                points, steps_s = np.repeat(points, 2, axis=0), np.column_stack((steps_s, pauses_s)).ravel()
            self.legs.append(np.column_stack((points, self.now_s + steps_s.cumsum())))
            self.here, self.now_s = points[-1], float(self.legs[-1][-1, 2])

    def wait(self, until_s: float) -> None:
        self.now_s = max(self.now_s, until_s)
        self.legs.append(np.array([[*self.here, self.now_s]]))

    def interrupt(self, time_s: float) -> None:
        """Stop wherever the last `go` has led by this time, which is not before that call's first point is reached."""
        legs = self.legs.pop()
        self.here, self.now_s = np.array([np.interp(time_s, legs[:, 2], legs[:, axis]) for axis in (0, 1)]), time_s
        self.legs += [legs[legs[:, 2] < time_s], np.array([[*self.here, time_s]])]


class _Planner:
    """Each agent's fixed places and habits, and the next day's legs."""

    def __init__(self, model: WorkingDay, crowd: Crowd) -> None:
        self._model, self._crowd, self._day = model, crowd, 0
        self.roads = roads = Roads(model, crowd)
        count, random = crowd.count, crowd.stream("habits")
        homes = roads.locate("homes", model.homes, count)
        offices = roads.locate("offices", model.offices, model.office_count or count // PEOPLE_PER_OFFICE + 1)
        spots = roads.locate("spots", model.spots, model.spot_count or count // PEOPLE_PER_SPOT + 1)
        self.home = homes if len(homes) == count else random.choice(homes, count)
        self._office, self._spot = random.choice(offices, count), random.choice(spots, count)
        self._desk = roads.points[self._office] + (random.random((count, 2)) - 0.5) * model.office_size
        self._leaves_s = between(model.leave_home, random.random(count))
        self._drives = random.permutation(count) < round(model.cars * count)
        self._home_s = np.zeros(count)

    def next_day(self) -> list[Floats]:
        """Return each agent's legs, from its last homecoming to its next."""
        model, points, count = self._model, self.roads.points, self._crowd.count
        random = self._crowd.stream("day", self._day)
        walk_mps = between(model.speed, random.random(count))
        speed_mps = np.where(self._drives, between(model.car_speed, random.random(count)), walk_mps)
        diaries = [_Diary(points[home], now_s) for home, now_s in zip(self.home, self._home_s, strict=True)]
        at = self.home.copy()

        def travel(row: int, target: int) -> None:
            # Paths are found from the far end, as there are far fewer offices and spots than homes to search from.
            homeward = target == self.home[row]
            start, end = (target, int(at[row])) if homeward else (int(at[row]), target)
            path = np.r_[start, self.roads.route(start, end)]
            diaries[row].go(points[path[::-1] if homeward else path], speed_mps[row])
            at[row] = target

        for row, diary in enumerate(diaries):
            diary.wait(self._day * DAY_S + self._leaves_s[row])
            travel(row, int(self._office[row]))
            self._work(diary, row, walk_mps[row], random)
        for party in self._parties(random):
            for row in party:
                travel(row, int(self._spot[party[0]]))
            end_s = max(diaries[row].now_s for row in party) + random.uniform(*model.evening)
            for row in party:
                diaries[row].wait(end_s)
        for row, diary in enumerate(diaries):
            travel(row, int(self.home[row]))
            self._home_s[row] = diary.now_s
        self._day += 1
        return [np.concatenate(diary.legs) for diary in diaries]

    def _work(self, diary: _Diary, row: int, speed_mps: float, random: np.random.Generator) -> None:
        """Go to the desk and to random points of the office in turn, and end at its door."""
        model, door = self._model, diary.here
        end_s = diary.now_s + random.uniform(*model.work)
        tail = (model.pause[0] / model.pause[1]) ** model.pause_shape
        while diary.now_s < end_s:
            points = door + (random.random((64, 2)) - 0.5) * model.office_size
            points[::2] = self._desk[row]
            pauses_s = model.pause[0] * (1 - random.random(64) * (1 - tail)) ** (-1 / model.pause_shape)
            first_s = diary.now_s + math.dist(diary.here, points[0]) / speed_mps
            diary.go(points, speed_mps, pauses_s)
            if diary.now_s > end_s:
                diary.interrupt(max(end_s, first_s))
        diary.go(door[None], speed_mps)

    def _parties(self, random: np.random.Generator) -> list[list[int]]:
        """Return who goes out with whom. The first of a party takes friends to its own favourite spot."""
        crowd, social = self._crowd, self._crowd.site.social
        order = random.permutation(np.flatnonzero(random.random(crowd.count) < self._model.go_out)).tolist()
        free, size = {crowd.ids[row]: row for row in order}, self._model.party
        parties = []
        for row in order:
            ties = [friend for friend in social.ties_of(crowd.ids[row]) if friend in crowd.ids] if social else []
            if ties and free.pop(crowd.ids[row], None) is not None:
                invited = random.permutation([friend for friend in ties if friend in free])[: size - 1].tolist()
                parties.append([row, *map(free.pop, invited)])
        regulars: dict[int, list[int]] = {}
        for row in free.values():
            regulars.setdefault(int(self._spot[row]), []).append(row)
        return parties + [rows[k : k + size] for rows in regulars.values() for k in range(0, len(rows), size)]


class _Days(PlannedLegs):
    def __init__(self, planner: _Planner, crowd: Crowd, warm_up_s: float) -> None:
        super().__init__(planner.roads.points[planner.home], crowd.key("working day"), warm_up_s)
        self.notes, self._planner = planner.roads.notes, planner
        self.mean_leg_s = DAY_S / (200 + 3 * math.sqrt(len(planner.roads.points)))
        self._ahead = [np.empty((0, 3))] * crowd.count
        self._reached_us = np.zeros(crowd.count, dtype=np.int64)

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        if not all(len(self._ahead[row]) for row in rows.tolist()):
            self._ahead = [np.concatenate(both) for both in zip(self._ahead, self._planner.next_day(), strict=True)]
        legs = np.array([self._ahead[row][0] for row in rows.tolist()])
        for row in rows.tolist():
            self._ahead[row] = self._ahead[row][1:]
        duration_us = micros(legs[:, 2]) - self._reached_us[rows]
        self._reached_us[rows] += duration_us
        return Leg(here, legs[:, :2], duration_us)
