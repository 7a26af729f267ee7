"""`d2demu broker`."""

from functools import wraps
from typing import Any

from d2demu.runs.cli import run


@wraps(run.command, assigned=["__annotations__"])
def command(**options: Any) -> None:
    """Run a scenario on workers that connect from other hosts, and keep its tables here.

    It waits for as many `d2demu worker` commands as --workers says, and exits when the run ends. It listens at
    127.0.0.1:5570 unless --listen says otherwise. The other options are those of `d2demu run`.
    """
    if options["listen"] is None and options["scheduler"] is None:
        options["listen"] = "127.0.0.1"
    run.command(**options)
