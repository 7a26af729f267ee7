"""Classes that a scenario names: a built-in name, "mine.py:Model" or "package.module:Model"."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2demu.world.errors import InputError, suggest
from d2demu.world.plugins.loading import load_file, load_module


def source_of(reference: str) -> Path | None:
    """Return the Python file that a reference names, or `None` if it names no file."""
    place = reference.rpartition(":")[0]
    return Path(place) if place.endswith(".py") else None


def resolve(path: Path, folder: Path) -> Path:
    """Return the absolute form of a path that a user wrote. It need not exist, or even be possible."""
    return Path(os.path.realpath(folder / os.path.expanduser(path))) if "\0" not in str(path) else folder / path


def anchor(reference: str, folder: Path) -> str:
    """Return the reference with its file, if it has one, made absolute against `folder`."""
    source = source_of(reference)
    if source is None:
        return reference
    return f"{resolve(source, folder)}:{reference.rpartition(':')[2]}"


def find(reference: str, noun: str, built_in: Mapping[str, object]) -> object:
    """Return what `reference` names. An entry of `built_in` may be a reference itself, to put off its import."""
    if reference in built_in:
        entry = built_in[reference]
        return find(entry, noun, {}) if isinstance(entry, str) else entry
    place, _, name = reference.rpartition(":")
    if reference.endswith(".py"):
        raise InputError(f'{reference} names no {noun} in it. Add its class, as in "{Path(reference).name}:Name".')
    if not place:
        raise InputError(
            f'there is no {noun} "{reference}". {suggest(reference, built_in)} Your own is named like "mine.py:Name".'
        )
    source = source_of(reference)
    module = load_file(source) if source else load_module(place)
    if "<locals>" in name:
        raise InputError(
            f"{name.rpartition('.')[2]} is defined inside a function. Move it to the top level of {place}."
        )
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise InputError(f'{place} defines no "{name}". {suggest(name, own)}')
    return getattr(module, name)


def reference_to(thing: Any) -> str:
    """Return the reference to a class or a function. Raise `InputError` if that would lead to another one."""
    module, name = thing.__module__, thing.__qualname__
    if module == "__main__" and getattr(sys.modules[module], name, None) is not thing:
        raise InputError(
            f"{name} was defined inside another definition, or has since been defined again. "
            "Define each version at the top level, under a name of its own."
        )
    return f"{module}:{name}"
