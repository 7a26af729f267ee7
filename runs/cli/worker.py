"""`d2demu worker`."""

from pathlib import Path
from typing import Annotated

from d2demu.runs.cli.options import option
from d2demu.runs.cli.terminal import interruptible, say
from d2demu.world.errors import InputError


def command(
    connect: Annotated[str, option("ADDRESS", "Where the broker listens, as HOST or HOST:PORT.")],
    key: Annotated[Path | None, option("FILE", "A worker's key from `d2demu keys`. Needed beyond loopback.")] = None,
    code: Annotated[Path, option("DIR", "Where this host's copies of your own Python files are.")] = Path(),
    wait: Annotated[str, option("TIME", "How long to wait for the broker to appear.")] = "5min",
) -> None:
    """Be one worker of the run that `d2demu broker` holds, and exit when it ends.

    The scenario and its input files come from the broker, and the tables go back to it.
    """
    from d2demu.runs.launch.hosts.address import parse_address
    from d2demu.runs.launch.hosts.keys import WorkerKey, read_key, route_to
    from d2demu.runs.launch.hosts.member import serve
    from d2demu.world.units import parse_seconds

    address = parse_address(connect, "--connect")
    if not address.port or address.host in ("0.0.0.0", "::"):
        raise InputError(f"--connect: {address} is no one place. Give the broker's own host and port.")
    route = route_to(address, None if key is None else read_key(key, WorkerKey))
    if not code.is_dir():
        raise InputError(f"--code: there is no folder {code}.")
    try:
        wait_s = parse_seconds(wait)
    except ValueError as error:
        raise InputError(f"--wait: {error}") from None
    say(f"Looking for the broker at {address}.")
    with interruptible():
        serve(route, [code.resolve()], wait_s, say)
