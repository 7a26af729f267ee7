"""The parent's side of its talk with workers' hosts. It holds no socket: messages go in and out through calls."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Final

from d2demu.broker.printable import printable
from d2demu.runs.errors import ERRORS, LostProcess, RunError
from d2demu.runs.launch.hosts import messages as m
from d2demu.runs.launch.hosts.code import describe
from d2demu.runs.launch.hosts.files import FileReceiver, anchor_inputs, is_code, read_piece, result_place
from d2demu.runs.launch.processes import Task

TIMEOUT_VARIABLE: Final = "D2DEMU_LINK_TIMEOUT_S"
TIMEOUT_S: Final = 20.0


@dataclass
class _Host:
    place: str
    receiver: FileReceiver
    ready: bool = False
    index: int | None = None
    silent_s: float = 0.0
    spoiled: bool = False
    """Once one of its files is lost, no later one is kept: a checkpoint would count on it."""

    def __str__(self) -> str:
        return f"A worker on {self.place}" if self.index is None else f"Worker {self.index} on {self.place}"


class Admission:
    """Admits hosts until each worker has one, serves them the inputs, and takes in their files."""

    def __init__(
        self,
        task: Task,
        run: str,
        workers: int,
        timeout_s: float,
        send: Callable[[bytes, m.FromParent], None],
        say: Callable[[str], None],
    ) -> None:
        self.error: Exception | None = None
        """The first thing that went wrong with an assigned host."""
        self.refusals: list[str] = []
        self.notes: list[str] = []
        self.started = False
        self.completed = 0
        self._run, self._workers, self._timeout_s = run, workers, timeout_s
        self._send, self._say = send, say
        self._folder = task.folder
        self._inputs = [path for path in task.inputs if not is_code(path)]
        self._job, texts = anchor_inputs(task.job, set(task.inputs))
        self._terms = m.Terms(describe(filter(is_code, task.inputs), texts), timeout_s)
        self._hosts: dict[bytes, _Host] = {}
        self._refusal: m.Stop | None = None
        self._until_beat_s = 0.0

    @property
    def full(self) -> bool:
        """Whether every worker has a host, and these wait to be assigned."""
        return self._refusal is None and sum(host.ready for host in self._hosts.values()) >= self._workers

    @property
    def empty(self) -> bool:
        return not self._hosts

    def hear(self, sender: bytes, data: bytes) -> None:
        """Take a host's message. An empty one says that its connection has closed."""
        message, host = m.decode(data, m.FROM_HOST), self._hosts.get(sender)
        if host is None:
            self._greet(sender, message)
        elif not data:
            self._lose(sender, "closed its connection. It was killed, or its host went down.")
        else:
            host.silent_s = 0.0
            try:
                self._answer(sender, host, message)
            except RunError as error:
                host.spoiled = True
                self._fail(RunError(f"{host}: {error}"))

    def assign(self) -> None:
        """Give each worker to a host, in the order in which these came."""
        self.started = True
        self._refusal = m.Stop(f"the run has its {self._workers} workers already.", spare=True)
        try:
            inputs = [(str(path), path.stat().st_size) for path in self._inputs]
        except OSError as error:
            raise RunError(f"cannot read {error.filename} to send it: {error.strerror}.") from None
        assigned = [sender for sender, host in self._hosts.items() if host.ready][: self._workers]
        for index, sender in enumerate(assigned):
            self._hosts[sender].index = index
            self._send(sender, m.Assign(self._run, index, self._workers, self._job, inputs))
        for sender in self._hosts.keys() - assigned:
            del self._hosts[sender]
            self._send(sender, self._refusal)

    def tick(self, elapsed_s: float) -> None:
        """Keep the beat, and give up on hosts that do not."""
        self._until_beat_s -= elapsed_s
        for sender, host in list(self._hosts.items()):
            host.silent_s += elapsed_s
            if host.silent_s > self._timeout_s:
                self._lose(
                    sender,
                    f"has been silent for {self._timeout_s:g} s: the link to it is cut, or its host is down. "
                    f"To wait longer, set {TIMEOUT_VARIABLE}.",
                )
            elif self._until_beat_s <= 0:
                self._send(sender, m.Beat())
        if self._until_beat_s <= 0:
            self._until_beat_s = m.BEAT_S

    def stop(self, reason: str) -> None:
        """Ask every host to send what it has, and leave."""
        self._refusal = m.Stop(printable(reason))
        for sender in self._hosts:
            self._send(sender, self._refusal)

    def close(self) -> None:
        """Give up on the hosts that are still here."""
        for host in self._hosts.values():
            host.receiver.discard()
            if host.index is not None:
                self.notes.append(f"{host} did not send its last records.")

    def _greet(self, sender: bytes, message: m.FromHost | None) -> None:
        if isinstance(message, m.Leave):
            self._send(sender, m.Bye())
        elif isinstance(message, m.Join) and self._refusal:
            self._send(sender, self._refusal)
        elif isinstance(message, m.Join):
            place = f"{printable(' '.join(message.host[:100].split()))} (process {message.pid})"
            self._hosts[sender] = _Host(place, FileReceiver(partial(result_place, self._folder)))
            self._send(sender, self._terms)

    def _answer(self, sender: bytes, host: _Host, message: m.FromHost | None) -> None:
        assigned = host.index is not None
        match message:
            case m.Beat() | m.Join():
                pass
            case m.Accept() if not host.ready:
                host.ready = True
                ready = sum(other.ready for other in self._hosts.values())
                self._say(f"{host} has joined: {ready} of {self._workers}.")
            case m.Decline(reason) if not assigned:
                self.refusals.append(f"{host} was refused: {printable(reason)}")
                del self._hosts[sender]
                self._send(sender, m.Bye())
            case m.GetPiece(number, offset) if assigned and 0 <= number < len(self._inputs):
                self._send(sender, read_piece(self._inputs[number], str(number), offset))
            case m.Piece() if assigned:
                self._send(sender, m.Got())
                if not host.spoiled:
                    host.receiver.take(message)
            case m.Failed(kind, text) if assigned and kind in ERRORS:
                self._fail(ERRORS[kind](printable(text)))
                self.notes.append(f"Reported by worker {host.index} on {host.place}.")
            case m.Leave(complete, notes):
                self._send(sender, m.Bye())
                self.notes += map(printable, notes)
                if complete and assigned and not host.spoiled:
                    self.completed += 1
                    del self._hosts[sender]
                else:
                    self._lose(sender, "left before the run was over.")
            case _:
                self._lose(sender, "sent a message that is garbled, or out of its place.")

    def _lose(self, sender: bytes, fate: str) -> None:
        host = self._hosts.pop(sender)
        host.receiver.discard()
        if host.index is not None:
            self._fail(LostProcess(f"{host} {fate}"))
        elif self._refusal is None:
            self._say(f"{host} {fate}")

    def _fail(self, error: Exception) -> None:
        self.error = self.error or error
