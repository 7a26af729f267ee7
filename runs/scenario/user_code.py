"""A user's code: the files and the live definitions that some settings rest on, and the modules behind a protocol.

Studies, checkpoints, checks and hosts all ask here, so that they agree on whether code has changed.
"""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel

from d2demu.agents.protocol import Protocol
from d2demu.runs.scenario.by_value import MAIN
from d2demu.runs.scenario.live_code import LiveCode, pack
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import values_in
from d2demu.world import plugins
from d2demu.world.plugins.files import behind_file, behind_module, file_of, is_library, is_ours

_ROOTS = ("d2demu.agents.host", "d2demu.agents.stack")
_VALUE_MODULES = ("d2demu.world.orders", "d2demu.world.user_groups")


@dataclass(frozen=True)
class UserCode:
    """All of the user's code that a run or a measure can reach."""

    named: dict[Path, str]
    """The files behind what the settings name, each with its module's name."""
    files: dict[Path, str]
    """Those, and the files that the live code uses."""
    live: LiveCode


def references_in(settings: object) -> tuple[str, ...]:
    """Return each "file.py:Name" in some settings whose file exists, and each "module:Name" of a user's module."""
    if isinstance(settings, ResolvedScenario):
        settings = [as_table(settings.scenario), settings.protocols.params]
    return tuple(sorted({value for value in values_in(settings) if isinstance(value, str) and _names_code(value)}))


def _names_code(text: str) -> bool:
    if source := plugins.source_of(text):
        return os.path.isfile(source)
    module = text.partition(":")[0]
    return re.fullmatch(r"[\w.]+:\w+", text) is not None and module in sys.modules and not is_ours(module)


def user_code(references: Iterable[str], function: object = None) -> UserCode:
    """Return the code behind some references, and behind a function that is to run beside them."""
    named: dict[Path, str] = {}
    names, modules = [], []
    for reference in references:
        place, _, name = reference.rpartition(":")
        if source := plugins.source_of(reference):
            named |= behind_file(source)
        elif place == MAIN:
            names.append(name)
        else:
            named |= behind_module(place)
            modules.append(place)
    live = pack(names, modules, function)
    return UserCode(named, {f: n for module, _ in live.modules for f, n in behind_module(module).items()} | named, live)


def checksums_by_module(resolved: ResolvedScenario) -> dict[str, str]:
    """Return a checksum of each of the user's modules that a run rests on, and of what it uses from `__main__`."""
    code, texts = user_code(references_in(resolved)), dict[str, bytes]()
    for file, module in sorted(code.files.items()):
        texts[module] = texts.get(module, b"") + file.read_bytes()
    sums = {module: hashlib.sha256(text).hexdigest() for module, text in texts.items()}
    return sums | ({MAIN: code.live.checksum} if code.live.checksum and not code.live.obstacle else {})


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
    if name == MAIN or name.partition(".")[0] in packages:
        return True
    file = file_of(module)
    return file is not None and not is_library(file)
