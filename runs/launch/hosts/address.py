"""Network addresses as users write them."""

import ipaddress
import re
import socket
from typing import NamedTuple

from d2demu.world.errors import InputError

DEFAULT_PORT = 5570
_FORM = re.compile(r"(?:tcp://)?(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+|\*))(?::(?P<port>[0-9]{1,5}))?/?", re.A)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        """The address as ZeroMQ spells it. Port 0 is any free one."""
        return f"tcp://{self}"

    @property
    def is_loopback(self) -> bool:
        """Whether only this host can be meant. No name is looked up, so only "localhost" counts among names."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def resolved(self) -> "Address":
        """Return it with a number for its host, as binding needs. IPv4 comes first."""
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f'there is no host "{self.host}": {error}. Give its IP address.') from None
        return Address(str(min(found, key=lambda entry: entry[0])[4][0]), self.port)


def parse_address(text: str, option: str, default_port: int = DEFAULT_PORT) -> Address:
    """Return the address in "HOST", "HOST:PORT" or "tcp://HOST:PORT". Errors name `option`."""
    match = _FORM.fullmatch(text.strip())
    if not match or (match["host"] or "").isdecimal() or int(match["port"] or 0) > 65535:
        raise InputError(
            f'{option}: "{text}" is no address. Write HOST or HOST:PORT, as in 127.0.0.1:{DEFAULT_PORT} or [::1].'
        )
    host = match["v6"] or match["host"]
    return Address("0.0.0.0" if host == "*" else host, int(match["port"] or default_port))
