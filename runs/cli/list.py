"""`d2demu list`."""

from typing import Annotated, Literal

import typer

from d2demu.runs.cli.options import AsJson
from d2demu.runs.cli.terminal import console, print_json


def command(
    kind: Annotated[
        Literal["scenarios", "protocols", "papers", "models", "formats"] | None,
        typer.Argument(metavar="KIND", help="Only scenarios, protocols, papers, models or formats."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is bundled and built in."""
    from itertools import groupby

    from rich.table import Table

    from d2demu.runs.cli.inventory import KINDS

    found = {name: entries() for name, entries in KINDS.items() if kind in (None, name)}
    if as_json:
        print_json(found)
        return
    screen = console()
    for name, entries in found.items():
        for use, some in groupby(entries, key=lambda entry: entry["use"]):
            table = Table.grid(padding=(0, 2))
            table.add_column(min_width=16, no_wrap=True)
            for entry in some:
                table.add_row(f"  {entry['name']}", entry["about"])
            screen.print(f"{name.capitalize()}: {use}", style="bold")
            screen.print(table, "")
