"""Control over what a protocol should not depend on: variables of its modules and classes, and the wall clock."""

import copy
import datetime
import enum
import inspect
import itertools
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from random import Random
from types import ModuleType, SimpleNamespace
from typing import Any, Self, TypeAlias

import numpy as np

from d2demu.agents import Protocol
from d2demu.runs.scenario.user_code import modules_behind
from d2demu.world.plugins.files import is_ours

Snapshot: TypeAlias = list[dict[str, Any]]

_CLOCKS = ("time", "monotonic", "perf_counter", "process_time", "thread_time")
_CALENDARS = ("localtime", "gmtime", "ctime", "asctime", "strftime")
"""These read the clock when they are given no time."""
_REAL = {name: getattr(time, name) for name in (*_CLOCKS, *(f"{c}_ns" for c in _CLOCKS), *_CALENDARS)}
_WHOLE = (set, bytearray, np.ndarray, Random, np.random.Generator, itertools.count)
"""Mutable values whose contents are not."""


class FakeClock:
    """A wall clock that is the same in every run with the same `variant`, and counts how often it is read.

    Other threads, such as a progress bar's or a Dask client's, go on reading the real one.
    """

    def __init__(self, variant: int) -> None:
        self.reads = 0
        self._thread = threading.get_ident()
        self._origin_s = 4e9 + variant * 123_456_789.654321
        self._step_s = 1e-6 + variant * 0.0731
        self.replacements: dict[int, object] = {id(real): self._reader(name) for name, real in _REAL.items()}
        """By the identity of the real thing, for modules that imported it by name."""
        read = self._read

        class Datetime(datetime.datetime):
            @classmethod
            def now(cls, tz: datetime.tzinfo | None = None) -> Self:
                return cls.fromtimestamp(read(), tz)

            @classmethod
            def utcnow(cls) -> Self:
                return cls.now(datetime.UTC).replace(tzinfo=None)

        self.replacements[id(datetime.datetime)] = Datetime
        self.replacements[id(datetime)] = SimpleNamespace(**vars(datetime) | {"datetime": Datetime})

    def _read(self) -> float:
        self.reads += 1
        return self._origin_s + self.reads * self._step_s

    def _reader(self, name: str) -> Callable[..., object]:
        if name in _CALENDARS:
            return partial(self._calendar, name)
        fake = (lambda: int(self._read() * 1e9)) if name.endswith("_ns") else self._read
        return lambda: fake() if threading.get_ident() == self._thread else _REAL[name]()

    def _calendar(self, name: str, *given: object) -> object:
        layout, when = (given[:1], given[1:]) if name == "strftime" else ((), given)
        if when in ((), (None,)) and threading.get_ident() == self._thread:
            when = (_REAL["localtime"](self._read()) if name in ("asctime", "strftime") else self._read(),)
        return _REAL[name](*layout, *when)

    @contextmanager
    def installed(self) -> Iterator[None]:
        before = {name: getattr(time, name) for name in _REAL}
        vars(time).update({name: self.replacements[id(real)] for name, real in _REAL.items()})
        try:
            yield
        finally:
            vars(time).update(before)


class SharedVariables:
    """The variables that all agents of a process could share: those of the protocols' modules and classes."""

    def __init__(self, protocols: Iterable[type[Protocol]]) -> None:
        bases = [cls for found in protocols for cls in found.__mro__ if issubclass(cls, Protocol)]
        ours = sorted(filter(is_ours, {cls.__module__ for cls in bases} - {Protocol.__module__}))
        modules = _with_siblings([sys.modules[name] for name in ours])
        modules += [module for module in modules_behind(bases) if not is_ours(module.__name__)]
        self._modules = {module.__name__ for module in modules}
        members = dict.fromkeys(v for module in modules for v in vars(module).values() if isinstance(v, type))
        # Enums, messages and parameter tables keep their machinery in class variables, and have other metaclasses.
        classes = [c for c in members if c.__module__ in self._modules and (type(c) is type or issubclass(c, Protocol))]
        self._owners: list[Any] = [*modules, *classes]

    def capture(self) -> Snapshot:
        return [dict(vars(owner)) for owner in self._owners]

    def install(self, snapshot: Snapshot) -> None:
        for owner, wanted in zip(self._owners, snapshot, strict=True):
            present = vars(owner)
            for name in present.keys() - wanted.keys():
                if not name.startswith("__"):
                    delattr(owner, name)
            for name, value in wanted.items():
                if name not in present or present[name] is not value:
                    setattr(owner, name, value)

    def copy(self, snapshot: Snapshot, clock: FakeClock) -> Snapshot:
        """Return a snapshot that shares nothing mutable with this one, and reads the fake clock."""
        memo = dict(clock.replacements)
        return [
            {name: value if name.startswith("__") else self._copy(value, memo) for name, value in variables.items()}
            for variables in snapshot
        ]

    def changed(self, before: Snapshot, after: Snapshot) -> list[str]:
        """Return the names of the variables that differ."""
        return [
            f"{owner.__name__.removeprefix('d2demu_user_')}.{name}"
            for owner, old, new in zip(self._owners, before, after, strict=True)
            for name, value in new.items()
            if not (name.startswith("__") or callable(value) or isinstance(value, SimpleNamespace))
            and (name not in old or self._text(old[name]) != self._text(value))
        ]

    def _text(self, value: object) -> str:
        return repr(vars(value) if self._is_own_object(value) else value)

    def _is_own_object(self, value: object) -> bool:
        stateful = type(value).__module__ in self._modules and bool(getattr(value, "__dict__", None))
        return stateful and not isinstance(value, type | enum.Enum)

    def _copy(self, value: Any, memo: dict[int, Any]) -> Any:
        """Copy containers and the modules' own objects. Everything else keeps its identity, as a sentinel must."""
        if id(value) in memo:
            return memo[id(value)]
        if isinstance(value, _WHOLE):
            return memo.setdefault(id(value), set(value) if type(value) is set else copy.deepcopy(value))
        if not (isinstance(value, dict | list | deque) or self._is_own_object(value)):
            return value
        twin = memo[id(value)] = copy.copy(value)
        if isinstance(value, list | deque):
            for place, entry in enumerate(value):
                twin[place] = self._copy(entry, memo)
        else:
            entries = twin if isinstance(value, dict) else vars(twin)
            for key in list(entries):
                entries[key] = self._copy(entries[key], memo)
        return twin


def _with_siblings(modules: list[ModuleType]) -> list[ModuleType]:
    """Add the modules that these import from their own folders."""
    found = dict.fromkeys(modules)
    for module in modules:
        for value in list(vars(module).values()):
            if inspect.isclass(value) or inspect.isfunction(value):
                value = sys.modules.get(value.__module__)
            if isinstance(value, ModuleType) and _folder(value) and _folder(value) == _folder(module):
                found[value] = None
    return list(found)


def _folder(module: ModuleType) -> Path | None:
    return Path(file).parent if (file := vars(module).get("__file__")) else None
