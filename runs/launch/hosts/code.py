"""Making sure that a host has the same code as the run's parent. Only names and checksums travel."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePath

from d2demu.runs.launch.hosts.messages import Code
from d2demu.runs.scenario.sources import PACKAGE
from d2demu.runs.scenario.user_code import references_in
from d2demu.world.errors import InputError
from d2demu.world.plugins import source_of
from d2demu.world.plugins.files import behind_file, behind_module, sibling

_SHAPES_RESULTS = ("agents", "broker", "world", "runs/engine", "runs/launch", "runs/record", "runs/scenario")
_LIBRARIES = ("d2demu", "mesa", "msgspec", "networkx", "numpy", "pyarrow", "pydantic", "scipy", "xxhash")
_MOST_NAMED = 5


def describe(sources: Iterable[Path], references: Iterable[str]) -> Code:
    """Return what a host must have, given a scenario's Python files and any text that may be a "module:Name"."""
    bundles = {source: behind_file(source) for source in sources}
    named = [behind_module(text.partition(":")[0]) for text in references_in(list(references)) if not source_of(text)]
    elsewhere = [{f: n for f, n in files.items() if not _is_beside(f, n, source)} for source, files in bundles.items()]
    return Code(
        {name: _version(name) for name in ("Python", *_LIBRARIES)},
        _package(),
        {
            str(source): {
                file.relative_to(source.parent).as_posix(): _checksum(file)
                for file, name in files.items()
                if _is_beside(file, name, source)
            }
            for source, files in bundles.items()
        },
        {name: _checksum(file) for files in (*named, *elsewhere) for file, name in files.items()},
    )


def _is_beside(file: Path, module: str, source: Path) -> bool:
    """Return whether a source gets a module from its own folder, and not from Python's path."""
    own = sibling(module.partition(".")[0], source.parent)
    return file == source or (own is not None and file.is_relative_to(source.parent))


def locate(code: Code, folders: Sequence[Path]) -> dict[str, Path]:
    """Return this host's copy, within `folders`, of each file that the scenario names, or raise with what differs."""
    faults = [
        f"{name} is {own} on the worker, and {theirs} on the broker. Install the same."
        for name, theirs in code.versions.items()
        if (own := _version(name)) != theirs
    ]
    if not faults and (changed := sorted({name for name, _ in _package().items() ^ code.package.items()})):
        listed = ", ".join(changed[:_MOST_NAMED]) + (", …" if len(changed) > _MOST_NAMED else "")
        faults.append(f"d2demu itself differs from the broker's, in {listed}. Install the same.")
    found = {}
    for named, bundle in code.files.items():
        try:
            found[named] = _find(PurePath(named), bundle, folders)
        except InputError as error:
            faults.append(str(error))
    for name, theirs in code.modules.items():
        if (own := _module_checksum(name)) != theirs:
            faults.append(f"the module {name} {'differs' if own else 'is missing'}. Install the broker's version.")
    if faults:
        raise InputError("\n".join(faults))
    return found


def _find(named: PurePath, bundle: dict[str, str], folders: Sequence[Path]) -> Path:
    """Look for /a/b/mine.py as mine.py, b/mine.py and a/b/mine.py."""
    names = [PurePath(name) for name in bundle]
    if (
        named.name not in bundle
        or any(name.is_absolute() for name in names)
        or any(".." in path.parts for path in (named, *names))
    ):
        raise InputError(f"the broker names code in {named} by a path that leads out of the worker's folder.")
    parts = named.parts[named.is_absolute() :]
    places = [folder.joinpath(*parts[start:]) for folder in folders for start in reversed(range(len(parts)))]
    first_fault = None
    for place in filter(_checksum, places):
        if not (faults := list(_differences(place.parent, bundle))):
            return place.resolve()
        first_fault = first_fault or faults[0]
    raise InputError(
        first_fault or f"{named.name} is missing from {folders[0]}. Copy it there, or name its folder with --code."
    )


def _differences(folder: Path, bundle: dict[str, str]) -> Iterator[str]:
    for name, theirs in bundle.items():
        if (own := _checksum(folder / name)) != theirs:
            yield f"{folder / name} {'differs' if own else 'is missing'}. Copy the broker's version there."


def _package() -> dict[str, str]:
    files = (file for folder in _SHAPES_RESULTS for file in (PACKAGE / folder).rglob("[!.]*.py"))
    return {file.relative_to(PACKAGE).as_posix(): _checksum(file) for file in files}


def _module_checksum(name: str) -> str:
    return next((_checksum(file) for file, module in behind_module(name).items() if module == name), "")


def _checksum(file: Path) -> str:
    """Return a checksum that is blind to line ends, as Python is, or "" if there is no such file."""
    try:
        return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:32]
    except (OSError, ValueError):
        return ""


def _version(name: str) -> str:
    try:
        return "{}.{}".format(*sys.version_info) if name == "Python" else version(name)
    except (PackageNotFoundError, ValueError):
        return "missing"
