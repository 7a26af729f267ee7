"""The scheme's parameters, and the settings that it refuses."""

from typing import Annotated, Final, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from d2demu.agents import Deployment, Network
from d2demu.agents.coordination import RefillParams, largest_cache, require_one_unit
from d2demu.agents.protocols.partition.formulas import PARTS, Part
from d2demu.world.parts import refuse
from d2demu.world.units import Period, PositiveCount, to_micros

CellLoad: TypeAlias = Literal["always", "occasional", "often", "light"]
"""Always overloaded at peak, occasionally underloaded, often underloaded, or never overloaded."""

SLOT_LATENCIES: Final = 30
"""Profiles have a tenth of a slot to answer a load report: two latencies, and one to spare."""


class PartitionParams(RefillParams):
    reading: Literal["repaired", "printed"] = "repaired"
    preferences: Literal["estimated", "given"] = "estimated"
    load: Annotated[
        tuple[CellLoad, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v), Field(min_length=1)
    ] = ("light",)
    """One for all stations, or one for each."""
    slot: Period | None = None
    epoch_slots: Annotated[PositiveCount, Field(ge=2)] = 10
    off_peak_epochs: PositiveCount = 1
    occasional_every: PositiveCount = 20
    ue_caches: Literal["shared", "private"] = "shared"
    pool: Annotated[bool, Field(strict=True)] = True
    roles: Annotated[bool, Field(strict=True)] = False
    foresight: Literal["route", "target"] = "route"
    parts: Annotated[tuple[Part, ...], Field(min_length=1)] = PARTS

    def slot_s(self, network: Network) -> float:
        """Return the length of a slot, given or by default."""
        return self.slot or max(1.0, SLOT_LATENCIES * network.latency_s)

    def load_of(self, station: int, network: Network) -> CellLoad:
        """Return the type of load in a station's cell."""
        return self.load[network.stations.index(station) % len(self.load)]

    def underloaded(self, load: CellLoad, slot: int) -> bool:
        """Return whether a cell of this type has room for refills in a slot, counted from the start of the run."""
        epoch, place = divmod(slot, self.epoch_slots)
        if load == "light" or epoch < self.off_peak_epochs:
            return True
        return not place and (load == "often" or (load == "occasional" and not epoch % self.occasional_every))


def check(params: PartitionParams, deployment: Deployment) -> None:
    """Refuse what cannot work in this deployment."""
    network = deployment.network
    if len(params.load) not in (1, len(network.stations)):
        raise refuse(
            "load", f"it lists {len(params.load)} cells, but there are {len(network.stations)}. Give one, or one each."
        )
    if to_micros(params.slot_s(network)) < SLOT_LATENCIES * to_micros(network.latency_s):
        raise refuse(
            "slot",
            f"reports, profiles and plans need {SLOT_LATENCIES} latencies, {SLOT_LATENCIES * network.latency_s:g} s. "
            "Allow at least that, or lower radio.latency.",
        )
    if params.roles and set(params.parts) != set(PARTS):
        raise refuse("parts", "roles = true already says which parts each helper counts. Remove one of them.")
    largest_cache(deployment)
    if params.pool:
        require_one_unit(deployment, "partition")
