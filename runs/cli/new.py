"""`d2demu new`."""

import json
import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from d2demu.world.errors import InputError

_TEMPLATES = Path(__file__).parent.parent / "templates"
_FILES = {
    "scenario.toml": "who there is, how they move and what they ask for",
    "protocol.py": "a caching protocol, with its properties",
    "test_protocol.py": "its tests",
    "scenario.schema.json": "the scenario's keys, for your editor",
}


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. Default: here.")] = Path(),
) -> None:
    """Write a commented scenario, protocol and test to start from. No file is overwritten."""
    if taken := [name for name in _FILES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder / taken[0]} exists, so nothing was written. Name a new folder: d2demu new DIR.")
    _write(folder, {name: _content(name) for name in _FILES})
    width = max(len(str(folder / name)) for name in _FILES)
    for name, purpose in _FILES.items():
        print(f"{folder / name!s:<{width}}  {purpose}")
    steps = [] if folder == Path() else [f"cd {shlex.quote(str(folder))}"]
    print("\nNext:", *steps, "d2demu run scenario.toml", "d2demu check scenario.toml", "pytest", sep="\n  ")


def _content(name: str) -> str:
    from d2demu.runs.scenario.json_schema import scenario_schema

    if name.endswith(".json"):
        return json.dumps(scenario_schema(), indent=2) + "\n"
    # Python templates end in .txt, so that no tool takes them for modules of this package.
    return (_TEMPLATES / name.replace(".py", ".py.txt")).read_text(encoding="utf-8")


def _write(folder: Path, contents: dict[str, str]) -> None:
    """Write all the files or none."""
    made = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                made.append(folder / name)
                file.write(content)
    except OSError as error:
        for path in made:
            with suppress(OSError):
                path.unlink()
        raise InputError(f"cannot write into {folder}: {error.strerror}. Name another folder.") from None
