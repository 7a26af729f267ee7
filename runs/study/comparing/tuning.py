"""The settings with which `compare` runs each built-in scheme outside its paper's world.

docs/choosing.md says on which scenarios they were chosen.
"""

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


def tuned_settings(duration_s: float, warm_up_s: float) -> dict[str, Mapping[str, object]]:
    """Return each scheme's settings. With no warm-up, the schemes get half of the run to find their plans."""
    settled_s = warm_up_s or duration_s / 2
    keeping = {"keep_after": settled_s}
    epochs = {"relearn_every": min(settled_s / _PLANS_IN_WARM_UP, _LONGEST_PAUSE_S)}
    return {
        "ccsb": keeping,
        "complement": {"copy_price": 0.1, "errand_chance": 0.3},
        "dgpa": {**epochs, **keeping, "refill_via": "any"},
        "partition": keeping,
        "popular_shared": {"copy_price": 0.1},
        "shapley": {**epochs, "seeds": "kept"},
        "ufc": {**epochs, **keeping, "betweenness_at": "station"},
    }
