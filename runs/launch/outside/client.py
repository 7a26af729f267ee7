"""An asyncio client for outside programs. It loads neither Mesa nor NumPy.

async with connect(address, "mine", handles=["Ping"]) as program:
    async for turn in program:
        if turn.name == "Ping":
            turn.send(turn.sender, "Pong")
"""

from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgpack
import zmq
import zmq.asyncio

from d2demu.broker.access import prepare
from d2demu.broker.turn_wire import VERSION
from d2demu.runs.errors import RunError
from d2demu.runs.launch.hosts.address import parse_address
from d2demu.runs.launch.hosts.keys import WorkerKey, read_key, route_to
from d2demu.runs.launch.outside.live import DEFAULT_PORT

_LINGER_MS = 500


class RunEnded(RunError):
    """The run refused this program, failed, or fell silent. The text says which."""


class Turn:
    """One input of one agent. What is done on it is sent when the program asks for the next."""

    def __init__(self, frame: Mapping[str, Any], timers: Iterator[int]) -> None:
        self.agent: int = frame["agent"]
        """The id of the agent whose input this is."""
        self.now: float = frame["time_us"] / 1e6
        """The virtual time, in seconds."""
        self.kind: str = frame["kind"]
        """"start", "stop", "message", "event", "timer" or "question"."""
        self.name: str = frame["name"]
        """The name of the message, event, timer or question."""
        self.sender: int = frame["sender"]
        """Who sent the message, or asks to be served. Otherwise it is the agent itself."""
        self.fields: Mapping[str, Any] = frame["fields"]
        """What the input holds, by field name."""
        self.senses: Mapping[str, Any] = frame["senses"]
        """The values that `connect` asked for with `senses`, by name."""
        self.result: bool | int | None = None
        """Set it to answer a question."""
        self._number: int = frame["turn"]
        self._timers = timers
        self._actions: list[dict[str, object]] | None = []

    def do(self, action: str, /, **arguments: object) -> None:
        """Add any action of the wire protocol, as in `do("put", file=3)`.

        Raises `RuntimeError` if this turn has been answered. So do the other actions.
        """
        if self._actions is None:
            raise RuntimeError("this turn has been answered. An agent acts only on its current input.")
        self._actions.append({"do": action, **arguments})

    def send(self, to: int, name: str, /, **fields: object) -> None:
        """Send a message of this name to one agent."""
        self.do("send", to=to, name=name, fields=fields)

    def broadcast(self, name: str, /, **fields: object) -> None:
        """Send a message of this name to every agent in range."""
        self.do("broadcast", name=name, fields=fields)

    def record(self, name: str, /, **fields: object) -> None:
        """Add a record of this name to the run's results."""
        self.do("record", name=name, fields=fields)

    def after(self, seconds: float, name: str) -> int:
        """Ask for one input of this name, and return the number that its field "timer" will hold."""
        self.do("after", seconds=seconds, name=name, timer=(timer := next(self._timers)))
        return timer

    def every(self, seconds: float, name: str) -> int:
        """Ask for an input of this name at each interval, and return the timer's number."""
        self.do("every", seconds=seconds, name=name, timer=(timer := next(self._timers)))
        return timer

    def cancel(self, timer: int) -> None:
        """Stop the timer whose number `after` or `every` returned."""
        self.do("cancel", timer=timer)

    def _answer(self) -> dict[str, object]:
        actions, self._actions = self._actions, None
        return {"type": "answer", "turn": self._number, "actions": actions, "result": self.result}


class Program:
    """A connection to a run. Iterating over it gives the turns, and ends when the run is complete."""

    def __init__(self, socket: zmq.asyncio.Socket, timeout_s: float) -> None:
        self.welcome: Mapping[str, Any] = {}
        self._socket = socket
        self._timeout_s = timeout_s
        self._timers = count(1)
        self._open: Turn | None = None
        self._over = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Turn:
        if turn := self._open:
            self._open = None
            await self._send(turn._answer())
        if self._over or (frame := await self._receive())["type"] == "end":
            self._over = True
            raise StopAsyncIteration
        self._open = Turn(frame, self._timers)
        return self._open

    async def _send(self, message: Mapping[str, object]) -> None:
        await self._socket.send(msgpack.packb(message), zmq.DONTWAIT)

    async def _receive(self) -> Mapping[str, Any]:
        while True:
            if not await self._socket.poll(round(self._timeout_s * 1000)):
                self._over = True
                hint = "It may have been killed." if self.welcome else "Check its address, and its key if it has one."
                raise RunEnded(f"Nothing came from the run for {self._timeout_s:g} s. {hint}")
            frame: Mapping[str, Any] = msgpack.unpackb(await self._socket.recv(), use_list=False)
            if frame["type"] == "error":
                self._over = True
                raise RunEnded(frame["text"])
            if frame["type"] != "beat":
                return frame

    async def _give_up(self, reason: str) -> None:
        if not self._over:
            with suppress(zmq.ZMQError):
                await self._send({"type": "error", "text": reason.encode(errors="replace").decode()[:1000]})


@asynccontextmanager
async def connect(
    address: str,
    program: str,
    *,
    handles: Iterable[str] = (),
    senses: Iterable[str] = (),
    key: str | PathLike[str] | None = None,
    timeout: float = 60.0,
) -> AsyncIterator[Program]:
    """Connect as `[outside.PROGRAM]`, and give a `Program`. Iterating over it gives each `Turn`.

    `handles` names the messages, events and questions to receive, and `senses` the values to get with each. `key` is a
    worker's key file. `timeout` is how many seconds the run may be silent, or absent at first. Leaving the block before
    the run is over fails the run, with the reason.

    Raises `InputError` for a bad address or key, and `RunEnded` if the run refuses the program, fails or falls silent.
    """
    secret = None if key is None else read_key(Path(key), WorkerKey)
    route = route_to(parse_address(address, "address", DEFAULT_PORT), secret)
    with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = _LINGER_MS
        prepare(socket, route)
        socket.connect(route.endpoint)
        line = Program(socket, timeout)
        try:
            subscriptions = {"handles": list(handles), "senses": list(senses)}
            await line._send({"type": "hello", "version": VERSION, "program": program, **subscriptions})
            line.welcome = await line._receive()
            yield line
        except BaseException as error:
            await line._give_up(f"{type(error).__name__}: {error}")
            raise
        await line._give_up("it stopped reading its inputs.")
