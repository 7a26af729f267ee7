"""Refusing generators and `async def` where d2demu calls a function. Such a call would succeed, and run nothing."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
"""The flags of their code objects."""


def require_plain(function: Callable[..., object], purpose: str) -> None:
    """Raise `TypeError` if a function is a generator or `async def`."""
    if _suspends(function):
        raise _refusal(function, purpose)


def may_hide_suspension(function: Callable[..., object]) -> bool:
    """Return whether a decorator stands around a generator or `async def`. Only a call shows if it runs the body."""
    return _suspends(inspect.unwrap(function))


def refusing_suspension(function: Callable[..., object]) -> Callable[..., object]:
    """Return the function, made to raise `TypeError` if it hands back a generator or a coroutine."""

    @wraps(function)
    def checked(*args: Any, **options: Any) -> object:
        answer = function(*args, **options)
        if inspect.isgenerator(answer) or inspect.iscoroutine(answer) or inspect.isasyncgen(answer):
            raise _refusal(inspect.unwrap(function), "it")
        return answer

    return checked


def _suspends(function: object) -> bool:
    return bool(getattr(getattr(function, "__code__", None), "co_flags", 0) & SUSPENDS)


def _refusal(function: Callable[..., object], purpose: str) -> TypeError:
    kind = "has a `yield`" if inspect.isgeneratorfunction(function) else "is `async def`"
    return TypeError(
        f"{function.__qualname__} {kind}, so its body would never run. Make {purpose} a plain function. "
        "To wait, set a timer with self.after(seconds, self.next_step)."
    )
