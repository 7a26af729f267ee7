"""The PettingZoo and Gymnasium forms of an episode."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np

from d2demu.agents.protocols.learning import ROWS
from d2demu.runs.learning.episodes import Episodes
from d2demu.runs.record.result import Result
from d2demu.runs.scenario import Scenario
from d2demu.world.errors import InputError, suggest

try:
    import gymnasium
    import pettingzoo
    from gymnasium.spaces import Box, Space
    from gymnasium.vector.utils import batch_space, create_empty_array, iterate
except ModuleNotFoundError as error:
    raise InputError(f'an environment needs {error.name}. Install it with: pip install "d2demu[learning]"') from None

Info = dict[str, Any]


class _Learners:
    """What both forms share: the spaces, the episodes, and a learner's view of a turn."""

    metadata: ClassVar[dict[str, Any]] = {"name": "d2demu_caching_v0", "render_modes": []}
    render_mode: str | None = None

    def __init__(self, episodes: Episodes, observations: Space[Any] | None, actions: Space[Any] | None) -> None:
        most = float(np.finfo(np.float32).max)
        self._episodes = episodes
        self._observations = Box(0, most, (len(ROWS), episodes.files)) if observations is None else observations
        self._actions = Box(-1, 1, (episodes.files,)) if actions is None else actions

    @property
    def scenario(self) -> Scenario:
        """The scenario with the learning cache installed. `run` takes it, and then calls the protocol's `decide`."""
        return self._episodes.scenario

    @property
    def digest(self) -> str:
        """The digest of the episode so far. Raises `RunError` before the first `reset`."""
        return self._episodes.emulation.digest

    def result(self) -> Result:
        """Return the episode as a run's result. If it is not over, it runs to its end with no further action.

        Raises `RunError` before the first `reset`.
        """
        return self._episodes.emulation.result()

    def _begin(self, seed: int | None, learners: Sequence[int]) -> None:
        self._episodes.begin(seed, learners)
        first = next(iter(self._episodes.turns.values()), None)
        if first is not None and not self._observations.contains(first.observation):
            raise InputError(
                f"observe() returned {first.observation!r:.80}, which is not in {self._observations}. "
                "Give the environment an `observation_space` that describes it."
            )

    def _view(self, device: int) -> tuple[Any, float, Info]:
        if turn := self._episodes.turns.get(device):
            return turn.observation, turn.reward, {"present": True}
        space = self._observations
        return next(iterate(batch_space(space, 1), create_empty_array(space, 1))), 0.0, {"present": False}


class ParallelCaching(_Learners, pettingzoo.ParallelEnv):  # type: ignore[misc]  # PettingZoo ships no types
    """The environment that `parallel_env` returns. Its agents are called "device_0" and so on, by their ids."""

    def __init__(self, episodes: Episodes, observations: Space[Any] | None, actions: Space[Any] | None) -> None:
        super().__init__(episodes, observations, actions)
        self._ids = {f"device_{device}": device for device in episodes.devices}
        self.possible_agents = list(self._ids)
        self.agents: list[str] = []
        self._spaces: dict[str, Space[Any]] = {}

    def observation_space(self, agent: str) -> Space[Any]:
        """Return the space of every agent's observations."""
        return self._observations

    def action_space(self, agent: str) -> Space[Any]:
        """Return the space of an agent's actions. Each agent has its own copy, which can be seeded by itself."""
        if agent not in self._spaces:
            self._spaces[agent] = deepcopy(self._actions)
            self._spaces[agent].seed(int(self._actions.np_random.integers(1 << 31)))
        return self._spaces[agent]

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[dict[str, Any], dict[str, Info]]:
        """Begin an episode, and return each agent's observation and information."""
        self._begin(seed, self._episodes.devices)
        self.agents = list(self._ids)
        observations, _, infos = self._views()
        return observations, infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        """Run to the next turn, and return observations, rewards, terminations, truncations and information.

        An agent without an action keeps its files. Raises `InputError` for an unknown agent or a bad action, and the
        episode can then go on. Raises `RunError` if no episode is under way.
        """
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: expected a dict with an action for each agent, but got {actions!r:.60}.")
        for agent in actions:
            if agent not in self._ids:
                raise InputError(f"actions: there is no agent {agent!r}. {suggest(str(agent), self.possible_agents)}")
        self._episodes.act({device: actions.get(agent) for agent, device in self._ids.items()})
        over = not self._episodes.emulation.running
        self.agents = [] if over else self.agents
        observations, rewards, infos = self._views()
        return observations, rewards, dict.fromkeys(self._ids, False), dict.fromkeys(self._ids, over), infos

    def _views(self) -> tuple[dict[str, Any], dict[str, float], dict[str, Info]]:
        observations, rewards, infos = {}, {}, {}
        for agent, device in self._ids.items():
            observations[agent], rewards[agent], infos[agent] = self._view(device)
        return observations, rewards, infos


class SingleCaching(_Learners, gymnasium.Env[Any, Any]):
    """The environment that `gym_env` returns."""

    def __init__(
        self, episodes: Episodes, observations: Space[Any] | None, actions: Space[Any] | None, learner: int | None
    ) -> None:
        super().__init__(episodes, observations, actions)
        self.observation_space, self.action_space = self._observations, self._actions
        self.learner = episodes.devices[0] if learner is None else learner
        """The id of the device that learns."""
        if self.learner not in episodes.devices:
            first, last = episodes.devices[0], episodes.devices[-1]
            raise InputError(f"learner: {learner!r} is not the id of a device that can learn, as {first} or {last} is.")

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Begin an episode, and return the learner's observation and information."""
        super().reset(seed=seed)
        self._begin(seed, [self.learner])
        observation, _, info = self._view(self.learner)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        """Run to the next turn, and return the observation, reward, termination, truncation and information.

        Raises `InputError` for a bad action, and the episode can then go on. Raises `RunError` if none is under way.
        """
        self._episodes.act({self.learner: action})
        observation, reward, info = self._view(self.learner)
        return observation, reward, False, not self._episodes.emulation.running, info
