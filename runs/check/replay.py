"""What a failed check leaves on disk: a scenario that fails again, and its run with everything recorded."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import tomli_w

from d2demu.runs.check.finding import Finding
from d2demu.runs.check.programs import programs_playing
from d2demu.runs.engine.emulation import Emulation
from d2demu.runs.errors import ProtocolError
from d2demu.runs.record.names import REPLAY, RUN, VIOLATION
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.user_code import references_in
from d2demu.world.errors import InputError
from d2demu.world.plugins.files import file_of

_HEADING = "# Written by d2demu check."


def claim(folder: Path) -> None:
    """Refuse a folder that cannot take a replay, before any trial is spent. An earlier check's may be replaced."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"cannot write in {folder}: {nearest} is not a folder that you can write to. Choose another.")
    replay = folder / REPLAY
    ours = replay.is_file() and replay.read_bytes().startswith(_HEADING.encode())
    for path in (replay, folder / RUN, folder / VIOLATION):
        if path.exists() and not ours:
            raise InputError(f"a check would replace {path}, which no check wrote. Choose another folder.")


def write_replay(scenario: Scenario, folder: Path, violation: str) -> Path:
    table = as_table(scenario)
    modules = {reference.rpartition(":")[0] for reference in references_in(table)} - {"__main__"}
    files = {name: str(file_of(sys.modules.get(name)) or "") for name in modules}
    # A class that was passed from Python is named by its file, where the command line can find it.
    files = {name: file for name, file in files.items() if file and not file.endswith("__init__.py")}
    files = {name: file for name, file in files.items() if not Path(file).with_name("__init__.py").exists()}
    for group in table["groups"].values():
        if "protocols" in group:
            parts = (name.rpartition(":") for name in group["protocols"])
            group["protocols"] = [f"{files.get(module, module)}{colon}{name}" for module, colon, name in parts]
    # Each fault gets a [[faults]] table of its own, which is the form that the manual shows.
    faults = "".join(f"\n[[faults]]\n{tomli_w.dumps(fault)}" for fault in table.pop("faults"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        text = f"{_HEADING} It breaks {violation}.\n{tomli_w.dumps(table)}{faults}"
        (folder / REPLAY).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {folder / REPLAY}: {error.strerror}. Choose another folder.") from None
    return (folder / REPLAY).resolve()


def write_run(scenario: Scenario, folder: Path) -> Path:
    """Run a scenario into the folder. A protocol's exception leaves the run there, marked incomplete."""
    with suppress(ProtocolError):
        emulation = Emulation(scenario, record="all", out=folder / RUN, overwrite=True)
        with programs_playing(emulation.engine):
            emulation.result()
    return (folder / RUN).resolve()


def write_violation(finding: Finding, folder: Path) -> None:
    """Keep what `check --json` prints, for the viewer."""
    try:
        (folder / VIOLATION).write_text(json.dumps(finding.as_json(), indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {folder / VIOLATION}: {error.strerror}. Choose another folder.") from None
