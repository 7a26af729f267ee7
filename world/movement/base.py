"""What a placement, a mobility model and a presence model must provide, and the field types that name them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np

from d2demu.world.parts import Part, chosen
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints


class Placement(Part):
    """Where the agents of a group start."""

    @abstractmethod
    def place(self, crowd: Crowd) -> Floats:
        """Return one row of x and y, in metres, for each agent."""

    def draw_count(self, count: int | None, area_m: tuple[float, float], rng: np.random.Generator) -> int | None:
        """Return how many agents the group has, given its `count`. Only a placement of a random number changes that."""
        return count


class Motion(ABC):
    """The moving state of one group in one replica of the world."""

    static: bool = False
    """True once no later answer of `positions` can differ from the last one."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out, for the user to read."""

    @abstractmethod
    def positions(self, time_s: float) -> Floats:
        """Return one row of x and y for each agent, NaN for one that is absent.

        Times never decrease. The path must not depend on which times are asked for.
        """

    def steps(self, duration_s: float) -> float:
        """Return roughly how many steps it takes to follow the motion for so long, for a run's time estimate."""
        return 0.0

    def facts(self, index: int, time_s: float) -> Mapping[str, object]:
        """Return what the group's agent number `index` knows about its own movement."""
        return {}


class Foreseeable(Motion):
    """A motion that can tell its positions at many coming times at once. Only built-in motions are.

    Looking ahead changes no answer of `positions` or `facts`, at whatever time from the present on they are asked.
    """

    @abstractmethod
    def foresee(self, now_us: int, until_us: int) -> int:
        """Prepare `write_paths` from the present to `until_us`, and return the last time that it can be asked about.

        That may be sooner or later than was wanted. `static` stays as it is now up to that time.
        """

    @abstractmethod
    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Fill `xy`, which is indexed by x or y, agent and time, with exactly what `positions` would return.

        The times rise, and the first is the present.
        """


class Still(Foreseeable):
    """Agents that stay where they are."""

    static = True

    def __init__(self, origin: Floats) -> None:
        self._origin = origin.copy()

    def positions(self, time_s: float) -> Floats:
        """Return the starting positions."""
        return self._origin.copy()

    def foresee(self, now_us: int, until_us: int) -> int:
        """Return `until_us`."""
        return until_us

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        """Write the starting positions."""
        xy.T[:] = self._origin


class Mobility(Part):
    """How the agents of a group move."""

    @abstractmethod
    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion of agents that their placement put at `origin`."""

    def trace_labels(self) -> tuple[str, ...] | None:
        """Return the names of a trace's nodes, which fix the size of the group, or `None` without a trace."""
        return None

    def trace_span_s(self) -> float | None:
        """Return how long a trace lasts, which is the default duration of a run, or `None` without a trace."""
        return None


class Static(Mobility):
    """No movement."""

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return a motion in which nobody moves."""
        return Still(origin)


class Presence(Part):
    """When the agents of a group join and leave."""

    @abstractmethod
    def changes(self, crowd: Crowd) -> Iterator[tuple[int, int, bool]]:
        """Yield (time in microseconds, agent id, present) in time order, perhaps without end.

        An agent is present at the start unless there is a `(0, id, False)` for it.
        """


# The package fills these in. They start empty because some parts name others of their own kind, as a group its leader.
PLACEMENTS: dict[str, type[Part]] = {}
MOBILITY_MODELS: dict[str, type[Part]] = {}
PRESENCE_MODELS: dict[str, type[Part]] = {}

AnyPlacement = Annotated[Placement, chosen(Placement, "placement", PLACEMENTS)]
AnyMobility = Annotated[Mobility, chosen(Mobility, "mobility model", MOBILITY_MODELS)]
AnyPresence = Annotated[Presence, chosen(Presence, "presence model", PRESENCE_MODELS)]
