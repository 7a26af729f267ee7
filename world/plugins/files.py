"""Which files are a user's code. Studies, checkpoints and hosts all take the answer from here.

The code behind a file or a module is that file, and whatever it imports, at any depth and from anywhere in its text,
that is neither d2demu nor an installed library. The imports are read from the text, so nothing is run to find them.
"""

import ast
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import distributions
from pathlib import Path
from types import ModuleType

_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_COMPUTED_IMPORTS = ("import_module", "__import__")


def is_ours(module: str) -> bool:
    """Return whether a module is part of d2demu."""
    return module.partition(".")[0] == "d2demu"


def file_of(module: ModuleType | None) -> Path | None:
    """Return the resolved path of a module's file, or `None` if it has none."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).resolve() if isinstance(file, str) and os.path.isfile(file) else None


@cache
def is_library(file: Path) -> bool:
    """Return whether a file, given by its resolved path, came with Python or was put there by an installer.

    Libraries can be anywhere on the import path, as with `pip install --target` or an environment that extends another.
    A package that is installed as editable stays in its author's folder, and is no library.
    """
    if file.is_relative_to(_STANDARD) or not _INSTALL_FOLDERS.isdisjoint(file.parts):
        return True
    return any(file.relative_to(folder).as_posix() in _installed_in(folder) for folder in file.parents)


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    records = (found.read_text("RECORD") or "" for found in distributions(path=[str(folder)]))
    return frozenset(line.rsplit(",", 2)[0] for record in records for line in record.splitlines())


def name_of(file: Path) -> str:
    """Return the module name of a file that a scenario names. It enters the digest, so it leaves out the folder."""
    return f"d2demu_user_{file.stem}"


def on_path(top: str) -> ModuleSpec | None:
    """Return what Python would import under a name without dots, if it had not imported anything yet."""
    specs = (finder.find_spec(top, None) for finder in sys.meta_path if not hasattr(finder, "is_d2demus"))
    return next(filter(None, specs), None)


def sibling(top: str, folder: Path) -> ModuleSpec | None:
    """Return the module or package in a folder that its files get when they import `top`, if they get one from there.

    A library comes first, so that a user's random.py does not hide Python's.
    """
    if top in sys.stdlib_module_names or top in ("d2demu", "__main__") or not top.isidentifier():
        return None
    if not any(os.path.exists(folder / name) for name in (top, f"{top}.py")):
        return None
    # Python's own finder for the folder may remember it as it was before the file was written.
    sys.path_importer_cache.pop(str(folder), None)
    spec, other = PathFinder.find_spec(top, [str(folder)]), on_path(top)
    return None if not spec or (other and (not spec.origin or _is_installed(other))) else spec


def behind_file(file: Path) -> dict[Path, str]:
    """Return the user's files behind one that a scenario names, itself included, with their module names."""
    return _behind({file: name_of(file)}, file.parent, "")


def behind_module(name: str, folder: Path | None = None) -> dict[Path, str]:
    """Return the user's files behind a module, with their module names. Its own package counts even if installed."""
    own = name.partition(".")[0]
    found = dict(_locate(name, folder, own))
    file = None if name == "__main__" or is_ours(name) else file_of(sys.modules.get(name))
    if file and name not in found.values() and not is_library(file):
        found = {file: name}  # It was loaded from its path, as a test's module is.
    return _behind(found, folder, own)


def is_users(name: str) -> bool:
    """Return whether importing a module, or a package above it, runs a file of the user's."""
    file = None if is_ours(name) else file_of(sys.modules.get(name))
    return not is_library(file) if file else any(_locate(name, None, ""))


def _behind(found: dict[Path, str], folder: Path | None, own: str) -> dict[Path, str]:
    waiting = list(found)
    while waiting:
        file = waiting.pop()
        for name in _imports(file, found[file]):
            for other, module in _locate(name, folder, own):
                if other not in found:
                    found[other] = module
                    waiting.append(other)
    return found


def _is_installed(spec: ModuleSpec) -> bool:
    places = [spec.origin] if spec.origin else spec.submodule_search_locations or ()
    return all(not os.path.exists(place) or is_library(Path(place).resolve()) for place in places)


def _locate(name: str, folder: Path | None, own: str) -> Iterator[tuple[Path, str]]:
    """Yield the user's files that importing a name runs: those of its packages, and its own."""
    top, *rest = name.split(".")
    if top in sys.stdlib_module_names or top in ("d2demu", "__main__", ""):
        return
    spec = (folder and sibling(top, folder)) or on_path(top)
    if spec is None or (top != own and _is_installed(spec)):
        return
    if spec.origin and os.path.isfile(spec.origin):
        yield Path(spec.origin).resolve(), top
    places = [Path(place) for place in spec.submodule_search_locations or ()]
    for step in rest:
        top, places = f"{top}.{step}", [place / step for place in places]
        files = (file for place in places for file in (place / "__init__.py", place.with_name(f"{step}.py")))
        if file := next(filter(os.path.isfile, files), None):
            yield file.resolve(), top


def _imports(file: Path, module: str) -> Iterator[str]:
    """Yield the absolute name of each module that a file may import."""
    package = module.split(".") if file.name == "__init__.py" else module.split(".")[:-1]
    with suppress(OSError):
        for level, name in _written_imports(file.read_bytes()) if file.suffix == ".py" else ():
            # A name that is computed could be that of any file in the folder.
            for each in [name] if name else sorted(other.stem for other in file.parent.glob("[!.]*.py")):
                yield ".".join([*package[: len(package) + 1 - level], each]) if level else each


@cache
def _written_imports(text: bytes) -> list[tuple[int, str]]:
    """Return the number of leading dots and the name of each import. A computed name is ""."""
    found: list[tuple[int, str]] = []
    with suppress(SyntaxError, ValueError):  # Importing the file will report it.
        for node in ast.walk(ast.parse(text)):
            match node:
                case ast.Import(names):
                    found += [(0, alias.name) for alias in names]
                case ast.ImportFrom(module, names, level):
                    found += [(level, f"{module}.{alias.name}" if module else alias.name) for alias in names]
                case ast.Call(ast.Name(called) | ast.Attribute(_, called), [first, *_]) if called in _COMPUTED_IMPORTS:
                    name = str(first.value) if isinstance(first, ast.Constant) else "."
                    found.append((1, "") if name.startswith(".") else (0, name))
    return found
