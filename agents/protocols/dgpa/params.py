"""The keys of `[protocols.dgpa]`."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from d2demu.agents import Deployment
from d2demu.agents.coordination import EpochParams, RefillParams
from d2demu.world.parts import refuse
from d2demu.world.units import Count, Period, PositiveCount, Share


class DgpaParams(EpochParams, RefillParams):
    reading: Literal["repaired", "printed"] = "repaired"
    policy: Literal["learn", "none", "random", "mru", "popular"] = "learn"
    schedule: Literal["in_turn", "concurrent"] = "in_turn"

    important_users: PositiveCount | None = None
    """M_c. By default a quarter of the devices that have a cache, as in the paper's 200 of 800."""
    appoint: Literal["importance", "random"] = "importance"
    betweenness_weight: Share = 0.5
    storage_weight: Share = 0.5

    resolution: Annotated[float, Field(gt=0)] = 2.0
    warm_up: PositiveCount = 10
    stop_level: Annotated[float, Field(gt=0.5, le=1)] = 0.99
    step_cap: PositiveCount = 5000
    candidates: Annotated[PositiveCount, Field(ge=2, le=1000)] = 10
    """How many files an automaton chooses among: the most wanted ones that its IU has not chosen yet."""
    batch: Annotated[PositiveCount, Field(le=4096)] = 128
    """How many steps' votes one probe asks for."""

    demand: Literal["estimated", "oracle"] = "estimated"
    half_life: Period | None = None
    refill_via: Literal["station", "any"] = "station"
    record_every: Count = 50

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        total = self.betweenness_weight + self.storage_weight
        if not math.isclose(total, 1):
            key = "storage_weight" if "storage_weight" in self.model_fields_set else "betweenness_weight"
            raise refuse(key, f"betweenness_weight and storage_weight add up to {total:g}. Make them add up to 1.")
        if self.half_life and self.demand == "oracle":
            raise refuse("half_life", 'it fades estimates, and demand = "oracle" makes none. Remove one of the two.')
        return self


def check(params: DgpaParams, deployment: Deployment) -> None:
    """Refuse a deployment in which the important users cannot be found."""
    devices = [role for role in deployment.members if role != "base_station"]
    users = sum(deployment.members[role] for role in devices)
    if params.important_users and params.important_users > users:
        raise refuse(
            "important_users", f"{params.important_users} is more than the {users} devices that run dgpa. Lower it."
        )
    if params.policy != "none" and not any(any(deployment.capacities[role]) for role in devices):
        raise refuse("policy", "no device that runs dgpa has a cache. Give its group one, such as cache = 3.")
