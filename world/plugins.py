"""Classes that a scenario names: a built-in name, "mine.py:Model" or "package.module:Model"."""

import importlib
import os
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from d2demu.world.errors import InputError, suggest

_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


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
    module = _load_file(source) if source else _load_module(place)
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise InputError(f'{place} defines no "{name}". {suggest(name, own)}')
    return getattr(module, name)


def _load_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, TypeError) as error:
        raise InputError(
            f'cannot import "{name}": {error}. A file is named with its ending, as in "mine.py:Name".'
        ) from error
    except (Exception, SystemExit) as error:
        raise InputError(f'importing "{name}" failed: {type(error).__name__}: {error}') from error


def _load_file(path: Path) -> ModuleType:
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Paths are relative to the scenario file.") from error
    if path in _loaded and _loaded[path][0] == code:
        module = _loaded[path][1]
        sys.modules[module.__name__] = module
        return module
    # Message kinds are named after their module and enter the digest, so the folder must not be part of the name.
    module = ModuleType(f"d2demu_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:  # A script that exits must not pass for a finished run.
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
    _loaded[path] = code, module
    return module
