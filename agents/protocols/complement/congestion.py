"""How busy the medium is, judged by how long a device's own transfers from peers take."""

from typing import Final

_STEP: Final = 0.5
_SLOWEST: Final = 20.0
_RECOVERY: Final = 0.8


class Congestion:
    """`slowdown` is the time that recent transfers took, over what they would have taken alone. It is at least 1."""

    __slots__ = ("slowdown",)

    def __init__(self) -> None:
        self.slowdown = 1.0

    def observe(self, took_s: float, alone_s: float) -> None:
        """Count a transfer, whether it finished or was given up."""
        self.slowdown += _STEP * (min(max(took_s / alone_s, 1.0), _SLOWEST) - self.slowdown)

    def relax(self) -> None:
        """Forget a little. A device that has stopped copying would otherwise never learn that the medium is free."""
        self.slowdown = 1 + _RECOVERY * (self.slowdown - 1)
