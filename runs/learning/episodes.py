"""Runs that stop at each turn of some learning caches, and take those caches' actions from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from d2demu.agents.protocols.learning import LearningCache, LearningParams
from d2demu.runs.engine.emulation import Emulation
from d2demu.runs.errors import RunError
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario import Scenario, ScenarioSource, load_scenario
from d2demu.runs.scenario.protocols import find_scheme
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest
from d2demu.world.streams import derive
from d2demu.world.units import MICROS, parse_seconds, to_micros


@dataclass(frozen=True)
class Turn:
    """What one device reported."""

    cache: LearningCache
    observation: Any
    reward: float


class Episodes:
    """One run after another of a scenario in which some groups run a learning cache."""

    def __init__(
        self,
        source: ScenarioSource,
        overrides: Mapping[str, object] | None,
        every: float | str,
        protocol: type[LearningCache],
        groups: Sequence[str] | None,
        record: Recording,
    ) -> None:
        if not (isinstance(protocol, type) and issubclass(protocol, LearningCache)):
            raise InputError(f"protocol: expected a subclass of LearningCache, but got {protocol!r:.60}.")
        written = load_scenario(source, overrides)
        names = _learning_groups(written, groups)
        self.scenario = _with_protocol(written, names, protocol, every)
        if self.scenario.outside:
            raise self.scenario.error("outside", "an environment cannot wait for outside programs. Remove them.")
        resolved = ResolvedScenario(self.scenario)
        self.files = resolved.catalogue.files
        self.devices = sorted(agent for name in names for agent in resolved.groups[name])
        """Those that run the learning cache."""
        params = resolved.protocols.params[protocol.__name__]
        assert isinstance(params, LearningParams)
        self._every_us = to_micros(params.every)
        _require_same_every(written, protocol, self._every_us)
        if self._every_us < 2:
            raise InputError("every: an action takes a microsecond, so turns must be further apart than that.")
        for name in names:
            for _, own in resolved.protocols.installed[name]:
                if isinstance(own, LearningParams) and own.every != params.every:
                    key = f"protocols.{protocol.__name__}.groups.{name}.every"
                    raise self.scenario.error(key, "all learners take their turns together. Leave it out.")
        self._protocol, self._record = protocol, record
        self._next_seed = self.scenario.seed
        self._emulation: Emulation | None = None
        self.turns: dict[int, Turn] = {}
        """By learner. One that is away, or has crashed, has none."""

    @property
    def emulation(self) -> Emulation:
        """The run under way, or the last one. Raises `RunError` before the first."""
        if self._emulation is None:
            raise RunError("no episode has begun. Call reset() first.")
        return self._emulation

    def begin(self, seed: int | None, learners: Sequence[int]) -> None:
        """Start a run, and stop at its first turn. Without a seed, it takes one that follows from the last."""
        seed = self._next_seed if seed is None else int(seed)
        resolved = ResolvedScenario(load_scenario(self.scenario, seed=seed), quiet=True)
        self._next_seed = derive(seed, "episode") % (1 << 31)
        self.turns = {}
        waiting = _waiting(self._protocol, frozenset(learners), self.turns)
        for installed in resolved.protocols.installed.values():
            installed[:] = [(waiting if cls is self._protocol else cls, params) for cls, params in installed]
        self._emulation = Emulation(resolved, record=self._record)
        self._emulation.advance(1 / MICROS)

    def act(self, actions: Mapping[int, Any]) -> None:
        """Carry out an action for each learner, and run to the next turn. A bad action changes nothing."""
        emulation, plans = self.emulation, []
        if not emulation.running:
            raise RunError("this episode is over. Call reset() to begin another.")
        for agent, turn in self.turns.items():
            try:
                plans.append((turn.cache, turn.cache._files_for(actions[agent])))
            except (TypeError, ValueError) as error:
                raise InputError(f"the action of device {agent} at {emulation.now:.0f} s: {error}.") from error
        for cache, plan in plans:
            cache._plan = plan
        self.turns.clear()
        emulation.advance((to_micros(emulation.now) + self._every_us) / MICROS)
        if not emulation.running:
            emulation.result()


def _waiting(protocol: type[LearningCache], learners: frozenset[int], turns: dict[int, Turn]) -> type[LearningCache]:
    """Return a subclass whose learners leave their reports in `turns`, and wait for an action."""

    def report(cache: LearningCache) -> tuple[Any, float]:
        observation, reward = protocol._report(cache)
        if cache.id in learners:
            earlier = turns[cache.id].reward if cache.id in turns else 0.0
            turns[cache.id] = Turn(cache, observation, earlier + float(reward))
        return observation, reward

    def action(cache: LearningCache, reported: tuple[Any, float]) -> Any:
        return None if cache.id in learners else protocol._action(cache, reported)

    # Under the same name it has the same random streams, so the episode has the digest of an ordinary run.
    return type(protocol.__name__, (protocol,), {"_report": report, "_action": action, "__module__": __name__})


def _require_same_every(written: Scenario, protocol: type[LearningCache], every_us: int) -> None:
    """Refuse a scenario whose own runs would give the policy its turns at another pace than its training does."""
    for name, table in written.protocols.items():
        if name.lower() == protocol.__name__.lower() and "every" in table:
            key = f"protocols.{name}.every"
            try:
                own_s = parse_seconds(table["every"])
            except ValueError as error:
                raise written.error(key, str(error)) from None
            if to_micros(own_s) != every_us:
                problem = f"this is {own_s:g} s, but the environment's `every` is {every_us / MICROS:g} s."
                raise written.error(key, f"{problem} Give both the same value.")


def _learning_groups(scenario: Scenario, groups: Sequence[str] | None) -> list[str]:
    devices = {name: group for name, group in scenario.groups.items() if group.role != "base_station"}
    caching = [name for name, group in devices.items() if group.cache and group.count != 0]
    names = caching if groups is None else [groups] if isinstance(groups, str) else list(dict.fromkeys(groups))
    if not names:
        raise scenario.error("groups", "no device has a cache, so none can learn. Give a group a `cache`.")
    for name in names:
        if name not in caching:
            raise InputError(f'groups: "{name}" is no group of devices with a cache. {suggest(str(name), caching)}')
    return names


def _with_protocol(scenario: Scenario, names: list[str], protocol: type[LearningCache], every: float | str) -> Scenario:
    """Return the scenario in which these groups run `protocol` in place of whatever wrote their caches.

    A coordinated scheme leaves every group, since its other parts would wait for these devices.
    """
    named = {name: list(group.protocols or ()) for name, group in scenario.groups.items()}
    schemes = {reference: find_scheme(reference) for references in named.values() for reference in references}
    overrides: dict[str, object] = {}
    for name, group in scenario.groups.items():
        kept = [
            reference
            for reference in named[name]
            if not schemes[reference].coordinated
            and not (name in names and any(cls.writes_cache for cls in schemes[reference].parts.get(group.role, ())))
        ]
        if name in names or kept != named[name]:
            named[name] = [*kept, plugins.reference_to(protocol)] if name in names else kept
            overrides[f"groups.{name}.protocols"] = named[name] or None
    running = {reference.rpartition(":")[2].lower() for references in named.values() for reference in references}
    tables = {name: table for name, table in scenario.protocols.items() if name.lower() in running}
    own = next((name for name in tables if name.lower() == protocol.__name__.lower()), protocol.__name__)
    overrides["protocols"] = tables | {own: {**tables.get(own, {}), "every": every}}
    return load_scenario(scenario, overrides)
