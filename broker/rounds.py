"""Round agreement: which workers may run, and how far. There is no socket and no clock here.

A worker's *due time* is the earliest of its next event and the frames that wait for it. Invariants:

1. A worker sends nothing that takes effect before its due time plus one latency. `report` checks this.
2. So no frame can reach a worker before the least due time of the others plus one latency. The exception is a
   consequence of what the worker itself sends in this round, for which it stops early by itself (see `Shard.advance`).
   A round's *horizon* is within that bound for all: the least due time plus one latency, or the second least if that
   is later. It is one for all, so that an instant which several workers share is run by them at once, not in turn.
3. A worker runs only if it is due before the horizon,
   and is first handed every frame that waits for it.
4. A round begins only when the last has been reported in full, so no frame is ever out of sight.
5. The earliest worker is always before the horizon, and the least due time never falls. So rounds go on until no
   worker has an event and no frame waits.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from d2demu.broker.errors import WireError
from d2demu.broker.shard import NEVER

# A frame dated NEVER is still delivered, at this time, because its receiver may have to count what it holds.
_LAST_US = NEVER - 1


class Grant(NamedTuple):
    """Permission for one worker to accept these frames and run to the horizon."""

    worker: int
    horizon_us: int
    bodies: list[bytes]


class Rounds:
    """The clock of a run: call `begin`, then `report` for each turn, until `begin` gives no turn."""

    def __init__(self, next_us: Sequence[int], latency_us: int) -> None:
        if not next_us or latency_us < 1:
            raise ValueError("Rounds need at least one worker, and a latency of at least one microsecond.")
        self.number = 0
        self.now_us = 0
        self._latency_us = latency_us
        self._due_us = [min(time_us, NEVER) for time_us in next_us]
        self._waiting: list[list[bytes]] = [[] for _ in next_us]
        self._started_us: dict[int, int] = {}

    def begin(self) -> list[Grant]:
        """Return the turns of the next round, or none if the run is over."""
        if self._started_us:
            raise RuntimeError(f"Round {self.number} still waits for workers {sorted(self._started_us)}.")
        due_us = self._due_us
        first_us, second_us = sorted([*due_us, NEVER])[:2]
        if first_us == NEVER:
            return []
        self.number += 1
        if first_us < _LAST_US:
            self.now_us = first_us
        horizon_us = min(max(first_us + self._latency_us, second_us), NEVER)
        turns = []
        for worker, time_us in enumerate(due_us):
            if time_us < horizon_us:
                turns.append(Grant(worker, horizon_us, self._waiting[worker]))
                self._waiting[worker] = []
                self._started_us[worker] = time_us
                due_us[worker] = NEVER
        return turns

    def report(self, worker: int, next_us: int, frames: Iterable[tuple[int, int, bytes]]) -> None:
        """End a worker's turn with the time of its next event and the frames that it sent."""
        started_us = self._started_us.pop(worker, None)
        if started_us is None:
            raise WireError(f"Worker {worker} answered in round {self.number}, when it was not its turn.")
        if next_us < started_us:
            raise WireError(f"Worker {worker} went back in time, from {started_us} µs to {next_us} µs.")
        due_us = self._due_us
        due_us[worker] = min(due_us[worker], next_us)
        for receiver, earliest_us, body in frames:
            if not 0 <= receiver < len(due_us):
                raise WireError(f"Worker {worker} sent a frame to worker {receiver}, which does not exist.")
            if earliest_us < started_us + self._latency_us:
                raise WireError(
                    f"Worker {worker} ran from {started_us} µs and sent a frame for {earliest_us} µs, "
                    f"which is sooner than the latency of {self._latency_us} µs allows."
                )
            self._waiting[receiver].append(body)
            due_us[receiver] = min(due_us[receiver], earliest_us, _LAST_US)
