"""A sequential exchange: send, wait for the reply or a timeout, and retry.

What waits is plain data and a timer, so a checkpoint stores it like any other state, and a crash loses it.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from d2demu.agents.messages import Message
from d2demu.agents.protocol import Handler, Protocol
from d2demu.agents.timers import Timer

Method = TypeVar("Method", bound=Callable[[Any, Any, int], None])


def on_reply(*kinds: type[Message]) -> Callable[[Method], Method]:
    """Make a method the end of an exchange, which a message of one of these classes answers.

    It is called with the reply, or `None` if none came, and with the agent that was asked. Returns a decorator.
    Raises `TypeError` unless it is given one class of message or more.
    """
    if not (kinds and all(isinstance(kind, type) and issubclass(kind, Message) for kind in kinds)):
        raise TypeError(f"@on_reply takes classes of message, as in @on_reply(Pong), but got {kinds!r}")

    def mark(method: Method) -> Method:
        vars(method)["replies"] = kinds
        return method

    return mark


@dataclass(slots=True)
class _Exchange:
    to: int
    message: Message
    then: Callable[[Any, int], object]
    match: str | None
    timeout_s: float
    tries_left: int
    timer: Timer | None = None


def _replies(cls: type, name: str) -> tuple[type[Message], ...]:
    """Return the classes that a method waits for. One that overrides a marked method waits for the same."""
    methods = (vars(base).get(name) for base in cls.__mro__)
    return next((vars(m)["replies"] for m in methods if inspect.isfunction(m) and "replies" in vars(m)), ())


class Exchanging(Protocol, stable_id="Exchanging"):
    """A protocol that can `ask`."""

    @classmethod
    def handlers(cls) -> list[tuple[type, Handler]]:
        """Return the marked handlers, and one that takes each class of reply to its exchange."""
        kinds = dict.fromkeys(kind for name in sorted(dir(cls)) for kind in _replies(cls, name))
        return [*super().handlers(), *((kind, Exchanging._take_reply) for kind in kinds)]

    @cached_property
    def _exchanges(self) -> dict[int, _Exchange]:
        return {}

    def ask(
        self,
        to: int,
        message: Message,
        then: Callable[[Any, int], object],
        *,
        timeout: float | None = None,
        tries: int = 3,
        match: str | None = None,
    ) -> None:
        """Send a message until `to` replies, and call `then(reply, to)` once: with `None` if none came.

        Each try waits `timeout` seconds, by default `network.timeout_s`. `match` names a field that the reply must
        repeat; without it, a late reply to an earlier message counts too. One reply ends the oldest exchange that it
        fits. Raises `TypeError` if `then` is not a method of this protocol that is marked with `on_reply`,
        and `ValueError` for fewer than one try, a timeout that is not above 0, or a `match` that either message lacks.
        """
        if getattr(then, "__self__", None) is not self or not (replies := _replies(type(self), then.__name__)):
            name = getattr(then, "__name__", then)
            raise TypeError(f"ask() ends in one of the protocol's own methods with @on_reply, which {name} is not")
        if tries < 1 or (timeout is not None and timeout <= 0):
            raise ValueError(f"ask() needs 1 try or more and a timeout above 0, but got {tries} and {timeout}")
        for kind in (type(message), *replies) if match is not None else ():
            if match not in kind.__struct_fields__:
                raise ValueError(f'ask() is to match the field "{match}", which {kind.__name__} does not have')
        number = max(self._exchanges, default=0) + 1
        self._exchanges[number] = _Exchange(to, message, then, match, timeout or self.network.timeout_s, tries)
        self.ask_again(number)

    def ask_again(self, number: int) -> None:
        """The timer of an exchange: send the next try, or give up. Only `ask` calls it."""
        exchange = self._exchanges[number]
        if exchange.tries_left:
            exchange.tries_left -= 1
            self.send(exchange.to, exchange.message)
            exchange.timer = self.after(exchange.timeout_s, self.ask_again, number)
        else:
            del self._exchanges[number]
            exchange.then(None, exchange.to)

    def _take_reply(self, reply: Message, sender: int) -> None:
        for number, exchange in self._exchanges.items():
            if exchange.to != sender or type(reply) not in _replies(type(self), exchange.then.__name__):
                continue
            if exchange.match is None or getattr(reply, exchange.match) == getattr(exchange.message, exchange.match):
                del self._exchanges[number]
                assert exchange.timer
                exchange.timer.cancel()
                exchange.then(reply, sender)
                return
