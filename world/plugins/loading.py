"""Importing a user's code, as it is on disk now.

- A module is imported again once its file, or one that it imports, has changed. This process then runs what a new
  worker would.
- A file that a scenario names imports its siblings from its own folder, at any time. Two folders may each have a
  settings.py. Module names enter the digest, so both are called `settings`, and each folder keeps its own modules.
"""

import builtins
import importlib
import os
import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from threading import RLock
from types import CodeType, ModuleType
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from d2demu.world.errors import InputError
from d2demu.world.plugins.files import behind_file, behind_module, file_of, is_ours, name_of, on_path, sibling

_Texts: TypeAlias = dict[Path, bytes | None]

_lock = RLock()
_texts: WeakKeyDictionary[ModuleType, tuple[object, _Texts]] = WeakKeyDictionary()
"""For each module, its spec, which a reload replaces, and what the files behind it held when it was imported."""


class _ImportTimes:
    """A finder that finds nothing. It notes when the user imports a module, which Python does not."""

    is_d2demus = True

    def __init__(self) -> None:
        self._began_ns = time.time_ns()
        self._times_ns: dict[str, int] = {}

    def find_spec(self, name: str, *_: object) -> None:
        self._times_ns[name] = _now_ns()

    def edited_since(self, name: str, file: Path) -> bool:
        return self._times_ns.get(name, self._began_ns) < file.stat().st_mtime_ns <= _now_ns()


_now_ns = time.time_ns  # `check` replaces the one in `time`.
_import_times = _ImportTimes()
sys.meta_path.insert(0, _import_times)


def load_module(name: str) -> ModuleType:
    """Return the module of a "package.module:Name". Raise `InputError` if importing it fails."""
    with _lock:
        try:
            if name == "__main__" or is_ours(name) or _is_current(sys.modules.get(name)):
                return importlib.import_module(name)
            files = behind_module(name)
            for folder in _folders.values():
                folder.give_way()
            # A module that was loaded from its path, as a test's is, could not be imported again.
            if on_path(name.partition(".")[0]):
                _forget_outdated(files, None)
            texts = _read(files)
            module = importlib.import_module(name)
        except (ImportError, TypeError) as error:
            raise InputError(
                f'cannot import "{name}": {error}. A file is named with its ending, as in "mine.py:Name".'
            ) from error
        except (Exception, SystemExit) as error:
            raise InputError(f'importing "{name}" failed: {type(error).__name__}: {error}') from error
        _remember(files, None)
        _texts[module] = module.__spec__, texts
        return module


def load_file(path: Path) -> ModuleType:
    """Return the module of a "mine.py:Name". Raise `InputError` if the file cannot be read, or fails."""
    with _lock:
        folder = _folders.get(path.parent) or _folders.setdefault(path.parent, _Folder(path.parent))
        if not _is_current(module := folder.modules.get(name_of(path))):
            module = folder.load(path)
        assert module
        folder.publish()
        return module


def modules_of(file: Path, name: str) -> list[ModuleType]:
    """Return the imported modules of one of the user's files."""
    tables = (*(folder.modules for folder in _folders.values()), sys.modules)
    return [
        module for module in dict.fromkeys(table.get(name) for table in tables) if module and file_of(module) == file
    ]


def is_outdated(module: ModuleType, folder: Path | None = None) -> bool:
    """Return whether a file behind an imported module has changed since."""
    if texts := _known_texts(module):
        return _read(texts) != texts
    return any(_import_times.edited_since(module.__name__, file) for file in behind_module(module.__name__, folder))


def _known_texts(module: ModuleType) -> _Texts | None:
    spec, texts = _texts.get(module, (None, None))
    return texts if spec is module.__spec__ else None


def _is_current(module: ModuleType | None) -> bool:
    return module is not None and (texts := _known_texts(module)) is not None and _read(texts) == texts


def _read(files: Mapping[Path, object]) -> _Texts:
    return {file: file.read_bytes() if os.access(file, os.R_OK) else None for file in files}


def _remember(files: Mapping[Path, str], folder: Path | None) -> None:
    for file, name in files.items():
        for module in modules_of(file, name):
            if _known_texts(module) is None:
                _texts[module] = module.__spec__, _read(behind_module(name, folder))


