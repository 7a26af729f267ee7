"""The compiled core: which modules have a C form, and when that form is used.

Each module of `MODULES` is plain Python, and runs as it is. The `.pxd` file beside it tells Cython which of its fields,
arguments and variables to keep in C, and is the only place where C types appear. These rules keep both forms alike:

1. A build is named by a checksum of its source and of every `.pxd` file, and lies in `world/builds`, where Python does
   not look. So an edited source has no build, and can never be shadowed by an old one.
2. Builds are used only if every module has one, because they read each other's C fields.
3. A C integer does not grow. Declare one only for a value that is known to fit, and never for a user's argument.
4. A compiled class takes no new attributes, its methods cannot be patched, and its calls leave no frames on the stack.
   So `Protocol` and its subclasses are never compiled.

A `.pxd` file whose module is not listed holds inline C forms of that module's functions. A compiled module gets them
by calling through the module's name, as in `ids.pack_id(a, b)`. `setup.py` reads this file without importing the
package, so it imports nothing of the package.
"""

import os
import sys
from collections.abc import Sequence
from hashlib import blake2b
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

MODULES = (
    "world/radio/access",
    "world/radio/load",
    "world/radio/loss",
    "world/replica",
    "agents/timers",
    "agents/beacons",
    "agents/host",
    "agents/stack/peers",
    "runs/record/ledger",
    "runs/engine/agenda",
    "runs/engine/air_load",
    "runs/engine/routing",
    "runs/engine/medium",
    "runs/engine/delivery",
    "runs/engine/inputs",
    "runs/engine/loop",
)
INLINED = ("world/hashing", "world/ids", "runs/engine/prefetch")
VARIABLE = "D2DEMU_CORE"
"""Set it to "python" to run the source even where there are builds."""
ROOT = Path(__file__).parent.parent
BUILDS = ROOT / "world" / "builds"


def import_name(module: str) -> str:
    """Return the name by which one of `MODULES` is imported."""
    return f"d2demu.{module.replace('/', '.')}"


def build_names() -> dict[str, str]:
    """Return the name of the build that matches each of `MODULES`, without its suffix."""
    declarations = b"".join((ROOT / f"{module}.pxd").read_bytes() for module in (*MODULES, *INLINED))
    checksums = (blake2b(declarations + (ROOT / f"{module}.py").read_bytes(), digest_size=8) for module in MODULES)
    return {m: f"{Path(m).name}_{checksum.hexdigest()}" for m, checksum in zip(MODULES, checksums, strict=True)}


class _Builds:
    """Lets `import` find the builds in the place of their sources."""

    def __init__(self) -> None:
        names = build_names().items()
        self.files = {import_name(module): BUILDS / f"{name}{EXTENSION_SUFFIXES[0]}" for module, name in names}

    def find_spec(self, name: str, _path: Sequence[str] | None, _target: object = None, /) -> ModuleSpec | None:
        return spec_from_file_location(name, self.files[name]) if name in self.files else None


def use_builds() -> None:
    """Import the compiled modules from now on, if all are built and the user has not asked for the source."""
    builds = _Builds()
    if os.environ.get(VARIABLE) != "python" and all(file.exists() for file in builds.files.values()):
        sys.meta_path.insert(0, builds)


def core() -> str:
    """Return the form of the core that this process runs: "compiled" or "python"."""
    return "compiled" if any(isinstance(finder, _Builds) for finder in sys.meta_path) else "python"
