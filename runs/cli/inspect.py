"""`d2demu inspect`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from d2demu.broker.printable import printable
from d2demu.runs.cli.options import AsJson, option
from d2demu.runs.cli.terminal import print_json


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A trace, plain or packed, or a folder or quoted glob.")],
    kind: Annotated[
        Literal["contacts", "movement", "social", "requests", "metadata", "map", "places"] | None,
        typer.Option("--as", help="What it holds. Default: found from the content."),
    ] = None,
    assignments: Annotated[
        list[str] | None, option("KEY=VALUE", "A reader's option, as in columns.time=2. Repeatable.", "--set")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say what a trace file was taken to be, what it holds, and what was skipped."""
    from pydantic import ValidationError

    from d2demu.runs.scenario.explaining import explain
    from d2demu.runs.scenario.overrides import apply_override, parse_override
    from d2demu.world.traces import TraceFile, inspect_file
    from d2demu.world.traces.options import as_trace_file

    table: dict[str, object] = {"file": as_trace_file(file).file}
    for assignment in assignments or ():
        apply_override(table, *parse_override(assignment))
    try:
        facts = inspect_file(TraceFile.model_validate(table), kind)
    except ValidationError as error:
        raise explain(error, "--set", table) from None
    if as_json:
        print_json(facts)
        return
    width = max(map(len, facts))
    for key, value in facts.items():
        for entry in value if key == "notes" and isinstance(value, list | tuple) else [value]:
            print(f"{key:<{width}}  {_text(entry)}")


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.12g}"
    return printable(str(value), keep="")
