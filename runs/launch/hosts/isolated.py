"""Calls that a Dask worker makes in a child process, so that a user's code cannot kill it or alter its modules.

Dask would try a task that killed its worker on the next, until a cluster that others share had none left.
A child is kept for the next call, and ends when it has been idle for a while, or when its worker does.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue

from d2demu.runs.scenario.sources import code_checksum
from d2demu.world.errors import InputError

_IDLE_S = 30.0
_idle: dict["subprocess.Popen[bytes]", threading.Timer] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Died:
    """What an isolated call returns if its process ended."""


class Isolated:
    """A call for a Dask worker. It is opaque to Dask, which would otherwise search it for keys of its own."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._request = pickle.dumps((code_checksum(), pickle.dumps(work)))

    def __call__(self) -> object:
        child = _take()
        assert child.stdin
        assert child.stdout
        try:
            pickle.dump(self._request, child.stdin)
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(child)
            return Died()
        if isinstance(answer, Exception):
            _end(child)
            raise answer
        with _lock:
            _idle[child] = timer = threading.Timer(_IDLE_S, _retire, [child])
            timer.daemon = True
            timer.start()
        return answer


def _take() -> "subprocess.Popen[bytes]":
    with _lock:
        while _idle:
            child, timer = _idle.popitem()
            timer.cancel()
            if child.poll() is None:
                return child
            _end(child)
    path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ, **path},
    )


def _retire(child: "subprocess.Popen[bytes]") -> None:
    with _lock:
        if _idle.pop(child, None):
            _end(child)


def _end(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()


def _answer(request: bytes) -> object:
    code, work = pickle.loads(request)
    if code != code_checksum():
        return InputError("a worker has other versions of d2demu or its libraries. Install the same.")
    try:
        return pickle.loads(work)()
    except Exception as error:
        return error if isinstance(error, InputError) else RuntimeError(repr(error))


def serve() -> None:
    """Be the child: answer requests until standard input closes."""
    requests: SimpleQueue[bytes] = SimpleQueue()
    # The pipes move out of the way of whatever a protocol prints or reads.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def read() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(incoming))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        pickle.dump(_answer(requests.get()), outgoing)
        outgoing.flush()
