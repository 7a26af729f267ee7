"""A mobility model of your own: `mobility = { model = "orbit.py:Orbit", radius = "30m" }`."""

import numpy as np

from d2demu.world.movement import Mobility, Motion
from d2demu.world.units import Metres, Period


class Orbit(Mobility):
    radius: Metres = 20.0
    period: Period = 60.0

    def start(self, crowd, origin):
        return Circling(self, origin, phase=crowd.stream("phase").random(crowd.count))


class Circling(Motion):
    def __init__(self, orbit, centres, phase):
        self.orbit, self.centres, self.phase = orbit, centres, phase

    def positions(self, time_s):
        angle = 2 * np.pi * (self.phase + time_s / self.orbit.period)
        return self.centres + self.orbit.radius * np.column_stack((np.cos(angle), np.sin(angle)))
