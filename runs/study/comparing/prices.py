"""What refills and copies cost, and the metrics that depend on that."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from d2demu.world.errors import InputError


@dataclass(frozen=True)
class Prices:
    """The cost of a byte that nobody asked for, in bytes of a request. Raises `InputError` for one below 0."""

    refill_price: float = 1.0
    copy_price: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            price: Any = getattr(self, name)
            if isinstance(price, bool) or not isinstance(price, Real) or not 0 <= float(price) < math.inf:
                raise InputError(f"{name}: expected a number from 0, such as 0.1, but got {price!r}.")

    def savings(self, figures: Any) -> dict[str, Any]:
        """Return the savings at these prices, from a row or a table that has them at the default prices."""
        rebate = (1 - self.refill_price) * figures["refills"]
        return {
            "net_offloading": figures["net_offloading"] + rebate - self.copy_price * figures["copies"],
            "radio_saving": figures["radio_saving"] + rebate,
            "backhaul_saving": figures["backhaul_saving"] + (1 - self.refill_price) * figures["backhaul_refills"],
        }

    def applied_to(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """Return a measured row at these prices. If it has a `timeline`, it gains `fill` and `break_even_s`."""
        found = dict(row)
        if row["net_offloading"] is not None:
            found |= self.savings(row)
        if isinstance(timeline := found.pop("timeline", None), str):
            found |= self._paying_back(**json.loads(timeline))
        return found

    def _paying_back(
        self, step_s: float, asked: int, fill: list[int], saved: list[int], refills: list[int], copies: list[int]
    ) -> dict[str, float | None]:
        balance = np.cumsum(
            np.array(saved) - self.refill_price * np.array(refills) - self.copy_price * np.array(copies)
        )
        owing = np.flatnonzero(balance < 0)
        # The balance is known at the end of each step, so it is out of debt one step after it was last in it.
        break_even_s = float(owing[-1] + 2) * step_s if len(owing) else 0.0
        return {
            "fill": (self.refill_price * fill[0] + self.copy_price * fill[1]) / asked if asked else None,
            "break_even_s": None if balance[-1] < 0 else break_even_s,
        }
