"""Changing one key of a scenario, as `--set` does."""

import os
import tomllib
from pathlib import Path
from typing import Any

from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import files_in

_FILE_KEYS = ("contacts", "requests", "file")
_SHORTHANDS = dict.fromkeys(_FILE_KEYS, "file") | {"battery": "capacity"}
"""The key that a lone value stands for, in the tables where that is not `model`."""
_NEVER_FILES = ("columns", "column", "member")


def parse_override(assignment: str) -> tuple[str, object]:
    """Return the key and value of `KEY=VALUE`. The value is TOML, or else plain text; an empty one removes the key."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not key or not equals:
        raise InputError(f"--set {assignment}: expected KEY=VALUE, as in --set radio.loss=0.1 or --set duration=5min.")
    if not text:
        return key, None
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if text[0] == "[" and text[-1] == "]" and not set(text[1:-1]) & set("[]{}\"'"):
            # A shell has eaten the quotes of ["lru", "flood.py:Flood"].
            return key, [parse_override(f"{key}={entry}")[1] for entry in text[1:-1].split(",") if entry.strip()]
        if text[0] in "[{\"'":
            raise InputError(f"--set {assignment}: the value is not TOML: {error}. Quote it for your shell.") from None
        return key, text


def _from_here(key: str, value: object) -> object:
    """Return an override with the files, folders and globs that it names in the working folder made absolute."""
    if key in _NEVER_FILES:
        return value
    if isinstance(value, dict):
        return {inner: _from_here(inner, entry) for inner, entry in value.items()}
    if isinstance(value, list):
        return [_from_here(key, entry) for entry in value]
    if isinstance(value, str) and value and key in _FILE_KEYS and files_in(path := Path.cwd() / value):
        return str(path.resolve())
    if isinstance(value, str) and set(value) & set("./"):
        if source := plugins.source_of(value):
            return plugins.anchor(value, Path.cwd()) if os.path.isfile(source) else value
        return str(Path(value).resolve()) if os.path.isfile(value) else value
    return value


def apply_override(table: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key in a table, or remove it if the value is `None`."""
    *parents, last = key.split(".")
    value = _from_here("columns" if "columns" in parents else last, value)
    for depth, step in enumerate(parents):
        if parents[:depth] == ["groups"] and step not in table and "role" not in (last, *parents):
            raise InputError(
                f'{key}: there is no group "{step}". {suggest(step, table)} To add one, set its role first.'
            )
        inner = table.setdefault(step, {})
        if isinstance(inner, str) or (step in _SHORTHANDS and isinstance(inner, int | float)):
            inner = table[step] = {_SHORTHANDS.get(step, "model"): inner}
        if not isinstance(inner, dict):
            raise InputError(f"{key}: {'.'.join(parents[: depth + 1])} is not a table. Set it as a whole.")
        table = inner
    if value is not None:
        table[last] = value
    elif last in table:
        del table[last]
    elif "Did you mean" in (hint := suggest(last, table)):
        raise InputError(f"{key}: there is no such key to remove. {hint}")
