"""The advantages that a run's protocols can have over real devices. A summary lists them under `terms`."""

from collections.abc import Mapping
from typing import Any, Final

MEANINGS: Final = {
    "oracle": "a protocol knew what no real device knows",
    "free": "a protocol stored files that it never received",
}


def terms_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the meaning of each term of a run. An unfinished run, and one of release 0.1, has none."""
    return {term: meaning for term, meaning in MEANINGS.items() if term in summary.get("terms", ())}


def term_note(term: str) -> str:
    """Return the sentence that says that a result rests on an advantage."""
    return f"Marked {term}: {MEANINGS[term]}."
