"""An engine as a worker process serves it."""

from pathlib import Path

import msgspec
from xxhash import xxh3_128_hexdigest

from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Share
from d2demu.runs.record.folder import checksum, input_files
from d2demu.runs.record.tables import Recording
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.setting import Setting


class Job(msgspec.Struct, frozen=True):
    """What every worker is told."""

    scenario: dict[str, object]
    origin: str
    base: str
    """The folder that the scenario's relative paths start from."""
    owner: list[int]
    wire_all: bool
    level: Recording
    folder: str


class WorkerShard:
    """The `Shard` that the broker drives."""

    def __init__(self, job: bytes, worker: int, workers: int) -> None:
        task = msgspec.msgpack.decode(job, type=Job)
        setting = Setting(validate(task.scenario, task.origin, Path(task.base)))
        self.model = Model(
            setting, Share(task.owner, worker, workers, task.wire_all), task.level, Path(task.folder).absolute
        )
        # Each worker reads the traces and the user's code for itself, so make sure that all read the same.
        self.fingerprint = xxh3_128_hexdigest(job + "".join(map(checksum, input_files(setting))).encode())
        engine = self.model.engine
        self.next_time, self.advance, self.accept, self.abort = (
            engine.next_time,
            engine.advance,
            engine.accept,
            engine.abort,
        )

    def finish(self) -> bytes:
        return msgspec.msgpack.encode(self.model.engine.finish())
