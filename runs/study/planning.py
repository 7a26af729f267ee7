"""Turning experiments into tasks, each keyed by everything that its result depends on."""

import ast
import inspect
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from xxhash import xxh3_128_hexdigest

from d2demu.runs.record.folder import checksum, input_files
from d2demu.runs.record.tables import Level
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.experiments import Experiment, Point, Row, Rows, Runs, replication_seed
from d2demu.world import plugins
from d2demu.world.errors import InputError

MAX_TASKS = 1_000_000
_PACKAGE = Path(__file__).resolve().parents[2]
_LIBRARIES = ("mesa", "msgspec", "networkx", "numpy", "pandas", "scipy")


@dataclass(frozen=True)
class Recipe:
    """How one point is computed from a seed."""

    function: Callable[..., Rows]
    settings: Mapping[str, Any]
    """The scenario's table, or a trial's arguments."""
    inputs: Mapping[str, str]
    """The checksum of each file that it reads."""
    scenario: tuple[str, str, Level] | None = None
    """The origin, folder and recording level of an emulation."""


@dataclass(frozen=True)
class Task:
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
    """Return every task, and the scenarios' notes. A point that cannot run is refused before any other runs."""
    if len({experiment.name for experiment in experiments}) < len(experiments):
        raise InputError("two experiments have one name. Give each its own.")
    if (total := sum(len(e.points) * e.replications for e in experiments)) > MAX_TASKS:
        raise InputError(
            f"this study has {total:,} runs, and the most is {MAX_TASKS:,}. Split it, or use fewer values."
        )
    # After an edit, this process may still run the old code, while new workers run the new. So both enter a key.
    package = code_checksum(), _code_on_disk()
    tasks: list[Task] = []
    notes: dict[str, None] = {}
    for experiment in experiments:
        seeds = [replication_seed(seed, replication) for replication in range(experiment.replications)]
        _check(experiment)
        for point in experiment.points:
            try:
                recipe = _recipe(experiment, point, seeds[0], notes)
            except InputError as error:
                raise InputError(f"at {describe(point.labels)}: {error}" if point.labels else str(error)) from None
            content = _hash(_name(recipe.function), recipe.settings, recipe.inputs, (recipe.scenario or ())[2:])
            sources = checksums_with_imports(_sources(recipe.function))
            loaded = [_first_checksum(name) for name in (*sources, *recipe.inputs) if name.endswith(".py")]
            code = _hash(content, package, sources, loaded)
            named = _hash(experiment.name, point.labels, content)
            tasks += [
                Task(experiment.name, point.labels, replication, own, recipe, f"{named}/{own}", f"{code}/{own}")
                for replication, own in enumerate(seeds)
            ]
    return tasks, list(notes)


def describe(labels: Row) -> str:
    return ", ".join(f"{name} = {label}" for name, label in labels.items())


@cache
def code_checksum() -> str:
    """Return the checksum of the code as this process first saw it."""
    return _code_on_disk()


def _code_on_disk() -> str:
    """Return a checksum of this package's code, and of the versions of the libraries that shape results."""
    folders = (_PACKAGE / name for name in ("agents", "broker", "runs", "world"))
    files = {
        file.relative_to(_PACKAGE).as_posix(): current_checksum(file) for at in folders for file in at.rglob("*.py")
    }
    return _hash(sorted(files.items()), [version(library) for library in _LIBRARIES])


def current_checksum(file: Path) -> str:
    """Return a file's checksum, reading it again only if it has been touched."""
    status = file.stat()
    return _checksum_at(file, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@cache
def _first_checksum(name: str) -> str:
    return current_checksum(Path(name))


@cache
def _checksum_at(file: Path, *_: int) -> str:
    return checksum(file)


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


def _recipe(experiment: Experiment, point: Point, seed: int, notes: dict[str, None]) -> Recipe:
    if not isinstance(experiment, Runs):
        return Recipe(experiment.function, point.settings, checksums_with_imports(_named_files(point.settings)))
    shared = {key: entry for key, entry in experiment.overrides.items() if key not in point.settings}
    scenario = load_scenario(experiment.scenario, shared | dict(point.settings), seed)
    resolved, table = ResolvedScenario(scenario), as_table(scenario)
    notes.update(dict.fromkeys(resolved.notes))
    files = [*input_files(resolved), *_named_files([table, getattr(experiment.measure, "keywords", {})])]
    return Recipe(
        experiment.measure, table, checksums_with_imports(files), (scenario.origin, scenario._folder, experiment.record)
    )


def _named_files(value: object) -> Iterator[Path]:
    """Yield the paths in some settings, and the source of each "file.py:Name" and "module:Name"."""
    if isinstance(value, Path) and value.is_file():
        yield value
    elif isinstance(value, str) and (source := plugins.source_of(value)) and source.is_file():
        yield source
    elif isinstance(value, str) and re.fullmatch(r"[\w.]+:\w+", value):
        if file := getattr(sys.modules.get(value.partition(":")[0]), "__file__", None):
            yield Path(file)
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _named_files(entry)


def checksums_with_imports(files: Iterable[Path]) -> dict[str, str]:
    """Return the checksums of some files, and of the Python files beside them that they import."""
    found: dict[str, str] = {}
    waiting = list(files)
    while waiting:
        file = waiting.pop()
        if str(file) not in found:
            found[str(file)] = current_checksum(file)
            waiting += _imported(file, found[str(file)]) if file.suffix == ".py" else ()
    return dict(sorted(found.items()))


@cache
def _imported(file: Path, _checksum: str) -> list[Path]:
    names = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None)
            names += [module] if module else [alias.name for alias in node.names]
    places = [file.parent / name.partition(".")[0] for name in names]
    modules = [place.with_suffix(".py") for place in places]
    return [*filter(Path.is_file, modules), *(inner for place in places for inner in place.rglob("*.py"))]


def _sources(function: Callable[..., Rows]) -> list[Path]:
    file = Path(inspect.getfile(function.func if isinstance(function, partial) else function))
    if not file.is_file():
        raise InputError(f"{function} is in no file, so a change to it could not be seen. Put it in a module.")
    return [file]


def _name(function: Callable[..., object]) -> object:
    if isinstance(function, partial):
        return _name(function.func), function.args, function.keywords
    if not inspect.isfunction(function) or "<" in function.__qualname__:
        raise InputError(f"{function} is not a top-level function. Define it with `def`, outside any other.")
    return f"{function.__module__}:{function.__qualname__}"


def _hash(*content: object) -> str:
    # Keys are not sorted: the order of a scenario's groups gives out the agents' ids.
    return xxh3_128_hexdigest(json.dumps(content, default=_plain).encode())


def _plain(value: Any) -> object:
    return _name(value) if inspect.isfunction(value) else value.tolist() if hasattr(value, "tolist") else repr(value)
