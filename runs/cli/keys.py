"""`d2demu keys`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    broker: Annotated[Path, typer.Argument(metavar="BROKER_FILE", help="The broker's key.")] = Path("broker.key"),
    workers: Annotated[
        list[Path] | None,
        typer.Argument(metavar="WORKER_FILE", help="Workers' keys. Default: worker.key beside the broker's."),
    ] = None,
) -> None:
    """Make the keys that a broker and its workers need beyond loopback.

    Files that exist are kept. A new worker's key joins the broker's allow-list.
    """
    from d2demu.runs.launch.hosts.keys import make_keys

    workers = workers or [broker.parent / "worker.key"]
    made = make_keys(broker, workers)
    for file in (broker, *workers):
        use = "broker --key" if file == broker else "worker --key, on each worker's host"
        print(f"{'Made' if file in made else 'Kept'} {file}, for d2demu {use}.")
