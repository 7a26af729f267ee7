"""Creating an environment. Importing this module needs neither Gymnasium nor PettingZoo."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2demu.agents.protocols.learning import LearningCache
from d2demu.runs.learning.episodes import Episodes
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario import ScenarioSource

if TYPE_CHECKING:
    from gymnasium.spaces import Space

    from d2demu.runs.learning.environments import ParallelCaching, SingleCaching


def parallel_env(
    scenario: ScenarioSource,
    *,
    every: float | str = "10s",
    overrides: Mapping[str, object] | None = None,
    protocol: type[LearningCache] = LearningCache,
    groups: Sequence[str] | None = None,
    observation_space: "Space[Any] | None" = None,
    action_space: "Space[Any] | None" = None,
    record: Recording = "requests",
) -> "ParallelCaching":
    """Return a PettingZoo environment in which each caching device chooses its files, `every` so often.

    `protocol` replaces whatever wrote the caches of `groups`, by default all groups of devices that have a cache. If it
    overrides `observe` or `wanted`, give the space that describes it. Raises `InputError` for a bad scenario or
    argument, and if the extra `learning` is not installed.
    """
    from d2demu.runs.learning.environments import ParallelCaching

    episodes = Episodes(scenario, overrides, every, protocol, groups, record)
    return ParallelCaching(episodes, observation_space, action_space)


def gym_env(
    scenario: ScenarioSource,
    *,
    every: float | str = "10s",
    overrides: Mapping[str, object] | None = None,
    protocol: type[LearningCache] = LearningCache,
    groups: Sequence[str] | None = None,
    observation_space: "Space[Any] | None" = None,
    action_space: "Space[Any] | None" = None,
    record: Recording = "requests",
    learner: int | None = None,
) -> "SingleCaching":
    """Return a Gymnasium environment in which one device learns: the one with the id `learner`, or else the first.

    The other devices of `groups` follow the protocol's `decide`. It takes and raises what `parallel_env` does.
    """
    from d2demu.runs.learning.environments import SingleCaching

    episodes = Episodes(scenario, overrides, every, protocol, groups, record)
    return SingleCaching(episodes, observation_space, action_space, learner)
