"""The settings with which `compare` runs each built-in scheme outside its paper's world.

docs/choosing.md says on which scenarios they were chosen.
"""

import math
from collections.abc import Mapping
from typing import Final

_PLANS_IN_WARM_UP: Final = 3.25
"""The last plan that may refill freely then comes shortly before the warm-up ends."""
_LONGEST_PAUSE_S: Final = 4 * 3600.0
"""So that some plans fall in each working day of a long trace."""


def first_release_settings(duration_s: float) -> dict[str, Mapping[str, object]]:
    """Return each scheme's settings in the first release, by which its stored comparisons are recognised."""
    epochs = {"relearn_every": min(duration_s / 4, 26 * 3600.0)}
    return {
        "dgpa": {**epochs, "refill_via": "any"},
        "shapley": epochs,
        "ufc": {**epochs, "betweenness_at": "station"},
    }


def tuned_settings(duration_s: float, warm_up_s: float, caches: int, places: int) -> dict[str, Mapping[str, object]]:
    """Return each scheme's settings for so many devices' caches, with room for `places` files in all."""
    # With no warm-up, the schemes get half of the run to find their plans.
    settled_s = warm_up_s or duration_s / 2
    keeping = {"keep_after": settled_s, "refill_share": 0.02, "late_fill": False}
    half, quarter = (_holders(share * caches, places) for share in (0.5, 0.25))
    epochs = {"relearn_every": min(settled_s / _PLANS_IN_WARM_UP, _LONGEST_PAUSE_S)}
    return {
        "ccsb": keeping,
        "complement": {"copy_price": 0.1, "payback": 12.0, "carry": True, "margin": 1.15},
        "dgpa": {**epochs, **keeping, "important_users": half, "refill_via": "any"},
        "partition": keeping,
        "popular_shared": {"copy_price": 0.1, "payback": 4.0},
        "shapley": epochs,
        "ufc": {
            **epochs,
            **keeping,
            "important_users": quarter,
            "quota": quarter,
            "betweenness_at": "station",
        },
    }


def _holders(wanted: float, places: int) -> int:
    """Return at most about `wanted` devices, among which the places divide with little left over."""
    return max(1, places // math.ceil(places / wanted)) if places and wanted else 1
