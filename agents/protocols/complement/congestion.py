"""How busy the medium is, judged by a device's own copies from peers: how long they take, and how many they are."""

from typing import Final

_STEP: Final = 0.5
_SLOWEST: Final = 20.0
_RECOVERY: Final = 0.8
_COUNTED_REQUESTS: Final = 10
_USUAL_SWAPS: Final = 0.2


class Congestion:
    """`slowdown` is the time that recent transfers took, over what they would have taken alone. It is at least 1."""

    __slots__ = ("slowdown", "swaps")

    def __init__(self) -> None:
        self.slowdown = 1.0
        self.swaps = 0.0
        """The recent copies into a full cache, for each request of its user."""

    @property
    def surcharge(self) -> float:
        """A factor on the price of a copy, which is 2 at one swap in five requests and rises steeply from there."""
        return 1 + self.swaps * self.swaps / (_USUAL_SWAPS * _USUAL_SWAPS)

    def count_swap(self) -> None:
        """Count a copy that took another file's place."""
        self.swaps += 1 / _COUNTED_REQUESTS

    def observe(self, took_s: float, alone_s: float) -> None:
        """Count a transfer, whether it finished or was given up."""
        self.slowdown += _STEP * (min(max(took_s / alone_s, 1.0), _SLOWEST) - self.slowdown)

    def relax(self) -> None:
        """Forget a little. A device that has stopped copying would otherwise never learn that the medium is free."""
        self.slowdown = 1 + _RECOVERY * (self.slowdown - 1)
        self.swaps *= 1 - 1 / _COUNTED_REQUESTS
