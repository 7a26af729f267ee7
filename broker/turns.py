"""Who plays which part, and whose turn it is. There is no socket and no clock here.

Invariants:

1. A program has one connection, and at most one input that it has yet to answer.
2. An input goes only to the program that it is meant for. An answer counts only from that program's connection, and
   only for that input, so a program speaks for no other agent and at no other time.
3. A peer that holds no seat gets an error, and changes nothing.
4. Every question of a worker gets one reply: the answer, or else the failure, within the program's patience.
5. The first failure is final. The program at fault is told why, and the others only that the run failed.
"""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from d2demu.broker.errors import WireError
from d2demu.broker.turn_wire import VERSION, Answer, Error, Hello, decode, excerpt

BEAT_S = 0.5
"""How often each program is sent a beat. That it can no longer be sent is how a program's leaving shows."""


@dataclass
class Seat:
    """The place of one program."""

    welcome: Mapping[str, object]
    handles: Collection[str]
    senses: Collection[str]
    """With `handles`: the names that its hello may choose from."""
    patience_s: float
    hello: Hello | None = None
    peer: bytes | None = None
    turn: int = 0
    since_s: float = 0.0
    waiting: deque[tuple[bytes, Mapping[str, object]]] = field(default_factory=deque)
    """Workers and their inputs. The program has been sent the first."""


class Turns:
    """`send` returns whether a program could be reached. `reply` gives a worker an answer's frame, or a failure."""

    def __init__(
        self,
        seats: Mapping[str, Seat],
        send: Callable[[bytes, Mapping[str, object]], bool],
        reply: Callable[[bytes, bytes | str], object],
    ) -> None:
        self.failure: str | None = None
        self._seats = seats
        self._names: dict[bytes, str] = {}
        self._send = send
        self._reply = reply
        self._now_s = self._beat_s = 0.0

    @property
    def full(self) -> bool:
        return all(seat.hello for seat in self._seats.values())

    def tick(self, now_s: float) -> None:
        """Set the clock, which started at 0."""
        self._now_s = now_s
        if beat := now_s - self._beat_s >= BEAT_S:
            self._beat_s = now_s
        for name, seat in self._seats.items():
            if beat:
                self._tell(name, {"type": "beat"})
            if (seat.waiting or not seat.hello) and now_s - seat.since_s > seat.patience_s:
                what = f"answer input {seat.turn}" if seat.hello else "connect"
                remedy = f"To wait longer, raise outside.{name}.patience."
                self.blame(name, f"did not {what} within {seat.patience_s:g} s. {remedy}")

    def hear(self, peer: bytes, parts: list[bytes]) -> None:
        """Take a message from a program, or from a stranger."""
        name = self._names.get(peer)
        try:
            if len(parts) != 1:
                raise WireError(f"sent a message of {len(parts)} parts. Send one part, from a DEALER socket.")
            message = decode(parts[0])
            if name is None:
                self._greet(peer, message)
            elif self.failure is None:
                self._take(name, message, parts[0])
        except WireError as error:
            if name is None:
                self._send(peer, {"type": "error", "text": f"This program {error}"})
            else:
                self.blame(name, str(error))

    def ask(self, worker: bytes, name: str, question: Mapping[str, object]) -> None:
        """Take a worker's input for a program."""
        if self.failure is not None:
            self._reply(worker, self.failure)
            return
        self._seats[name].waiting.append((worker, question))
        if len(self._seats[name].waiting) == 1:
            self._put_first(name)

    def blame(self, name: str, deed: str) -> None:
        """Fail the run for what a program did."""
        self.fail(f'The outside program "{name}" {deed}', name)

    def fail(self, text: str, culprit: str | None = None) -> None:
        if self.failure is not None:
            return
        self.failure = text
        for name, seat in self._seats.items():
            if seat.peer is not None:
                told = text if name == culprit else "The run failed or was stopped. Its own output says why."
                self._send(seat.peer, {"type": "error", "text": told})
            while seat.waiting:
                self._reply(seat.waiting.popleft()[0], text)

    def end(self) -> None:
        """Tell every program that the run is complete."""
        for seat in self._seats.values():
            if seat.peer is not None and self.failure is None:
                self._send(seat.peer, {"type": "end"})

    def _greet(self, peer: bytes, message: Hello | Answer | Error) -> None:
        if isinstance(message, Error):
            return
        if not isinstance(message, Hello):
            raise WireError("holds no seat: it has not said hello on this connection.")
        seat = self._seats.get(message.program)
        if seat is None:
            raise WireError(f'calls itself "{excerpt(message.program)}". The run has: {", ".join(self._seats)}.')
        if seat.hello or self.failure is not None:
            raise WireError(f'comes too late: "{message.program}" has connected already, or the run has failed.')
        for verb, wished, known in (
            ("handle", message.handles, seat.handles),
            ("sense", message.senses, seat.senses),
        ):
            if (unknown := next((name for name in wished if name not in known), None)) is not None:
                raise WireError(f'cannot {verb} "{excerpt(unknown)}". Choose from: {", ".join(sorted(known))}.')
        self._names[peer] = message.program
        seat.peer, seat.hello = peer, message
        self._tell(message.program, {"type": "welcome", "version": VERSION, **seat.welcome})

    def _take(self, name: str, message: Hello | Answer | Error, frame: bytes) -> None:
        seat = self._seats[name]
        if isinstance(message, Error):
            raise WireError(f"gave up: {excerpt(message.text)}")
        if isinstance(message, Hello):
            raise WireError("said hello twice.")
        if not seat.waiting or message.turn != seat.turn:
            due = f"input {seat.turn} was" if seat.waiting else "none was"
            raise WireError(f"answered input {message.turn}, when {due} open. Answer each input once.")
        self._reply(seat.waiting.popleft()[0], frame)
        if seat.waiting:
            self._put_first(name)

    def _put_first(self, name: str) -> None:
        seat = self._seats[name]
        seat.turn, seat.since_s = seat.turn + 1, self._now_s
        self._tell(name, {"type": "input", "turn": seat.turn, **seat.waiting[0][1]})

    def _tell(self, name: str, message: Mapping[str, object]) -> None:
        peer = self._seats[name].peer
        if peer is not None and self.failure is None and not self._send(peer, message):
            self.blame(name, "left, or stopped reading, before the run was over.")
