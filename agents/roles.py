"""The four roles, as Mesa agents."""

from functools import cached_property
from random import Random
from typing import ClassVar

import mesa
import numpy as np

from d2demu.agents.cache import Cache
from d2demu.agents.events import Role
from d2demu.agents.host import Host, Profile
from d2demu.agents.port import Port
from d2demu.world.streams import derive, stream


class Node(Host, mesa.Agent):  # type: ignore[misc]  # Mesa ships no types
    """A Mesa agent that hosts a cache and a list of protocols. Messages and timers drive it; `step` does nothing."""

    by_role: ClassVar[dict[Role, type["Node"]]] = {}

    def __init_subclass__(cls, role: Role) -> None:
        Node.by_role[role] = cls

    def __init__(self, model: mesa.Model, agent: int, profile: Profile, port: Port, *, selfish: bool = False) -> None:
        Host.__init__(self, agent, profile, port, selfish=selfish)
        mesa.Agent.__init__(self, model)
        self.unique_id = agent

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id})"

    @property
    def cache(self) -> Cache:
        """The files that it holds."""
        return Cache(self, "code outside the agent")

    @property
    def group(self) -> str:
        """The name of its group in the scenario."""
        return self.profile.group

    @property
    def position(self) -> tuple[float, float] | None:
        """Where it was at the last tick, in metres, or `None` on a contact trace."""
        return self.port.sensors.position(self)

    @property
    def pos(self) -> tuple[float, float] | None:
        """Mesa's name for `position`. Setting it raises `AttributeError`."""
        return self.position

    @pos.setter
    def pos(self, value: None) -> None:
        if value is not None:  # Mesa's constructor sets None.
            raise AttributeError("an agent moves by its group's `mobility`, or when its protocol calls move_to()")

    def remove(self) -> None:
        """Raise `TypeError`, since a run could not be repeated if code outside the agents changed the network."""
        raise TypeError(
            f"agent {self.id} cannot be removed from outside. Let its protocol call leave(), give its group a "
            '`presence`, or add a fault of the kind "crash" to the scenario.'
        )

    @property
    def battery(self) -> float:
        """The charge that is left, from 0 to 1."""
        return self.port.sensors.battery(self)

    @cached_property
    def random(self) -> Random:
        """A stream of its own for Mesa code. Drawing from it changes nothing in the run."""
        return Random(derive(self.port.seed, "mesa", self.id))

    @cached_property
    def rng(self) -> np.random.Generator:
        """A NumPy stream of its own for Mesa code. Drawing from it changes nothing in the run."""
        return stream(self.port.seed, "mesa", self.id)

    def become(self, role: Role) -> None:
        """Change between `UE` and `ImportantUser`, class included. Raises `ValueError` for any other role."""
        super().become(role)
        if type(self) is not Node.by_role[role]:
            if listed := self in self.model.agents:
                self.model.deregister_agent(self)
            self.__class__ = Node.by_role[role]
            if listed:
                self.model.register_agent(self)


class UE(Node, role="ue"):
    """A phone."""


class Helper(Node, role="helper"):
    """A device that caches for others, and usually has no user."""


class ImportantUser(Node, role="important_user"):
    """A phone that the scenario or a base station has chosen to cache for its neighbours."""


class BaseStation(Node, role="base_station"):
    """The centre of a cell, with a backhaul to every file and to the other stations."""
