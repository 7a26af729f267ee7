"""The classes, functions and constants that a checkpoint may name.

The list follows from the scenario's protocols alone, and from modules that are imported already. A name in a file is
only ever looked up in it.
"""

import hashlib
import inspect
import math
import os
import site
import sys
import sysconfig
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from random import Random
from types import ModuleType, SimpleNamespace
from typing import Any

import msgspec
from pydantic import BaseModel

from d2demu.agents.host import Host, Profile
from d2demu.agents.port import Port
from d2demu.agents.protocol import Protocol
from d2demu.runs.scenario.resolved import ResolvedScenario

_ROOTS = ("d2demu.agents.host", "d2demu.agents.stack")
_VALUE_MODULES = ("d2demu.world.orders", "d2demu.world.flocks")
_CONTAINERS: tuple[Any, ...] = (tuple, frozenset, list, set, dict, deque, defaultdict, Counter, OrderedDict)
_PURE: tuple[Any, ...] = (
    SimpleNamespace,
    Random,
    bool,
    int,
    float,
    str,
    abs,
    len,
    max,
    min,
    sorted,
    sum,
    *filter(callable, vars(math).values()),
)
_LIBRARIES = tuple(
    Path(folder).resolve()
    for folder in (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
)
_FIXED = (type(None), bool, int, float, str, bytes, tuple, frozenset, ModuleType)


class Vocabulary:
    """Names for what is not state. Classes among them may have their instances stored."""

    def __init__(self, resolved: ResolvedScenario) -> None:
        protocols = [cls for installed in resolved.cast.installed.values() for cls, _ in installed]
        modules = _reach(_homes(protocols))
        self.user_modules = [module for module in modules if not _is_ours(module.__name__)]
        self.things: dict[str, Any] = {f"{thing.__module__}:{thing.__name__}": thing for thing in _CONTAINERS + _PURE}
        self.owners: dict[str, ModuleType | type] = {}
        """The user's modules and classes, whose variables no checkpoint holds."""
        for module in modules:
            self._admit(module, module.__name__, f"{module.__name__}:")
        # A protocol's class may have been made by a function, and then only the cast leads to it.
        known = {id(thing) for thing in self.things.values()}
        for cls in dict.fromkeys(base for found in protocols for base in found.__mro__ if issubclass(base, Protocol)):
            if id(cls) not in known:
                name = f"{cls.__module__}:{cls.__qualname__}"
                while name in self.things:
                    name += "'"
                self.things[name] = cls
                self._admit(cls, cls.__module__, f"{name}.")
        if self.user_modules and (networkx := sys.modules.get("networkx")):
            for name in ("Graph", "DiGraph", "MultiGraph", "MultiDiGraph"):
                self.things[f"networkx:{name}"] = getattr(networkx, name)
        self.names = {id(thing): name for name, thing in reversed(self.things.items())}

    def _admit(self, owner: ModuleType | type, module: str, prefix: str) -> None:
        ours = _is_ours(module)
        if not ours:
            self.owners[prefix] = owner
        for name, value in list(vars(owner).items()):
            value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
            if isinstance(value, type):
                at_home = value.__module__ == module and f"{module}:{value.__qualname__}" == prefix + name
                if at_home and not issubclass(value, Host | Port | Profile):
                    self.things[prefix + name] = value
                    self._admit(value, module, f"{prefix}{name}.")
            elif name.startswith("__") or isinstance(value, _FIXED):
                continue
            elif inspect.isroutine(value):
                if not ours or getattr(value, "__module__", None) == module:
                    self.things[prefix + name] = value
            # A constant keeps its identity, as a sentinel must. A script's variables are no constants.
            elif type(value) is object or (isinstance(value, msgspec.Struct) if ours else module != "__main__"):
                self.things[prefix + name] = value


def user_code(resolved: ResolvedScenario) -> dict[str, str]:
    """Return the checksum of each of the user's modules that the protocols and the world's models rest on."""
    classes = [cls for installed in resolved.cast.installed.values() for cls, _ in installed]
    classes += _models_in([resolved.scenario, resolved.cast.params])
    sums = {}
    for module in _reach(_homes(classes)):
        # A script has to change, if only to call `resume`.
        if not _is_ours(module.__name__) and module.__name__ != "__main__" and (file := _file_of(module)):
            sums[module.__name__] = hashlib.sha256(file.read_bytes()).hexdigest()
    return sums


def is_built_in(protocol: type[Protocol]) -> bool:
    """Return whether a protocol runs none of the user's code."""
    return all(map(_is_ours, _homes([protocol])))


def _homes(classes: Iterable[type]) -> list[str]:
    """Return the modules of classes, their bases and the classes that they hold, such as a cache's policy."""
    bases = [base for cls in classes for base in cls.__mro__ if base is not BaseModel]
    held = [value for base in bases for value in vars(base).values() if isinstance(value, type)]
    foreign = (*sys.stdlib_module_names, "pydantic")
    return [cls.__module__ for cls in bases + held if cls.__module__.partition(".")[0] not in foreign]


def _models_in(value: object) -> Iterator[type]:
    if isinstance(value, BaseModel):
        yield type(value)
        value = dict(value)
    if isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _models_in(entry)


def _reach(homes: list[str]) -> list[ModuleType]:
    """Return these modules and those that their variables lead to, within `d2demu.agents` and the user's code."""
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
    if _is_ours(name):
        return name in _VALUE_MODULES or (name.startswith("d2demu.agents") and name != "d2demu.agents.testing")
    if name == "__main__" or name.partition(".")[0] in packages:
        return True
    file = _file_of(module)
    return file is not None and not any(map(file.is_relative_to, _LIBRARIES))


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "d2demu"


def _file_of(module: ModuleType) -> Path | None:
    file = vars(module).get("__file__")
    return Path(file).resolve() if isinstance(file, str) and os.path.isfile(file) else None
