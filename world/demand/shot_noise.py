"""New files that appear and fade.

This follows the shot noise model of Traverso et al., "Temporal Locality in Today's Content Caching: Why it Matters
and How to Model it", except that it only shares out requests. Their total rate is the group's own.
"""

import math
from typing import Final

import numpy as np

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Choice, Law, zipf_weights
from d2demu.world.demand.library import Exponent
from d2demu.world.errors import InputError
from d2demu.world.streams import Floats, Ints, stream
from d2demu.world.units import MICROS, Count, Period

_PAST_LIFETIMES: Final = 5
"""How far back the files that exist at time 0 reach. Older ones would draw under 1% of the requests."""


class ShotNoise(Drawn):
    """Files appear in the order of their ids, as a Poisson process, with weight volume × exp(−age / lifetime)."""

    new_every: Period = 60.0
    lifetime: Period = 3600.0
    exponent: Exponent | None = None
    first: Count = 0

    def law(self, audience: Audience) -> Law:
        """Return the law, or raise `InputError` if the library has no files left to appear."""
        return _ShotNoiseLaw(self, audience)


class _ShotNoiseLaw(Law):
    def __init__(self, shots: ShotNoise, audience: Audience) -> None:
        self._first, self._files = shots.first, audience.catalogue.files
        count = self._files - shots.first
        old = math.ceil(_PAST_LIFETIMES * shots.lifetime / shots.new_every)
        if count <= old:
            raise InputError(
                f"{old:,} files are still fading at time 0, which leaves no new ones. Raise library.files well above "
                f"{shots.first + old:,}, or shorten lifetime, or lengthen new_every."
            )
        rng = stream(audience.crowd.site.seed, "shot noise", *audience.part)
        gaps_s = rng.exponential(shots.new_every, count)
        self._born_s = np.concatenate([-np.cumsum(gaps_s[:old])[::-1], np.cumsum(gaps_s[old:])])
        volumes = zipf_weights(count, audience.library.zipf if shots.exponent is None else shots.exponent)
        # All files fade at one rate, so time cancels from their ratios. Logarithms keep exp(birth) from overflowing.
        self._log_weights = np.log(rng.permutation(volumes)) + self._born_s / shots.lifetime
        self._log_totals = np.logaddexp.accumulate(self._log_weights)
        self.notes = (
            f"The last new file appears at {self._born_s[-1]:,.0f} s, and popularity is fixed from then on. "
            "A longer run needs more library.files.",
        )

    def draw(self, agent: Ints, time_us: Ints, rng: np.random.Generator) -> Choice:
        newest = np.searchsorted(self._born_s, time_us / MICROS, side="right") - 1
        log_points = self._log_totals[newest] - rng.standard_exponential(len(agent))
        return Choice(self._first + np.searchsorted(self._log_totals, log_points))

    def popularity(self, agent: int, time_us: int) -> Floats:
        born = int(np.searchsorted(self._born_s, time_us / MICROS, side="right"))
        chances = np.zeros(self._files)
        chances[self._first : self._first + born] = np.exp(self._log_weights[:born] - self._log_totals[born - 1])
        return chances
