"""Who knows whom: weighted social ties and communities."""

from typing import Annotated, Final

from d2demu.world.parts import Part, chosen
from d2demu.world.social.communities import (
    AttributeCommunities,
    GivenCommunities,
    GroupCommunities,
    LouvainCommunities,
    RandomCommunities,
)
from d2demu.world.social.generated import GeneratedTies
from d2demu.world.social.observed import ContactTies, FileTies, MetadataCommunities
from d2demu.world.social.random_ties import RandomTies
from d2demu.world.social.society import Communities, Society, Ties, build_social
from d2demu.world.social_graph import Membership, TieList

TIES: Final[dict[str, type[Part] | str]] = {
    "contacts": ContactTies,
    "file": FileTies,
    "networkx": GeneratedTies,
    "random": RandomTies,
}
COMMUNITIES: Final[dict[str, type[Part] | str]] = {
    "attribute": AttributeCommunities,
    "given": GivenCommunities,
    "groups": GroupCommunities,
    "louvain": LouvainCommunities,
    "metadata": MetadataCommunities,
    "random": RandomCommunities,
}
AnyTies = Annotated[Ties, chosen(Ties, "source of ties", TIES)]
AnyCommunities = Annotated[Communities, chosen(Communities, "source of communities", COMMUNITIES)]

__all__ = ["AnyCommunities", "AnyTies", "Communities", "Membership", "Society", "TieList", "Ties", "build_social"]
