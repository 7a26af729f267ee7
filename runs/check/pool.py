"""Processes that run batches and probes for the checker. Each is fresh, and has a hash seed of its own.

A process reads MessagePack requests from its standard input until that closes, so it does not outlive its parent by
more than one batch.
"""

import importlib.util
import marshal
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from d2demu.runs.check.batch import Batch, run_batch
from d2demu.runs.check.probing import Conditions, Probe, probe
from d2demu.runs.errors import LostProcess
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.loading import as_table, validate
from d2demu.world.errors import InputError

T = TypeVar("T")


class _Request(msgspec.Struct):
    scenario: dict[str, object]
    origin: str
    folder: str
    path: list[str]
    modules: dict[str, str]
    """The files of the modules that protocols are named by. A test's module cannot be imported by its name."""
    batch: tuple[int, int] | None
    conditions: Conditions


def protocol_modules(scenario: Scenario) -> dict[str, str]:
    """Return the file of each module that a scenario names a protocol by, or "" if no other process can load it."""
    names = {name.rpartition(":")[0] for group in scenario.groups.values() for name in group.protocols or ()}
    files = {name: getattr(sys.modules[name], "__file__", None) or "" for name in sorted(names) if name in sys.modules}
    return {name: "" if name == "__main__" else file for name, file in files.items()}


class TrialProcess:
    """The parent's end of one process."""

    def __init__(self, hash_seed: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed), "OPENBLAS_NUM_THREADS": "1"},
        )

    def run_batch(self, scenario: Scenario, number: int, trials: int) -> Batch:
        return self._ask(scenario, (number, trials), Conditions(), Batch)

    def probe(self, scenario: Scenario, conditions: Conditions) -> Probe:
        return self._ask(scenario, None, conditions, Probe)

    def close(self) -> None:
        with suppress(OSError), self._process:  # Leaving it closes the pipes, and waits.
            self._process.kill()

    def _ask(self, scenario: Scenario, batch: tuple[int, int] | None, conditions: Conditions, answer: type[T]) -> T:
        process = self._process
        assert process.stdin
        assert process.stdout
        with suppress(BrokenPipeError, EOFError):
            marshal.dump(request_for(scenario, batch, conditions), process.stdin)
            process.stdin.flush()
            return read_reply(marshal.load(process.stdout), answer)
        raise LostProcess(f"a process that ran trials ended with status {process.wait()}. Try --workers 0.")


def request_for(scenario: Scenario, batch: tuple[int, int] | None, conditions: Conditions) -> bytes:
    where = (scenario.origin, scenario._folder, list(map(str, sys.path)), protocol_modules(scenario))
    return msgspec.msgpack.encode(_Request(as_table(scenario), *where, batch, conditions))


def reply_to(request: bytes) -> bytes:
    return msgspec.msgpack.encode(_answer(msgspec.msgpack.decode(request, type=_Request)))


def read_reply(body: bytes, answer: type[T]) -> T:
    reply = msgspec.msgpack.decode(body)
    if isinstance(reply, str):
        raise InputError(reply)
    return msgspec.convert(reply, answer)


def _load(name: str, file: str) -> None:
    try:
        importlib.import_module(name)
    except ImportError:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec
        assert spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def _answer(request: _Request) -> Batch | Probe | str:
    sys.path += [folder for folder in request.path if folder not in sys.path]
    for name, file in request.modules.items():
        _load(name, file)
    try:
        scenario = validate(request.scenario, request.origin, Path(request.folder))
        return run_batch(scenario, *request.batch) if request.batch else probe(scenario, request.conditions)
    except InputError as error:
        return str(error)


def _serve() -> None:
    # The pipes move out of the way of whatever a protocol prints or reads.
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        while requests.peek(1):
            marshal.dump(reply_to(marshal.load(requests)), replies)
            replies.flush()


if __name__ == "__main__":
    with suppress(BrokenPipeError, EOFError):
        _serve()
