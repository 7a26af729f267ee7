"""The keys of `[protocols.ufc]`."""

import math
from typing import Literal, Self

from pydantic import model_validator

from d2demu.agents import Deployment
from d2demu.agents.coordination import EpochParams, RefillParams
from d2demu.world.parts import refuse
from d2demu.world.units import BitsPerSecond, Period, PositiveCount, Share


class UfcParams(EpochParams, RefillParams):
    reading: Literal["repaired", "printed"] = "repaired"
    policy: Literal["ufc", "random", "ruc", "none"] = "ufc"
    appoint: Literal["importance", "random"] = "importance"
    important_users: PositiveCount | None = None
    quota: PositiveCount | None = None
    weights: tuple[Share, Share, Share] = (1 / 3, 1 / 3, 1 / 3)
    """Of betweenness, similarity and battery."""
    betweenness_at: Literal["devices", "station"] = "devices"
    least_sum_rate: BitsPerSecond | None = None
    demand: Literal["estimated", "oracle"] = "estimated"
    half_life: Period | None = None
    row_length: PositiveCount = 200

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if not math.isclose(sum(self.weights), 1, abs_tol=1e-6):
            raise refuse("weights", f"they add up to {sum(self.weights):g}. Make it 1, as in [0.25, 0.25, 0.5].")
        if self.half_life and self.demand == "oracle":
            raise refuse("half_life", 'it fades an estimate, and demand = "oracle" makes none. Remove one of the two.')
        return self

    def important_among(self, eligible: int) -> int:
        """Return K: by default the paper's 6 in 20, of the users who could be appointed."""
        return self.important_users or math.ceil(eligible * 6 / 20)

    def quota_among(self, important: int) -> int:
        """Return Q: by default the paper's 2 in 6."""
        return self.quota or max(1, math.ceil(important / 3))


def check(params: UfcParams, deployment: Deployment) -> None:
    """Refuse what cannot work with these devices."""
    users = sum(count for role, count in deployment.members.items() if role != "base_station")
    if params.important_users and params.important_users >= users:
        raise refuse(
            "important_users",
            f"{params.important_users} important users would leave none to serve among the {users} devices that run "
            "ufc. Appoint fewer, or add devices.",
        )
    caches = [size for role, sizes in deployment.capacities.items() if role != "base_station" for size in sizes]
    if not any(caches):
        raise refuse((), "no device that runs ufc has a cache, so none can be appointed. Give a group `cache = 1`.")
