"""The part of a user's code that is in this process and in no file, packed for another process.

That is the classes and functions of a script or a notebook, with the variables that they use, and the plain variables
of the modules that the user imported, which may have been set since.
"""

import importlib.util
import io
import os
import pickle
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from d2demu.agents.protocol import Protocol
from d2demu.runs.scenario.by_value import MAIN, ByValue
from d2demu.world.errors import InputError
from d2demu.world.plugins.files import behind_module, file_of, is_ours, is_users, name_of, on_path
from d2demu.world.plugins.loading import is_outdated, load_file, load_module

_OWN_MAIN, _OWN_PATH = sys.modules[MAIN], list(sys.path)


class LiveCode(msgspec.Struct, frozen=True):
    """It is a pickle, so it goes only to this user's own processes, and is never stored."""

    path: tuple[str, ...]
    modules: tuple[tuple[str, str], ...]
    """The user's modules that it needs, each with its file, or with "" if it is not imported yet."""
    definitions: bytes
    variables: bytes
    """Those of the modules."""
    checksum: str
    """Of the definitions, or "" if there are none. If they could not be packed, it is random."""
    variables_checksum: str
    obstacle: str = ""
    """Why the definitions could not be packed, if so."""

    def require_portable(self) -> None:
        """Raise `InputError` if another process could not run this code."""
        if self.obstacle:
            raise InputError(f"{self.obstacle} Or stay in this process, with workers=0.")

    def install(self) -> Any:
        """Put this code in the place of a worker process's `__main__`, and return the function that it carries."""
        sys.path[:] = dict.fromkeys([*_OWN_PATH, *self.path])
        for name, file in self.modules:
            if file:
                _load(name, Path(file))
        for (module, owner, name), value in pickle.loads(self.variables).items():
            holder = getattr(load_module(module), owner) if owner else load_module(module)
            if not hasattr(holder, name) or repr(getattr(holder, name)) != repr(value):
                setattr(holder, name, value)
        sys.modules[MAIN], function = _unpack(self, *(sys.modules.get(name) for name, _ in self.modules))
        return function


def pack(names: Iterable[str], modules: Iterable[str], function: object = None) -> LiveCode:
    """Return some names of `__main__` and a function, with all that they use, and the variables of some modules."""
    stream, main, seen, sums, obstacle = io.BytesIO(), vars(sys.modules[MAIN]), {}, [], ""  # type: ignore[var-annotated]
    pickler = ByValue(stream)
    pickler.variables |= dict.fromkeys(names)
    label, done = "the measure", set[str]()
    try:
        pickler.dump(function)
        sums += [pickler.checksum(function, seen)] if function else []
        while name := next((name for name in pickler.variables if name in main and name not in done), None):
            done.add(name)
            label = f'"{name}"'
            if not name.startswith("__") or name == "__file__":
                pickler.dump((name, main[name]))
                sums.append(pickler.checksum((name, main[name]), seen))
    except Exception as error:
        obstacle = f"{label} cannot be sent to another process: {error}. Define it in a file, or do without it."
    used = [name for name in pickler.modules if is_users(name)]
    for name in used:
        if (module := pickler.modules[name] or sys.modules.get(name)) and _was_edited(module):
            obstacle = f"the module {name} was edited after it was imported. Reload it and what uses it, or restart."
    needed = [*dict.fromkeys([*modules, *used])]
    variables = dict(_variables(needed))
    libraries = [name for name in pickler.modules if "." in name and name in sys.modules and not is_ours(name)]
    pickler.dump([name for name in libraries if name not in needed])
    return LiveCode(
        tuple(os.path.abspath(folder) for folder in sys.path),
        tuple((name, str(file_of(sys.modules.get(name)) or "")) for name in needed),
        stream.getvalue(),
        pickle.dumps(variables),
        os.urandom(16).hex() if obstacle else pickler.checksum(sums, {}) if sums else "",
        pickler.checksum(variables, {}),
        obstacle,
    )


def _was_edited(module: ModuleType) -> bool:
    return sys.modules.get(module.__name__) is not module or is_outdated(module)


def _variables(modules: Iterable[str]) -> Iterator[tuple[tuple[str, str, str], object]]:
    """Yield the plain variables of the imported modules behind these, and of their classes."""
    files = {file: name for module in modules for file, name in behind_module(module).items()}
    for file, name in sorted(files.items()):
        if file_of(module := sys.modules.get(name)) == file and on_path(name.partition(".")[0]):
            # Enums, messages and parameter tables keep their machinery in class variables, and have other metaclasses.
            classes = {
                key: cls
                for key, cls in vars(module).items()
                if isinstance(cls, type) and cls.__module__ == name and (type(cls) is type or issubclass(cls, Protocol))
            }
            for label, owner in {"": module, **classes}.items():
                for key, value in vars(owner).items():
                    if not key.startswith("__") and _is_plain(value):
                        yield (name, label, key), value


def _is_plain(value: Any, depth: int = 8) -> bool:
    if type(value) in (tuple, list, set, frozenset, dict):
        entries = value.items() if type(value) is dict else value
        return depth > 0 and all(_is_plain(entry, depth - 1) for entry in entries)
    return value is None or type(value) in (bool, int, float, str, bytes)


def _load(name: str, file: Path) -> None:
    if name == name_of(file):
        load_file(file)
    elif name in sys.modules or name in behind_module(name).values():
        load_module(name)
    else:  # A test's module cannot be imported by its name.
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec
        assert spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return attrgetter(name)(importlib.import_module(module))


@lru_cache(maxsize=1)
def _unpack(code: LiveCode, *_: object) -> tuple[ModuleType, object]:
    """Read the function, then each variable with its name, and last the list of libraries' modules to import."""
    main = sys.modules[MAIN] = ModuleType(MAIN)
    unpickler = _Unpickler(io.BytesIO(code.definitions))
    function = unpickler.load()
    while isinstance(entry := unpickler.load(), tuple):
        setattr(main, *entry)
    for name in entry:
        importlib.import_module(name)
    return main, function
