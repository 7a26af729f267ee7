"""Demand, estimated from the requests that an agent has seen."""

import math
from dataclasses import dataclass, field

from d2demu.world.arithmetic import add_up

_RESCALE_AFTER = 64


@dataclass(slots=True)
class DemandEstimate:
    """Counts of requests by file. Feed it from handlers of `Requested` and `Overheard`.

    With a half-life, old requests fade. Beyond `limit` files, the rarest quarter is forgotten.
    """

    half_life_s: float = math.inf
    limit: int = 4096
    observed: int = 0
    """How many requests it has seen, faded or not."""
    _weights: dict[int, float] = field(default_factory=dict)
    _origin_s: float = 0.0
    _stale_at: int = 1

    def observe(self, file: int, now_s: float = 0.0, weight: float = 1.0) -> None:
        """Count one request."""
        # New requests weigh more, which spares fading every old one.
        age = (now_s - self._origin_s) / self.half_life_s
        if age > _RESCALE_AFTER:
            self._weights = {known: old * 2.0**-age for known, old in self._weights.items()}
            self._origin_s, age = now_s, 0.0
        self.observed += 1
        self._weights[file] = self._weights.pop(file, 0.0) + weight * 2.0**age
        if len(self._weights) > self.limit:
            kept = dict(self.top(self.limit - self.limit // 4))
            self._weights = {known: old for known, old in self._weights.items() if known in kept}

    def probability(self, file: int) -> float:
        """Return the file's share of the requests, which is 0 if none was for it."""
        return self._weights[file] / add_up(self._weights.values()) if self._weights.get(file) else 0.0

    def top(self, count: int | None = None) -> tuple[tuple[int, float], ...]:
        """Return (file, share of the requests) for the most wanted files, in a form that a message can hold.

        Ties go to the file seen last. Files are often numbered by popularity, so going by id would leak the truth.
        """
        total = add_up(self._weights.values())
        ranked = sorted(self._weights.items(), key=lambda entry: entry[1])[::-1]
        return tuple((file, weight / total) for file, weight in ranked[:count] if weight)

    @property
    def outgrown(self) -> bool:
        """Whether the requests seen have doubled since `mark`: a reason to `report_change`."""
        return self.observed >= self._stale_at

    def mark(self) -> None:
        """Note that the estimate has just been used."""
        self._stale_at = max(1, 2 * self.observed)
