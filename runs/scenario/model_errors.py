"""Wording an exception from a user's model of the world, such as a mobility model, for its author."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from d2demu.runs.errors import ProtocolError, RunError
from d2demu.world.air import Air
from d2demu.world.demand import Demand, Requests
from d2demu.world.demand.laws import Law
from d2demu.world.errors import InputError
from d2demu.world.movement.base import Mobility, Motion, Placement, Presence
from d2demu.world.parts import Part
from d2demu.world.radio import Channel, Propagation
from d2demu.world.units import MICROS

_NOUNS: dict[str, tuple[type, ...]] = {
    "mobility model": (Mobility, Motion),
    "placement": (Placement,),
    "presence model": (Presence,),
    "demand model": (Demand, Requests, Law),
    "channel": (Channel, Propagation, Air),
    "model": (Part,),
}


def model_error(error: BaseException, now_us: int | None) -> ProtocolError | None:
    """Return the error that names the user's model in which an exception arose, or `None` if it arose in none.

    `now_us` is the virtual time, or `None` if it is not known.
    """
    if isinstance(error, InputError | RunError | MemoryError):
        return None
    frames = error.__traceback__
    while frames:
        scope = frames.tb_frame.f_locals
        cls = type(scope["self"]) if "self" in scope else scope.get("cls")
        if isinstance(cls, type) and not cls.__module__.startswith("d2demu.") and (noun := _noun_of(cls)):
            when = "" if now_us is None else f" at {now_us / MICROS:.6f} s"
            text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            return ProtocolError(
                f"A {noun} failed{when}, in {cls.__name__}.{frames.tb_frame.f_code.co_name}.\n\n{text}"
            )
        frames = frames.tb_next
    return None


@contextmanager
def blaming_models(now_us: int | None = None) -> Iterator[None]:
    """Raise a `ProtocolError` in place of an exception from a user's model in the block."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if blamed := model_error(error, now_us):
            raise blamed from error
        raise


def _noun_of(cls: type) -> str | None:
    # An air need not inherit from `Air`.
    bases = {*cls.__mro__, *((Air,) if hasattr(cls, "new_rates") else ())}
    return next((noun for noun, kinds in _NOUNS.items() if not bases.isdisjoint(kinds)), None)
