"""Where preferences come from: the lists among an agent's facts, or the requests that it has seen."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from scipy.special import gammainc

from d2demu.agents.coordination import DemandEstimate
from d2demu.agents.protocols.partition.formulas import NO_PREFERENCE, Preference, Taste
from d2demu.agents.protocols.partition.messages import NO_LISTING, Listing

FEED_FILES: Final = 1000
"""The longest estimated list that a station announces."""
_TIE_STEP: Final = 1e-8
_FALSE_ALARMS: Final = 0.05
"""How many files chance alone may put on a list of unusual ones."""


def given_lists(facts: Mapping[str, object]) -> tuple[Listing, Listing]:
    """Return the static and the dynamic list that an agent's demand model tells it."""
    found = list(_lists(facts, 1.0))
    static, dynamic = ([listing for shifts, listing in found if shifts == wanted] for wanted in (False, True))
    return _merged(static), _merged(dynamic)


def _lists(facts: Mapping[str, Any], weight: float) -> Iterator[tuple[bool, Listing]]:
    weight *= facts.get("weight", 1.0) if not isinstance(facts.get("weight"), Mapping) else 1.0
    files = facts.get("favourites")
    if isinstance(files, tuple | range) and (total := weight * facts["share"]):
        by_id = isinstance(files, range)
        listing = Listing(() if by_id else tuple(files), (), total, facts["exponent"], by_id * len(files))
        if "plateau" in facts:
            listing = Listing.of(Preference.zipf(files, total, facts["exponent"], facts["plateau"]))
        yield facts["shifts"], listing
    for part in facts.values():
        if isinstance(part, Mapping):
            yield from _lists(part, weight)


def _merged(listings: list[Listing]) -> Listing:
    if len(listings) > 1:
        return Listing.of(Preference.sum((1.0, listing.preference()) for listing in listings))
    return listings[0] if listings else NO_LISTING


@dataclass
class History:
    """The requests of one user, or of one cell: all of them, and those of the present window."""

    long_run: DemandEstimate = field(default_factory=DemandEstimate)
    recent: Counter[int] = field(default_factory=Counter)

    def add(self, files: Iterable[int]) -> None:
        """Count a request for each of these files."""
        for file in files:
            self.long_run.observe(file)
            self.recent[file] += 1

    def common(self) -> Taste:
        """Return a cell's long-run shares, and what it has lately asked for beyond them."""
        # A planner breaks ties by id, and ids often follow true popularity. So the estimate's own order must show.
        top = enumerate(self.long_run.top(FEED_FILES))
        shares = Preference.of({file: share * (1 - rank * _TIE_STEP) for rank, (file, share) in top})
        dynamic = unusual(self.recent, shares)
        return Taste(Preference(shares.files, shares.chances * (1 - dynamic.chances.sum())), dynamic)

    def personal(self, common: Taste) -> Taste:
        """Return what a user asks for beyond the common taste in the long run, and lately beyond even that."""
        counts = Counter({file: round(share * self.long_run.observed) for file, share in self.long_run.top()})
        static = unusual(counts, common.static)
        usual = Preference.sum((1.0, term) for term in (common.static, common.dynamic, static))
        return Taste(static, unusual(self.recent, usual))


def unusual(counts: Counter[int], usual: Preference) -> Preference:
    """Return the excess share of each file that was asked for more often than chance explains.

    The test is on the Poisson tail of a file's repeats, since its first request only made it a candidate.
    """
    repeated = Preference.of({file: count for file, count in counts.items() if count > 1})
    if not len(repeated.files) or not len(usual.files):
        return NO_PREFERENCE
    expected = counts.total() * np.maximum(usual.at(repeated.files), usual.chances.min())
    rare = gammainc(repeated.chances - 1, expected) * len(counts) < _FALSE_ALARMS
    return Preference(repeated.files[rare], (repeated.chances - expected)[rare] / counts.total())