def _forget_outdated(files: Mapping[Path, str], folder: Path | None) -> None:
    outdated = [m for file, name in files.items() for m in modules_of(file, name) if is_outdated(m, folder)]
    for table in (*(other.modules for other in _folders.values()), sys.modules):
        for module in outdated:
            package, _, last = module.__name__.rpartition(".")
            if table.get(module.__name__) is module:
                del table[module.__name__]
            if getattr(table.get(package), "__dict__", {}).get(last) is module:
                delattr(table[package], last)
    for file in files:
        # Python trusts a compiled file after an edit that keeps the size and falls in the same second.
        with suppress(OSError):
            if os.stat(compiled := cache_from_source(str(file))).st_mtime_ns <= file.stat().st_mtime_ns:
                os.unlink(compiled)
    importlib.invalidate_caches()


class _Folder:
    """The modules of one folder. Their `import` statements come here first."""

    is_d2demus = True

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.modules: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._holds = cache(lambda top: sibling(top, folder) is not None)
        self._is_hidden = cache(self._has_namesake)
        self._entered = False

    def load(self, path: Path) -> ModuleType:
        try:
            code = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"cannot read {path}: {error.strerror}. Paths are relative to the scenario file."
            ) from error
        self._holds.cache_clear()
        self._is_hidden.cache_clear()
        files = behind_file(path)
        self.modules.pop(name_of(path), None)
        _forget_outdated(files, self.folder)
        module, texts = ModuleType(name_of(path)), _read(files) | {path: code}
        vars(module).update(__file__=str(path), __builtins__=self.builtins)
        sys.modules[module.__name__] = module
        try:
            with self._enter():
                exec(compile(code, path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:  # A script that exits must not pass for a finished run.
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
        _texts[module] = None, texts
        self.modules[module.__name__] = module
        _remember(files, self.folder)
        return module

    def publish(self) -> None:
        """Enter the modules in `sys.modules`, where type hints are looked up, unless they would hide others there."""
        sys.modules.update({n: m for n, m in self.modules.items() if not self._is_hidden(n.partition(".")[0])})

    def give_way(self) -> None:
        """Take out of `sys.modules` the modules whose names now mean something else on Python's own path."""
        self._is_hidden.cache_clear()
        for name, module in self.modules.items():
            if sys.modules.get(name) is module and self._is_hidden(name.partition(".")[0]):
                del sys.modules[name]

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        if not self._holds(name.partition(".")[0]):
            return None
        spec = PathFinder.find_spec(name, path) if path else sibling(name, self.folder)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SiblingLoader(name, spec.origin, self.builtins)
        return spec

    def _has_namesake(self, top: str) -> bool:
        other = on_path(top)
        return bool(other and other.origin and not self._contains(top, Path(other.origin).resolve()))

    def _contains(self, top: str, place: Path) -> bool:
        own = (self.folder / top).resolve(), (self.folder / f"{top}.py").resolve()
        return any(map(place.is_relative_to, own))

    def _owns(self, name: str, module: ModuleType) -> bool:
        place = file_of(module) or Path(next(iter(vars(module).get("__path__") or ()), "/")).resolve()
        return self._contains(name.partition(".")[0], place)

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if not (level or self._holds(name.partition(".")[0])):
            return builtins.__import__(name, globals, locals, fromlist, level)
        # A handler may import on every call, and entering the folder takes a millisecond.
        if not level and (module := self.modules.get(name)) and all(hasattr(module, n) for n in fromlist or ()):
            return module if fromlist else self.modules[name.partition(".")[0]]
        with self._enter():
            return builtins.__import__(name, globals, locals, fromlist, level)

    @contextmanager
    def _enter(self) -> Iterator[None]:
        """Have Python's own machinery import from this folder, and see none of its namesakes."""
        with _lock:
            if self._entered:
                yield
                return
            others = {name: sys.modules.pop(name) for name, module in self._imported() if not self._owns(name, module)}
            # A sibling that the user has imported too stays one module.
            sys.modules.update(self.modules | dict(self._imported()))
            sys.meta_path.insert(0, self)
            sys.path.append(entry := os.path.join(self.folder, ""))  # The slash tells it from the user's own entry.
            self._entered = True
            try:
                yield
            finally:
                self._entered = False
                sys.path.remove(entry)
                sys.meta_path.remove(self)
                self.modules |= self._imported()
                self.give_way()
                sys.modules.update(others)

    def _imported(self) -> list[tuple[str, ModuleType]]:
        return [(name, module) for name, module in list(sys.modules.items()) if self._holds(name.partition(".")[0])]


class _SiblingLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, own_builtins: dict[str, object]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)


_folders: dict[Path, _Folder] = {}
