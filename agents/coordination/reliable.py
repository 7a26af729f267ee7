"""Reliable sending: acknowledgements, retries, and a duplicate filter.

A sender numbers its messages, and each says how far back its oldest unfinished one lies. A receiver therefore
remembers, for each sender, only the numbers since then. Counter and filter are durable, so a message is handled at
most once whichever side restarts. Messages may be handled in another order than they were sent in.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias, cast

from msgspec.structs import replace

from d2demu.agents.coordination.routing import CELL_BROADCAST_FROM, Router
from d2demu.agents.messages import Message
from d2demu.agents.protocol import Handler
from d2demu.agents.timers import Timer

__stable_module__ = "d2demu.agents.coordination.reliable"

_DIRECT_TRIES = 4
_RELAY_HOPS = 3


class Reliable(Message, kw_only=True):
    """A message for `send_reliably`, which fills in these fields. Subclass it and add yours."""

    is_question: ClassVar[bool] = False
    """Set it to have the handler's `answer` stand for the acknowledgement, which halves the messages of an exchange.

    A question is not filtered: its handler sees each repeat, and must answer it again.
    """
    channel: int = 0
    seq: int = 0
    behind: int = 0
    to: tuple[int, ...] = ()
    """Whom a broadcast copy is for."""


class Ack(Message, kw_only=True):
    """Your message came."""

    channel: int = 0
    seq: int = 0


class Answer(Ack):
    """A reply to a question. Subclass it. Its handler runs at most once for each agent that was asked."""


GiveUp: TypeAlias = Callable[[Any, int], object]


@dataclass(slots=True)
class _Sending:
    message: Reliable
    silent: dict[int, None]
    give_up: GiveUp | None
    tries: int
    may_relay: bool
    tried: int = 0
    timer: Timer | None = None


class Messenger(Router, stable_id="Messenger"):
    """Adds `send_reliably`. Handle a `Reliable` with `@on` as usual: it is acknowledged and filtered first."""

    tries: ClassVar[int] = 16
    """At 10% loss, sixteen tries all fail for under one message in ten million, even through a station."""

    def start(self) -> None:
        """Begin with nothing being sent. The filter of duplicates survives a crash."""
        super().start()
        self._sendings: dict[int, _Sending] = {}
        self._seen = cast(dict[int, tuple[int, tuple[int, ...]]], self.durable.setdefault("reliable.seen", {}))

    @property
    def patience_s(self) -> float:
        """The longest that `send_reliably` tries before it gives up."""
        return self.tries * _RELAY_HOPS * self.network.timeout_s

    def send_reliably(
        self,
        to: int | Iterable[int],
        message: Reliable,
        give_up: GiveUp | None = None,
        *,
        tries: int | None = None,
        relay: bool = True,
    ) -> int:
        """Send to one agent or many until each acknowledges, and return a number for `cancel_sending`.

        Receivers in range share one broadcast. The others, and any that stay silent, are tried through the stations
        unless `relay` is false. `give_up(message, receiver)`, a method of this protocol, is called for each
        receiver that never acknowledged. It may have got the message all the same.

        Raise `TypeError` for another kind of message or of `give_up`, and `ValueError` if this agent is a receiver.
        """
        if not isinstance(message, Reliable):
            raise TypeError(f"send_reliably needs a subclass of Reliable, and {type(message).__name__} is none")
        if give_up is not None and getattr(getattr(give_up, "__self__", None), "_node", None) is not self:
            raise TypeError("give_up must be one of the protocol's own methods: a closure cannot be stored")
        silent = dict.fromkeys(sorted(to) if isinstance(to, Iterable) else (to,))
        if self.id in silent:
            raise ValueError(f"agent {self.id} cannot send to itself. Leave it out of the receivers.")
        seq = self.durable["reliable.seq"] = cast(int, self.durable.get("reliable.seq", 0)) + 1
        if silent:
            stamped = replace(message, channel=self.channel, seq=seq, behind=seq - next(iter(self._sendings), seq))
            self._sendings[seq] = _Sending(stamped, silent, give_up, tries or self.tries, relay)
            self._try(seq)
        return seq

    def cancel_sending(self, seq: int) -> None:
        """Stop repeating a message, without giving up on anybody. It is harmless once the sending is over."""
        sending = self._sendings.pop(seq, None)
        if sending and sending.timer:
            sending.timer.cancel()

    def unacknowledged(self) -> list[Reliable]:
        """Return the messages that are still being repeated, oldest first."""
        return [sending.message for sending in self._sendings.values()]

    def acknowledged(self, message: Reliable) -> None:
        """Override it to learn that the last receiver of a message has acknowledged or answered."""

    def answer(self, asker: int, question: Reliable, answer: Answer) -> None:
        """Reply to a question from within its handler, by the way that it came."""
        self._reply(asker, replace(answer, channel=self.channel, seq=question.seq))

    def dispatch(self, message: Reliable, sender: int) -> None:
        """Run the handlers of a message that has passed the filter. A base class may override it to hold some back."""
        for handler in self._filtered[type(message)]:
            handler(self, message, sender)

    _filtered: ClassVar[dict[type, list[Handler]]]

    @classmethod
    def handlers(cls) -> list[tuple[type, Handler]]:
        plain: list[tuple[type, Handler]] = []
        filtered: dict[type, list[Handler]] = {Ack: [], Answer: []}
        for kind, handler in super().handlers():
            if issubclass(kind, Reliable | Ack):
                filtered.setdefault(kind, []).append(handler)
            else:
                plain.append((kind, handler))
        if vars(cls).get("_filtered") != filtered:  # A checkpoint refuses a class whose variables are set anew.
            cls._filtered = filtered
        return plain + [(kind, cls._take_ack if issubclass(kind, Ack) else cls._take) for kind in filtered]

    def _try(self, seq: int) -> None:
        sending = self._sendings[seq]
        silent = list(sending.silent)
        if sending.tried == sending.tries:
            del self._sendings[seq]
            if sending.give_up:
                for receiver in silent:
                    sending.give_up(sending.message, receiver)
            return
        near = self._near(silent, sending.tried) if sending.may_relay else silent
        sending.tried += 1
        self._send_directly(near, sending.message)
        far = sorted(sending.silent.keys() - near) if len(near) < len(silent) else ()
        if far:
            self.relay(far, sending.message)
        sending.timer = self.after(self.network.timeout_s * (_RELAY_HOPS if far else 1), self._try, seq)

    def _near(self, silent: Sequence[int], tried: int) -> list[int]:
        # Discovery lags behind movement, so a peer that stays silent gets every other try through the stations.
        if tried >= _DIRECT_TRIES and tried % 2 == 0 and self.station is not None:
            return [self.station] if self.station in silent else []
        return self.linked(silent)

    def _send_directly(self, receivers: Sequence[int], message: Reliable) -> None:
        if len(receivers) >= (CELL_BROADCAST_FROM if self.role == "base_station" else 2):
            stations = self.network.stations
            if devices := tuple(agent for agent in receivers if agent not in stations):
                self.broadcast(replace(message, to=devices))
            receivers = [agent for agent in receivers if agent in stations]
        for receiver in receivers:
            self.send(receiver, message)

    def _reply(self, to: int, message: Ack) -> None:
        if self.relayed:
            self.relay((to,), message)
        else:
            self.send(to, message)

    def _take(self, message: Reliable, sender: int) -> None:
        if message.channel != self.channel or (message.to and self.id not in message.to):
            return
        if not message.is_question:
            self._reply(sender, Ack(channel=message.channel, seq=message.seq))
            floor, seen = self._seen.get(sender, (0, ()))
            if message.seq < floor or message.seq in seen:
                return
            floor = max(floor, message.seq - message.behind)
            self._seen[sender] = floor, (*[seq for seq in seen if seq >= floor], message.seq)
        self.dispatch(message, sender)

    def _take_ack(self, ack: Ack, sender: int) -> None:
        sending = self._sendings.get(ack.seq)
        if sending is None or ack.channel != self.channel or sender not in sending.silent:
            return
        del sending.silent[sender]
        if not sending.silent:
            self.cancel_sending(ack.seq)
        for handler in self._filtered[type(ack)]:
            handler(self, ack, sender)
        if not sending.silent:
            self.acknowledged(sending.message)
