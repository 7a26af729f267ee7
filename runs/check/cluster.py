"""Batches of trials on a Dask cluster that exists. Looking for cheats and shrinking stay in the calling process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from d2demu.runs.check.batch import Batch, Runner
from d2demu.runs.check.pool import protocol_modules, read_reply, reply_to, request_for
from d2demu.runs.check.probing import Conditions
from d2demu.runs.errors import LostProcess
from d2demu.runs.launch.hosts.scheduler import connect
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import code_checksum, current_checksum, input_files
from d2demu.world.errors import InputError


@contextmanager
def runners_at(address: str, resolved: ResolvedScenario) -> Iterator[list[Runner]]:
    """Give one runner for each worker of the cluster. Threads of one worker would only share its interpreter."""
    modules = protocol_modules(resolved.scenario).values()
    if not all(modules):
        raise InputError('a cluster cannot import a protocol from a script or a notebook. Name it as "file.py:Name".')
    files = {str(file): current_checksum(file) for file in input_files(resolved)}
    with connect(address) as client:
        client.wait_for_workers(1)
        yield [partial(_submit, client, worker, files) for worker in client.nthreads()]


def _submit(client: Any, worker: str, files: dict[str, str], scenario: Scenario, number: int, trials: int) -> Batch:
    work = partial(_work, request_for(scenario, (number, trials), Conditions()), code_checksum(), files)
    try:
        key = f"trials-{os.urandom(8).hex()}"
        reply = client.submit(work, key=key, workers=[worker], allow_other_workers=True).result()
    except InputError:
        raise
    except Exception as error:
        raise LostProcess(
            f"the cluster could not run a batch of trials: {error!r}. Every worker needs this d2demu installed."
        ) from error
    return read_reply(reply, Batch)


def _work(request: bytes, code: str, files: dict[str, str]) -> bytes:
    if code != code_checksum():
        raise InputError("a worker has other versions of d2demu or its libraries. Install the same, and restart it.")
    for name, expected in files.items():
        if not Path(name).is_file() or current_checksum(Path(name)) != expected:
            raise InputError(f"a worker lacks {name}, or has another file there. Put it on a disk that all share.")
    return reply_to(request)
