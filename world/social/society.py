"""The two kinds of social part, what they are told, and how their answers become one graph."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from d2demu.world.errors import InputError
from d2demu.world.parts import Part
from d2demu.world.site import Site
from d2demu.world.social_graph import Membership, SocialGraph, TieList
from d2demu.world.streams import Floats, Ints, stream


@dataclass(frozen=True, eq=False)
class Society:
    """The devices of a run. A social part numbers them from 0 to `count` - 1, in id order."""

    site: Site
    devices: Ints
    """The agent id of each device."""
    positions: Floats | None
    """Where each device starts. It is `None` with a contact trace."""

    @property
    def count(self) -> int:
        """How many devices there are."""
        return len(self.devices)

    def stream(self, *purpose: str | int) -> np.random.Generator:
        """Return a new generator that belongs to this purpose."""
        return stream(self.site.seed, "", "social", *purpose)  # No group has an empty name.

    def trace_labels(self) -> dict[str, int] | None:
        """Return the device behind each name in the run's trace, or `None` if there is no trace."""
        device_of: dict[str, int] = {}
        for device, agent in enumerate(self.devices.tolist() if self.site.labels else ()):
            label = self.site.labels[agent]
            if label is not None and device_of.setdefault(label, device) != device:
                raise InputError(f'two devices are called "{label}" in their traces. Give each node its own name.')
        return device_of or None

    def match(
        self, labels: Sequence[str], source: str, known: Mapping[str, int] | None = None
    ) -> tuple[dict[str, int], tuple[str, ...]]:
        """Return the device for each of a file's sorted `labels` that has one, and notes on what is left over.

        Devices go by their names in the trace, else by the `known` names, and else take the labels in order.
        """
        notes = []
        names = self.trace_labels() or known
        if names is None:
            names = dict(zip(labels, range(self.count), strict=False))
            notes.append(f"{source}: there is no trace, so its nodes were given to the devices in sorted order.")
        device_of = {label: names[label] for label in labels if label in names}
        if not device_of:
            raise InputError(
                f"no node of {source} ({_some(labels)}) has the name of a device ({_some(list(names))}). "
                "Use files that name their nodes alike."
            )
        if spare := [label for label in labels if label not in names]:
            notes.append(f"{source}: {len(spare)} of its {len(labels)} nodes match no device ({_some(spare)}).")
        if missing := self.count - len(device_of):
            notes.append(f"{source}: {missing} of the {self.count} devices are not in it.")
        return device_of, tuple(notes)


def _some(labels: Sequence[str]) -> str:
    return ", ".join(f'"{label}"' for label in islice(labels, 3)) + (", ..." if len(labels) > 3 else "")


class Ties(Part):
    """A source of social ties."""

    @property
    def needs_communities(self) -> bool:
        """Whether communities must be formed first."""
        return False

    @abstractmethod
    def tie(self, society: Society, membership: Membership | None) -> TieList:
        """Return the ties. `membership` is given if `needs_communities`."""


class Communities(Part):
    """A way to put devices into disjoint communities."""

    @abstractmethod
    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities. `ties` is `None` if there are none, or if they depend on the communities."""


def build_social(
    ties: Ties | None, communities: Communities | None, site: Site, devices: Ints, positions: Floats | None
) -> SocialGraph:
    """Return the ties and communities among `devices`. `positions` has a row for every agent."""
    devices = np.sort(np.asarray(devices, dtype=np.int64))
    society = Society(site, devices, None if positions is None else positions[devices])
    if ties is not None and ties.needs_communities:
        if communities is None:
            raise InputError('these ties need communities. Add, say, communities = { model = "random", count = 3 }.')
        membership = _checked_membership(communities.assign(society, None), society.count)
        tied = _checked_ties(ties.tie(society, membership), society.count)
    else:
        nobody = np.empty(0, dtype=np.int64)
        tied = TieList(nobody, nobody, np.empty(0)) if ties is None else ties.tie(society, None)
        tied = _checked_ties(tied, society.count)
        found = tied.planted if communities is None else communities.assign(society, None if ties is None else tied)
        membership = _checked_membership(found or Membership.named(society.count, {}), society.count)
    agents = max([int(devices.max(initial=-1)) + 1, *(ids.stop for ids in site.groups.values())])
    community = np.full(agents, -1, dtype=np.int64)
    community[devices] = membership.community
    notes = (*tied.notes, *membership.notes)
    if ties is not None and not len(tied.a):
        notes += ("No two devices have a social tie.",)
    return SocialGraph(
        devices[tied.a],
        devices[tied.b],
        np.asarray(tied.weight, dtype=np.float64),
        directed=tied.directed,
        community=community,
        community_names=membership.names,
        notes=notes,
    )


def _checked_ties(ties: TieList, count: int) -> TieList:
    if not len(ties.a) == len(ties.b) == len(ties.weight):
        raise InputError("the ties' a, b and weight differ in length. Give one of each for every tie.")
    if any(len(ends) and (np.min(ends) < 0 or np.max(ends) >= count) for ends in (ties.a, ties.b)):
        raise InputError(f"a tie names a device that does not exist. Number the devices from 0 to {count - 1}.")
    if not np.all(np.isfinite(ties.weight) & np.greater(ties.weight, 0)):
        raise InputError("a tie's weight is not a number above 0. Leave out the pairs that have no tie.")
    return ties


def _checked_membership(membership: Membership, count: int) -> Membership:
    community, names = np.asarray(membership.community), membership.names
    if len(community) != count or np.any((community < -1) | (community >= len(names))):
        raise InputError(f"give each of the {count} devices the index of one of the {len(names)} communities, or -1.")
    sizes = np.bincount(community[community >= 0], minlength=len(names))
    if not sizes.all():
        raise InputError(f'the community "{names[int(sizes.argmin())]}" has no device. Give it one, or leave it out.')
    return membership
