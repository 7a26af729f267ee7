"""What every engine of a run is told about its pace and its outside programs."""

from typing import TYPE_CHECKING

import msgspec

if TYPE_CHECKING:
    from d2demu.runs.engine.engine import Engine

DEFAULT_PORT = 5571
"""That of an address which names none."""


class Live(msgspec.Struct, frozen=True):
    pace: float | None = None
    relay: tuple[str, str] | None = None
    """Where the relay hears workers, and the secret by which it knows them."""
    subscriptions: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {}
    """What each program handles, and what it senses."""

    def attach(self, engine: "Engine") -> None:
        """Prepare an engine that has not yet run."""
        if self.relay:
            from d2demu.runs.launch.outside.proxy import install_proxies

            install_proxies(engine, self.relay, self.subscriptions)
        if self.pace:
            engine.keep_pace(self.pace)
