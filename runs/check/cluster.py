"""Batches of trials on a Dask cluster that exists. Looking for cheats and shrinking stay in the calling process."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from d2demu.runs.check.batch import Batch, Plan, Runner
from d2demu.runs.check.pool import read_reply, reply_to, request_for
from d2demu.runs.check.probing import Conditions
from d2demu.runs.errors import LostProcess
from d2demu.runs.launch.hosts.isolated import Died, Isolated
from d2demu.runs.launch.hosts.scheduler import Scheduler, connect
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import current_checksum, input_files
from d2demu.runs.scenario.user_code import UserCode
from d2demu.world.errors import InputError


@contextmanager
def runners_at(address: str, resolved: ResolvedScenario, code: UserCode) -> Iterator[list[Runner]]:
    """Give one runner for each worker of the cluster."""
    code.live.require_portable()
    files = {str(file): current_checksum(file) for file in (*input_files(resolved), *code.files)}
    with connect(address) as scheduler:

        def run(worker: str, scenario: Scenario, plan: Plan) -> Batch:
            request = request_for(scenario, code.live, plan, Conditions())
            return read_reply(_reply(scheduler, worker, Isolated(partial(_work, request, files))), Batch)

        yield [partial(run, worker) for worker in scheduler.await_workers()]


def _reply(scheduler: Scheduler, worker: str, work: Isolated) -> bytes:
    try:
        reply: bytes | Died = scheduler.result(scheduler.submit(work, "trials", worker))
    except (InputError, LostProcess):
        raise
    except Exception as error:
        raise LostProcess(
            f"the cluster could not run a batch of trials: {error!r}. Every worker needs this d2demu installed."
        ) from error
    if isinstance(reply, Died):
        raise LostProcess(f"a process that ran trials on {worker} died. It may have run out of memory, or been killed.")
    return reply


def _work(request: bytes, files: dict[str, str]) -> bytes:
    for name, expected in files.items():
        if not Path(name).is_file() or current_checksum(Path(name)) != expected:
            raise InputError(f"a worker lacks {name}, or has another file there. Put it on a disk that all share.")
    return reply_to(request)
