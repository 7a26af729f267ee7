"""What the broker asks of the part of a run that one worker holds."""

from typing import NamedTuple, Protocol

NEVER = 1 << 62
"""The time, in microseconds, of an event that will not happen."""


class Frame(NamedTuple):
    """Bytes for one worker, which the broker relays unopened."""

    worker: int
    earliest_us: int
    """When its first content takes effect: at least one latency after the event that sent it."""
    body: bytes


class Shard(Protocol):
    """One worker's share of a run."""

    @property
    def fingerprint(self) -> str:
        """Text that is equal on all workers if they run the same job with the same code."""

    def next_time(self) -> int:
        """Return the time of the earliest pending event, or NEVER if none remains before the end of the run."""

    def advance(self, horizon_us: int) -> list[Frame]:
        """Run events before the horizon, and return at most one frame for each worker, this one included.

        The horizon cannot allow for frames that this call has yet to send, so the shard must itself stop before
        `earliest_us` plus one latency of a frame to another worker (the first possible answer), and before
        `earliest_us` of a frame to itself. It should also stop after about 0.2 s of wall time.
        """

    def accept(self, body: bytes) -> None:
        """Queue the contents of a frame, and drop those that lie past the end of the run."""

    def finish(self) -> bytes:
        """Flush the tables of a complete run, and return a report for whoever started it."""

    def abort(self) -> None:
        """Flush what a failed run recorded. May be called from within an `advance` that will never return."""
