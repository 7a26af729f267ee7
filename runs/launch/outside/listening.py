"""Opening the address at which outside programs connect. It loads neither Mesa nor NumPy."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from d2demu.broker.errors import WireError
from d2demu.broker.programs import ProgramRelay, open_relay
from d2demu.runs.launch.hosts.address import parse_address
from d2demu.runs.launch.hosts.keys import BrokerKey, listener_at, read_key
from d2demu.runs.launch.outside.live import DEFAULT_PORT
from d2demu.world.errors import InputError


@contextmanager
def listen(address: str = "127.0.0.1:0", key: str | PathLike[str] | None = None) -> Iterator[ProgramRelay]:
    """Give a relay for `run(..., outside=relay)`. Programs connect to `relay.address`.

    Port 0 is any free one. Beyond loopback, `key` must be a broker's key file. Raises `InputError` if the address
    is malformed or taken, or if the key is missing or cannot be read.
    """

    secret = None if key is None else read_key(Path(key), BrokerKey)
    listener = listener_at(parse_address(address, "--outside", DEFAULT_PORT), secret, "--outside")
    with ExitStack() as stack:
        try:
            relay = stack.enter_context(open_relay(listener))
        except WireError as error:
            raise InputError(f"--outside: {error} Choose another address or port.") from None
        yield relay
