"""Random waypoint."""

import numpy as np
from pydantic import field_validator

from d2demu.world.movement.base import AnyPlacement, Mobility, Motion, Placement, Still
from d2demu.world.movement.legs import FOREVER_US, Leg, PlannedLegs, micros, travel
from d2demu.world.movement.placements import Region, Uniform
from d2demu.world.movement.values import Durations, Speeds, between
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, keyed_uniform
from d2demu.world.units import Seconds


class Trips(Mobility):
    """The keys of the models that make trip after trip, each with its own uniform speed and pause."""

    speed: Speeds = (0.5, 1.5)
    pause: Durations = (0.0, 0.0)
    warm_up: Seconds = 0.0

    def mean_trip_s(self, length_m: float) -> float:
        """Return roughly how long a trip of this length and its pause take."""
        return 2 * length_m / sum(self.speed) + sum(self.pause) / 2


class Waypoint(Trips):
    """Go straight to a uniform point, pause, and repeat (Johnson and Maltz, "Dynamic Source Routing in Ad Hoc
    Wireless Networks")."""

    within: AnyPlacement = Uniform()

    @field_validator("within")
    @classmethod
    def _be_a_region(cls, within: Placement) -> Placement:
        if not isinstance(within, Region):
            raise ValueError('waypoints are drawn from a shape. Use the model "uniform" or "disc".')
        return within

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, which is none at a speed of 0."""
        return _WaypointMotion(self, crowd, origin) if self.speed[1] else Still(origin)


class _WaypointMotion(PlannedLegs):
    """Even legs are trips and odd ones are pauses."""

    def __init__(self, model: Waypoint, crowd: Crowd, origin: Floats) -> None:
        super().__init__(origin, crowd.key("waypoint"), model.warm_up)
        assert isinstance(model.within, Region)
        self._model, self._region, self._site = model, model.within, crowd.site
        sample = self._region.points(self._site, *(keyed_uniform(0, np.arange(32), axis) for axis in (0, 1)))
        if length_m := float(np.hypot(*np.diff(sample, axis=0).T).mean()):
            self.mean_leg_s = model.mean_trip_s(length_m) / 2

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        target = self._region.points(self._site, self.draw(rows, 0), self.draw(rows, 1))
        pace = self.draw(rows, 2)
        trip = travel(here, target, between(self._model.speed, pace))
        # A region of one point leaves nowhere to go, and trips of a microsecond would never let the run end.
        trip_us = np.where((target == here).all(axis=1), FOREVER_US, trip.duration_us)
        pausing = self.number[rows] % 2 == 1
        pause_us = micros(between(self._model.pause, pace))
        return Leg(here, np.where(pausing[:, None], here, target), np.where(pausing, pause_us, trip_us))
