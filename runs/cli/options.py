"""The arguments that several subcommands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.runs.scenario import Scenario


def option(metavar: str, text: str, *flags: str, **limits: Any) -> Any:
    """Return an option that takes a value, with the value's name and the help text."""
    return typer.Option(*flags, metavar=metavar, help=text, **limits)


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as campus.")
]
RunFolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or the replay that check wrote.")]
Trust = Annotated[bool, typer.Option("--trust", help="Allow code that is not built in, if the run has to be repeated.")]
Seed = Annotated[int | None, option("S", "Use this seed instead of the scenario's.", "--seed")]
Assignments = Annotated[
    list[str] | None, option("KEY=VALUE", "Change one key, as in radio.loss=0.1. KEY= removes it. Repeatable.", "--set")
]
Out = Annotated[Path | None, option("DIR", "Where to write. Default: a new folder in results/.", "--out")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run left in --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and everything else to standard error.")]


def read_scenario(name: str, assignments: list[str] | None, seed: int | None) -> "Scenario":
    from d2demu.runs.scenario import load_scenario, parse_override

    return load_scenario(name, dict(map(parse_override, assignments or ())), seed)


def fresh_folder(name: str) -> Path:
    """Create and return the first of results/NAME-1, results/NAME-2 and so on that does not exist."""
    number = 1
    while True:
        folder = Path("results") / f"{name}-{number}"
        try:
            folder.parent.mkdir(exist_ok=True)
            if not folder.exists():
                folder.mkdir()
                return folder
        except OSError as error:
            if not folder.exists():
                raise InputError(f"cannot create {folder}: {error.strerror}. Choose a folder with --out.") from None
        number += 1
