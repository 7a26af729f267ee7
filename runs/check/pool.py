"""Processes that run batches and probes for the checker. Each is fresh, and has a hash seed of its own.

A process reads MessagePack requests from its standard input until that closes, so it does not outlive its parent by
more than one batch.
"""

import marshal
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from d2demu.runs.check.batch import Batch, Plan, run_batch
from d2demu.runs.check.probing import Conditions, Probe, probe
from d2demu.runs.errors import LostProcess
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.live_code import LiveCode
from d2demu.runs.scenario.loading import as_table, validate
from d2demu.world.errors import InputError

T = TypeVar("T")


class _Request(msgspec.Struct):
    scenario: dict[str, object]
    origin: str
    folder: str
    code: LiveCode
    batch: Plan | None
    conditions: Conditions


class TrialProcess:
    """The parent's end of one process."""

    def __init__(self, code: LiveCode, hash_seed: int) -> None:
        self._code = code
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed), "OPENBLAS_NUM_THREADS": "1"},
        )

    def run_batch(self, scenario: Scenario, plan: Plan) -> Batch:
        return self._ask(scenario, plan, Conditions(), Batch)

    def probe(self, scenario: Scenario, conditions: Conditions) -> Probe:
        return self._ask(scenario, None, conditions, Probe)

    def close(self) -> None:
        with suppress(OSError), self._process:  # Leaving it closes the pipes, and waits.
            self._process.kill()

    def _ask(self, scenario: Scenario, batch: Plan | None, conditions: Conditions, answer: type[T]) -> T:
        process = self._process
        assert process.stdin
        assert process.stdout
        with suppress(BrokenPipeError, EOFError):
            marshal.dump(request_for(scenario, self._code, batch, conditions), process.stdin)
            process.stdin.flush()
            return read_reply(marshal.load(process.stdout), answer)
        raise LostProcess(f"a process that ran trials ended with status {process.wait()}. Try --workers 0.")


def request_for(scenario: Scenario, code: LiveCode, batch: Plan | None, conditions: Conditions) -> bytes:
    where = (scenario.origin, scenario._folder, code)
    return msgspec.msgpack.encode(_Request(as_table(scenario), *where, batch, conditions))


def reply_to(request: bytes) -> bytes:
    return msgspec.msgpack.encode(_answer(msgspec.msgpack.decode(request, type=_Request)))


def read_reply(body: bytes, answer: type[T]) -> T:
    reply = msgspec.msgpack.decode(body)
    if isinstance(reply, str):
        raise InputError(reply)
    return msgspec.convert(reply, answer)


def _answer(request: _Request) -> Batch | Probe | str:
    try:
        request.code.install()
        scenario = validate(request.scenario, request.origin, Path(request.folder))
        return run_batch(scenario, request.batch) if request.batch else probe(scenario, request.conditions)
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
