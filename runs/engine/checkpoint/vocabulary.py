"""The classes, functions and constants that a checkpoint may name.

The list follows from the scenario's protocols alone, and from modules that are imported already. A name in a file is
only ever looked up in it.
"""

import inspect
import math
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from random import Random
from types import ModuleType, SimpleNamespace
from typing import Any

import msgspec

from d2demu.agents.host import Host, Profile
from d2demu.agents.port import Port
from d2demu.agents.protocol import Protocol
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.user_code import modules_behind
from d2demu.world.plugins.files import is_ours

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
_FIXED = (type(None), bool, int, float, str, bytes, tuple, frozenset, ModuleType)


class Vocabulary:
    """Names for what is not state. Classes among them may have their instances stored."""

    def __init__(self, resolved: ResolvedScenario) -> None:
        protocols = [cls for installed in resolved.protocols.installed.values() for cls, _ in installed]
        modules = modules_behind(protocols)
        self.user_modules = [module for module in modules if not is_ours(module.__name__)]
        self.things: dict[str, Any] = {f"{thing.__module__}:{thing.__name__}": thing for thing in _CONTAINERS + _PURE}
        self.owners: dict[str, ModuleType | type] = {}
        """The user's modules and classes, whose variables no checkpoint holds."""
        for module in modules:
            self._admit(module, module.__name__, f"{module.__name__}:")
        # A protocol's class may have been made by a function, and then only the scenario leads to it.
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
        ours = is_ours(module)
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
