"""The files that a result depends on, and their checksums: those that its scenario names, and d2demu's own."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pydantic import BaseModel
from xxhash import xxh3_128_hexdigest

from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world import plugins
from d2demu.world.parts import files_in

PACKAGE = Path(__file__).resolve().parents[2]
"""The folder that holds `agents`, `broker`, `runs` and `world`."""
_LIBRARIES = ("mesa", "msgspec", "networkx", "numpy", "pandas", "scipy")


def values_in(value: object) -> Iterator[object]:
    """Yield a value, and all that its tables and lists hold at any depth."""
    yield value
    if isinstance(value, BaseModel | Mapping):
        value = list(dict(value).values())
    if isinstance(value, list | tuple):
        for entry in value:
            yield from values_in(entry)


def named_files(settings: object) -> Iterator[Path]:
    """Yield the paths in some settings, and the file of each "file.py:Name"."""
    for value in values_in(settings):
        if isinstance(value, Path):
            yield value
        elif isinstance(value, str) and (source := plugins.source_of(value)) and source.is_file():
            yield source


def input_files(resolved: ResolvedScenario) -> list[Path]:
    """Return the traces and the Python files that a scenario names."""
    named = named_files([resolved.scenario, resolved.protocols.params])
    return sorted({file for path in named for file in files_in(path) or [path]})


def checksum(file: Path) -> str:
    """Return the checksum of a file as it is now. Raise `OSError` if it cannot be read."""
    with file.open("rb") as stream:
        return f"sha256:{hashlib.file_digest(stream, 'sha256').hexdigest()}"


@cache
def code_checksum() -> str:
    """Return the checksum of the code as this process first saw it."""
    return code_on_disk()


def code_on_disk() -> str:
    """Return a checksum of this package's code, and of the versions of the libraries that shape results."""
    versions = [version(library) for library in _LIBRARIES]
    return xxh3_128_hexdigest(json.dumps([_checksums_in("agents", "broker", "runs", "world"), versions]).encode())


@cache
def engine_checksum() -> str:
    """Return a checksum of the part of this package that gives a checkpoint's state its meaning."""
    files = _checksums_in("agents", "world", "runs/engine", "runs/record", "runs/scenario")
    return xxh3_128_hexdigest(json.dumps(files).encode())


def _checksums_in(*folders: str) -> list[tuple[str, str]]:
    files = (file for folder in folders for file in (PACKAGE / folder).rglob("[!.]*.py"))
    return sorted((file.relative_to(PACKAGE).as_posix(), current_checksum(file)) for file in files)


def current_checksum(file: Path) -> str:
    """Return a file's checksum, reading it again only if it has been touched."""
    status = file.stat()
    return _checksum_at(file, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@cache
def _checksum_at(file: Path, *_: int) -> str:
    return checksum(file)
