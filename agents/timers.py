"""A protocol's timers."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from d2demu.agents.host import Host


class Timer:
    """A call that a protocol has asked for, once or periodically."""

    __slots__ = ("args", "cancelled", "cause", "due_us", "host", "method", "period_us")

    def __init__(
        self, host: "Host", method: Callable[..., object], args: tuple[object, ...], due_us: int, cause: int
    ) -> None:
        self.host = host
        self.method = method
        self.args = args
        self.period_us = 0
        self.cause = cause
        """The number of the input in which it was set."""
        self.cancelled = False
        self.due_us = due_us
        """When it first falls due."""

    def cancel(self) -> None:
        """Make sure that it does not fire again. It is harmless after the timer has fired."""
        self.cancelled = True
