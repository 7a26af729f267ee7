"""The ways in which a run fails once its input has been accepted, and the limits after which it does."""

import math
import os
import traceback
from contextlib import suppress

from d2demu.world.errors import InputError
from d2demu.world.memory import memory_bytes


class RunError(RuntimeError):
    """A run that started and could not finish."""


class ProtocolError(RunError):
    """A bug in a protocol, or in a user's model of the world. The text says where and when, and holds the traceback."""


class LostProcess(RunError):
    """A worker or the broker ended, or stopped answering. The text says which, and how."""


ERRORS: dict[str, type[Exception]] = {cls.__name__: cls for cls in (InputError, LostProcess, ProtocolError, RunError)}
"""The errors that keep their class on the way from one process to another, by name."""


def error_name(error: BaseException) -> str | None:
    """Return the narrowest name in `ERRORS` that fits an error, or `None` if none does."""
    return next((name for name, cls in ERRORS.items() if isinstance(error, cls)), None)


def limit_in(variable: str, default: float, unit: str = "seconds") -> float:
    """Return the limit that an environment variable sets. Raise `InputError` unless it is a number from 1."""
    text = os.environ.get(variable, "").strip()
    with suppress(ValueError):
        if (limit := float(text or default)) >= 1:
            return limit
    raise InputError(f'{variable} is "{text}". Set it to a number of {unit}, at least 1, such as 600.')


class FailedRunsWarning(RuntimeWarning):
    """Some runs of a sweep or a comparison failed, and its tables leave them out."""


def describe_shortage(error: MemoryError, circumstances: str = "") -> str:
    """Return the sentences that say that memory ran out, for what, and how much there was."""
    cause = f": {str(error).rstrip('.')}" if str(error) else ""
    lines = [
        f" The last line of your code to run was line {line} of {frame.f_code.co_filename}."
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith("d2demu_user_")
    ]
    limit = f" This process may use {most / 1e9:,.1f} GB." if math.isfinite(most := memory_bytes()) else ""
    return (
        f"ran out of memory{circumstances}{cause}.{''.join(lines[-1:])}{limit} "
        "Make the scenario smaller, or give it more memory."
    )
