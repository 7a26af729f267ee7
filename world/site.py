"""What a part of the world is told when it starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from d2demu.world.parts import Part
from d2demu.world.social_graph import SocialGraph
from d2demu.world.streams import Floats, Ints, derive, keyed_uniform, stream
from d2demu.world.traces import Contacts
from d2demu.world.traces.alignment import Alignment


@dataclass(frozen=True)
class Site:
    """The facts of a run that all parts of the world may rely on. The duration is left out on purpose."""

    seed: int
    area_m: tuple[float, float]
    groups: dict[str, range]
    """The agent ids of each group, base stations included."""
    stations: tuple[int, ...] = ()
    station_positions: Floats | None = None
    """Where each of `stations` stands. It is `None` while they are being placed, and with a contact trace."""
    labels: tuple[str | None, ...] = ()
    """The name of each agent in the contact or movement trace that it comes from. Empty without a trace."""
    social: SocialGraph | None = None
    contacts: Contacts | None = None
    mobility: Mapping[str, Part] = field(default_factory=dict)
    """The model of each group that has one, for a demand that depends on movement."""
    tick_s: float = 1.0
    """How often links and cells follow positions."""
    wraps: bool = False
    """Whether distances wrap round the area."""
    alignment: Alignment = field(default_factory=Alignment)
    """Where the points of the scenario's files lie."""

    @property
    def wrap_m(self) -> tuple[float, float] | None:
        """The area if distances wrap round it, and otherwise `None`."""
        return self.area_m if self.wraps else None


@dataclass(frozen=True)
class Crowd:
    """One group of agents, as seen by a part that places it, moves it or makes its requests."""

    site: Site
    group: str

    @property
    def ids(self) -> range:
        """The agents' ids. A part's arrays have one row for each, in this order."""
        return self.site.groups[self.group]

    @property
    def count(self) -> int:
        """How many agents the group has."""
        return len(self.ids)

    def stream(self, *purpose: str | int) -> np.random.Generator:
        """Return a new generator that belongs to this group and purpose."""
        return stream(self.site.seed, self.group, *purpose)

    def types(self, count: int) -> Ints:
        """Return each agent's type of user, from 0. Parts that have equally many types give a user the same one."""
        return (keyed_uniform(derive(self.site.seed, "types"), np.array(self.ids)) * count).astype(np.int64)

    def key(self, *purpose: str | int) -> int:
        """Return the key for `keyed_uniform` that belongs to this group and purpose."""
        return derive(self.site.seed, self.group, *purpose)
