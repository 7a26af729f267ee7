"""A host's part in a run: it joins, fetches the inputs, keeps one worker process, and sends that worker's files home.

This process runs no user's code, so it keeps the beat even while its worker is stuck.
"""

import socket
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from d2demu.broker import notices
from d2demu.broker.access import Route
from d2demu.broker.control import KILL_AFTER_S
from d2demu.broker.printable import printable
from d2demu.runs.errors import RunError, error_name
from d2demu.runs.launch.children import Child, ChildProcesses, held_signals, private_folder
from d2demu.runs.launch.hosts import files
from d2demu.runs.launch.hosts import messages as m
from d2demu.runs.launch.hosts.code import locate
from d2demu.runs.launch.hosts.parent_link import ParentLink
from d2demu.runs.launch.processes import ENGINE
from d2demu.world.errors import InputError

_LAST_RECORDS_S = KILL_AFTER_S + 0.5


class _StoppedByParent(RunError):
    """The parent has ended the run."""


def serve(route: Route, code: Sequence[Path], wait_s: float, say: Callable[[str], None], builder: str = ENGINE) -> None:
    """Be one worker of the run at the end of `route`, with the user's code from the folders in `code`."""
    with (
        held_signals() as raise_signal,
        private_folder() as folder,
        ChildProcesses() as children,
        ParentLink(route) as link,
    ):
        answer: m.Terms | m.Stop | m.Assign = link.join(wait_s, raise_signal)
        if isinstance(answer, m.Terms):
            try:
                places = locate(answer.code, code)
            except InputError as error:
                link.send_last(m.Decline(printable(str(error))))
                raise
            link.send(m.Accept())
            say("Joined. The run starts once it has all its workers.")
            answer = _await_assignment(link, raise_signal)
        if isinstance(answer, m.Stop):
            link.send_last(m.Leave(False, []))
            if not answer.spare:
                raise _stop_error(answer)
            say(f"Not needed: {printable(answer.reason)}")
            return
        say(f"Running as worker {answer.index} of {answer.workers}.")
        _Member(link, children, folder, answer, raise_signal).run(route, places, builder)
        say("Done.")


def _await_assignment(link: ParentLink, raise_signal: Callable[[], None]) -> m.Assign | m.Stop:
    while True:
        raise_signal()
        for message in link.listen():
            if isinstance(message, m.Assign | m.Stop):
                return message


def _stop_error(stop: m.Stop) -> _StoppedByParent:
    return _StoppedByParent(f"the run was stopped: {printable(stop.reason)}")


class _Member:
    def __init__(
        self,
        link: ParentLink,
        children: ChildProcesses,
        folder: Path,
        assignment: m.Assign,
        raise_signal: Callable[[], None],
    ) -> None:
        self._link, self._children, self._folder, self._assignment = link, children, folder, assignment
        self._raise_signal = raise_signal
        self._out = folder / "out"
        self._worker: Child | None = None
        self._outgoing: Iterator[m.Piece] = iter(())
        self._under_way = 0

    def run(self, route: Route, places: dict[str, Path], builder: str) -> None:
        try:
            self._work(route, places, builder)
        except BaseException as error:
            if not self._link.lost:
                self._give_up(error)
            raise
        self._link.send_last(m.Leave(True, []))

    def _work(self, route: Route, places: dict[str, Path], builder: str) -> None:
        assignment, timeout_s = self._assignment, self._link.timeout_s or 0
        try:
            self._out.mkdir()
            # The system's limit is the longer, so that this process is the one to name a cut link.
            notices.post(self._folder, notices.ROUTE, (assignment.run, route._replace(timeout_s=2 * timeout_s)))
            self._worker = worker = self._children.start_worker(
                self._folder, builder, assignment.index, assignment.workers
            )
            self._children.start("The cleanup process", "d2demu.broker.cleanup", self._folder, worker.pid)
            notices.post(self._folder, notices.JOB, files.relocate(assignment.job, self._fetch() | places, self._out))
        except OSError as error:
            raise RunError(f"The worker needs a temporary folder: {error}. Set TMPDIR to one with room.") from None
        # Whether it has finished is read first, so that the look for files after it is the last one needed.
        while not (worker.finished & self._send_files()):
            self._poll()

    def _fetch(self) -> dict[str, Path]:
        """Return where each input file is, once all have come."""
        inputs = self._assignment.inputs
        places = {str(n): files.input_place(self._folder, path) for n, (path, _) in enumerate(inputs)}
        wanted = deque(m.GetPiece(n, offset) for n, (_, size) in enumerate(inputs) for offset in files.offsets(size))
        receiver, asked = files.FileReceiver(places.__getitem__), 0
        while wanted or asked:
            while wanted and asked < files.WINDOW:
                self._link.send(wanted.popleft())
                asked += 1
            for piece in self._poll():
                if piece.name not in places or piece.size != inputs[int(piece.name)][1]:
                    raise RunError("an input file changed while it was being sent. Run again.")
                receiver.take(piece)
                asked -= 1
        return {path: places[str(n)] for n, (path, _) in enumerate(inputs)}

    def _poll(self) -> list[m.Piece]:
        """Wait briefly, raise if the run cannot go on, and return the pieces that came."""
        self._raise_signal()
        heard = self._listen()
        for message in heard:
            if isinstance(message, m.Stop):
                raise _stop_error(message)
        if error := self._children.failure():
            raise error
        return [message for message in heard if isinstance(message, m.Piece)]

    def _listen(self) -> list[m.FromParent]:
        heard = list(self._link.listen())
        self._under_way -= sum(isinstance(message, m.Got) for message in heard)
        self._children.listen(0)
        return heard

    def _send_files(self) -> bool:
        """Send as much as the window allows, and return whether all that has been written so far has arrived."""
        looked = False
        while self._under_way < files.WINDOW:
            if piece := next(self._outgoing, None):
                self._link.send(piece)
                self._under_way += 1
            elif looked:
                return not self._under_way
            else:
                self._outgoing, looked = files.new_results(self._out), True
        return False

    def _give_up(self, error: BaseException) -> None:
        """Say what went wrong, and send what the worker recorded."""
        if not isinstance(error, _StoppedByParent):
            self._link.send(self._describe(error))
        worker, deadline = self._worker, time.monotonic() + _LAST_RECORDS_S
        if worker is None:
            return
        worker.ask_to_stop()
        while not (worker.ended & self._send_files()):
            if time.monotonic() > deadline:
                worker.notes.append(f"{worker.name} did not stop and send its records in time. Some may be missing.")
                break
            self._listen()
        self._link.send_last(m.Leave(False, list(map(printable, worker.notes))))

    def _describe(self, error: BaseException) -> m.Failed:
        if isinstance(error, Exception):
            return m.Failed(error_name(error) or "RunError", printable(str(error)))
        text = f"Worker {self._assignment.index} was stopped by a signal on {socket.gethostname()}."
        return m.Failed("LostProcess", text)
