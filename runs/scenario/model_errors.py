"""Wording an exception from a user's model of the world, such as a mobility model, for its author."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from d2demu.runs.errors import ProtocolError, RunError
from d2demu.world.air import Air
from d2demu.world.demand import Demand, Requests
from d2demu.world.demand.laws import Law
from d2demu.world.errors import InputError
from d2demu.world.movement.base import Mobility, Motion, Placement, Presence
from d2demu.world.parts import Part
from d2demu.world.radio import Channel, Propagation
from d2demu.world.units import MICROS

T = TypeVar("T")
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
        if frames.tb_frame.f_globals.get("__package__") == "pydantic":  # It only calls the model's validators.
            cls = None
        if isinstance(cls, type) and not cls.__module__.startswith("d2demu.") and (noun := _noun_of(cls)):
            when = "" if now_us is None else f" at {now_us / MICROS:.6f} s"
            text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            method = f"{cls.__name__}.{frames.tb_frame.f_code.co_name}"
            return ProtocolError(f"A {noun} failed{when}, in {method}.\n\n{text}")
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


def started(model: Part, result: T, expected: type) -> T:
    """Return what a model's `start` returned, or raise `InputError` if it returned nothing."""
    if result is None:
        raise InputError(f"{type(model).__name__}.start returned None. Return a {expected.__name__}.")
    return result


def _noun_of(cls: type) -> str | None:
    # An air need not inherit from `Air`.
    bases = {*cls.__mro__, *((Air,) if hasattr(cls, "new_rates") else ())}
    return next((noun for noun, kinds in _NOUNS.items() if not bases.isdisjoint(kinds)), None)
