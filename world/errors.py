"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, a trace or an option that cannot be used. The message names the place, the cause and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or lists them all if none is near."""
    names = sorted(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(name.lower(), lowered, n=1, cutoff=0.6)
    if nearest:
        return f'Did you mean "{lowered[nearest[0]]}"?'
    return f"Choose from: {', '.join(names)}." if names else "There is nothing to choose from here."
