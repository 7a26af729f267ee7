"""Telling an installed library from a user's own code."""

import sysconfig
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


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
