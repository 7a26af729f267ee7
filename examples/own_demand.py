"""A demand model of your own: `demand = { model = "own_demand.py:Geometric", ratio = 0.5 }`."""

import numpy as np

from d2demu.world.demand import Audience, Drawn, Law, Weighted


class Geometric(Drawn):
    ratio: float = 0.9

    def law(self, audience: Audience) -> Law:
        return Weighted(self.ratio ** np.arange(audience.catalogue.files))
