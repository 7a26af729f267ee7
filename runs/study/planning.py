"""Turning experiments into tasks, each keyed by everything that its result depends on."""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from xxhash import xxh3_128_hexdigest

from d2demu.runs.record.tables import Level
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.live_code import LiveCode
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import (
    code_checksum,
    code_on_disk,
    current_checksum,
    input_files,
    named_files,
)
from d2demu.runs.scenario.user_code import UserCode, references_in, user_code
from d2demu.runs.study.experiments import Experiment, Point, Row, Rows, Runs, replication_seed
from d2demu.world.errors import InputError

MAX_TASKS = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """How one point is computed from a seed."""

    function: Callable[..., Rows] | None
    """`None` in another process, which takes it from `code`."""
    code: LiveCode
    settings: Mapping[str, Any]
    """The scenario's table, or a trial's arguments."""
    inputs: Mapping[str, str]
    """The checksum of each file that it reads."""
    scenario: tuple[str, str, Level] | None = None
    """The origin, folder and recording level of an emulation."""

    def __reduce__(self) -> tuple[object, ...]:
        return Recipe, (None, self.code, self.settings, self.inputs, self.scenario)


@dataclass(frozen=True)
class Task:
    """One replication of one point."""

    experiment: str
    labels: Row
    replication: int
    seed: int
    recipe: Recipe
    identity: str
    """What it is in its study, whichever code computes it."""
    key: str
    """What its result depends on. Tasks with one key are computed once."""


def plan(experiments: Sequence[Experiment], seed: int) -> tuple[list[Task], list[str]]:
    """Return every task, and the scenarios' notes. Raises `InputError` for the first point that cannot run."""
    if len({experiment.name for experiment in experiments}) < len(experiments):
        raise InputError("two experiments have one name. Give each its own.")
    limit_runs(sum(len(e.points) * e.replications for e in experiments))
    # After an edit, this process may still run the old code, while new workers run the new. So both enter a key.
    package = code_checksum(), code_on_disk()
    tasks: list[Task] = []
    notes: dict[str, None] = {}
    for experiment in experiments:
        seeds = [replication_seed(seed, replication) for replication in range(experiment.replications)]
        _check(experiment)
        function = experiment.measure if isinstance(experiment, Runs) else experiment.function
        code_of = cache(partial(user_code, function=function))
        for point in experiment.points:
            try:
                recipe, named_inputs = _recipe(experiment, point, seeds[0], code_of, notes)
            except InputError as error:
                raise InputError(f"at {describe(point.labels)}: {error}" if point.labels else str(error)) from None
            content = _hash(_name(function), recipe.settings, named_inputs, (recipe.scenario or ())[2:])
            code = _hash(content, package, recipe.inputs, recipe.code.checksum, recipe.code.variables_checksum)
            named = _hash(experiment.name, point.labels, content)
            tasks += [
                Task(experiment.name, point.labels, replication, own, recipe, f"{named}/{own}", f"{code}/{own}")
                for replication, own in enumerate(seeds)
            ]
    return tasks, list(notes)


def limit_runs(total: int) -> None:
    """Raise `InputError` if a study of this many runs is too large to plan."""
    if total > MAX_TASKS:
        raise InputError(f"this study has {total:,} runs, and the most is {MAX_TASKS:,}. Split it.")


def describe(labels: Row) -> str:
    """Return a point's labels as text, such as "cache = 2, loss = 0.1"."""
    return ", ".join(f"{name} = {label}" for name, label in labels.items())


def _check(experiment: Experiment) -> None:
    if experiment.replications < 1 or not experiment.points:
        raise InputError(f'"{experiment.name}" needs at least one point and one replication.')
    seen = set()
    for point in experiment.points:
        if {"seed", "replication"} & {*point.labels, *point.settings, *getattr(experiment, "overrides", ())}:
            raise InputError("each replication gets its own seed. Set `seed` and `replications` at the study's top.")
        if (labels := frozenset(point.labels.items())) in seen:
            raise InputError(f"the point {describe(point.labels)} is listed twice. List each value once.")
        seen.add(labels)


def _recipe(
    experiment: Experiment, point: Point, seed: int, code_of: Callable[..., UserCode], notes: dict[str, None]
) -> tuple[Recipe, dict[str, str]]:
    """Return a point's recipe, and the checksums of those of its files that its settings lead to."""
    settings, where = point.settings, None
    if isinstance(experiment, Runs):
        shared = {key: entry for key, entry in experiment.overrides.items() if key not in point.settings}
        scenario = load_scenario(experiment.scenario, shared | dict(point.settings), seed)
        resolved, settings = ResolvedScenario(scenario), as_table(scenario)
        if scenario.radio.channel.ideal and scenario.radio.idle_power is None:
            # Release 1 wrote this default out, and its folders know their tasks by the table.
            for group in settings["groups"].values():
                group.get("battery", {}).setdefault("idle_power", 0.0)
        notes.update(dict.fromkeys(resolved.notes))
        function, where = experiment.measure, (scenario.origin, scenario._folder, experiment.record)
        given = [settings, resolved.protocols.params, getattr(function, "keywords", {}), input_files(resolved)]
    else:
        function, given = experiment.function, [settings]
    code = code_of(references_in(given))
    named = _checksums([*filter(Path.is_file, named_files(given)), *code.named])
    return Recipe(function, code.live, settings, named | _checksums(code.files), where), named


def _checksums(files: Iterable[Path]) -> dict[str, str]:
    return dict(sorted((str(file), current_checksum(file)) for file in files))


def _name(function: Callable[..., object]) -> object:
    if isinstance(function, partial):
        return _name(function.func), function.args, function.keywords
    if not inspect.isfunction(function):
        raise InputError(f"{function} is not a function. Define it with `def`.")
    # A folder knows its tasks by this name, so a function that moves keeps the name that it had in the first release.
    module = function.__module__.replace("d2demu.runs.study.comparing.", "d2demu.runs.comparing.")
    return f"{module}:{function.__qualname__}"


def _hash(*content: object) -> str:
    # Keys are not sorted: the order of a scenario's groups gives out the agents' ids.
    return xxh3_128_hexdigest(json.dumps(content, default=_plain).encode())


def _plain(value: Any) -> object:
    if inspect.isfunction(value) or isinstance(value, partial):
        return _name(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)
