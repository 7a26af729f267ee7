"""The keys of `[protocols.ccsb]`, and what they must agree with."""

from typing import Annotated, Final, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from d2demu.agents import Deployment
from d2demu.agents.coordination import RefillParams, largest_cache
from d2demu.world.parts import Settings, refuse
from d2demu.world.units import Count, Period, Share, to_micros

Policy: TypeAlias = Literal["ccsb", "oracle", "pmac", "mpc", "random"]
Reading: TypeAlias = Literal["repaired", "printed"]

REPORT_AT: Final = 0.1
PLACE_AT: Final = 0.3
"""The shares of a slot after which a station reports its groups, and after which it places files."""
_LATENCIES_PER_SLOT: Final = 30
"""Attaching, being asked and registering take three messages, which must fit before the first report of groups."""


class Shadow(Settings):
    """A cache that is only scored. What it leaves out is as for the station's real one."""

    policy: Policy | None = None
    reading: Reading | None = None
    epsilon: Share | None = None
    cache: Count | None = None


class CcsbParams(RefillParams):
    policy: Policy = "ccsb"
    reading: Reading = "repaired"
    epsilon: Share = 0.05
    slot: Period = 10.0
    threshold: Annotated[Share, Field(gt=0)] | None = None
    """σ. Without it, a station takes that of its place, where the world has one."""
    min_requests: Count | None = None
    """How many requests all stations must have seen between two placements. Without it, the size of the cache."""
    tie_break: Literal["shuffled", "lowest"] = "shuffled"
    shadows: tuple[Shadow, ...] = ()

    @property
    def policies(self) -> frozenset[Policy]:
        """The policies of the real cache and of its shadows."""
        return frozenset({self.policy, *(shadow.policy or self.policy for shadow in self.shadows)})

    @model_validator(mode="after")
    def _only_learners_explore(self) -> Self:
        for number, shadow in enumerate(self.shadows):
            if shadow.epsilon and (policy := shadow.policy or self.policy) not in ("ccsb", "pmac"):
                raise refuse(("shadows", number, "epsilon"), f'"{policy}" does not explore. Remove epsilon.')
        return self


def check(params: CcsbParams, deployment: Deployment) -> None:
    """Refuse the settings that cannot work in this deployment."""
    files, latency_s = deployment.files, deployment.network.latency_s
    largest_cache(deployment, stations=True)
    for number, shadow in enumerate(params.shadows):
        if shadow.cache is not None and shadow.cache > files:
            raise refuse(("shadows", number, "cache"), f"the library has only {files} files. Give that many at most.")
    if to_micros(params.slot) < _LATENCIES_PER_SLOT * to_micros(latency_s):
        raise refuse(
            "slot",
            f"a slot's messages need {_LATENCIES_PER_SLOT} times radio.latency. "
            f"Give {_LATENCIES_PER_SLOT * latency_s:g} s or more.",
        )
    if "oracle" in params.policies and not deployment.has_habits:
        raise refuse(
            "policy" if params.policy == "oracle" else "shadows",
            'the oracle reads the true habits of each type of user, and only "flocks" mobility and demand have those. '
            "Use them, or choose another policy.",
        )
