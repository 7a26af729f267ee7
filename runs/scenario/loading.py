"""Reading a scenario from a file, a bundled name or a dict, with overrides."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from d2demu.runs.scenario.explaining import explain
from d2demu.runs.scenario.model_errors import blaming_models
from d2demu.runs.scenario.overrides import apply_override
from d2demu.runs.scenario.schema import Scenario
from d2demu.world.decoding import decode
from d2demu.world.errors import InputError, suggest

ScenarioSource: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, object]
_BUNDLED = Path(__file__).parent.parent / "scenarios"
_PASTED = re.compile(r"""(?P<text>"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')|^```\w*$|\xa0""", re.MULTILINE)
"""What a copy from a web page brings along: code fences, and no-break spaces outside quoted text."""


def bundled_scenarios() -> dict[str, Path]:
    """Return the file of each bundled scenario, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("[!.]*.toml"))}


def load_scenario(
    source: ScenarioSource, overrides: Mapping[str, object] | None = None, seed: int | None = None
) -> Scenario:
    """Return the validated scenario that a file, a bundled name or a dict describes.

    `overrides` maps dotted keys to values, and a value of `None` removes the key. `seed` replaces the scenario's own.
    Raises `InputError`, which names the file and the key, if the scenario cannot be read or is not valid.
    """
    if isinstance(source, Scenario):
        if not overrides and seed is None:
            return source
        table, origin, folder = as_table(source), source.origin, Path(source._folder)
    elif isinstance(source, Mapping):
        table, origin, folder = _copy(source), "scenario", Path.cwd()
    else:
        path = _locate(Path(source))
        table, origin, folder = read_toml(path), str(source), path.resolve().parent
        if path.parent == _BUNDLED:
            folder = Path.cwd()  # It names no file itself, so any path is the user's.
    for key, value in (overrides or {}).items():
        apply_override(table, key, _copy(value))
    if seed is not None:
        table["seed"] = seed
    return validate(table, origin, folder)


@blaming_models()
def validate(table: Mapping[str, object], origin: str, folder: Path) -> Scenario:
    """Return the scenario that a table describes. Errors name `origin`, and paths start from `folder`."""
    try:
        scenario = Scenario.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise explain(error, origin, table) from None
    scenario._origin, scenario._folder = origin, str(folder)
    return scenario


def as_table(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario as plain data, in SI units and with absolute paths, that validates to the same scenario."""
    return scenario.model_dump(mode="json", by_alias=True, exclude_none=True)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the table in a TOML file, as any common editor saves it."""
    try:
        content = path.read_bytes()
        with suppress(ValueError, RecursionError):  # Valid TOML is UTF-8, and guessing an encoding takes 0.1 s.
            return tomllib.loads(content.decode())
        text, _ = decode(content)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} {error}. A scenario is a TOML file: save it as UTF-8.") from None
    try:
        return tomllib.loads(_PASTED.sub(lambda found: found["text"] or " ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}. {_remedy(text, str(error))}") from None


def _remedy(text: str, complaint: str) -> str:
    at = re.search(r"at line (\d+)", complaint)
    line = text.rstrip().rpartition("\n")[2] if at is None else text.split("\n")[int(at[1]) - 1]
    if set(line) & set("“”‘’"):
        return 'Text needs straight quotes, as in "10min", and this line has curly ones.'
    if "\\" in line:
        return "Write a path with forward slashes, or in single quotes."
    if "overwrite" in complaint or "twice" in complaint:
        return "A key or a table may be given only once. Remove one."
    if line.count("{") > line.count("}"):
        return "A table in braces must end on the line where it begins."
    return 'A line is key = value. Text needs straight quotes, as in "10min". Decimals take a point.'


def _locate(path: Path) -> Path:
    bundled = bundled_scenarios()
    if os.path.exists(path) and (path.is_file() or path.is_fifo()):
        return path
    if str(path) in bundled:
        return bundled[str(path)]
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a scenario file, such as {path / 'scenario.toml'}.")
    beside = path.parent.glob("[!.]*.toml") if os.path.isdir(path.parent) else ()
    nearby = [str(other) for other in beside if other.name != "pyproject.toml"]
    raise InputError(
        f'there is no scenario file or bundled scenario "{path}". {suggest(str(path), [*bundled, *nearby])}'
    )


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_copy(entry) for entry in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if type(value).__module__ == "numpy" else value
