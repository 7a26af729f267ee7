"""Static or dynamic, common or personal: the four preferences of Rim and Kang, "Cache Partitioning and Caching
Strategies for Device-to-Device Caching Systems", equations (9) to (13)."""

import math
from typing import Self

from pydantic import model_validator

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Blend, Law
from d2demu.world.demand.ranked import Tastes, Zipf
from d2demu.world.errors import InputError
from d2demu.world.parts import refuse
from d2demu.world.units import Period, PositiveCount, Share


class Preferences(Drawn):
    """Four Zipf lists, whose requests are tagged SC, SP, DC and DP. The dynamic two are redrawn every `epoch`."""

    shares: tuple[Share, Share, Share, Share] = (0.25, 0.25, 0.25, 0.25)
    """Of SC, SP, DC and DP, in this order."""
    static_personal: PositiveCount = 500
    dynamic_common: PositiveCount = 1000
    dynamic_personal: PositiveCount = 20
    epoch: Period = 10.0

    @model_validator(mode="after")
    def _shares_are_whole(self) -> Self:
        if not math.isclose(total := sum(self.shares), 1, abs_tol=1e-6):
            raise refuse("shares", f"they add up to {total:g}. Make that 1, or leave them out for equal shares.")
        return self

    def law(self, audience: Audience) -> Law:
        """Return the blend of the four lists, or raise `InputError` if one is longer than the library."""
        files = audience.catalogue.files
        for key in ("static_personal", "dynamic_common", "dynamic_personal"):
            if (length := getattr(self, key)) > files:
                raise InputError(f"{key} = {length} is more than the library's {files} files. Lower it.")
        lists = {
            "SC": Zipf(top=files),
            "SP": Tastes(top=self.static_personal, order="SP"),
            "DC": Zipf(top=self.dynamic_common, order="DC", shift_every=self.epoch),
            "DP": Tastes(top=self.dynamic_personal, order="DP", shift_every=self.epoch),
        }
        return Blend({name: model.law(audience) for name, model in lists.items()}, self.shares)
