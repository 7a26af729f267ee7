"""An engine as a worker process serves it."""

from pathlib import Path

import msgspec
from xxhash import xxh3_128_hexdigest

from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Share
from d2demu.runs.launch.job import Job
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.sources import checksum, input_files


class WorkerShard:
    """The `Shard` that the broker drives."""

    def __init__(self, job: bytes, worker: int, workers: int) -> None:
        task = msgspec.msgpack.decode(job, type=Job)
        if task.code:
            task.code.install()
        resolved = ResolvedScenario(validate(task.scenario, task.origin, Path(task.base)), quiet=True)
        self.model = Model(
            resolved,
            Share(task.owner, worker, workers, task.wire_all),
            task.level,
            Path(task.folder).absolute,
            task.plan,
        )
        # Each worker reads the traces and the user's code for itself, so make sure that all read the same.
        self.fingerprint = xxh3_128_hexdigest("".join(sorted(map(checksum, input_files(resolved)))).encode())
        engine = self.model.engine
        task.live.attach(engine)
        self.next_time, self.advance = engine.next_time, engine.advance
        self.accept, self.abort = engine.accept, engine.abort

    def finish(self) -> bytes:
        return msgspec.msgpack.encode(self.model.engine.finish())
