"""The built-in ways to form communities that need no file of their own."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, StrictInt, StrictStr

from d2demu.world.errors import InputError, suggest
from d2demu.world.social.society import Communities, Society
from d2demu.world.social_graph import Membership, SocialGraph, TieList
from d2demu.world.units import PositiveCount


class RandomCommunities(Communities):
    """Communities of random members, whose sizes differ by one at most."""

    count: PositiveCount

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, or raise `InputError` if there are more of them than devices."""
        if self.count > society.count:
            raise InputError(f"{society.count} devices cannot fill {self.count} communities. Lower the count.")
        community = society.stream("communities").permutation(society.count) % self.count
        return Membership(community, tuple(map(str, range(self.count))))


class GroupCommunities(Communities):
    """One community for each of the scenario's groups of devices."""

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, named after the groups."""
        community = np.full(society.count, -1, dtype=np.int64)
        names: list[str] = []
        for name, ids in society.site.groups.items():
            members = (society.devices >= ids.start) & (society.devices < ids.stop)
            if members.any():
                community[members] = len(names)
                names.append(name)
        return Membership(community, tuple(names))


def _name_by_place(members: object) -> object:
    return {str(place): ids for place, ids in enumerate(members)} if isinstance(members, list | tuple) else members


class GivenCommunities(Communities):
    """Listed members. A number is an agent id, and a string is a node's name in the trace or the ties' file."""

    members: Annotated[
        dict[str, tuple[StrictInt | StrictStr, ...]], Field(min_length=1), BeforeValidator(_name_by_place)
    ]

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, or raise `InputError` for a member that is unknown or in two of them."""
        by_id = {agent: device for device, agent in enumerate(society.devices.tolist())}
        by_name = {}
        if any(isinstance(member, str) for members in self.members.values() for member in members):
            by_name = dict(society.trace_labels() or (ties and ties.labels) or {})
        names = tuple(self.members)
        community = np.full(society.count, -1, dtype=np.int64)
        for index, name in enumerate(names):
            for member in self.members[name]:
                device = by_name.get(member) if isinstance(member, str) else by_id.get(member)
                if device is None:
                    raise InputError(
                        f'{member!r} in the community "{name}" is not a device. '
                        "Write an agent id as a number, and a node's name in a trace in quotes."
                    )
                if community[device] not in (-1, index):
                    other = names[community[device]]
                    raise InputError(f'{member!r} is in both "{other}" and "{name}". A device has only one community.')
                community[device] = index
        return Membership(community, names)


class AttributeCommunities(Communities):
    """One community for each value of a node attribute in the ties' graph."""

    attribute: str

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, or raise `InputError` if there are no ties, or no device has the attribute."""
        attributes = _required(ties, "attribute").attributes
        if self.attribute not in attributes:
            raise InputError(f'no node has the attribute "{self.attribute}". {suggest(self.attribute, attributes)}')
        name_of = {device: name for device, name in attributes[self.attribute].items() if name}
        if not name_of:
            raise InputError(f'no device has a value for the attribute "{self.attribute}". Choose another.')
        return Membership.named(society.count, name_of, _left_out(society.count - len(name_of), "no such attribute"))


class LouvainCommunities(Communities):
    """Communities found in the ties, after Blondel et al., "Fast unfolding of communities in large networks"."""

    resolution: Annotated[float, Field(gt=0, strict=True)] = 1.0

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, or raise `InputError` if there are no ties."""
        import networkx as nx

        ties = _required(ties, "louvain")
        community = np.full(society.count, -1, dtype=np.int64)
        graph = SocialGraph(ties.a, ties.b, ties.weight, directed=ties.directed, community=community).to_networkx()
        graph.remove_nodes_from(list(nx.isolates(graph)))
        if not graph:
            raise InputError("no two devices have a tie, so there are no communities to find. Add ties.")
        seed = int(society.stream("communities").integers(2**32))
        found = nx.community.louvain_communities(graph, resolution=self.resolution, seed=seed)
        for index, members in enumerate(sorted(found, key=min)):
            community[list(members)] = index
        names = tuple(map(str, range(len(found))))
        return Membership(community, names, _left_out(society.count - len(graph), "no ties"))


def _required(ties: TieList | None, model: str) -> TieList:
    if ties is None:
        raise InputError(
            f'"{model}" communities come from the ties. Give ties, and ones that are not drawn inside_communities.'
        )
    return ties


def _left_out(count: int, lack: str) -> tuple[str, ...]:
    return (f"{count} devices have {lack}, and so no community.",) if count else ()
