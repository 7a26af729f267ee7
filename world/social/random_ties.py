"""Ties drawn independently for each pair."""

from typing import Annotated, Final

import numpy as np
from pydantic import BeforeValidator, StrictBool

from d2demu.world.errors import InputError
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.radio.pairs import nearby_pairs
from d2demu.world.social.society import Society, Ties
from d2demu.world.social_graph import Membership, TieList
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import Metres, Share

MAX_TIES: Final = 50_000_000
"""The most random ties that a scenario may expect."""


def _parse_weight(value: object) -> object:
    bounds = value if isinstance(value, list | tuple) else (value, value)
    numbers = len(bounds) == 2 and all(type(bound) in (int, float) for bound in bounds)
    if not (numbers and 0 <= bounds[0] <= bounds[1] and bounds[1] > 0):
        raise ValueError(f"{value!r} is not a weight. Give a number above 0, or [low, high] such as [0, 1].")
    return bounds


Weight = Annotated[tuple[float, float], BeforeValidator(_parse_weight)]
"""A number, or [low, high] for uniform draws."""


def draw_weights(weight: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    """Return weights that are uniform in (low, high], and so never 0."""
    low, high = weight
    return high - (high - low) * rng.random(count)


class RandomTies(Ties):
    """Each pair has a tie with one probability; if directed, each direction is drawn by itself."""

    probability: Share
    within: Metres | None = None
    inside_communities: StrictBool = False
    weight: Weight = (1.0, 1.0)
    directed: StrictBool = False

    @property
    def needs_communities(self) -> bool:
        """Whether ties are drawn only inside communities."""
        return self.inside_communities

    def tie(self, society: Society, membership: Membership | None) -> TieList:
        """Return the ties, or raise `InputError` if there would be too many, or `within` has no positions."""
        community = np.zeros(society.count, dtype=np.int64) if membership is None else membership.community
        keys = (
            self._anywhere(society, community) if self.within is None else self._near(society, community, self.within)
        )
        weight = draw_weights(self.weight, len(keys), society.stream("weights"))
        return TieList(*unpack_id(keys), weight, self.directed, notes=self._notes(society))

    def _anywhere(self, society: Society, community: Ints) -> Ints:
        order = np.flatnonzero(community >= 0)
        order = order[np.argsort(community[order], kind="stable")]
        sizes = np.bincount(community[order])
        self._refuse_too_many(int((sizes * (sizes - 1) // 2).sum()))
        rng = society.stream("ties")
        keys = []
        for members in np.split(order, np.cumsum(sizes)[:-1]):
            i, j = np.divmod(_successes(len(members) ** 2, self.probability, rng), max(1, len(members)))
            keys.append(pack_id(members[i], members[j])[i != j if self.directed else i < j])
        return np.concatenate(keys)

    def _near(self, society: Society, community: Ints, within_m: float) -> Ints:
        if society.positions is None:
            raise InputError('"within" needs positions, and a contact trace has none. Drop it, or use "contacts" ties.')
        batches = [np.empty(0, dtype=np.int64)]
        members = np.flatnonzero(community >= 0)
        for a, b, distance_m in nearby_pairs(society.positions, members, within_m, society.site.wrap_m):
            batches.append(pack_id(a, b)[(distance_m <= within_m) & (community[a] == community[b])])
        keys = np.sort(np.concatenate(batches))
        self._refuse_too_many(len(keys))
        if self.directed:
            keys = np.concatenate([keys, pack_id(*unpack_id(keys)[::-1])])
        return keys[_successes(len(keys), self.probability, society.stream("ties"))]

    def _refuse_too_many(self, pairs: int) -> None:
        expected = round(pairs * self.probability * (2 if self.directed else 1))
        if expected > MAX_TIES:
            raise InputError(
                f"this would make about {expected:,} ties, and the limit is {MAX_TIES:,}. "
                'Lower the probability, or tie only devices "within" a short distance.'
            )

    def _notes(self, society: Society) -> tuple[str, ...]:
        if self.within is None or society.positions is None:
            return ()
        absent = int(np.isnan(society.positions).any(axis=1).sum())
        return (f"{absent} devices have no position at the start, and so no ties.",) if absent else ()


def _successes(trials: int, probability: float, rng: np.random.Generator) -> Ints:
    """Return which of the independent trials succeed, at a cost that follows the successes and not the trials."""
    found = [np.empty(0, dtype=np.int64)]
    last = -1
    while probability > 0 and last < trials - 1:
        gaps = rng.geometric(probability, int((trials - last) * probability) + 16)
        places = last + np.cumsum(np.minimum(gaps, trials + 1))
        found.append(places[places < trials])
        last = int(places[-1])
    return np.concatenate(found)
