"""The user's code among the modules that are imported: which of them a run's protocols and models rest on."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel

from d2demu.agents.protocol import Protocol
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import values_in
from d2demu.world.libraries import is_library

_ROOTS = ("d2demu.agents.host", "d2demu.agents.stack")
_VALUE_MODULES = ("d2demu.world.orders", "d2demu.world.user_groups")


def user_code(resolved: ResolvedScenario) -> dict[str, str]:
    """Return the checksum of each of the user's modules that the protocols and the world's models rest on."""
    tables = values_in([resolved.scenario, resolved.protocols.params])
    classes = [*resolved.protocols.classes, *(type(table) for table in tables if isinstance(table, BaseModel))]
    sums = {}
    for module in modules_behind(classes):
        # A script has to change, if only to call `resume`.
        if not is_ours(module.__name__) and module.__name__ != "__main__" and (file := _file_of(module)):
            sums[module.__name__] = hashlib.sha256(file.read_bytes()).hexdigest()
    return sums


def is_built_in(protocol: type[Protocol]) -> bool:
    """Return whether a protocol runs none of the user's code."""
    return all(map(is_ours, _homes([protocol])))


def _homes(classes: Iterable[type]) -> list[str]:
    """Return the modules of classes, their bases and the classes that they hold, such as a cache's policy."""
    bases = [base for cls in classes for base in cls.__mro__ if base is not BaseModel]
    held = [value for base in bases for value in vars(base).values() if isinstance(value, type)]
    foreign = (*sys.stdlib_module_names, "pydantic")
    return [cls.__module__ for cls in bases + held if cls.__module__.partition(".")[0] not in foreign]


def modules_behind(classes: Iterable[type]) -> list[ModuleType]:
    """Return the modules of some classes and those that their variables lead to, in `agents` and the user's code."""
    homes = _homes(classes)
    packages = {home.partition(".")[0] for home in homes}
    found: dict[str, ModuleType | None] = {}
    waiting = [*_ROOTS, *homes]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        module = sys.modules.get(name)
        found[name] = module = module if module and _is_open(name, module, packages) else None
        for value in list(vars(module).values()) if module else ():
            origin = value if isinstance(value, type) or inspect.isroutine(value) else type(value)
            waiting.append(value.__name__ if isinstance(value, ModuleType) else str(getattr(origin, "__module__", "")))
    return [module for name in sorted(found) if (module := found[name])]


def _is_open(name: str, module: ModuleType, packages: set[str]) -> bool:
    if is_ours(name):
        return name in _VALUE_MODULES or (name.startswith("d2demu.agents") and name != "d2demu.agents.testing")
    if name == "__main__" or name.partition(".")[0] in packages:
        return True
    file = _file_of(module)
    return file is not None and not is_library(file)


def is_ours(module: str) -> bool:
    """Return whether a module is part of d2demu."""
    return module.partition(".")[0] == "d2demu"


def _file_of(module: ModuleType) -> Path | None:
    file = vars(module).get("__file__")
    return Path(file).resolve() if isinstance(file, str) and os.path.isfile(file) else None
