"""What a worker is told about checkpoints."""

import msgspec

from d2demu.world.errors import InputError
from d2demu.world.units import MICROS, parse_seconds, to_micros

_MOST_CHECKPOINTS = 100_000


class CheckpointPlan(msgspec.Struct, frozen=True):
    """When to save the run, and what to start from."""

    every_us: int
    run: str
    """A hash of the scenario, the inputs and the recording, which each checkpoint repeats."""
    attempt: str
    """Tells this start of the run from earlier ones, whose workers may be slow to end."""
    start_us: int = 0
    parts: list[str] = []
    """The files of the checkpoint at `start_us`, one from each worker that there was then."""


def interval_us(every: float | str, end_us: int) -> int:
    """Return the virtual time between checkpoints, given in seconds or as in "30s"."""
    try:
        every_us = to_micros(parse_seconds(every))
    except ValueError as error:
        raise InputError(f"--checkpoint-every: {error}") from None
    if every_us < 1:
        raise InputError(f'--checkpoint-every: {every!r} is no interval. Give a virtual time above 0, such as "30s".')
    if end_us > _MOST_CHECKPOINTS * every_us:
        raise InputError(
            f"--checkpoint-every: {every!r} gives more than {_MOST_CHECKPOINTS:,} checkpoints in a run of "
            f"{end_us / MICROS:,.10g} s. Lengthen it."
        )
    return every_us
