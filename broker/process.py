"""The broker as a child process. It never runs a user's code, so it is also the one to tidy up after a dead parent."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from d2demu.broker import notices
from d2demu.broker.access import Listener
from d2demu.broker.cleanup import tidy_up
from d2demu.broker.control import BEAT, FAILED, FINISHED, LISTENING, ControlSocket
from d2demu.broker.errors import Stopped, WireError
from d2demu.broker.router import Broker


def main(descriptor: str, parent_pid: str, folder: str, workers: str, *worker_pids: str) -> None:
    """Serve one run, whose name is that of its private folder."""
    line, private = ControlSocket(int(descriptor), int(parent_pid)), Path(folder)
    with _telling(line), Broker(notices.socket_address(private), private.name, int(workers), line.stopping) as broker:
        line.watch(beat=lambda: line.tell(BEAT, broker.now_us), overdue=lambda _: None)
        _serve(line, broker, private)
    tidy_up(line, folder, worker_pids)
    line.pass_on_sigterm()


def _serve(line: ControlSocket, broker: Broker, folder: Path) -> None:
    if listens := notices.posted(folder, notices.LISTENER):
        line.tell(LISTENING, broker.open(Listener(*notices.read(folder, notices.LISTENER))))
    with _telling(line):
        broker.idle(until=lambda: notices.posted(folder, notices.LATENCY))
        line.tell(FINISHED, broker.serve(notices.read(folder, notices.LATENCY)))
    if listens:
        # However the rounds ended, other hosts still have tables to send home.
        broker.idle(until=lambda: False)


@contextmanager
def _telling(line: ControlSocket) -> Iterator[None]:
    """Tell the parent of an error instead of raising it."""
    try:
        yield
    except Stopped:
        pass
    except WireError as error:
        line.tell(FAILED, ("RunError", str(error)))
    except Exception:
        line.tell(FAILED, ("RunError", f"The broker failed:\n{traceback.format_exc()}"))


if __name__ == "__main__":
    main(*sys.argv[1:])
