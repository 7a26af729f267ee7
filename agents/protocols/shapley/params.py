"""The keys of `[protocols.shapley]`."""

from typing import Literal, Self

from pydantic import model_validator

from d2demu.agents import Deployment
from d2demu.agents.coordination import EpochParams, largest_cache, require_one_unit
from d2demu.world.errors import InputError
from d2demu.world.parts import Settings, refuse
from d2demu.world.units import PositiveCount, Seconds, Share

PAPER_RADIUS = 0.4
HYPERGRAPH_POLICIES = ("influence", "connectivity")
SHAPLEY_POLICIES = ("sv", *HYPERGRAPH_POLICIES)


class Choice(Settings):
    """One way to choose seeds."""

    policy: Literal["sv", "influence", "connectivity", "degree", "betweenness", "closeness", "random"] = "influence"
    reading: Literal["repaired", "printed"] = "repaired"
    radius: Share = PAPER_RADIUS
    """d, as a share of the diameter."""
    seeds: Literal["again", "kept"] = "again"
    """Whether each epoch chooses again, or keeps a community's seed for as long as it is present."""

    @property
    def label(self) -> str:
        """Its name in records, such as "printed sv d=0.3 kept". Baselines have neither a reading nor a radius."""
        words: list[str] = [self.policy] if self.policy not in SHAPLEY_POLICIES else [self.reading, self.policy]
        if self.policy in SHAPLEY_POLICIES and self.radius != PAPER_RADIUS:
            words.append(f"d={self.radius:g}")
        return " ".join([*words, "kept"] if self.seeds == "kept" else words)


class ShapleyParams(Choice, EpochParams):
    neighbours: Literal["friends", "anyone"] = "anyone"
    files: PositiveCount | None = None
    """How many files each community is given. By default the smallest cache, less room to relay for others."""
    slot: Seconds = 0.0
    """The time between hops. With 0 a file is offered on as soon as it arrives."""
    pull: bool = True
    """Whether a user may also fetch from any neighbour that holds the file, as it may under other schemes."""
    compare: tuple[Choice, ...] = ()
    """Further choices, which are scored on the same graph and whose cascades follow the first one's."""

    @property
    def choices(self) -> tuple[Choice, ...]:
        """The scheme's own way to choose seeds, and then those that it is compared with."""
        return (self, *self.compare)

    @model_validator(mode="after")
    def _comparisons_are_fair(self) -> Self:
        labels = [choice.label for choice in self.choices]
        for place, label in enumerate(labels):
            if label in labels[:place]:
                raise refuse(("compare", place - 1), f'"{label}" is already among the choices. List each once.')
        if self.compare and not self.slot:
            raise refuse("slot", 'compared cascades take turns, which needs slots. Set one, such as slot = "50ms".')
        return self


def check(params: ShapleyParams, deployment: Deployment) -> None:
    """Refuse caches and timings with which no file could spread."""
    require_one_unit(deployment, "shapley")
    largest, network = largest_cache(deployment), deployment.network
    if not largest:
        raise InputError(
            'groups: no device that runs "shapley" can store a file. Give its group a cache, as cache = 3.'
        )
    if params.files is not None and params.files > largest:
        raise refuse("files", f"no seed could hold {params.files} files, as the largest cache is {largest}. Lower it.")
    handshake_s = 3 * network.latency_s
    if 0 < params.slot <= handshake_s:
        raise refuse(
            "slot",
            f"an offer, its reply and the start of a transfer take three latencies, {handshake_s:g} s. "
            "Allow more than that, or set 0 for no slots.",
        )
