"""A run folder may come from anyone, so the code that it names runs only with the user's consent."""

from collections.abc import Iterator
from pathlib import Path

from d2demu.world.errors import InputError


def named_code(value: object) -> Iterator[str]:
    """Yield each text in a scenario that could name code. Validating one imports it, so this goes by looks alone."""
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from named_code(entry)
    # An absolute path with a colon in it can be no module, so it is data unless it names a Python file.
    elif (
        isinstance(value, str)
        and (place := value.rpartition(":")[0])
        and (place.endswith(".py") or not place.startswith("/"))
    ):
        yield value


def require_trust(table: object, origin: Path, purpose: str) -> None:
    """Raise if a scenario names code that is not built in."""
    if code := sorted(set(named_code(table))):
        raise InputError(
            f"{purpose}, and {origin} names code that is not built in: "
            f"{', '.join(map(repr, code))}. If you trust that code, add --trust, or trust=True."
        )
