"""The `d2demu` command. Each subcommand is a module that imports what is heavy only when it runs."""

import io
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from d2demu.broker.printable import printable
from d2demu.runs.cli.streams import checked_streams
from d2demu.runs.errors import FailedRunsWarning, RunError, describe_shortage
from d2demu.runs.launch.hosts import dask_logs
from d2demu.runs.launch.own_process import tune_process
from d2demu.world.compiled import core
from d2demu.world.errors import InputError

_COMMANDS = "run inspect explain view check compare sweep reproduce new list schema broker worker keys"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in _COMMANDS.split():
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"d2demu {version('d2demu')}, {core()} core")
        raise typer.Exit


@app.callback()
def _describe(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and the core's form."
        ),
    ] = False,
) -> None:
    """Emulate device-to-device caching networks.

    Exit status: 0 done, 1 a run failed or a check found a violation, 2 bad input.
    """


def main() -> None:
    tune_process()
    # For good, since Dask's threads can still log while Python exits.
    dask_logs.drop()
    warnings.simplefilter("ignore", FailedRunsWarning)  # The commands list the failures themselves.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows writes to a pipe in cp1252, which has no Greek letters.
            stream.reconfigure(errors="backslashreplace")
    try:
        with checked_streams():
            app(prog_name="d2demu")
    except MemoryError as error:
        sys.exit(printable(f"error: {describe_shortage(error)}"))
    except (InputError, RunError) as error:
        lines = [f"error: {error}", *getattr(error, "__notes__", ())]
        print(printable("\n".join(lines), keep="\n\t"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
